"""A degree for each cell: the spaces against closed forms, and the runs that choose them."""

import numpy as np
import pytest
import ufl
from cases import L_SHAPE, L_SHAPE_LOWEST, assert_certified, run
from dolfinx import mesh
from mpi4py import MPI

import eigcluster as ec
from eigcluster._algorithm.refining import costs, degrees
from eigcluster._algorithm.solution import Start, solve_mesh
from eigcluster._discretizations.blocks import squares
from eigcluster._discretizations.hp_level import with_degrees
from eigcluster._discretizations.liftings import flux
from eigcluster._discretizations.liftings.residuals import residuals
from eigcluster._run import Run

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.fixture
def eager(monkeypatch):
    """Several degrees are worth their overhead even on these small meshes."""
    monkeypatch.setattr(costs, "OVERHEAD", 100)
    monkeypatch.setattr(degrees, "_WORTH_A_PILOT", 0)


def laplace():
    return ec.EllipticProblem(ec.Domain.polygon(SQUARE, h=0.3)), 2 * np.pi**2


def convection():
    domain = ec.Domain.polygon(SQUARE, h=0.3)
    return ec.EllipticProblem(domain, convection=(2, 0), dirichlet=[2, 4]), np.pi**2 + 1


def bloch():
    domain = ec.Domain.polygon(SQUARE, h=0.3, periods=[(1, 0), (0, 1)])
    return ec.EllipticProblem(domain, wavevector=(2.5, 1)), 7.25


def cube(cells):
    return ec.Domain.from_dolfinx(mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells))


def solid():
    return ec.EllipticProblem(cube(3), convection=(2, 0, 0), dirichlet=[at_the_ends]), np.pi**2 + 1


def at_the_ends(x):
    return np.isclose(abs(x[0] - 0.5), 0.5)


@pytest.mark.parallel
@pytest.mark.parametrize("case", [laplace, convection, bloch, solid])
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


def mixed_sides():
    outline = [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)]
    domain = ec.Domain.polygon(outline, h=0.3)

    def jump(x):
        return ufl.conditional(ufl.real(x[1]) > 0.5, 1e4, 1)

    return ec.EllipticProblem(domain, diffusion=jump, dirichlet=[1], robin={2: 3j}), 5


def two_cells():
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(MPI.COMM_WORLD, 1, 1))
    return ec.EllipticProblem(domain), 2 * np.pi**2


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("case", [laplace, convection, bloch, mixed_sides, two_cells])
def test_iterated_fluxes_end_just_above_the_least_norm(case, monkeypatch):
    problem, near = case()
    job = Run(problem, ec.Circle(near, 1), 1e-3, "eigenvalues", *[None] * 5, False, None)
    level = with_degrees(job.first, np.take([9, 4, 9], job.first.triangulation.labels, mode="wrap"))
    with level.inverses([near + 1j], "eigcluster_survey_") as solve:
        (F,) = solve(solve([level.space.noise(2, 0)]))
        F = np.dstack([F, F[..., :1] + 1e-4 * F[..., 1:]])
        (U,) = solve([F])
    norms = []
    for stretch in np.inf, 0:
        monkeypatch.setattr(flux, "_STRETCHED", stretch)
        with residuals(level, near) as residual:
            lifted = residual(U, F, near + 1j).lifted
        # What cancels between the columns must cancel between their residuals too.
        norms.append(level.sum(squares(lifted @ np.c_[np.eye(3), [1, 0, -1]])))
    ratios = norms[0] / norms[1]
    assert (ratios != 1).any() and ratios.min() > 0.9999 and ratios.max() < 1.05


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


def test_a_solid_with_a_degree_for_each_cell_has_the_dofs_of_its_entities():
    job = Run(
        ec.EllipticProblem(cube(1), dirichlet=None),
        ec.Circle(1, 1),
        1e-3,
        "eigenvalues",
        *[None] * 5,
        False,
        None,
    )
    level = with_degrees(job.first, np.where(job.first.triangulation.labels == 0, 2, 4))
    # Of 19 edges and 18 faces, the one cell has 6 and 4.
    assert level.ndofs == level.space.free == 8 + (6 + 13 * 3) + 14 * 3 + 5


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.costly
@pytest.mark.parametrize("drift", [0, 6])
def test_a_smooth_mode_of_a_solid_gets_higher_degrees_and_few_more_cells(eager, drift):
    settings = {"convection": (drift, 0, 0)} if drift else {}
    result = run(cube(2), ec.Nearest(0, 1), {"tol": 2e-8}, **settings)
    assert_certified(result, [3 * np.pi**2 + drift**2 / 4], tol=2e-8)
    space = result.basis()[0].function_space
    assert result.degree > 6 and space.mesh.topology.index_map(3).size_global < 300


@pytest.mark.parallel
@pytest.mark.costly
def test_a_factored_solid_gets_high_degrees_only_where_its_mode_lives(eager):
    bar = ec.Domain.from_dolfinx(
        mesh.create_box(MPI.COMM_WORLD, [[-9, 0, 0], [9, 1, 1]], [12, 1, 1])
    )
    result = run(
        bar, ec.Nearest(0, 1), {"tol": 1e-9}, potential=lambda x: 1j * x[0] ** 2, dirichlet=None
    )
    assert_certified(result, [1j**0.5], tol=1e-9)
    assert result.ndofs < 0.9 * result.basis()[0].function_space.dofmap.index_map.size_global


def test_a_solid_whose_next_degree_does_not_fit_still_refines():
    with pytest.warns(ec.ConvergenceWarning):
        result = run(cube(3), ec.Nearest(0, 1), {"tol": 1e-11, "max_dofs": 9000})
    assert result.status == "max_dofs" and result.history[0].ndofs < result.ndofs <= 9000
