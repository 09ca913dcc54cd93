"""A degree for each cell: the spaces against closed forms, and the runs that choose them."""

import numpy as np
import pytest
import ufl
from cases import L_SHAPE, L_SHAPE_LOWEST, assert_certified, run

import eigcluster as ec
from eigcluster._algorithm.refining import degrees
from eigcluster._algorithm.solution import Start, solve_mesh
from eigcluster._discretizations.hp_level import with_degrees
from eigcluster._run import Run

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.fixture
def eager(monkeypatch):
    """Several degrees are worth their overhead even on these small meshes."""
    monkeypatch.setattr(degrees, "_OVERHEAD", 100)
    monkeypatch.setattr(degrees, "_WORTH_A_PILOT", 0)


def laplace():
    return ec.EllipticProblem(ec.Domain.polygon(SQUARE, h=0.3)), 2 * np.pi**2


def convection():
    domain = ec.Domain.polygon(SQUARE, h=0.3)
    return ec.EllipticProblem(domain, convection=(2, 0), dirichlet=[2, 4]), np.pi**2 + 1


def bloch():
    domain = ec.Domain.polygon(SQUARE, h=0.3, periods=[(1, 0), (0, 1)])
    return ec.EllipticProblem(domain, wavevector=(2.5, 1)), 7.25


@pytest.mark.parallel
@pytest.mark.parametrize("case", [laplace, convection, bloch])
def test_scattered_degrees_lie_between_their_extremes_with_sharp_bars(case):
    problem, exact = case()
    job = Run(problem, ec.Circle(exact, 1), 1e-3, "eigenvalues", *[None] * 5, False, None)
    first, labels = job.first, job.first.triangulation.labels
    bars, dofs = [], []
    for choice in [2, 2, 2], [2, 2, 2, 2, 3, 2, 2, 5], [5, 5, 5]:
        level = with_degrees(first, np.take(choice, labels, mode="wrap"))
        cluster = solve_mesh(level, job.job, Start(np.zeros(0, complex))).cluster
        (error,) = abs(cluster.values - exact)
        assert error < cluster.radii[0] < 10 * error + 1e-9
        bars.append(cluster.radii[0])
        dofs.append(level.ndofs)
    assert bars[0] > bars[1] > bars[2]
    assert dofs[0] < dofs[1] < dofs[2]


def test_corners_take_fewer_dofs_than_at_one_degree(eager):
    domain, region = ec.Domain.polygon(L_SHAPE), ec.Nearest(0, 3)
    varied, fixed = (run(domain, region, {"tol": 1e-9, "degree": p}) for p in (None, 7))
    assert_certified(varied, L_SHAPE_LOWEST, 5e-12, 1e-9)
    assert varied.ndofs < 0.8 * fixed.ndofs
    assert fixed.ndofs == fixed.basis()[0].function_space.dofmap.index_map.size_global


def test_a_fine_mesh_gets_high_degrees_only_where_it_needs_them(eager):
    domain = ec.Domain.polygon(L_SHAPE, h=0.15)
    result = run(domain, ec.Nearest(0, 1), {"tol": 1e-8})
    assert_certified(result, L_SHAPE_LOWEST[:1], 5e-12, 1e-8)
    assert result.ndofs < 0.8 * result.basis()[0].function_space.dofmap.index_map.size_global


@pytest.mark.parallel
@pytest.mark.costly
def test_a_run_resumes_with_its_degrees(eager, shared_path):
    problem, region = ec.EllipticProblem(ec.Domain.polygon(L_SHAPE)), ec.Nearest(0, 1)
    settings = {"tol": 1e-9, "progress": False}
    whole = ec.solve(problem, region, **settings)
    for result in ec.adapt(problem, region, checkpoint=shared_path, **settings):
        if len(result.history) == len(whole.history) - 1:
            break
    resumed = ec.solve(problem, region, checkpoint=shared_path, **settings)
    assert resumed.resumed_from == len(whole.history) - 1
    assert [r.ndofs for r in resumed.history] == [r.ndofs for r in whole.history]
    tighter = ec.solve(problem, region, checkpoint=shared_path, **settings | {"tol": 2e-11})
    assert_certified(tighter, L_SHAPE_LOWEST[:1], 5e-12, 2e-11)


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("center", [20, 20 + 5j])
def test_real_cells_beside_complex_ones_give_the_values_of_one_stack(center):
    def potential(x):
        return ufl.conditional(ufl.real(x[0]) > 0.6, 30j * (x[0] - 0.6) ** 3, 0)

    problem = ec.EllipticProblem(ec.Domain.polygon(SQUARE, h=0.2), potential=potential)
    job = Run(problem, ec.Circle(center, 8), 1e-3, "eigenvalues", *[None] * 5, False, None)
    labels, none = job.first.triangulation.labels, Start(np.zeros(0, complex))
    mixed, even = (with_degrees(job.first, np.take(d, labels, mode="wrap")) for d in ([4, 6], [6]))
    assert len(mixed.tiers) == 4
    found, close = (solve_mesh(level, job.job, none).cluster for level in (mixed, even))
    assert len(found.values) == 1
    assert abs(found.values - close.values) < found.radii + close.radii < 1e-3


def test_short_waves_take_one_pilot_and_one_planned_mesh():
    squares = np.pi**2 * (np.arange(1, 50)[:, None] ** 2 + np.arange(1, 50) ** 2).ravel()
    result = run(ec.Domain.polygon(SQUARE), ec.Circle(9000, 30), {"tol": 1e-9})
    assert_certified(result, np.sort(squares[abs(squares - 9000) < 30]), tol=1e-9)
    assert len(result.history) <= 2
