"""The two slowest decays of a dye in an L-shaped basin, under a steady drift b.

    -Laplace u + b . grad u = lambda u in the basin,   u = 0 on its edge.

The operator is far from normal: its modes pile up downstream, and those of its adjoint upstream.
The solver finds both, refines for both, and puts the condition number into the error bars.
"""

import argparse

import numpy as np
from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-8, help="relative tolerance")
parser.add_argument("--drift", type=float, default=10, help="the speed, along x")
parser.add_argument("--output", default="convection.png", help="the picture to write")
args = parser.parse_args()

basin = ec.Domain.polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
problem = ec.EllipticProblem(basin, convection=(args.drift, 0))

# Writing u = exp(b . x / 2) v turns the operator into -Laplace + |b|^2 / 4. The solver does not
# know that, so it makes a check. Without selfadjointness the region is a Circle, not an Interval.
shift = args.drift**2 / 4
result = ec.solve(problem, ec.Circle(shift + 12, 5), tol=args.tol)
result.plot(args.output)

published = shift + np.array([9.6397238440219, 15.1972519265])  # Trefethen and Betcke
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"distance to the reference: {ec.hausdorff(result, published):.1e}")
    print(f"wrote {args.output}")
