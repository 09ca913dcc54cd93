"""The cluster estimator, the marking rules, and the rates that they achieve."""

import numpy as np
import pytest
from cases import L_SHAPE, L_SHAPE_LOWEST, METHODS, level_of, refined, rings, run, square
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.special import jn_zeros

import eigcluster as ec
from eigcluster._algorithm.estimator import cluster_estimator
from eigcluster._algorithm.marking import doerfler, greedy
from eigcluster._discretizations.methods.minimal_residual import MinimalResidual

ONE_MESH = {"max_dofs": 0, "tol": None}


@pytest.mark.parallel
@pytest.mark.parametrize("extremal", [False, True])
def test_eta_and_the_indicators_do_not_depend_on_the_basis(extremal):
    level = level_of(ec.EllipticProblem(square()), 3)
    change = np.random.default_rng(1).normal(size=(3, 3, 2)) @ [1, 1j]
    with MinimalResidual("dpg").resolvents(level, np.array([5 + 2j, 3 - 1j])) as resolvents:
        basis = resolvents.apply(level.space.noise(3, 0))[0][0]
        estimates = [
            cluster_estimator(level, X, np.hstack([E for _, E in resolvents.apply(X)]), extremal)
            for X in (basis, basis @ change)
        ]
    (eta, cells), (other_eta, other_cells) = estimates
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


@pytest.mark.parametrize("marking", ["greedy", "doerfler"])
def test_classic_marking_restores_the_optimal_rate_at_a_corner(marking):
    options = ec.Options(marking=marking, theta=0.6)
    settings = {"degree": 2, "method": "dpg", "tol": None, "max_dofs": 5000, "options": options}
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
