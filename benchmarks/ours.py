"""Time eigcluster on one of the peers' cases, and print one line of JSON.

The clock starts after the imports and before the geometry. The solver is told only the region and
a tolerance; the reference values are for the report.
"""

import argparse
import json
import resource
import time

from mpi4py import MPI
from peers.common import BRAGG_POTENTIAL, BRAGG_RADII, CASES, GWW_VERTICES, PML_STRENGTH
from spectra import drawn, rings

import eigcluster as ec


def gww(comm):
    return ec.EllipticProblem(ec.Domain.polygon(GWW_VERTICES, comm=comm))


def bragg(comm):
    pml = ec.RadialPML(BRAGG_RADII["air"], BRAGG_RADII["pml"], PML_STRENGTH)
    domain = rings(list(BRAGG_RADII.values()), comm, None)
    return ec.EllipticProblem(domain, potential={1: 0, 2: BRAGG_POTENTIAL, 3: 0, 4: 0}, pml=pml)


def fibre(comm):
    design = ec.fibers.Bragg(40.775e-6, layers=[(10e-6, 1.43881648)], n_background=1.00027717)
    return design.problem(1.7e-6, length=15e-6, comm=comm)


def fichera(comm):
    def draw(occ, _):
        occ.cut([(3, occ.addBox(-1, -1, -1, 2, 2, 2))], [(3, occ.addBox(0, 0, 0, 1, 1, 1))])

    return ec.EllipticProblem(drawn(draw, comm, None))


PROBLEMS = {"gww": gww, "bragg": bragg, "fibre": fibre, "fichera": fichera}


def measure(name, error, comm=MPI.COMM_WORLD, short=False, **settings):
    case = CASES["bragg" if name == "fibre" else name]
    unit = abs(case.reference[0]) if case.relative else 1
    tol = error if case.relative else error / (case.center + case.radius)
    region, meshes = ec.Circle(case.center, case.radius), []
    start = time.perf_counter()
    for result in ec.adapt(PROBLEMS[name](comm), region, tol=tol, progress=False, **settings):
        seconds, found = time.perf_counter() - start, len(result.eigenvalues) == len(case.reference)
        meshes.append(
            {
                "seconds": seconds,
                "ndofs": result.ndofs,
                "error": ec.hausdorff(result.eigenvalues, case.reference) / unit if found else None,
                "bar": result.errors.max(initial=0) / unit,
                "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
            }
        )
        if short and found and meshes[-1]["error"] < error:
            break
    first = next((m for m in meshes if m["error"] is not None and m["error"] < error), None)
    return {
        "seconds": first and first["seconds"],
        "peak_mb": first and first["peak_mb"],
        "seconds_converged": meshes[-1]["seconds"] if result.converged else None,
        "peak_mb_converged": meshes[-1]["peak_mb"],
        "method": result.method,
        "degree": result.degree,
        "timings": result.timings,
        "meshes": meshes,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=PROBLEMS)
    parser.add_argument(
        "--error", type=float, default=1e-8, help="the target; relative for fichera"
    )
    parser.add_argument("--method")
    parser.add_argument("--degree", type=int)
    parser.add_argument("--solver", default="mumps")
    parser.add_argument("--short", action="store_true", help="stop once the true error is met")
    args = parser.parse_args()
    options = ec.Options(solver=args.solver)
    record = measure(
        args.case,
        args.error,
        short=args.short,
        method=args.method,
        degree=args.degree,
        options=options,
    )
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(record))
