"""Awkward regions either work or say why not. SLEPc, on a mesh of its own, checks the count."""

import numpy as np
import pytest
import ufl
from cases import METHODS, assert_certified, refined, rings, run, square
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

import eigcluster as ec


def slepc(grid, degree, forms, target, count):
    """The Dirichlet eigenvalues nearest to the target, by plain DOLFINx and Krylov-Schur."""
    V = fem.functionspace(grid, ("P", degree))
    grid.topology.create_connectivity(1, 2)
    held = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(grid.topology))
    free = np.setdiff1d(np.arange(V.dofmap.index_map.size_local), held)
    matrices = []
    for form in forms(ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(grid)):
        A = fem.assemble_matrix(fem.form(form * ufl.dx(degree=2 * degree + 4))).to_scipy()
        A = A[free][:, free]
        matrices.append(PETSc.Mat().createAIJ(A.shape, csr=(A.indptr, A.indices, A.data)))
    eps = SLEPc.EPS().create(MPI.COMM_SELF)
    eps.setOperators(*matrices)
    eps.setDimensions(count, 4 * count)
    eps.setTarget(target)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setTolerances(1e-12)
    eps.getST().setType("sinvert")
    eps.solve()
    values = np.array([eps.getEigenvalue(i) for i in range(count)])
    for petsc_object in eps, *matrices:
        petsc_object.destroy()
    return values


def assert_same_count(result, circle, values, rtol):
    inside = values[abs(values - circle.center) < circle.radius]
    assert len(inside) < len(values)
    assert result.converged, result.reason
    assert len(result.eigenvalues) == len(inside)
    assert (abs(result.eigenvalues[:, None] / inside - 1).min(axis=1) < rtol).all()


def drifting(speed):
    def forms(u, v, _):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(speed * u.dx(0), v), ufl.inner(u, v)

    return forms


@pytest.mark.parametrize("method", METHODS)
def test_an_eigenvalue_on_the_edge_is_returned_with_a_warning(method):
    with pytest.warns(ec.ConvergenceWarning, match="edge"):
        result = run(square(), ec.Interval(0, 1.5), {"method": method}, dirichlet=None)
    assert result.status == "edge"
    assert result.eigenvalues == pytest.approx([0, 1, 1], abs=1e-8)


@pytest.mark.parametrize(("edge", "exact"), [(5 - 1e-6, [2]), (5 + 1e-6, [2, 5, 5])])
def test_an_eigenvalue_next_to_the_edge_is_put_on_its_side(edge, exact):
    assert_certified(run(square(), ec.Interval(0, edge), {"degree": 4}), exact)


@pytest.fixture(scope="module")
def around_63():
    return slepc(refined(square(), 4).mesh, 5, drifting(0), 62.9, 12)


@pytest.mark.parametrize("method", METHODS)
def test_a_tight_cluster_just_outside_stays_outside(around_63, method):
    circle, domain = ec.Circle(62.9, 2.09), square()
    result = run(domain, circle, {"method": method})
    assert_certified(result, [61, 61])
    assert_same_count(result, circle, around_63, 1e-5)


def test_a_multiplicity_of_eight():
    result = run(square(), ec.Circle(1105, 0.9), {"tol": 1e-5})
    assert_certified(result, [1105] * 8)


@pytest.mark.parametrize("method", METHODS)
def test_an_eigenvalue_on_a_users_pole_is_reported(method):
    options = ec.Options(filter=ec.filters.shifted_inverse(0))
    with pytest.warns(ec.ConvergenceWarning, match="on a pole"):
        result = run(
            square(), ec.Circle(0, 0.5), {"method": method, "options": options}, dirichlet=None
        )
    assert result.status == "stalled"
    assert abs(result.eigenvalues) <= result.errors < 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "r",
    [
        ec.filters.shifted_inverse(5.01),
        ec.filters.ellipse(5, 2, 1),
        ec.filters.butterworth(5, 2, 3),
    ],
)
def test_a_users_filter_drives_the_solve(r, method):
    settings = {"method": method, "options": ec.Options(filter=r)}
    assert_certified(run(square(), ec.Circle(5, 1), settings), [5, 5])


