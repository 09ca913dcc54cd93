"""The cluster estimator, the marking rules, and the rates that they achieve."""

import numpy as np
import pytest
from cases import L_SHAPE, L_SHAPE_LOWEST, METHODS, level_of, refined, rings, run, square
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.special import jn_zeros
from ufl import curl, dx, grad, inner

import eigcluster as ec
from eigcluster._algorithm.estimating.estimator import SourceErrors, cluster_estimator
from eigcluster._algorithm.filtering import cluster
from eigcluster._algorithm.refining.marking import doerfler, greedy
from eigcluster._discretizations.methods.minimal_residual import MinimalResidual

ONE_MESH = {"max_dofs": 0, "tol": None}


@pytest.mark.parallel
@pytest.mark.parametrize("extremal", [False, True])
def test_eta_and_the_indicators_do_not_depend_on_the_basis(extremal):
    level = level_of(ec.EllipticProblem(square()), 3)
    change = np.random.default_rng(1).normal(size=(3, 3, 2)) @ [1, 1j]
    with MinimalResidual("dpg").resolvents(level, np.array([5 + 2j, 3 - 1j])) as resolvents:
        basis = resolvents.apply(level.space.noise(3, 0))[0][0]
        errors = [
            SourceErrors(X, np.hstack([E for _, E in resolvents.apply(X)]), [np.eye(3)])
            for X in (basis, basis @ change)
        ]
    ([eta], cells), ([other_eta], other_cells) = (
        cluster_estimator(level, [side], extremal) for side in errors
    )
    assert other_eta == pytest.approx(eta, rel=1e-9)
    assert np.allclose(other_cells, cells, rtol=1e-7, atol=0)
    share = level.sum(cells) / eta**2
    assert share == pytest.approx(1) if extremal else 1 < share < 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "degree"), [("square", 1), ("square", 3), ("disc", 3)])
def test_errors_fall_at_the_optimal_rate(shape, degree, method):
    domain, exact = (square(), 5) if shape == "square" else (rings([1]), jn_zeros(1, 1)[0] ** 2)
    options = ec.Options(contour=ec.Circle(exact, 0.4 * exact))
    settings = ONE_MESH | {"degree": degree, "method": method, "options": options}
    first = 5 if degree == 1 else 1
    results = [run(refined(domain, first + n), ec.Circle(exact, 2), settings) for n in (0, 2, 4)]
    sizes = np.log([r.domain()._triangulation.num_cells_global for r in results]) / -2
    errors = np.log([abs(r.eigenvalues - exact).max() for r in results])
    assert np.polyfit(sizes, errors, 1)[0] == pytest.approx(2 * degree, abs=0.35)
    assert np.polyfit(sizes, np.log([r.eta for r in results]), 1)[0] == pytest.approx(
        degree, abs=0.2
    )


def test_galerkin_at_the_poles_gives_what_its_closed_form_does(monkeypatch):
    circle, settings = ec.Circle(6, 3), ONE_MESH | {"degree": 4}
    filtered = run(square(), circle, settings | {"options": ec.Options(contour=circle)})
    monkeypatch.setattr("eigcluster._run.choose_method", lambda *_: None)
    direct = run(square(), circle, settings | {"options": ec.Options(contour=circle)})
    assert np.allclose(direct.eigenvalues, filtered.eigenvalues, rtol=1e-11)
    assert direct.eta == pytest.approx(filtered.eta, rel=1e-3)


def posed(case):
    domain, mass = ec.Domain.polygon(L_SHAPE, h=0.5), lambda u, v: inner(u, v) * dx
    if case == "scalar forms":
        return ec.FormProblem(domain, ("P", 3), lambda u, v: inner(grad(u), grad(v)) * dx, mass)
    if case == "maxwell":
        return ec.FormProblem(
            domain, ("N1curl", 3), lambda u, v: inner(curl(u), curl(v)) * dx, mass
        )
    return ec.EllipticProblem(domain, convection=(1, 0) if case == "convection" else None)


@pytest.mark.parametrize(
    ("case", "method"),
    [("laplace", method) for method in (None, *METHODS)]
    + [(case, None) for case in ("convection", "scalar forms", "maxwell")],
)
def test_the_meshes_follow_the_cluster_estimator(monkeypatch, case, method):
    def second_mesh():
        """How many of its cells lie at the re-entrant corner, and how many in a calm one."""
        region = ec.Circle(1.5 if case == "maxwell" else 10, 1)
        results = ec.adapt(posed(case), region, method=method, degree=3, tol=1e-3, progress=False)
        centres = [next(results) for _ in range(2)][1].domain()._triangulation.vertices.mean(axis=1)
        return (np.linalg.norm(centres[:, None] - [(0, 0), (-1, 1)], axis=2) < 0.5).sum(axis=0)

    def junk(level, *arguments):
        centres = level.triangulation.vertices.mean(axis=1)
        shares = np.exp(-50 * np.linalg.norm(centres - (-1, 1), axis=1))
        return cluster_estimator(level, *arguments)[0], shares

    singular, calm = second_mesh()
    monkeypatch.setattr(cluster, "cluster_estimator", junk)
    misled_singular, misled_calm = second_mesh()
    assert misled_calm > calm and misled_singular < singular


def test_the_shares_of_a_convected_mode_weigh_its_left_vector_too():
    # The right mode gathers at x = 1 and the left one at x = 0, as mirror images.
    settings = ONE_MESH | {"degree": 4}
    result = run(square(1, h=0.15), ec.Circle(36 + 2 * np.pi**2, 5), settings, convection=(12, 0))
    x, shares = result.domain()._triangulation.vertices.mean(axis=1)[:, 0], result.indicators()
    shares = abs(shares.x.array[shares.function_space.dofmap.list[:, 0]]) ** 2
    assert shares @ x / shares.sum() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("marking", ["greedy", "doerfler"])
def test_classic_marking_restores_the_optimal_rate_at_a_corner(marking):
    options = ec.Options(marking=marking, theta=0.6)
    settings = {"degree": 2, "method": "dpg", "tol": None, "max_dofs": 2500, "options": options}
    history = run(ec.Domain.polygon(L_SHAPE), ec.Circle(9.6, 2), settings).history[-8:]
    errors = [abs(record.eigenvalues[0] - L_SHAPE_LOWEST[0]) for record in history]
    # Uniform refinement has the slope -2/3.
    assert np.polyfit(np.log([r.ndofs for r in history]), np.log(errors), 1)[0] < -1.75


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30), st.floats(0.1, 1))
def test_marking_rules_match_their_definitions(values, theta):
    squares, comm = np.round(values, 3) + 1e-3, MPI.COMM_SELF
    marked = doerfler(comm, squares, theta)
    assert squares[marked].sum() >= 0.9999 * theta * squares.sum()
    assert squares[squares > squares[marked].min()].sum() < theta * squares.sum()
    excess = np.sqrt(squares) / (theta * np.sqrt(squares.max()))
    marked = greedy(comm, squares, theta)
    assert marked[excess >= 1].all()
    assert not marked[excess < 0.9999].any()
