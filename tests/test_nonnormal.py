"""Problems that are not selfadjoint, against closed forms."""

import numpy as np
import pytest
import ufl
from cases import L_SHAPE, L_SHAPE_LOWEST, METHODS, assert_certified, rings, run, square
from dolfinx import fem, mesh
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp

import eigcluster as ec


def jordan_block():
    """The Robin coefficient on x = 1 at which two eigenvalues of the unit square coalesce."""
    k = newton(lambda k: np.sin(2 * k) - 2 * k, 3.75 + 1.4j, tol=1e-15)
    return {2: -k / np.tan(k)}, k**2 + np.pi**2


@pytest.mark.parametrize("method", METHODS)
def test_strong_convection(method):
    result = run(square(1), ec.Circle(135, 25), {"method": method}, convection=[20, 0])
    assert_certified(result, 100 + np.pi**2 * np.array([2, 5, 5]), tol=1e-8)


@pytest.mark.parallel
@pytest.mark.costly
def test_convection_at_a_corner_is_refined_from_both_sides():
    result = run(ec.Domain.polygon(L_SHAPE), ec.Circle(37, 5), {"tol": 1e-5}, convection=[10, 0])
    assert_certified(result, 25 + L_SHAPE_LOWEST[:2], 5e-12)


def test_the_modes_of_convection_are_the_right_eigenfunctions():
    (u,) = run(square(), ec.Circle(3, 1), convection=[2, 0]).modes()
    x, y = u.function_space.tabulate_dof_coordinates().T[:2]
    exact = np.exp(x) * np.sin(x) * np.sin(y)
    assert np.allclose(u.x.array / abs(u.x.array).max(), exact / exact.max(), atol=1e-5)


def test_the_complex_oscillator():
    domain = ec.Domain.polygon([(-8, -8), (8, -8), (8, 8), (-8, 8)])
    result = run(domain, ec.Circle(3.5 + 3.5j, 1.5), potential=lambda x: 1j * ufl.dot(x, x))
    assert_certified(result, 2**0.5 * (1 + 1j) * np.array([2, 2, 3, 3, 3]), 1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_the_mean_of_a_jordan_block_converges(method):
    robin, exact = jordan_block()
    result = run(square(1), ec.Circle(exact, 5), {"goal": "mean", "method": method}, robin=robin)
    assert_certified(result, [exact] * 2)
    assert abs(result.mean - exact) <= result.mean_error <= 1e-8 * abs(exact)


def test_a_jordan_blocks_basis_holds_the_generalised_eigenfunction():
    robin, exact = jordan_block()
    result = run(square(1), ec.Circle(exact, 5), {"goal": "mean"}, robin=robin)
    basis = np.array([f.x.array for f in result.basis()]).T
    x, y = result.basis()[0].function_space.tabulate_dof_coordinates().T[:2]
    k = np.sqrt(exact - np.pi**2)
    for chain in np.sin(k * x) * np.sin(np.pi * y), x * np.cos(k * x) * np.sin(np.pi * y):
        assert np.allclose(basis @ np.linalg.lstsq(basis, chain)[0], chain, atol=1e-5)
    first, second = (f.x.array for f in result.modes())
    assert np.allclose(first, second, atol=1e-3)


def test_the_default_goal_points_to_the_mean_at_a_jordan_block():
    robin, exact = jordan_block()
    with pytest.warns(ec.ConvergenceWarning, match="goal='mean'"):
        result = run(square(1), ec.Circle(exact, 5), robin=robin)
    assert result.status == "stalled"
    assert len(result.eigenvalues) == 2 and result.errors.max() < 1e-2
    assert (abs(result.eigenvalues - exact) <= result.errors).all()


def test_close_neighbours_do_not_hold_up_a_problem_with_left_vectors_of_its_own():
    """The convection (x, 0) is a gradient, so the values are those of a potential."""
    region, settings = ec.Nearest(0, 1), {"tol": 1e-6}
    drifting = run(square(), region, settings, convection=lambda x: ufl.as_vector([x[0], 0]))
    well = run(square(), region, {"tol": 1e-10}, potential=lambda x: x[0] ** 2 / 4 - 0.5)
    assert_certified(drifting, well.eigenvalues, 1e-10)
    assert len(drifting.history) <= 2


def test_a_jordan_block_of_size_three(comm):
    """After Gasser, Gedicke and Sauter."""
    grid = mesh.create_unit_square(comm, 2, 2)
    right = fem.Function(fem.functionspace(grid, ("DG", 0)))
    right.interpolate(lambda x: np.where(x[0] < 0.5, 1, 0.1069220800406739 + 0.08937533852238478j))
    exact = 5.250721274740938 + 6.750931815875402j
    result = run(
        ec.Domain.from_dolfinx(grid),
        ec.Circle(exact, 3),
        {"goal": "mean"},
        diffusion=ufl.as_matrix([[right, 0], [0, 1]]),
        dirichlet=[lambda x: np.isclose(x[0], 0)],
        robin={lambda x: np.isclose(x[0], 1): -0.9634059612381408 + 0.5989684988897067j},
    )
    assert_certified(result, [exact] * 3)
    assert abs(result.mean - exact) <= result.mean_error <= 1e-8 * abs(exact)


@pytest.mark.parametrize("method", METHODS)
def test_a_leaky_mode_and_its_imaginary_part(method):
    depth = 19.615483053072405

    def mismatch(square):
        Z, X = np.sqrt(square), np.sqrt(square + depth)
        return X * jvp(3, X) * hankel1(3, Z) - Z * h1vp(3, Z) * jv(3, X)

    exact = newton(mismatch, 3.8 - 0.7j, tol=1e-14)
    result = run(
        rings([1, 2, 4]),
        ec.Circle(3.8 - 0.7j, 0.3),
        {"goal": "imag", "tol": 1e-3, "method": method, "degree": 6},
        potential={1: -depth, 2: 0, 3: 0},
        pml=ec.RadialPML(2, 4, 4),
    )
    assert_certified(result, [exact] * 2)
    assert (result.errors <= 1e-3 * abs(exact.imag)).all()
