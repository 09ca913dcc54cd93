"""How time and memory scale, on Linux.

python benchmarks/scaling.py size 100000 1000000    one mesh of the drum, at about so many dofs
mpirun -n 2 python benchmarks/scaling.py ranks      one mesh of the Bragg fibre by DPG, by phase
mpirun -n 2 python benchmarks/scaling.py creep      memory and communicators over 100 solves
"""

import argparse
import gc
import re
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI
from ours import bragg
from peers.common import GWW_VERTICES

import eigcluster as ec
from eigcluster import _run

WORLD = MPI.COMM_WORLD
ONE_MESH = {"tol": None, "progress": False}


def megabytes(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) // 1024


def report(*cells):
    if WORLD.rank == 0:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def size(dofs, method):
    if len(dofs) > 1:  # Each size gets a process of its own, for its peak memory.
        report("dofs", "seconds", "peak MB", "eigenvalues")
        for count in dofs:
            subprocess.run([sys.executable, __file__, "size", str(count), "--method", method])
        return
    settings, region = (
        ONE_MESH | {"max_dofs": 0, "degree": 6, "method": method},
        ec.Circle(12.33, 1),
    )
    ec.solve(ec.EllipticProblem(ec.Domain.polygon(GWW_VERTICES)), region, **settings)  # compiles
    # The drum has area 14, and an equilateral cell of side h has 18 dofs on 0.433 h^2.
    problem = ec.EllipticProblem(ec.Domain.polygon(GWW_VERTICES, h=(582 / dofs[0]) ** 0.5))
    result = ec.solve(problem, region, **settings)
    seconds = f"{result.history[-1].seconds:.1f}"
    report(f"{result.ndofs:,}", seconds, megabytes("VmHWM"), len(result.eigenvalues))


class Peaks(dict):
    """Stands in for a run's timings, and notes the peak memory whenever a phase ends."""

    def __init__(self):
        self.megabytes = {}

    def __setitem__(self, phase, seconds):
        super().__setitem__(phase, seconds)
        self.megabytes[phase] = max(self.megabytes.get(phase, 0), megabytes("VmHWM"))
        Path("/proc/self/clear_refs").write_text("5")


def ranks(degree):
    peaks, working, start = Peaks(), _run.working, time.perf_counter()
    _run.working = lambda *_: working(peaks)
    result = next(
        ec.adapt(
            bragg(WORLD),
            ec.Circle(2.03, 0.1),
            method="dpg",
            degree=degree,
            max_dofs=10**6,
            max_seconds=0,
            **ONE_MESH,
        )
    )
    seconds = time.perf_counter() - start
    phases = "tabulate", "condense", "assemble", "factor", "iterate", "estimate"
    memory = WORLD.allgather(peaks.megabytes)
    largest = [max(rank.values()) for rank in memory]
    report("ranks", "dofs", *phases, "all", "MB, mean")
    cells = [f"{peaks[p]:.1f} s, {max(rank[p] for rank in memory)} MB" for p in phases]
    whole = f"{seconds:.1f} s, {max(largest)} MB"
    report(WORLD.size, f"{result.ndofs:,}", *cells, whole, sum(largest) // WORLD.size)


def free_communicators():
    gc.collect()
    taken = []
    try:
        while True:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        for comm in taken:
            comm.Free()
    return len(taken)


def creep(method):
    report("solves", "MB on rank 0", "free communicators")
    for count in range(1, 101):
        problem = ec.EllipticProblem(ec.Domain.polygon(GWW_VERTICES), potential=count / 1000)
        ec.solve(problem, ec.Circle(12.33, 1), tol=1e-4, method=method, progress=False).modes()
        if count in (1, 10, 25, 50, 100):
            free = free_communicators()
            report(count, megabytes("VmRSS"), free)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["size", "ranks", "creep"])
    parser.add_argument("dofs", type=int, nargs="*", default=[100_000, 1_000_000, 2_000_000])
    parser.add_argument("--method", default="galerkin", help="for size and creep")
    parser.add_argument("--degree", type=int, default=12, help="for ranks")
    args = parser.parse_args()
    if args.study == "size":
        size(args.dofs, args.method)
    elif args.study == "ranks":
        ranks(args.degree)
    else:
        creep(args.method)
