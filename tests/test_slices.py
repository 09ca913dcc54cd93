"""Regions with many eigenvalues, and tight clusters, against closed forms and dense algebra."""

import tracemalloc

import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import eigcluster as ec
from eigcluster._algorithm.finding import cover, search, slices
from eigcluster._algorithm.finding.arnoldi import arnoldi
from eigcluster._algorithm.finding.counting import Counts
from eigcluster._algorithm.finding.krylov import Task
from eigcluster._algorithm.finding.lockstep import in_lockstep
from eigcluster._algorithm.settings.goal import Goal
from eigcluster._choices import first_level
from eigcluster._discretizations.definite import DefinitePencil

SIDES = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
QUICK = {"tol": 1e-4, "degree": 8, "progress": False}


def rectangle(length=1, **coefficients):
    return ec.EllipticProblem(ec.Domain.polygon(SIDES * [length, 1]), **coefficients)


def spectrum(length=1, first=1):
    m = np.arange(first, 60)
    return np.sort(((m[:, None] / length) ** 2 + m**2).ravel())


def assert_finds(result, exact):
    assert result.converged
    assert len(result.eigenvalues) == len(exact)
    assert (abs(result.eigenvalues - exact) <= result.errors).all()


def assert_orthonormal(functions):
    dx = ufl.dx(functions[0].function_space.mesh)
    space = functions[0].function_space
    mass = fem.assemble_matrix(
        fem.form(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * dx)
    ).to_scipy()
    X = np.array([u.x.array for u in functions]).T
    assert abs(X.conj().T @ (mass @ X) - np.eye(len(functions))).max() < 1e-8


@pytest.fixture
def small_slices(monkeypatch):
    """So that a few dozen values take the way of thousands."""
    for name, value in ("slices.SLICE", 12), ("slices.BATCH", 9), ("tiles.TILE", 9):
        monkeypatch.setattr(f"eigcluster._algorithm.finding.{name}", value)
    monkeypatch.setattr("eigcluster._algorithm.finding.choice.MANY_UNCOUNTED", 12)


def pencil_of(problem, degree):
    level = first_level(problem, ec.Nearest(0, 1), Goal("eigenvalues", 1), degree, ec.Options())
    return DefinitePencil.of(level)


@pytest.mark.parallel
def test_many_values_with_their_multiplicities_take_one_mesh():
    result = ec.solve(rectangle(), ec.Nearest(0, 100), tol=1e-4, progress=False)
    assert_finds(result, spectrum()[spectrum() <= spectrum()[99]])
    assert len(result.history) == 1


@pytest.mark.parametrize("method", ["galerkin", "dpg"])
def test_the_slices_of_an_inner_interval_make_one_result(small_slices, method, tmp_path):
    result = ec.solve(rectangle(), ec.Interval(20.5, 70), method=method, **QUICK)
    assert_finds(result, spectrum()[(spectrum() > 20.5) & (spectrum() < 70)])
    result.save(tmp_path / "many.npz")
    loaded = ec.load(tmp_path / "many.npz")
    if method == "galerkin":
        assert_orthonormal(loaded.modes())
    # Each mode goes with its own value: the one of 32 is sin(4 x) sin(4 y).
    (row,) = loaded.evaluate([(np.pi / 8, np.pi / 8)])[abs(result.eigenvalues - 32) < 0.1]
    assert abs(row) == pytest.approx(2 / np.pi, rel=1e-2)


def test_the_inertia_counts_the_bubbles_too():
    problem = ec.EllipticProblem(ec.Domain.polygon(SIDES, h=3), dirichlet=[])
    space = fem.functionspace(problem.domain.mesh, ("Lagrange", 6))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = ufl.inner(ufl.grad(u), ufl.grad(v)), ufl.inner(u, v)
    A, B = (fem.assemble_matrix(fem.form(form * ufl.dx)).to_dense() for form in forms)
    values, points = scipy.linalg.eigvalsh(A, B), np.geomspace(0.3, 3e3, 12).tolist()
    assert (
        Counts(pencil_of(problem, 6), ec.Nearest(0, 1), 0).at(points)
        == values.searchsorted(points).tolist()
    )


def test_a_multiple_eigenvalue_on_a_cut_is_counted_once(small_slices, monkeypatch):
    mesh = meshes.create_rectangle(
        MPI.COMM_WORLD, SIDES[::2], (3, 3), diagonal=meshes.DiagonalType.crossed
    )
    pencil, region = (
        pencil_of(ec.EllipticProblem(ec.Domain.from_dolfinx(mesh)), 8),
        ec.Interval(0, 45),
    )

    def values():
        surveys = slices.sliced_survey(pencil, region, np.zeros(0), 1e-7)
        return np.sort([value.real for survey in surveys for value in survey.values])

    plain, attempts, cut = values(), [], Counts.slices
    double = plain[np.argmin(abs(plain - 25))]

    def with_a_bad_cut(counts, low, high, size):
        attempts.append(counts)
        return cut(counts, low, high, size) if attempts[1:] else [(low, double), (double, high)]

    monkeypatch.setattr(Counts, "slices", with_a_bad_cut)
    assert values()[:25] == pytest.approx(plain[:25], rel=1e-10)
    assert len(attempts) == 2


