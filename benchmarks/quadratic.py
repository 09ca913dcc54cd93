"""A quadratic problem as a NonlinearProblem, and linearised by hand as a FormProblem.

    python benchmarks/quadratic.py [membrane corner room]

Both get the same mesh, element, region and tolerance. The time is the least CPU time of some runs,
so it leaves out compiling. It fails if their values differ by more than their bars.
"""

import argparse
import time

import basix.ufl
import numpy as np
from campaign import distances
from nonlinear import mass, stiffness, times
from ufl import ds, inner, split

import eigcluster as ec

SQUARE = [(0, 0), (np.pi, 0), (np.pi, np.pi), (0, np.pi)]
CORNER = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
ROOM = [(0, 0), (5, 0), (5, 3.5), (0, 3)]
# The corners, the damping's form, the Dirichlet sides and the region.
CASES = {
    "membrane": (SQUARE, mass, "all", ec.Circle(-0.5 + 2.5j, 1.3)),
    "corner": (CORNER, times(0.5, mass), "all", ec.Circle(4j, 1.5)),
    "room": (ROOM, lambda u, v: 0.2 * inner(u, v) * ds(2), None, ec.Circle(1.3j, 0.8)),
}


def direct(domain, degree, damping, dirichlet):
    terms = [(0, stiffness), (1, damping), (2, mass)]
    return ec.NonlinearProblem(domain, ("P", degree), terms, dirichlet=dirichlet)


def by_hand(domain, degree, damping, dirichlet):
    """With w = lambda u, in the symmetric form that halves the work."""

    def a(U, V):
        (u, w), (v, q) = split(U), split(V)
        return mass(w, q) - stiffness(u, v)

    def b(U, V):
        (u, w), (v, q) = split(U), split(V)
        return damping(u, v) + mass(w, v) + mass(u, q)

    variant = basix.LagrangeVariant.gll_warped
    field = basix.ufl.element("P", "triangle", degree, lagrange_variant=variant)
    element, sides = basix.ufl.mixed_element([field, field]), {0: dirichlet, 1: dirichlet}
    return ec.FormProblem(domain, element, a, b, dirichlet=sides, inner=mass)


def timed(make, case, args):
    corners, damping, dirichlet, region = CASES[case]
    domain, seconds = ec.Domain.polygon(corners), []
    for _ in range(args.runs):
        start = time.process_time()
        problem = make(domain, args.degree, damping, dirichlet)
        result = ec.solve(problem, region, tol=args.tol, progress=False)
        seconds.append(time.process_time() - start)
    assert result.converged, result.reason
    return result, min(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--degree", type=int, default=6)
    parser.add_argument("--runs", type=int, default=2)
    args = parser.parse_args()
    print("case      values   direct: dofs  seconds   by hand: dofs  seconds")
    for case in args.cases:
        (ours, fast), (theirs, slow) = (timed(make, case, args) for make in (direct, by_hand))
        count, bars = len(ours.eigenvalues), ours.errors + theirs.errors.max()
        assert count == len(theirs.eigenvalues)
        assert (distances(ours.eigenvalues, theirs.eigenvalues) <= bars).all()
        print(f"{case:9} {count:6} {ours.ndofs:14,} {fast:8.2f} {theirs.ndofs:15,} {slow:8.2f}")


if __name__ == "__main__":
    main()
