"""The modes of a room, one of whose walls is covered by a porous absorber.

    div grad p + k^2 p = 0 in the room,   dp/dn = i k p / Z(f) on that wall,   k = 2 pi f / c.

The other walls are rigid. The eigenvalue is the frequency f in Hz, and p is like exp(-2 pi i f t).
"""

import argparse

import numpy as np
from mpi4py import MPI
from ufl import ds, dx, grad, inner

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-6, help="relative tolerance")
parser.add_argument("--output", default="room.png", help="the picture to write")
args = parser.parse_args()
c, thickness, resistivity = 343, 0.15, 1e4  # m/s, m, and Pa s / m^2


def impedance(f):
    """Of the layer on its rigid backing, over that of air, by Miki's power laws."""
    x = f / resistivity
    own, slowness = 1 + (0.070 + 0.107j) * x**-0.632, 1 + (0.109 + 0.160j) * x**-0.618
    return 1j * own / np.tan(2 * np.pi * f / c * slowness * thickness)


room = ec.Domain.polygon([(0, 0), (5, 0), (5, 3.5), (0, 3.5)])
terms = [
    (0, lambda p, q: inner(grad(p), grad(q)) * dx),
    (2, lambda p, q: -((2 * np.pi / c) ** 2) * inner(p, q) * dx),
    (lambda f: -2j * np.pi * f / c / impedance(f), lambda p, q: inner(p, q) * ds(2)),
]
problem = ec.NonlinearProblem(room, ("Lagrange", 6), terms, dirichlet=None)
result = ec.solve(problem, ec.Ellipse(68, 42, 12), tol=args.tol)
result.plot(args.output, kind="modes")

if MPI.COMM_WORLD.rank == 0:
    for f in result.eigenvalues:
        print(f"{f.real:7.3f} Hz falls by 60 dB in {np.log(1000) / (-2 * np.pi * f.imag):.2f} s")
    print(f"wrote {args.output}")
