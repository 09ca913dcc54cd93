"""One large solve that can be stopped and resumed. Copy it, and put in your own problem."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--tol", type=float, default=1e-10, help="relative tolerance")
parser.add_argument("--output", type=Path, default="results/drum", help="a folder")
args = parser.parse_args()

drum = ec.Domain.polygon([(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)])
problem, region = ec.EllipticProblem(drum), ec.Circle(12.33, 1.0)
result = ec.solve(problem, region, tol=args.tol, checkpoint=args.output / "checkpoint")
result.export(args.output / "eigenvalues.json")

if MPI.COMM_WORLD.rank == 0:
    print(result, flush=True)
sys.exit(0 if result.converged else 1)
