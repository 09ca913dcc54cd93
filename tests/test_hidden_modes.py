"""Modes that a coarse mesh cannot see, and the cells that need not be spent on finding them."""

import numpy as np
import pytest
import ufl
from cases import L_SHAPE, L_SHAPE_LOWEST, METHODS, assert_certified, run, square
from dolfinx import mesh
from mpi4py import MPI
from scipy.optimize import brentq
from ufl import dot, ds, dx, grad, inner

import eigcluster as ec

# Hydrogen, -Laplace - 2 / r, has the levels -1 / (n - 1/2)^2 in 2D and -1 / n^2 in 3D.
# The ground state of -Laplace - 12 exp(-r^2) in the plane, from its radial equation:
WELL = -6.1087155949


def box(low, high, shift=(0, 0)):
    corners = [(low, low), (high, low), (high, high), (low, high)]
    return ec.Domain.polygon(np.add(corners, shift))


def grid(create, low, high, cells):
    return ec.Domain.from_dolfinx(create(MPI.COMM_WORLD, [low, high], cells))


def coulomb(x):
    return -2 / ufl.sqrt(dot(x, x))


def mass(u, v):
    return inner(u, v) * dx


@pytest.mark.parametrize(
    "method", [pytest.param(METHODS[0], marks=[pytest.mark.parallel, pytest.mark.costly]), "dpg"]
)
def test_the_ground_state_of_hydrogen(method):
    settings = {"tol": 1e-3, "method": method}
    result = run(box(-10, 10), ec.Circle(-4, 1), settings, potential=coulomb)
    assert_certified(result, [-4], tol=1e-3)


@pytest.mark.parametrize(("shift", "radius"), [((0.7, -0.4), 0.01), ((5.9, 0.2), 0.04)])
def test_a_value_that_the_quadrature_has_put_outside_a_narrow_region(shift, radius):
    settings = {"tol": 1e-3, "degree": 4}
    result = run(box(-20, 20, shift), ec.Circle(-4, radius), settings, potential=coulomb)
    assert_certified(result, [-4])


def test_the_nearest_value_to_a_target_below_the_spectrum():
    result = run(box(-30, 30), ec.Nearest(-10, 1), {"tol": 1e-3}, potential=coulomb)
    assert_certified(result, [-4], tol=1e-3)


def test_a_nucleus_that_is_no_vertex():
    domain = box(-30, 30, (0.7, -0.4))
    result = run(domain, ec.Interval(-5, -0.3), {"tol": 1e-5}, potential=coulomb)
    assert_certified(result, [-4, *[-4 / 9] * 3], digits=1e-9, tol=1e-5)


def test_hydrogen_in_cylindrical_coordinates_with_physical_units():
    """Electronvolts and angstroms. The weight r vanishes on the axis, which has the pole."""
    kinetic, charge = 3.80998, 14.39965
    result = run(
        ec.Domain.polygon([(0, -15), (15, -15), (15, 15), (0, 15)]),
        ec.Interval(-20, -2.5),
        {"tol": 1e-3},
        diffusion=lambda x: kinetic * x[0],
        potential=lambda x: -charge * x[0] / ufl.sqrt(dot(x, x)),
        weight=lambda x: x[0],
        dirichlet=[1, 2, 3],
    )
    assert_certified(result, -(charge**2) / (4 * kinetic) / np.array([1, 4, 4]), digits=1e-6)


@pytest.mark.parametrize(("width", "method"), [*((1, m) for m in METHODS), (1e-3, "galerkin")])
def test_a_smooth_well_in_a_wide_box(width, method):
    result = run(
        box(-50, 50, (0.3, 0)),
        ec.Interval(-12 / width**2, -3 / width**2),
        {"tol": 1e-4, "method": method},
        potential=lambda x: -12 / width**2 * ufl.exp(-dot(x, x) / width**2),
    )
    assert_certified(result, [WELL / width**2], digits=1e-10)


def test_the_state_nearest_to_a_target_under_a_narrow_well():
    well = {"potential": lambda x: -12 * ufl.exp(-dot(x, x))}
    result = run(box(-200, 200, (3, 0)), ec.Nearest(-15, 1), {"tol": 1e-4}, **well)
    assert_certified(result, [WELL], digits=1e-10)


