"""The lowest modes of an L-shaped metal cavity.

    curl curl E = lambda E in the cavity,   E x n = 0 on its walls.

Every gradient solves this with lambda = 0. The region leaves that kernel out, and Nedelec elements
keep it from polluting the rest. The first mode is unbounded at the re-entrant corner.
"""

import argparse

import numpy as np
from mpi4py import MPI
from ufl import curl, dx, inner

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-6, help="relative tolerance")
parser.add_argument("--degree", type=int, default=5, help="of the Nedelec element")
parser.add_argument("--output", default="maxwell.png", help="the picture to write")
args = parser.parse_args()

cavity = ec.Domain.polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
problem = ec.FormProblem(
    cavity,
    ("N1curl", args.degree),
    a=lambda E, v: inner(curl(E), curl(v)) * dx,
    b=lambda E, v: inner(E, v) * dx,
)
result = ec.solve(problem, ec.Interval(1, 12), tol=args.tol)
result.plot(args.output)

# From Dauge's benchmark for Maxwell's equations. The double value is known exactly.
published = np.array([1.47562182397, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979])
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"distance to the reference: {ec.hausdorff(result, published):.1e}")
    print(f"wrote {args.output}")
