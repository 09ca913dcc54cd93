"""Solids without factoring their meshes, against closed forms and dense algebra."""

import itertools

import numpy as np
import pytest
from cases import assert_certified, level_of
from dolfinx import mesh
from mpi4py import MPI
from ufl import div, dx, grad, inner, sym

import eigcluster as ec
from eigcluster._algorithm.finding import low_end
from eigcluster._algorithm.finding.lobpcg import Operators, lowest_pairs
from eigcluster._algorithm.settings import iterating
from eigcluster._discretizations import multigrid
from eigcluster._discretizations.free_level import MatrixFreeLevel
from eigcluster._discretizations.liftings import descent
from eigcluster._discretizations.unknowns import Unknowns
from eigcluster._parallel.factorisation import Factorisation


@pytest.fixture
def factored(monkeypatch):
    """Small meshes are treated as large ones. Gives the options prefixes of what is factored."""
    monkeypatch.setattr(iterating, "_DOFS_A_COLUMN", 10)
    monkeypatch.setattr(multigrid, "_COARSE", 0)
    monkeypatch.setattr(descent, "FEW_CELLS", 0)
    prefixes, factor = set(), Factorisation.factor
    monkeypatch.setattr(Factorisation, "factor", lambda s: prefixes.add(s.prefix) or factor(s))
    return prefixes


def box(comm, sides=(1, 1, 1), n=2):
    return ec.Domain.from_dolfinx(
        mesh.create_box(comm, [[0, 0, 0], np.pi * np.array(sides)], [n] * 3)
    )


def sliding(domain, sides, lame):
    """Each wall holds the normal displacement, so that the modes are plane waves."""
    walls = {
        i: [lambda x, i=i, at=at: np.isclose(x[i], at) for at in (0, np.pi * sides[i])]
        for i in range(3)
    }

    def energy(u, v):
        return (2 * inner(sym(grad(u)), sym(grad(v))) + lame * inner(div(u), div(v))) * dx

    element = "Lagrange", 2, (3,)
    return ec.FormProblem(domain, element, energy, lambda u, v: inner(u, v) * dx, dirichlet=walls)


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_cubes_multiple_values_need_only_a_coarse_factorisation(comm, factored):
    problem = ec.EllipticProblem(box(comm), dirichlet=None)
    result = ec.solve(problem, ec.Interval(-1, 2.5), tol=1e-3, degree=4, progress=False)
    assert_certified(result, [0, 1, 1, 1, 2, 2, 2])
    assert factored <= {"eigcluster_coarse_"}
    assert np.median(result.errors[1:] / abs(result.eigenvalues[1:] - [1, 1, 1, 2, 2, 2])) < 6


def test_a_region_above_the_lowest_values(comm, factored):
    result = ec.solve(ec.EllipticProblem(box(comm)), ec.Circle(9, 0.5), tol=1e-2, progress=False)
    assert_certified(result, [9, 9, 9])
    assert factored <= {"eigcluster_coarse_"}


@pytest.mark.parametrize(
    ("sides", "prefixes"),
    [
        ((1, 1.2, 0.9), {"coarse"}),
        pytest.param((1, 1.2, 0.02), {"survey", "flux"}, marks=pytest.mark.parallel),
    ],
)
def test_an_elastic_box_never_factors_a_richer_element(comm, factored, sides, prefixes):
    lame = 0.5
    squares = {m: (np.divide(m, sides) ** 2).sum() for m in itertools.product(range(3), repeat=3)}
    shear = [k for m, k in squares.items() for _ in range(np.count_nonzero(m) - 1)]
    exact = np.sort(shear + [(lame + 2) * k for k in squares.values() if k])[:3]
    problem = sliding(box(comm, sides), sides, lame)
    result = ec.solve(problem, ec.Nearest(0, 3), tol=3e-2, progress=False)
    assert_certified(result, exact)
    assert (result.errors < 10 * abs(result.eigenvalues - exact)).all()
    assert factored <= {f"eigcluster_{prefix}_" for prefix in prefixes}


@pytest.mark.parametrize(("sides", "lame"), [((1, 1, 1), 1e4), ((1, 1, 0.01), 0.5)])
def test_multigrid_declines_what_locks(comm, factored, monkeypatch, sides, lame):
    monkeypatch.setattr(multigrid, "_STRETCHED", np.inf)
    level = MatrixFreeLevel(level_of(sliding(box(comm, sides, 3), sides, lame)))
    A, B = level.operators
    K = A.plus(np.full(level.triangulation.num_cells, 0.01), B)
    with multigrid.preconditioner(Unknowns(level.data, level.element), K, "whole_"):
        assert "whole_" in factored


def test_a_factorisation_takes_over_from_an_iteration_that_gives_up(comm, factored, monkeypatch):
    monkeypatch.setattr(low_end, "MOST_VALUES", 1)
    result = ec.solve(ec.EllipticProblem(box(comm)), ec.Nearest(0, 1), tol=1e-2, progress=False)
    assert_certified(result, [3])
    assert "eigcluster_survey_" in factored


def test_forms_apply_as_their_matrices_do(comm):
    domain = box(comm, (1, 2, 3))
    varying = {"potential": lambda x: x[0] * x[1], "robin": {lambda x: x[0] < 1e-9: 2.0}}
    for problem in sliding(domain, (1, 2, 3), 0.5), ec.EllipticProblem(domain, **varying):
        level = level_of(problem, 3)
        block = level.space.noise(2, 0) * (1 + 2j)
        for form, matrices in zip(MatrixFreeLevel(level).operators, level.matrices, strict=True):
            assert np.allclose(form @ block, matrices @ block)
            assert np.allclose(form.matrices(), matrices)
            assert np.allclose(form.diagonal(), np.linalg.diagonal(matrices))


@pytest.mark.parametrize("region", [lambda v: 2.5, lambda v: v[:3].max(initial=0)])
@pytest.mark.parametrize("seed", range(5))
def test_the_iteration_finds_a_multiple_value_that_its_start_lacks(region, seed):
    rng, hidden = np.random.default_rng(seed), 5
    values = np.r_[[1.5] * hidden, 1, 2, 2.2, 3, 3.1, 3.2, 4 + np.arange(500) ** (2 / 3)][:, None]
    shares = rng.uniform(0.2, 1, values.shape)
    operators = Operators(
        MPI.COMM_SELF,
        lambda X: (values * X, X),
        lambda columns, _: rng.normal(size=(len(values), columns)),
        multigrid.Preconditioner(lambda R: shares / values * R, 0.2),
        lambda _: 0.0,
    )
    found = lowest_pairs(operators, np.eye(len(values))[:, hidden : hidden + 6], region, 1e-5, 50)
    assert found.locked > hidden
    assert np.allclose(found.values[: found.locked], np.sort(values[:, 0])[: found.locked])