def test_a_filter_that_prefers_other_eigenvalues_is_reported():
    settings = {"options": ec.Options(filter=ec.filters.shifted_inverse(7.5))}
    with pytest.warns(ec.ConvergenceWarning, match="do not dominate"):
        assert run(square(), ec.Circle(5, 1), settings).status == "stalled"


@pytest.mark.parametrize(("speed", "tol"), [(30, 1e-4), (40, 1e-6), (40, 1e-9), (60, 1e-6)])
def test_bars_hold_at_any_condition_number(speed, tol):
    result = run(square(1), ec.Circle(speed**2 / 4 + 40, 30), {"tol": tol}, convection=[speed, 0])
    assert_certified(result, speed**2 / 4 + np.pi**2 * np.array([2, 5, 5]))


def test_a_strongly_nonnormal_operator():
    circle, domain = ec.Circle(440, 30), square(1)
    result = run(domain, circle, convection=[40, 0])
    assert_same_count(result, circle, slepc(refined(domain, 4).mesh, 5, drifting(40), 440, 6), 1e-3)


def test_an_operator_too_nonnormal_for_double_precision_never_converges_wrongly():
    exact = 60**2 + 2 * np.pi**2
    settings = {"tol": 1e-2, "max_dofs": 30_000}
    with pytest.warns(ec.ConvergenceWarning):  # its condition number is about exp(60)
        result = run(square(1), ec.Circle(exact, 5), settings, convection=[120, 0])
    assert not result.converged
    assert not (abs(result.eigenvalues - exact) > result.errors).any()


def test_a_region_across_the_spurious_branch_of_a_pml():
    start, end, strength = 1.0, 3.0, 1.0

    def forms(u, v, x):
        r = ufl.sqrt(ufl.dot(x, x))
        t = ufl.max_value(ufl.real((r - start) / (end - start)), 0)
        J = ufl.grad((1 + 1j * strength * t**3 * (10 - 15 * t + 6 * t * t)) * x)
        A = ufl.det(J) * ufl.inv(J) * ufl.inv(J).T
        return ufl.inner(A * ufl.grad(u), ufl.grad(v)), ufl.inner(ufl.det(J) * u, v)

    circle, domain = ec.Circle(-1.2j, 0.7), rings([start, end])
    result = run(domain, circle, {"tol": 1e-6}, pml=ec.RadialPML(start, end, strength))
    assert len(result.eigenvalues) == 5
    assert_same_count(result, circle, slepc(refined(domain, 2).mesh, 5, forms, -1.2j, 10), 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_below_round_off_stalls_with_honest_bars(method):
    with pytest.warns(ec.ConvergenceWarning, match="round-off"):
        result = run(square(), ec.Circle(5, 1), {"tol": 1e-18, "method": method})
    assert result.status == "stalled"
    assert (abs(result.eigenvalues - 5) <= result.errors).all()
    assert result.errors.max() < 1e-10


def test_a_survey_that_cannot_finish_ends_the_run_and_says_why(monkeypatch):
    monkeypatch.setattr("eigcluster._algorithm.finding.krylov.MAX_STEPS", 3)
    with pytest.warns(ec.ConvergenceWarning, match="count cannot be settled"):
        result = run(square(), ec.Circle(5, 4), potential=1j)
    assert (result.status, len(result.history)) == ("stalled", 2)


def test_a_region_with_too_many_eigenvalues_says_so(monkeypatch):
    monkeypatch.setattr("eigcluster._algorithm.solution.MAX_CLUSTER", 3)
    with pytest.warns(ec.ConvergenceWarning, match="smaller region"):
        assert run(square(), ec.Circle(0, 9), potential=1j).status == "stalled"
