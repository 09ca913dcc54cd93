"""Curved solids against the roots of Bessel functions: does the geometry set a floor?

    python benchmarks/curved.py [--tol 1e-9] [--first-shape] [case ...]

With --first-shape the solids keep the shape of degree 6, which shows the floor that it would leave
and whether the bars cover its error.
"""

import argparse
import time
import warnings
from dataclasses import replace

import gmsh
import numpy as np
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv, lpmv, spherical_jn

import eigcluster as ec

occ = gmsh.model.occ


def first_root(f, start):
    """The first sign change above ``start``."""
    grid = start + 0.05 * np.arange(2000)
    i = np.flatnonzero(np.diff(np.sign(f(grid))))[0]
    return brentq(f, grid[i], grid[i + 1], xtol=1e-15)


def ball(radius=1):
    return [(3, occ.addSphere(0, 0, 0, radius))]


def cone():
    """The part of the unit ball within 45 degrees of an axis."""
    occ.intersect([(3, occ.addCone(0, 0, 2, 0, 0, -2, 2, 0))], ball())


def cone_value():
    order = first_root(lambda nu: lpmv(0, nu, np.sqrt(0.5)), 0.1)
    return first_root(lambda k: jv(order + 0.5, k), 1) ** 2


# The drawing, and the lowest values with u = 0 on its surface.
CASES = {
    "ball": (ball, [np.pi**2] + [first_root(lambda k: spherical_jn(1, k), 1) ** 2] * 3),
    "cylinder": (
        lambda: occ.addCylinder(0, 0, 0, 0, 0, 1.5, 1),
        [jn_zeros(0, 1)[0] ** 2 + (np.pi / 1.5) ** 2],
    ),
    "shell": (lambda: occ.cut(ball(), ball(0.5)), [(np.pi / 0.5) ** 2]),
    "cone": (cone, [cone_value()]),
}


def domain_of(draw, first_shape=False):
    """A drawing as a domain."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    draw()
    occ.synchronize()
    domain = ec.Domain.from_gmsh(gmsh.model)
    gmsh.finalize()
    if not first_shape:
        return domain
    mesh = domain._triangulation
    root = replace(mesh.root, shape=replace(mesh.root.shape, correction=None))
    return ec.Domain(mesh.of_root(mesh.comm, root))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=[*CASES])
    parser.add_argument("--tol", type=float, default=1e-9)
    parser.add_argument("--first-shape", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ec.ConvergenceWarning)
    print("case       status        dofs meshes  error    bar  CPU seconds")
    for name in args.cases:
        draw, exact = CASES[name]
        start = time.process_time()
        problem = ec.EllipticProblem(domain_of(draw, args.first_shape))
        result = ec.solve(problem, ec.Nearest(0, len(exact)), tol=args.tol, progress=False)
        errors, bars = abs(result.eigenvalues - exact) / exact, result.errors / exact
        print(
            f"{name:10} {result.status:10} {result.ndofs:7} {len(result.history):6} "
            f"{errors.max():.1e} {bars.max():.1e} {time.process_time() - start:6.1f}"
            + "  OUTSIDE ITS BAR"
            * bool((errors > bars).any()),
            flush=True,
        )
