"""A leaky mode of a Bragg fibre: a hollow core inside one ring of glass, in air.

The scalar modes solve -Laplace u + (L k)^2 (n_air^2 - n^2) u = Z^2 u in a perfectly matched layer.
The one near Z^2 = 2.03 is double. From a coarse mesh, each step solves a DPG source problem at the
four poles of a filter, each on its own group of ranks, and refines by the cluster's estimator.
"""

import argparse

import numpy as np
from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=3e-9, help="relative tolerance")
parser.add_argument("--degree", type=int, default=6, help="polynomial degree")
parser.add_argument("--method", default="dpg", choices=["dpg", "fosls", "galerkin"])
parser.add_argument("--output", default="bragg.png", help="the picture to write")
args = parser.parse_args()

wavelength, L, n_air = 1.7e-6, 15e-6, 1.00027717
fiber = ec.fibers.Bragg(40.775e-6, layers=[(10e-6, 1.43881648)], n_background=n_air)
problem, region = fiber.problem(wavelength, length=L), ec.Circle(2.03, 0.1)
result = ec.solve(problem, region, tol=args.tol, method=args.method, degree=args.degree)
result.plot(args.output)

if MPI.COMM_WORLD.rank == 0:
    k, exact = 2 * np.pi / wavelength, fiber.exact_modes(wavelength, count=3).n_eff[1]
    reference = (L * k) ** 2 * (n_air - exact) * (n_air + exact)
    print(f"{result}\nBessel functions: {reference:.12f}")
    for Z2 in result.eigenvalues:
        n_eff = np.sqrt(n_air**2 - Z2 / (L * k) ** 2)
        loss = 20 / np.log(10) * k * n_eff.imag
        print(f"distance {abs(Z2 - reference):.1e}, n_eff {n_eff:.12f}, loss {loss:.5f} dB/m")
    print(f"wrote {args.output}")
