"""The bound states of an electron at a screened charge, from the radial Schrödinger equation.

    -u'' / 2 + (l (l + 1) / (2 r^2) + V(r)) u = E u,    u(0) = 0,

in atomic units, with Hulthén's potential V = -s / (exp(s r) - 1). That is Coulomb's near the
nucleus, and dies beyond 1 / s. So it binds only a few states, and the solver finds how many.
"""

import argparse

import numpy as np
from mpi4py import MPI
from ufl import exp, sinh

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-9, help="relative tolerance")
parser.add_argument("--screening", type=float, default=0.09, help="s, over the Bohr radius")
parser.add_argument("--order", type=int, default=0, help="the angular momentum l")
parser.add_argument("--output", default="schroedinger.png", help="the picture to write")
args = parser.parse_args()
s, barrier, top = args.screening, args.order * (args.order + 1) / 2, -1e-3


def potential(x):
    r = x[0]  # This form of V keeps its digits near r = 0.
    return barrier / r**2 - s * exp(-s * r / 2) / (2 * sinh(s * r / 2))


# States under the region's top decay like exp(-0.045 r), so a wall at 400 moves none of them.
atom = ec.EllipticProblem(ec.Domain.interval([0, 400]), diffusion=0.5, potential=potential)
result = ec.solve(atom, ec.Interval(-1, top), tol=args.tol)
result.plot(args.output)

n = np.arange(1, np.sqrt(2 / s))
levels = -((1 / n - n * s / 2) ** 2) / 2  # the closed form for l = 0
if MPI.COMM_WORLD.rank == 0:
    print(result)
    if args.order == 0:
        print(f"distance to the closed form: {ec.hausdorff(result, levels[levels < top]):.1e}")
    print(f"wrote {args.output}")
