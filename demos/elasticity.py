"""In-plane vibration of an elastic disc that is clamped at its rim.

    -div sigma(u) = omega^2 u,   sigma = 2 mu sym(grad u) + lame div(u) I.

The exact frequencies are the roots of an equation in Bessel functions.
"""

import argparse

import gmsh
import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq
from scipy.special import jv
from ufl import div, dx, grad, inner, sym

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-7, help="relative tolerance")
parser.add_argument("--degree", type=int, default=6, help="of the Lagrange element")
parser.add_argument("--output", default="elasticity.png", help="the picture to write")
args = parser.parse_args()
mu, lame, highest = 1.0, 1.5, 30.0

gmsh.initialize()
gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
gmsh.model.occ.synchronize()
disc = ec.Domain.from_gmsh(gmsh.model)
gmsh.finalize()


def strain_energy(u, v):
    return (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lame * inner(div(u), div(v))) * dx


element = ("Lagrange", args.degree, (2,))
problem = ec.FormProblem(disc, element, strain_energy, lambda u, v: inner(u, v) * dx)
result = ec.solve(problem, ec.Interval(0, highest), tol=args.tol)
result.plot(args.output)


def determinant(omega, n):
    """Zero where a pressure wave and a shear wave of angular order n cancel on the rim."""
    p, s = omega / np.sqrt(lame + 2 * mu), omega / np.sqrt(mu)
    return jv(n - 1, p) * jv(n + 1, s) + jv(n + 1, p) * jv(n - 1, s)


grid = np.linspace(1, np.sqrt(highest), 200)
exact = [
    brentq(determinant, grid[i], grid[i + 1], n, xtol=1e-14) ** 2
    for n in range(8)
    for i in np.flatnonzero(np.diff(np.sign(determinant(grid, n))))
]
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"distance to the reference: {ec.hausdorff(result, exact):.1e}")
    print(f"wrote {args.output}")