def test_a_well_in_a_form():
    domain = box(-50, 50, (0.3, 0))
    x = ufl.SpatialCoordinate(domain.mesh)

    def a(u, v):
        return inner(grad(u), grad(v)) * dx - 12 * ufl.exp(-dot(x, x)) * inner(u, v) * dx

    problem = ec.FormProblem(domain, ("P", 4), a, mass)
    result = ec.solve(problem, ec.Interval(-12, -3), tol=1e-4, progress=False)
    assert_certified(result, [WELL], digits=1e-10)


def test_a_pole_that_binds_without_end_is_not_converged():
    with pytest.warns(ec.ConvergenceWarning, match="too singular"):
        result = run(
            box(-1, 1), ec.Circle(-30, 5), {"tol": 1e-2}, potential=lambda x: -1 / dot(x, x)
        )
    assert result.status == "stalled"


def test_each_corner_of_an_attracting_side_holds_a_state():
    robin = dict.fromkeys([1, 2, 3, 4], -200)  # the mode exp(-200 (x + y))
    result = run(square(1), ec.Circle(-80000, 4000), {"tol": 1e-6}, robin=robin)
    assert_certified(result, [-80000] * 4, tol=1e-6)


def test_a_steklov_mode_clings_to_its_side():
    """On top of a unit square, the mode sin(k x) sinh(k y) has the value k coth k."""
    problem = ec.FormProblem(
        square(1),
        ("P", 5),
        lambda u, v: inner(grad(u), grad(v)) * dx,
        lambda u, v: inner(u, v) * ds(3),
        dirichlet=[1, 2, 4],
    )
    result = ec.solve(problem, ec.Circle(20 * np.pi, 1), tol=1e-4, progress=False)
    assert_certified(result, [20 * np.pi])


def test_a_checkerboard_of_high_contrast():
    """The mode goes like r^0.127 at the centre. The value is extrapolated from hp meshes."""
    result = run(
        grid(mesh.create_rectangle, [-1, -1], [1, 1], [2, 2]),
        ec.Circle(15.5, 3),
        {"tol": 1e-2},
        diffusion=lambda x: ufl.conditional(x[0] * x[1] > 0, 100, 1),
        dirichlet=None,
    )
    assert_certified(result, [15.2617], digits=1e-5, tol=1e-2)


def test_no_cells_are_spent_where_a_complex_potential_has_damped_the_mode():
    region, settings = ec.Circle(1.414 + 1.414j, 0.3), {"tol": 1e-6}
    result = run(box(-50, 50), region, settings, potential=lambda x: 1j * dot(x, x))
    assert_certified(result, [np.sqrt(2) * (1 + 1j)])
    assert result.ndofs < 20_000


def test_the_imag_goal_of_a_selfadjoint_problem_bounds_its_eigenvalues():
    result = run(ec.Domain.polygon(L_SHAPE), ec.Circle(9.6, 1), {"goal": "imag", "tol": 1e-8})
    assert_certified(result, L_SHAPE_LOWEST[:1], tol=1e-8)


def test_the_tolerance_of_a_slender_beam_is_relative_to_its_own_frequencies():
    """Euler and Bernoulli's beam is right to about the squared aspect ratio, 1e-4."""
    length, thickness, young, density = 100e-6, 1e-6, 170e9, 2329
    problem = ec.FormProblem(
        grid(mesh.create_rectangle, [0, 0], [length, thickness], [10, 1]),
        ("P", 2, (2,)),
        lambda u, v: young * inner(ufl.sym(grad(u)), ufl.sym(grad(v))) * dx,
        lambda u, v: density * inner(u, v) * dx,
        dirichlet=[lambda x: x[0] < 1e-12],
    )
    result = ec.solve(problem, ec.Nearest(0, 1), tol=1e-2, progress=False)
    k = brentq(lambda k: np.cos(k) * np.cosh(k) + 1, 1, 3) / length
    assert_certified(result, [k**4 * young * thickness**2 / (12 * density)], 3e-4, tol=1e-2)
