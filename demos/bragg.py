"""A leaky mode of a Bragg fibre: a hollow core inside one ring of glass, in air.

With lengths in units of L, and k the wavenumber in vacuum, the scalar modes solve

    -Laplace u + (L k)^2 (n_air^2 - n^2) u = Z^2 u,

and radiate outwards, which a perfectly matched layer imitates. The mode near Z^2 = 2.03 is double.
"""

import argparse

import gmsh
import numpy as np
from mpi4py import MPI
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp, yv, yvp

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=4e-8, help="relative tolerance")
parser.add_argument("--degree", type=int, default=12, help="polynomial degree")
parser.add_argument("--output", default="bragg.png", help="the picture to write")
args = parser.parse_args()

L, k = 15e-6, 2 * np.pi / 1.7e-6
n_air, n_glass = 1.00027717, 1.43881648
core, ring = 40.775 / 15, 50.775 / 15
pml = ec.RadialPML(start=4.385, end=8.05166666, strength=10)
glass_potential = (L * k) ** 2 * (n_air**2 - n_glass**2)

# Draw four concentric discs. No mesh size is given: the solver resolves the wavelength itself.
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
discs = [(2, occ.addDisk(0, 0, 0, r, r)) for r in (core, ring, pml.start, pml.end)]
_, parts = occ.fragment(discs[:1], discs[1:])
occ.synchronize()
glass = {tag for _, tag in set(parts[1]) - set(parts[0])}
gmsh.model.addPhysicalGroup(2, list(glass), name="glass")
gmsh.model.addPhysicalGroup(2, list({tag for _, tag in parts[3]} - glass), name="air")
domain = ec.Domain.from_gmsh(gmsh.model)
gmsh.finalize()

problem = ec.EllipticProblem(domain, potential={"glass": glass_potential, "air": 0}, pml=pml)
result = ec.solve(problem, ec.Circle(2.03, 0.1), tol=args.tol, method="dpg", degree=args.degree)
result.plot(args.output)


def mismatch(Z2: complex, order: int = 1) -> complex:
    """Zero if the core's Bessel function, carried through the glass, leaves as an outgoing wave."""
    Z, Y = np.sqrt(Z2), np.sqrt(Z2 - glass_potential)

    def solutions(r: float) -> np.ndarray:
        x = Y * r
        return np.array([[jv(order, x), yv(order, x)], [Y * jvp(order, x), Y * yvp(order, x)]])

    inside = [jv(order, Z * core), Z * jvp(order, Z * core)]
    u, slope = solutions(ring) @ np.linalg.solve(solutions(core), inside)
    return slope * hankel1(order, Z * ring) - u * Z * h1vp(order, Z * ring)


if MPI.COMM_WORLD.rank == 0:
    exact = newton(mismatch, 2.03 + 0j, tol=1e-14)
    print(result)
    print(f"Bessel transfer matrix: {exact:.13f}")
    for Z2 in result.eigenvalues:
        n_eff = np.sqrt(n_air**2 - Z2 / (L * k) ** 2)
        loss = 20 / np.log(10) * k * n_eff.imag
        print(f"distance {abs(Z2 - exact):.1e}, n_eff {n_eff:.12f}, loss {loss:.5f} dB/m")
    print(f"wrote {args.output}")
