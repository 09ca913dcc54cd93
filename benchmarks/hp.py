"""What a degree for each cell gains: the time to "converged", against one degree for all cells.

python benchmarks/hp.py [case ...]
"""

import argparse
import time

import numpy as np
import ufl
from mpi4py import MPI
from ours import bragg, gww
from spectra import drawn, rings

import eigcluster as ec
from eigcluster._algorithm.settings.goal import Goal
from eigcluster._choices import first_level


def box(width, h=None):
    return ec.Domain.polygon(width / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]), h=h)


def snowflake():
    corners = np.exp(2j * np.pi * np.arange(3) / 3)
    for _ in range(2):
        steps = np.roll(corners, -1) - corners
        corners = corners[:, None] + steps[:, None] * [0, 1 / 3, 1 / 2 - 1j / 12**0.5, 2 / 3]
        corners = corners.ravel()
    return ec.EllipticProblem(ec.Domain.polygon(np.c_[corners.real, corners.imag]))


def given_mesh():
    outline = [(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]
    return ec.EllipticProblem(ec.Domain.polygon(outline, h=0.04))


def wells():
    def potential(x):
        return -300 * sum(ufl.exp(-4 * ((x[0] - a) ** 2 + x[1] ** 2)) for a in (-2, 1.5))

    return ec.EllipticProblem(box(30), potential=potential)


def perforated():
    def draw(occ, _):
        places = [(1.1 * i + 0.2 * j, j) for i in range(-2, 3) for j in range(-2, 3)]
        holes = [(2, occ.addDisk(x, y, 0, 0.3, 0.3)) for x, y in places]
        occ.cut([(2, occ.addRectangle(-3.5, -3, 0, 7, 6))], holes)

    return ec.EllipticProblem(drawn(draw, MPI.COMM_WORLD, None))


def resonator():
    domain, pml = rings([1, 1.5, 2.5], MPI.COMM_WORLD, None), ec.RadialPML(1.5, 2.5, 2)
    return ec.EllipticProblem(domain, weight={1: 9, 2: 1, 3: 1}, pml=pml)


def two_rings():
    domain = rings([2, 2.3, 3, 3.3, 4, 6.5], MPI.COMM_WORLD, None)
    potential = {1: 0, 2: -1500, 3: 0, 4: -1500, 5: 0, 6: 0}
    return ec.EllipticProblem(domain, potential=potential, pml=ec.RadialPML(4, 6.5, 3))


def brick():
    def draw(occ, _):
        occ.addBox(0, 0, 0, 1, 1.3, 1.7)

    return ec.EllipticProblem(drawn(draw, MPI.COMM_WORLD, None))


CASES = {
    "drum": (lambda: gww(MPI.COMM_WORLD), ec.Circle(12.33, 1), 1e-9),
    "snowflake": (snowflake, ec.Nearest(0, 3), 1e-8),
    "given_mesh": (given_mesh, ec.Nearest(0, 3), 1e-8),
    "high_mode": (lambda: ec.EllipticProblem(box(1)), ec.Nearest(20_000, 2), 1e-9),
    "wells": (wells, ec.Nearest(-300, 6), 1e-9),
    "perforated": (perforated, ec.Nearest(0, 4), 1e-9),
    "resonator": (resonator, ec.Nearest(60, 2), 1e-9),
    "bragg": (lambda: bragg(MPI.COMM_WORLD), ec.Circle(2.03, 0.1), 4.7e-9),
    "two_rings": (two_rings, ec.Nearest(3.5, 2), 1e-8),
    "brick": (brick, ec.Interval(60, 75), 1e-8),
}


def timed(problem, region, tol, degree=None):
    start = time.process_time()
    result = ec.solve(problem, region, tol=tol, degree=degree, progress=False)
    assert result.converged, result.reason
    return result, time.process_time() - start


def row(name):
    """The fixed degree is the one that the solver would take for the first mesh."""
    make, region, tol = CASES[name]
    problem = make()
    degree = first_level(problem, region, Goal("eigenvalues", tol), None, ec.Options()).degree
    (varied, ours), (fixed, theirs) = (
        timed(problem, region, tol),
        timed(problem, region, tol, degree),
    )
    assert (abs(varied.eigenvalues - fixed.eigenvalues) <= varied.errors + fixed.errors).all()
    dofs = f"{varied.ndofs:,} | {fixed.ndofs:,}"
    return f"| {name} | {dofs} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    print("| case | dofs | at one degree | seconds | at one degree | ratio |\n" + "|---" * 6 + "|")
    for name in parser.parse_args().cases:
        print(row(name), flush=True)