def test_more_copies_than_a_block_has_columns_are_all_found():
    corners = np.array([(0, 0), (1, 0), (0, 1)]) * np.pi
    points = (corners + 4.0 * np.arange(13)[:, None, None]).reshape(-1, 2)
    cells = np.arange(39).reshape(13, 3)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mesh = meshes.create_mesh(MPI.COMM_WORLD, cells, element, points)
    result = ec.solve(ec.EllipticProblem(ec.Domain.from_dolfinx(mesh)), ec.Nearest(0, 24), **QUICK)
    assert_finds(result, np.repeat([5, 10], 13))


@pytest.mark.parallel
@pytest.mark.uneven
def test_slices_on_fewer_cells_than_ranks(small_slices):
    problem = ec.EllipticProblem(ec.Domain.polygon(SIDES[:3], h=9), dirichlet=[])
    result = ec.solve(problem, ec.Nearest(0, 24), tol=None, degree=12, max_dofs=0, progress=False)
    m, n = np.triu_indices(9)
    assert result.eigenvalues[:24] == pytest.approx(np.sort(m**2 + n**2)[:24], rel=0.1, abs=1e-9)


@pytest.mark.parallel
def test_more_modes_than_there_are_communicators():
    mesh = rectangle().domain._triangulation
    block = np.broadcast_to(np.arange(1100) + 0j, (mesh.num_cells, 3, 1100))
    functions = mesh.functions(mesh.space(("Lagrange", 1)), block, "mode")
    assert all((u.x.array == i).all() and u.name == f"mode_{i}" for i, u in enumerate(functions))


def test_the_shift_moves_to_a_tight_cluster():
    result = ec.solve(rectangle(150), ec.Nearest(0, 3), tol=1e-6, progress=False)
    assert_finds(result, spectrum(150)[:3])


@pytest.mark.parallel
def test_tiles_cover_a_region_of_an_operator_that_is_not_selfadjoint(small_slices):
    result = ec.solve(rectangle(convection=(1, 0), potential=2j), ec.Circle(0, 21.5), **QUICK)
    assert_finds(result, spectrum()[spectrum() < 21] + 0.25 + 2j)
    if MPI.COMM_WORLD.size == 1:
        assert_orthonormal(result.basis())


@given(st.integers(0, 1000))
def test_discs_leave_a_corner_if_they_leave_a_point(seed):
    rng = np.random.default_rng(seed)
    centers, points = (rng.uniform(-1, 1, (n, 2)) @ [1, 1j] for n in (14, 4000))
    radii = rng.uniform(0.3, 0.9, 14)
    corners = cover.corners(centers, radii, 0, 1)
    assert len(corners) or cover.covered(points[abs(points) < 1], centers, radii).all()
    assert (abs(corners[:, None] - centers) > 0.999 * radii).all()


@pytest.mark.parametrize("copies", [1, 4, 9])
def test_arnoldi_finds_every_copy(copies):
    rng = np.random.default_rng(copies)
    exact = np.r_[5, 3j, np.full(copies, -2), 1 / np.arange(1, 300)]
    basis = rng.normal(size=(len(exact),) * 2)
    S = basis * exact @ np.linalg.inv(basis)

    def noise(columns, seed):
        return rng.normal(size=(len(S), columns)) + 0j

    iteration = arnoldi(MPI.COMM_SELF, noise, Task(lambda _: 1.5, 1e-9, 0, len(S)), 6)
    (found,) = in_lockstep(lambda X: [S @ X[0]], {0: iteration}, [noise(0, 0)]).values()
    assert found.T.diagonal()[: found.locked] == pytest.approx(exact[: copies + 2])


@pytest.mark.parametrize(
    ("coefficients", "source"), [({}, "inertia"), ({"convection": (1, 0)}, "Weyl")]
)
def test_a_region_beyond_the_limit_is_refused_before_any_solve(coefficients, source, monkeypatch):
    monkeypatch.setattr("eigcluster._algorithm.starting.MAX_CLUSTER", 50)
    with pytest.raises(ec.InputError, match=f"{source}.*the limit is 50"):
        ec.solve(rectangle(**coefficients), ec.Circle(0, 120), **QUICK)


def test_the_slices_pairs_keep_no_block_but_their_modes_and_residuals(monkeypatch):
    project, shares = search.sliced_pairs, []

    def traced(level, surveys):
        tracemalloc.start()
        found = project(level, surveys)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        shares.append(held / sum(p.right.vectors.nbytes + p.right.residuals.nbytes for p in found))
        return found

    monkeypatch.setattr(search, "sliced_pairs", traced)
    assert ec.solve(rectangle(1.3), ec.Nearest(0, 250), **QUICK).converged
    assert 1 <= shares[-1] < 1.2
