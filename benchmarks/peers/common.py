"""What every baseline shares: the cases, the command line, the stopping test and the report."""

import argparse
import json
import os
import resource
import sys
import time
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads its BLAS
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import scipy.sparse


class Case(NamedTuple):
    center: float  # of the search circle; also the shift
    radius: float
    reference: tuple  # repeated by multiplicity
    error: float  # default target
    relative: bool = False


CASES = {
    "gww": Case(12.33, 1.0, (11.5413953956, 5 * np.pi**2 / 4, 13.0536540557), 1e-8),
    "bragg": Case(2.03, 0.1, (2.03026705725377 - 0.00244863900012147j,) * 2, 1e-8),
    "fichera": Case(10.0, 2.0, (10.53205425,), 1e-5, relative=True),
}

GWW_VERTICES = [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)]
BRAGG_RADII = {"core": 40.775 / 15, "glass": 50.775 / 15, "air": 4.385, "pml": 8.05166666}
BRAGG_POTENTIAL = -3287.618507068178
PML_STRENGTH = 10.0


def pml_stretch(r, start, end, strength, i=1j):
    """The tangential and radial stretch, eta/r and eta', for start <= r <= end."""
    t = (r - start) / (end - start)
    phi = strength * t * t * t * (10 + t * (6 * t - 15))
    dphi = 30 * strength / (end - start) * t * t * (1 - t) * (1 - t)
    return 1 + i * phi, 1 + i * (phi + r * dphi)


def parse(description, cases, **options):
    """The common command line. Each extra option maps case names to defaults."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--error", type=float, help="target for the true error")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--max-seconds", type=float, default=300, help="no new mesh after this")
    parser.add_argument("--max-mb", type=float, default=4000, help="no new mesh above this peak")
    for name, defaults in options.items():
        parser.add_argument(f"--{name}", type=type(defaults[cases[0]]), help=f"default: {defaults}")
    args = parser.parse_args()
    for name, defaults in options.items():
        if getattr(args, name) is None:
            setattr(args, name, defaults[args.case])
    args.error = args.error or CASES[args.case].error
    return args


def doerfler(eta2, theta):
    """Mark the fewest cells that hold the fraction theta of the squared estimator."""
    order = np.argsort(-eta2)
    count = np.searchsorted(np.cumsum(eta2[order]), theta * eta2.sum()) + 1
    marked = np.zeros(len(eta2), dtype=bool)
    marked[order[:count]] = True
    return marked


def hot_vertices(cells, eta2):
    """Vertices whose patch holds a good share of the estimator, and most of it within two rings."""
    shape = cells.max() + 1, len(cells)
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    touches = scipy.sparse.csr_array((np.ones(cells.size), (cells.ravel(), owners)), shape=shape)
    patch = touches @ eta2
    large = np.flatnonzero(patch > 0.01 * eta2.sum())
    two_rings = (touches[large] @ touches.T @ touches > 0) @ eta2
    return large[patch[large] > 0.75 * two_rings]


class Run:
    """The clock, and the only code that sees the reference values. Create it after the imports."""

    def __init__(self, args):
        self.args, self.case, self.meshes = args, CASES[args.case], 0
        self.wall, self.cpu = time.perf_counter(), time.process_time()

    def finished(self, eigenvalues, ndofs):
        """Log one mesh. On the last one, print the JSON line and return True."""
        values, reference = np.sort_complex(eigenvalues), np.array(self.case.reference)
        error = None
        if len(values) >= len(reference):
            distance = abs(values[:, None] - reference)
            if self.case.relative:
                distance /= abs(reference)
            error = float(max(distance.min(0).max(), distance.min(1).max()))  # Hausdorff
        self.meshes += 1
        record = {
            "case": self.args.case,
            "eigenvalues": [[z.real, z.imag] for z in values],
            "error": error,
            "ndofs": int(ndofs),
            "meshes": self.meshes,
            "seconds": round(time.perf_counter() - self.wall, 4),
            "cpu_seconds": round(time.process_time() - self.cpu, 4),
            "peak_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
            "converged": error is not None and error < self.args.error,
        }
        line = "mesh {meshes:3d} {ndofs:8d} dofs {seconds:8.2f} s {peak_mb:5d} MB".format(**record)
        print(
            line, f"error {error or np.nan:.2e}", np.round(values, 6), file=sys.stderr, flush=True
        )
        spent = record["seconds"] > self.args.max_seconds or record["peak_mb"] > self.args.max_mb
        if record["converged"] or spent:
            print(json.dumps(record), flush=True)
        return record["converged"] or spent
