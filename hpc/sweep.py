"""Many solves at once, each on its own group of ranks. Copy it, and put in your own problem."""

import argparse
import signal
import sys
from pathlib import Path

from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("widths", type=float, nargs="+", help="of rectangles of height 1")
parser.add_argument("--ranks", type=int, default=1, help="ranks for each solve")
parser.add_argument("--tol", type=float, default=1e-8, help="relative tolerance")
parser.add_argument("--output", type=Path, default="results/sweep", help="a folder")
args = parser.parse_args()
if args.ranks < 1:
    parser.error("--ranks must be at least 1")


def solve(width: float, comm: MPI.Intracomm) -> ec.Result:
    domain = ec.Domain.polygon([(0, 0), (width, 0), (width, 1), (0, 1)], comm=comm)
    problem, region = ec.EllipticProblem(domain), ec.Nearest(0, 2)
    folder = args.output / f"width-{width}"
    result = ec.solve(
        problem, region, tol=args.tol, checkpoint=folder / "checkpoint", progress=False
    )
    result.export(folder / "eigenvalues.json")
    return result


# Between solves PETSc would answer SIGTERM by aborting all groups, so only take note of it.
signals = []
signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))

world = MPI.COMM_WORLD
groups = max(1, world.size // args.ranks)
group = world.rank * groups // world.size  # Neighbouring ranks, which tend to share a node.
comm = world.Split(group)

widths, converged = list(dict.fromkeys(args.widths)), 0
for width in widths[group::groups]:
    if comm.allreduce(len(signals)):
        break
    try:
        result = solve(width, comm)
        converged += result.converged and comm.rank == 0
        report = f"{result.status}, {result.eigenvalues.real}"
    except Exception as error:  # The whole group gets it, and the other groups go on.
        report = f"{type(error).__name__}: {error}"
    if comm.rank == 0:
        print(f"width {width}, group {group} of {comm.size} ranks: {report}\n", end="", flush=True)

sys.exit(0 if world.allreduce(converged) == len(widths) else 1)
