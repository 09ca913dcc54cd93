"""The tones of a free steel part, from its STEP file.

    -div sigma(u) = density omega^2 u,   sigma = 2 mu sym(grad u) + lame div(u) I.

The default part is a roller 50 mm long, whose twisting tone has a closed form.
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI
from ufl import div, dx, grad, inner, sym

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--part", default=Path(__file__).with_name("roller.step"), help="STEP or IGES")
parser.add_argument("--band", type=float, nargs=2, default=[1e3, 50e3], help="in Hz")
parser.add_argument("--tol", type=float, default=1e-3, help="relative tolerance of omega^2")
parser.add_argument("--degree", type=int, default=4, help="of the Lagrange element")
parser.add_argument("--output", default="vibration.png", help="the picture to write")
args = parser.parse_args()
mu, lame, density = 80e9, 120e9, 7850.0


def stiffness(u, v):
    return (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lame * inner(div(u), div(v))) * dx


def mass(u, v):
    return density * inner(u, v) * dx


part = ec.Domain.read(args.part, unit="m")
problem = ec.FormProblem(part, ("Lagrange", args.degree, (3,)), stiffness, mass, dirichlet=None)
result = ec.solve(problem, ec.Interval(*(2 * np.pi * np.array(args.band)) ** 2), tol=args.tol)
result.plot(args.output, kind="modes")

tones = np.sqrt(result.eigenvalues.real) / (2 * np.pi)
bars = tones * result.errors / (2 * result.eigenvalues.real)
twist = np.sqrt(mu / density) / (2 * 0.05)
if MPI.COMM_WORLD.rank == 0:
    print(part, result.status)
    for tone, bar in zip(tones, bars, strict=True):
        print(f"{tone:10.2f} +- {bar:.2f} Hz")
    print(f"the roller twists at {twist:.2f} Hz; wrote {args.output}")
