"""Is a converged result ever wrong? Solve random problems with known spectra, and count.

    python benchmarks/campaign.py --first 0 --count 1000 --jobs 2
    python benchmarks/campaign.py --families coulomb dumbbell --count 20

Each seed draws a problem, a region, a method, a degree, a tolerance, a first mesh and a number of
ranks. The script starts mpirun itself. An exception gives a seed the status "error", and a process
that dies or hangs gives it "died".
"""

import argparse
import faulthandler
import itertools
import json
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from draws import FAMILIES, draw, family_for, is_empty, ranks_for
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

import eigcluster as ec

MAX_DOFS = 400_000
MAX_SECONDS = 60
BATCH = 40  # seeds for one process: enough to pay for its start, few enough to balance the jobs


def distances(values, exact):
    """Each value's distance from its own exact one."""
    apart = abs(values[:, None] - exact)
    return apart[linear_sum_assignment(apart**1.5)]


def unsolved(seed, ranks, status):
    """The record of a seed before it has a result."""
    family = family_for(seed).__name__
    return {
        "seed": seed,
        "family": family,
        "ranks": ranks,
        "empty": is_empty(seed),
        "status": status,
    }


def compare(result, known, exact):
    """A result's errors and bars, relative as its tolerance is."""
    right_count = len(result.eigenvalues) == len(exact)
    errors = distances(result.eigenvalues, exact) if right_count else np.zeros(0)
    sizes = np.maximum(abs(result.eigenvalues), known.scale)[: len(errors)]
    return {
        "status": result.status,
        "count": len(result.eigenvalues),
        "right_count": right_count,
        "errors": (errors / sizes).tolist(),
        "bars": (result.errors[: len(errors)] / sizes).tolist(),
        "accuracy": known.accuracy,
        "meshes": len(result.history),
        "ndofs": result.ndofs,
    } | ({} if result.converged else {"reason": result.reason})


def trial(seed, comm=MPI.COMM_WORLD, max_seconds=MAX_SECONDS):
    """Solve one seed's problem, and compare."""
    record, start = unsolved(seed, comm.size, "error"), time.perf_counter()
    try:
        _, known, region, exact, settings = draw(seed, comm)
        record |= {
            "problem": type(known.problem).__name__,
            "dim": known.problem.domain.mesh.geometry.dim,
            "region": type(region).__name__,
            **settings,
            "wanted": len(exact),
        }
        limits, start = {"max_dofs": MAX_DOFS, "max_seconds": max_seconds}, time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
            result = ec.solve(known.problem, region, progress=False, **limits, **settings)
    except Exception as error:
        record["reason"] = f"{type(error).__name__}: {error}"
    else:
        record |= compare(result, known, exact)
    return record | {"seconds": round(time.perf_counter() - start, 2)}


def tally(trials):
    """The figures of some trials. An error may exceed a bound by its reference's accuracy."""
    done = [t for t in trials if t["status"] == "converged"]
    rows = [
        (error, bar, t["tol"], t["accuracy"])
        for t in done
        for error, bar in zip(t["errors"], t["bars"], strict=True)
    ]
    errors, bars, tols, accuracies = np.reshape(rows, (-1, 4)).T
    margins = bars / np.maximum(errors, accuracies)
    return {
        "problems": len(trials),
        "converged": len(done),
        "share converged": round(len(done) / len(trials), 3),
        "share empty": round(sum(t["empty"] for t in trials) / len(trials), 3),
        "wrong counts": sum(not t["right_count"] for t in done),
        "eigenvalues": len(errors),
        "over tol": int((errors > tols + accuracies).sum()),
        "over the bar": int((errors > bars + accuracies).sum()),
        "median bar / error": round(float(np.median(margins)), 1) if rows else None,
        "largest error / bar": round(float((errors / (bars + accuracies)).max(initial=0)), 2),
        "seconds": round(sum(t.get("seconds", 0) for t in trials)),
    }


def summary(trials):
    """A line of text: how many converged, the time taken, and the seeds of each kind of fault."""
    faults = {}
    for t in sorted(trials, key=lambda t: t["seed"]):
        kinds = [kind for kind in ("wrong counts", "over tol", "over the bar") if tally([t])[kind]]
        for kind in kinds if t["status"] == "converged" else [t["status"]]:
            faults.setdefault(kind, []).append(t["seed"])
    head = "{converged} of {problems} converged, {eigenvalues} eigenvalues, {seconds} s"
    lists = [f"{kind}: {seeds}" for kind, seeds in faults.items()]
    return "; ".join([head.format_map(tally(trials)), *lists])


def figures(trials):
    """The campaign's figures, with a line for each family."""
    groups = {name: [t for t in trials if t["family"] == name] for name in FAMILIES}
    return tally(trials) | {"families": {name: summary(ts) for name, ts in groups.items() if ts}}


def solve_here(seeds, max_seconds):
    for seed in seeds:
        faulthandler.dump_traceback_later(2 * max_seconds + 30, exit=True)
        line = json.dumps(trial(seed, max_seconds=max_seconds))
        faulthandler.cancel_dump_traceback_later()
        if MPI.COMM_WORLD.rank == 0:
            print(line, flush=True)


def launch(seeds, ranks, max_seconds):
    """The trials of some seeds, from a job of their own. If it dies, another takes the rest."""
    trials = []

    def keep(record):
        trials.append(record)
        print(json.dumps(record) + "\n", end="", flush=True)

    while rest := seeds[len(trials) :]:
        command = ["mpirun", "-n", ranks, sys.executable, __file__, "--max-seconds", max_seconds]
        command = list(map(str, [*command, "--seeds", *rest]))
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        ) as job:
            for line in job.stdout:
                if line.startswith("{"):
                    keep(json.loads(line))
                else:
                    sys.stderr.write(line)
        if len(trials) < len(seeds):
            keep(unsolved(seeds[len(trials)], ranks, "died"))
    return trials


def campaign(seeds, jobs, max_seconds):
    """The trials of all seeds. Those on one rank run ``jobs`` at a time."""
    trials = []
    for ranks in sorted({ranks_for(seed) for seed in seeds}):
        chosen, workers = [s for s in seeds if ranks_for(s) == ranks], jobs if ranks == 1 else 1
        step = min(BATCH, -(-len(chosen) // workers))
        batches = [chosen[i : i + step] for i in range(0, len(chosen), step)]
        with ThreadPoolExecutor(workers) as pool:
            for found in pool.map(lambda batch, n=ranks: launch(batch, n, max_seconds), batches):
                trials += found
    return trials


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="how many seeds")
    parser.add_argument(
        "--families",
        nargs="+",
        choices=FAMILIES,
        default=FAMILIES,
        metavar="NAME",
        help="skip the seeds of all others: %(choices)s",
    )
    parser.add_argument("--jobs", type=int, default=1, help="processes for the seeds on one rank")
    parser.add_argument("--max-seconds", type=float, default=MAX_SECONDS, help="for each solve")
    parser.add_argument("--seeds", type=int, nargs="+", help="just these, on the ranks of this job")
    args = parser.parse_args()
    if min(args.count, args.jobs, args.max_seconds) <= 0 or args.first < 0:
        parser.error("--count, --jobs and --max-seconds must be positive, and --first at least 0")
    if args.seeds:
        solve_here(args.seeds, args.max_seconds)
        return
    seeds = (s for s in itertools.count(args.first) if family_for(s).__name__ in args.families)
    trials = campaign(list(itertools.islice(seeds, args.count)), args.jobs, args.max_seconds)
    print(json.dumps(figures(trials), indent=1))


if __name__ == "__main__":
    main()
