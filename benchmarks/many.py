"""Many eigenvalues and tight clusters: the time until "converged", with a warm form cache.

    python benchmarks/many.py peers              200 values, against DOLFINx and SLEPc
    python benchmarks/many.py growth             200 values and 2,000
    python benchmarks/many.py ranks              2,000 values on one rank and on two
    python benchmarks/many.py slender            the three lowest values of long domains
    python benchmarks/many.py convection         values of an operator that is not selfadjoint

Each run has a process of its own, and one thread. `--shapes` selects the shapes, and `--cpu`
reports processor time, for a machine that has other work.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import gmsh
import numpy as np
from scipy.special import jn_zeros

HERE = Path(__file__).parent
TOL, HEIGHT, WIND = 1e-6, 0.7316, (3, 2)
POLYGONS = {
    "rectangle": [(0, 0), (1, 0), (1, HEIGHT), (0, HEIGHT)],
    "triangle": [(0, 0), (1, 0), (0, 1)],
    "L": [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)],
    "strip": [(0, 0), (1000, 0), (1000, 1), (0, 1)],
    "bent strip": [(0, 0), (300, 0), (300, 200), (299, 200), (299, 1), (0, 1)],
}
# The fastest settings found that give 200 values to 1e-6. The shift is half the largest value.
PEERS = {
    "rectangle": "--degree 12 --h 0.245 --shift 1850",
    "triangle": "--degree 12 --h 0.19 --shift 2750",
    "disc": "--degree 8 --h 0.22 --shift 430",
    "L": "--degree 8 --h 0.21 --shift 460 --corner 2e-3",
}


def exact(shape):
    """The lowest values, if they have a closed form."""
    m = np.pi * np.arange(1, 130)
    if shape == "disc":
        zeros = [np.repeat(jn_zeros(n, 50), 1 + (n > 0)) for n in range(150)]
        return np.sort(np.concatenate(zeros)) ** 2
    if shape == "triangle":
        return np.sort((m[:, None] ** 2 + m**2)[np.triu_indices(len(m), 1)])
    if shape in ("rectangle", "strip"):
        a, b = POLYGONS[shape][2]
        return np.sort(((m[:, None] / a) ** 2 + (m / b) ** 2).ravel())
    return None


def solve(shape, count, tol, wind):
    """One run in this process, from the geometry on. Prints its record."""
    from mpi4py import MPI  # Only here, or this script could not start mpirun.

    import eigcluster as ec

    wall, cpu = time.perf_counter(), time.process_time()
    if shape == "disc":
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        domain = ec.Domain.from_gmsh(gmsh.model)
    else:
        domain = ec.Domain.polygon(POLYGONS[shape])
    problem = ec.EllipticProblem(domain, **({"convection": WIND} if wind else {}))
    result = ec.solve(problem, ec.Nearest(0, count), tol=tol, progress=False)
    record = {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mb": MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        >> 10,
        "status": result.status,
        "mesh": f"{result.ndofs:,} at degree {result.degree}, mesh {len(result.history)}",
        "eigenvalues": (result.eigenvalues.real - wind * np.dot(WIND, WIND) / 4).tolist(),
        "errors": result.errors.tolist(),
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(record))


def launch(*command):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([*map(str, command)], env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def ours(shape, count, tol=TOL, wind=False, ranks=1):
    start = ["mpirun", "-n", ranks] if ranks > 1 else []
    arguments = json.dumps([shape, count, tol, wind])
    record = launch(*start, sys.executable, __file__, "one", "--arguments", arguments)
    values, known = np.array(record["eigenvalues"]), exact(shape)
    if record["status"] != "converged" or len(values) < count:
        sys.exit(f"{shape}: {record['status']} with {len(values)} values")
    if known is not None and (abs(values - known[: len(values)]) > record["errors"]).any():
        sys.exit(f"{shape}: a value lies outside its bar")
    return record


def peer(shape):
    corners = json.dumps(POLYGONS.get(shape, []))
    return launch(
        sys.executable, HERE / "peers/dolfinx_many.py", corners, 200, *PEERS[shape].split()
    )


def row(*cells):
    print("|", " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells), "|")


def against_peers(shapes, clock, repeats):
    row("shape", "ours, s", "peer, s", "ratio", "our dofs", "peer's dofs", "peer's error")
    for shape in shapes or PEERS:
        pairs = [(ours(shape, 200), peer(shape)) for _ in range(1 + repeats)][1:]
        own, other = pairs[0]
        known = exact(shape)
        known = np.array(ours(shape, 200, 1e-8)["eigenvalues"] if known is None else known)[:200]
        times = [median(run[clock] for run in runs) for runs in zip(*pairs, strict=True)]
        ratio = median(b[clock] / a[clock] for a, b in pairs)
        error = abs(other["eigenvalues"] / known - 1).max()
        row(shape, *times, ratio, own["mesh"], f"{other['ndofs']:,}", error)


def growth(shapes, clock, repeats):
    row("shape", "200, s", "2,000, s", "ratio", "dofs for 2,000", "MB")
    for shape in shapes or ["rectangle", "triangle"]:
        few = median([ours(shape, 200)[clock] for _ in range(1 + repeats)][1:])
        ours(shape, 130)  # to fill the form cache for a high degree
        many = ours(shape, 2000)
        row(shape, few, many[clock], many[clock] / few, many["mesh"], many["peak_mb"])


def ranks(shapes, clock, repeats):
    row("shape", "one rank, s", "two, s", "ratio", "MB on one", "MB on two")
    for shape in shapes or ["rectangle"]:
        ours(shape, 130)
        one, two = (ours(shape, 2000, ranks=n) for n in (1, 2))
        row(shape, one[clock], two[clock], one[clock] / two[clock], one["peak_mb"], two["peak_mb"])


def slender(shapes, clock, repeats):
    row("shape", "s", "dofs", "MB")
    for shape in shapes or ["strip", "bent strip"]:
        run = [ours(shape, 3, 1e-8) for _ in range(2)][1]
        row(shape, run[clock], run["mesh"], run["peak_mb"])


def convection(shapes, clock, repeats):
    row("shape", "values", "s", "dofs", "MB")
    for shape in shapes or ["rectangle"]:
        for count in 200, 600:
            run = ours(shape, count, wind=True)
            row(shape, count, run[clock], run["mesh"], run["peak_mb"])


def main():
    tables = {f.__name__: f for f in (growth, ranks, slender, convection)} | {
        "peers": against_peers
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=[*tables, "one"])
    parser.add_argument("--shapes", nargs="+", choices=[*POLYGONS, "disc"])
    parser.add_argument("--repeats", type=int, default=3, help="of the short runs")
    parser.add_argument("--cpu", action="store_true")
    parser.add_argument("--arguments", type=json.loads, help="of `one` run, as JSON")
    args = parser.parse_args()
    if args.table == "one":
        solve(*args.arguments)
    else:
        tables[args.table](args.shapes, "cpu_seconds" if args.cpu else "seconds", args.repeats)


if __name__ == "__main__":
    main()
