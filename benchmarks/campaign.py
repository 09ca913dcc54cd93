"""Is a converged result ever wrong? Solve random problems with known spectra, and count.

    python benchmarks/campaign.py --first 0 --count 300

Each seed draws a problem, a region, a method, a degree, a tolerance, a first mesh and a number of
ranks. The script starts mpirun itself, once for each number of ranks.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings

import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment
from spectra import FAMILIES

import eigcluster as ec

MAX_DOFS = 400_000


def ranks_for(seed):
    return int(np.random.default_rng([seed, 1]).choice([1, 2, 3], p=[0.8, 0.15, 0.05]))


def draw_region(rng, known, highest):
    """A region near one of the ``highest`` first values, the values in it, and their clearance."""
    values = known.values + 0j
    unit = max(abs(values - values[0]).max() / len(values), known.reach or known.scale)
    while True:
        center = rng.choice(values[: max(1, min(highest, len(values) // 2))])
        center += rng.choice([0, 1]) * rng.uniform(-0.4, 0.4) * (known.reach or 2 * unit)
        radius = unit * 10 ** rng.uniform(-2, 0.6)
        kind = rng.choice(["circle", "ellipse", "interval", "nearest"], p=[0.4, 0.2, 0.2, 0.2])
        away = abs(values - center)
        if kind == "nearest":
            count = int(rng.integers(1, 1 + min(5, len(values))))
            radius = np.sort(away)[count - 1] + 1e-9 * unit
            region, depth = ec.Nearest(center, count), away / radius
            if (abs(away - radius) < 2e-3 * max(abs(center), unit))[away > radius].any():
                continue
        elif kind == "interval" and known.selfadjoint:
            region, depth = ec.Interval(center.real - radius, center.real + radius), away / radius
        elif kind == "ellipse":
            height, offset = radius * rng.uniform(0.2, 1), values - center
            region = ec.Ellipse(center, radius, height)
            depth = np.hypot(offset.real / radius, offset.imag / height)
        else:
            region, depth = ec.Circle(center, radius), away / radius
        complete = away[0] + radius < known.reach if known.reach else radius < 0.9 * away[-1]
        if complete:
            clearance = np.inf if kind == "nearest" else abs(depth - 1).min() * 0.2 * radius
            return region, values[depth <= 1], clearance


def draw(seed, comm):
    """The arguments of a solve, and its right answer."""
    rng = np.random.default_rng([seed, 0])
    family = FAMILIES[seed % len(FAMILIES)]
    known = family(rng, comm)
    dim = known.problem.domain.mesh.geometry.dim
    method = rng.choice([None, "galerkin", "dpg", "fosls"])
    degree = None if rng.random() < 0.3 else int(rng.integers(dim - 1, 11 if dim == 2 else 6))
    # Low degrees cannot reach high modes or many digits within MAX_DOFS.
    region, exact, clearance = draw_region(rng, known, (degree or 10) ** 2)
    most = min(known.digits, 1.5 * (degree or 12) + 3 - dim if dim == 2 else (degree or 5) + 0.5)
    tol = 10 ** -rng.uniform(min(3, most - 0.5), most)
    # A value within the tolerance of the edge is rightly reported as such, and not as converged.
    if tol * max(abs(known.values).max(), known.scale) > clearance:
        return draw(seed + len(FAMILIES) * 10**6, comm)
    settings = {"tol": tol, "method": method and str(method), "degree": degree}
    return family.__name__, known, region, exact, settings


def distances(values, exact):
    """Each value's distance from its own exact one."""
    apart = abs(values[:, None] - exact)
    return apart[linear_sum_assignment(apart**1.5)]


def trial(seed, comm=MPI.COMM_WORLD):
    """Solve one seed's problem, and compare."""
    family, known, region, exact, settings = draw(seed, comm)
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ec.ConvergenceWarning)
        result = ec.solve(known.problem, region, max_dofs=MAX_DOFS, progress=False, **settings)
    right_count = len(result.eigenvalues) == len(exact)
    errors = distances(result.eigenvalues, exact) if right_count else np.zeros(0)
    sizes = np.maximum(abs(result.eigenvalues), known.scale)[: len(errors)]
    return {
        "seed": seed,
        "family": family,
        "ranks": comm.size,
        "region": type(region).__name__,
        **settings,
        "status": result.status,
        "count": len(result.eigenvalues),
        "right_count": right_count,
        "errors": (errors / sizes).tolist(),
        "bars": (result.errors[: len(errors)] / sizes).tolist(),
        "meshes": len(result.history),
        "ndofs": result.ndofs,
        "seconds": round(time.perf_counter() - start, 2),
    }


def figures(trials):
    """The campaign's figures. Errors under 1e-14 are beyond the references, and count as that."""
    done = [t for t in trials if t["status"] == "converged"]
    errors, bars = (np.array([x for t in done for x in t[key]]) for key in ("errors", "bars"))
    tols = np.array([t["tol"] for t in done for _ in t["errors"]])
    return {
        "problems": len(trials),
        "converged": len(done),
        "wrong counts": sum(not t["right_count"] for t in done),
        "eigenvalues": len(errors),
        "over tol": int((errors > tols).sum()),
        "over the bar": int((errors > np.maximum(bars, 1e-14)).sum()),
        "median bar / error": round(float(np.median(bars / np.maximum(errors, 1e-14))), 1),
        "largest error / bar": round(float((errors / np.maximum(bars, 1e-14)).max()), 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="how many seeds")
    parser.add_argument("--seeds", type=int, nargs="+", help="just these, on the ranks of this job")
    args = parser.parse_args()
    if args.seeds:
        for seed in args.seeds:
            line = json.dumps(trial(seed))
            if MPI.COMM_WORLD.rank == 0:
                print(line, flush=True)
        return
    trials, seeds = [], range(args.first, args.first + args.count)
    for ranks in sorted({ranks_for(seed) for seed in seeds}):
        chosen = [str(seed) for seed in seeds if ranks_for(seed) == ranks]
        command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "--seeds", *chosen]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as job:
            for line in job.stdout:
                trials.append(json.loads(line))
                print(line, end="", flush=True)
        if job.returncode:
            sys.exit(f"A solve on {ranks} ranks raised an error.")
    print(json.dumps(figures(trials), indent=1))


if __name__ == "__main__":
    main()
