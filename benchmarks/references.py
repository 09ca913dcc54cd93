"""Solve problems with known eigenvalues, and check the count and every error bar.

    mpirun -n 2 python benchmarks/references.py [--method dpg] [CASE ...]

A case passes if it converges, has the right count, and each value is within its bar of the
reference, give or take the reference's own accuracy. The exit status is 1 if any case fails.

Values marked "computed" were made for this project with other codes, by Galerkin elements of high
degree on geometrically graded meshes. Published values are as public files quote them.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import mesh
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment
from spectra import drawn, rings

import eigcluster as ec

WORLD, PI2 = MPI.COMM_WORLD, np.pi**2
DRUM = [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)]
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


@dataclass(frozen=True)
class Case:
    """The ``values`` of a problem in a region, each known to the absolute ``accuracy``."""

    problem: Callable[[], ec.EllipticProblem]
    region: ec.Circle | ec.Interval
    values: list[complex]
    accuracy: float | list[float] = 1e-13
    tol: float = 1e-8
    goal: str = "eigenvalues"
    method: str | None = None
    degree: int | None = None


def polygon(corners, **coefficients):
    return lambda: ec.EllipticProblem(ec.Domain.polygon(corners), **coefficients)


def tiles(corners, width, height):
    """Equal rectangles, joined along their sides."""

    def draw(occ, _):
        parts = [(2, occ.addRectangle(x, y, 0, width, height)) for x, y in corners]
        occ.fragment(parts[:1], parts[1:])

    return drawn(draw, WORLD, None)


def checkerboard(contrast):
    return ec.EllipticProblem(
        tiles(SQUARE - 1, 1, 1),
        diffusion=lambda x: ufl.conditional(ufl.real(x[0] * x[1]) > 0, contrast, 1),
        dirichlet=None,
    )


def fichera():
    def draw(occ, _):
        occ.cut([(3, occ.addBox(-1, -1, -1, 2, 2, 2))], [(3, occ.addBox(0, 0, 0, 1, 1, 1))])

    return ec.EllipticProblem(drawn(draw, WORLD, None))


def triple_jordan_block():
    def diffusion(x):
        a = ufl.conditional(ufl.real(x[0]) < 0.5, 1, 0.1069220800406739 + 0.08937533852238478j)
        return ufl.as_matrix([[a, 0], [0, 1]])

    return ec.EllipticProblem(
        tiles([(0, 0), (0.5, 0)], 0.5, 1),
        diffusion=diffusion,
        dirichlet=[lambda x: np.isclose(x[0], 0)],
        robin={lambda x: np.isclose(x[0], 1): -0.9634059612381408 + 0.5989684988897067j},
    )


def bragg():
    """The fibre of demos/bragg.py, on a mesh that knows nothing of its modes."""
    pml = ec.RadialPML(4.385, 8.05166666, 10)
    domain = rings([40.775 / 15, 50.775 / 15, pml.start, pml.end], WORLD, None)
    return ec.EllipticProblem(domain, potential={1: 0, 2: -3287.618507068178, 3: 0, 4: 0}, pml=pml)


def bragg_design():
    fiber = ec.fibers.Bragg(40.775e-6, [(10e-6, 1.43881648)], n_background=1.00027717)
    return fiber.problem(1.7e-6, length=15e-6)


def hydrogen():
    """In a wide cube, whose six cells cannot see the mode."""
    cube = ec.Domain.from_dolfinx(mesh.create_box(WORLD, [[-40] * 3, [40] * 3], [1] * 3))
    return ec.EllipticProblem(cube, potential=lambda x: -2 / ufl.sqrt(ufl.dot(x, x)))


# Driscoll, SIAM Review 39 (1997), to 12 digits.
DRUM_VALUES = [
    *(2.53794399980, 3.65550971352, 5.17555935622, 6.53755744376, 7.24807786256),
    *(9.20929499840, 10.5969856913, 11.5413953956, 5 * PI2 / 4, 13.0536540557),
    *(14.3138624643, 15.8713026200, 16.9417516880, 17.6651184368, 18.9810673877),
]
CASES = {
    "drum": Case(polygon(DRUM), ec.Interval(0, 19.5), DRUM_VALUES, [1e-11] * 6 + [1e-10] * 9),
    # The first two from Trefethen and Betcke (2006), and the fourth computed.
    "lshape": Case(
        polygon(L_SHAPE),
        ec.Interval(0, 30.5),
        [9.6397238440219, 15.1972519265, 2 * PI2, 29.5214811141],
        [1e-13, 1e-10, 1e-13, 1e-10],
    ),
    "lshape-triple": Case(polygon(L_SHAPE), ec.Circle(493.5, 2), [50 * PI2] * 3),
    # Dauge's benchmark, with the digits of Duruflé's page.
    "lshape-neumann": Case(
        polygon(L_SHAPE, dirichlet=None),
        ec.Interval(-1, 12),
        [0, 1.47562182397, 3.53403136678, PI2, PI2, 11.3894793979],
        [1e-13, 1e-11, 1e-11, 1e-13, 1e-13, 1e-10],
    ),
    # These three are computed.
    "checkerboard-2": Case(
        partial(checkerboard, 2),
        ec.Interval(-1, 8),
        [0, 3.3175487634, 3.3663241573, 6.1863895625],
        [1e-13, 1e-10, 1e-10, 1e-10],
    ),
    "checkerboard-10": Case(
        partial(checkerboard, 10),
        ec.Interval(-1, 8),
        [0, 4.5338518717, 6.250319386, 7.037074196],
        [1e-13, 1e-10, 1e-9, 1e-9],
        tol=1e-6,
    ),
    "fichera": Case(fichera, ec.Interval(0, 12), [10.53205425], 1e-8, tol=1e-3),
    "hydrogen": Case(hydrogen, ec.Circle(-1, 0.2), [-1], tol=3e-2, degree=3),
    # A constant convection b adds |b|^2 / 4 to every Dirichlet eigenvalue.
    "convection-square": Case(
        polygon(SQUARE, convection=(20, 0)),
        ec.Circle(135, 25),
        [100 + 2 * PI2, 100 + 5 * PI2, 100 + 5 * PI2],
    ),
    "convection-lshape": Case(
        polygon(L_SHAPE, convection=(10, 0)),
        ec.Circle(37, 5),
        [34.6397238440219, 40.1972519265],
        [1e-13, 1e-10],
    ),
    # Davies's complex oscillator: sqrt(2) (1 + i) n, n times, but for the walls' effect.
    "oscillator": Case(
        polygon(16 * SQUARE - 8, potential=lambda x: 1j * (x[0] ** 2 + x[1] ** 2)),
        ec.Circle(5 + 5j, 6),
        [2**0.5 * (1 + 1j) * n for n in range(1, 7) for _ in range(n)],
        1e-10,
    ),
    # Exact: sin 2k = 2k, alpha = -k cot k and lambda = k^2 + pi^2.
    "jordan-2": Case(
        polygon(SQUARE, robin={2: -1.8952822889285308 + 3.7194361398885347j}),
        ec.Circle(22 + 10.4j, 5),
        [22.006996934000642 + 10.379326741574348j] * 2,
        goal="mean",
    ),
    # After Gasser, Gedicke and Sauter.
    "jordan-3": Case(
        triple_jordan_block,
        ec.Circle(5.25 + 6.75j, 3),
        [5.250721274740938 + 6.750931815875402j] * 3,
        goal="mean",
    ),
    # Roots of the Bessel transfer matrix, by azimuthal order.
    "bragg-0": Case(bragg, ec.Circle(0.8, 0.1), [0.800003408060303 - 0.000637850046085252j]),
    "bragg-1": Case(bragg, ec.Circle(2.03, 0.1), [2.03026705725377 - 0.00244863900012147j] * 2),
    "bragg-2": Case(bragg, ec.Circle(3.65, 0.1), [3.64570017574461 - 0.00556416265617585j] * 2),
    "bragg-fosls": Case(
        bragg_design,
        ec.Circle(2.03, 0.1),
        [2.03026705725377 - 0.00244863900012147j] * 2,
        method="fosls",
        degree=8,
    ),
}


def judge(case, result):
    """The largest error, the largest bar, and what is wrong with the result, if anything."""
    values, bars, known = result.eigenvalues, result.errors, np.array(case.values)
    if len(values) != len(known):
        return np.nan, np.nan, f"expected {len(known)} values. {result.reason}"
    if case.goal == "mean":
        values, bars = np.array([result.mean]), np.array([result.mean_error])
        known = known.mean(keepdims=True)
    order = linear_sum_assignment(abs(known[:, None] - values))[1]
    errors, bars = abs(values[order] - known), bars[order]
    fault = "an error exceeds its bar" if (errors > bars + case.accuracy).any() else ""
    return errors.max(), bars.max(), fault if result.converged else result.reason


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--method", choices=["galerkin", "dpg", "fosls"])
    args = parser.parse_args()
    if unknown := sorted(set(args.cases) - set(CASES)):
        parser.error(f"no such case: {', '.join(unknown)}")
    warnings.simplefilter("ignore", ec.ConvergenceWarning)  # the table has the reasons

    def say(*columns):
        if WORLD.rank == 0:
            print("{:<18}{:>7}{:>6}{:>9}{:>9}{:>9}{:>8}  {}".format(*columns), flush=True)

    say("case", "tol", "count", "dofs", "error", "bar", "seconds", "verdict")
    failures = 0
    for name in args.cases or CASES:
        case, start = CASES[name], time.perf_counter()
        settings = {"tol": case.tol, "goal": case.goal, "degree": case.degree}
        settings["method"] = args.method or case.method
        result = ec.solve(case.problem(), case.region, progress=False, **settings)
        error, bar, fault = judge(case, result)
        failures += bool(fault)
        sizes = len(result.eigenvalues), f"{result.ndofs:,}"
        figures = f"{error:.1e}", f"{bar:.1e}", f"{time.perf_counter() - start:.1f}"
        say(name, f"{case.tol:.0e}", *sizes, *figures, f"FAILED: {fault}" if fault else "ok")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
