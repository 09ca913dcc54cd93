"""Three eigenvalues of the drum of Gordon, Webb and Wolpert.

    -Laplace u = lambda u in the drum,   u = 0 on its edge.

The middle mode is smooth, and its neighbours are singular at the re-entrant corners. So the mesh
is refined there for the cluster, but not with --radius 0.4, which selects the smooth mode alone.
"""

import argparse

import numpy as np
from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-9, help="relative tolerance")
parser.add_argument("--degree", type=int, help="polynomial degree; by default from the tolerance")
parser.add_argument("--radius", type=float, default=1.0, help="of the circle around 12.33")
parser.add_argument("--output", default="gww.png", help="the picture to write")
args = parser.parse_args()

drum = ec.Domain.polygon([(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)])
problem = ec.EllipticProblem(drum)
region = ec.Circle(12.33, args.radius)
result = ec.solve(problem, region, tol=args.tol, method="dpg", degree=args.degree)
result.plot(args.output)

# The 7th to 11th eigenvalues, from Driscoll, SIAM Review 39 (1997). The ninth is known exactly.
published = np.array([10.5969856913, 11.5413953956, 5 * np.pi**2 / 4, 13.0536540557, 14.3138624643])
if MPI.COMM_WORLD.rank == 0:
    print(result)
    for value in result.eigenvalues:
        print(f"distance to the reference: {abs(value - published).min():.1e}")
    print(f"wrote {args.output}")
