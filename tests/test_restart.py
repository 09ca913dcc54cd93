"""Checkpoints: a resumed run is the run that was never interrupted."""

import shutil
import signal
import subprocess
import sys
import warnings
from contextlib import closing
from dataclasses import make_dataclass
from functools import cache
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from cases import assert_certified
from mpi4py import MPI
from stored_runs import RUNS, coefficients
from test_storage import disk_full_at
from ufl import curl, dx, inner

import eigcluster as ec
from eigcluster._algorithm import loop
from eigcluster._output.storage import identity, state
from eigcluster._problems.coefficients import Symbols

L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
LOWEST = 9.6397238440219  # Trefethen and Betcke, Contemp. Math. 412 (2006)
REGION = ec.Circle(10, 2)
STORED = Path(__file__).parent / "stored"
SETTINGS = {"tol": 1e-5, "degree": 8, "progress": False}


def posed(comm=MPI.COMM_WORLD, **coefficients):
    return ec.EllipticProblem(ec.Domain.polygon(L_SHAPE, comm=comm), **coefficients)


@cache
def unbroken():
    result = ec.solve(posed(), REGION, **SETTINGS)
    assert len(result.history) >= 3 and result.converged
    assert abs(result.eigenvalues - LOWEST) <= result.errors
    return result


def run(folder, problem=None, region=REGION, **changes):
    return ec.solve(problem or posed(), region, checkpoint=folder, **SETTINGS | changes)


def begin(folder, problem=None, meshes=1, **changes):
    results = ec.adapt(problem or posed(), REGION, checkpoint=folder, **SETTINGS | changes)
    with closing(results):
        return [next(results) for _ in range(meshes)][-1]


def assert_same_run(result, expected):
    assert result.converged
    assert [r.ndofs for r in result.history] == [r.ndofs for r in expected.history]
    assert result.eigenvalues == pytest.approx(expected.eigenvalues, rel=1e-10)
    assert result.errors == pytest.approx(expected.errors, rel=1e-2)


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_run_moves_to_other_ranks_and_back(comm, shared_path):
    if comm.rank == 0:
        begin(shared_path, posed(MPI.COMM_SELF))
    assert begin(shared_path, meshes=2).resumed_from == 1
    assert len(ec.load(shared_path).history) == 2
    expected = unbroken()
    if comm.rank == 0:
        result = run(shared_path, posed(MPI.COMM_SELF))
        assert result.resumed_from == 2
        assert_same_run(result, expected)


@pytest.mark.parallel
def test_a_users_mesh_and_function_are_known_on_other_ranks(comm, shared_path):
    def problem(comm, bump=0):
        mesh = dolfinx.mesh.create_rectangle(comm, [(0, 0), (1.5, 1.5)], (3, 3))
        f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 3)))
        f.interpolate(lambda x: x[0] * x[1] ** 2 + bump * (x[0] > 1.4))
        return ec.EllipticProblem(ec.Domain.from_dolfinx(mesh), potential=f)

    if comm.rank == 0:
        begin(shared_path, problem(MPI.COMM_SELF))
    assert run(shared_path, problem(comm)).resumed_from == 1
    with pytest.raises(ec.InputError, match="coefficients"):
        run(shared_path, problem(comm, bump=1e-6))


@pytest.mark.parallel
@pytest.mark.costly
def test_a_form_problem_resumes(comm, shared_path):
    def problem(comm, weight=1):
        forms = lambda u, v: inner(curl(u), curl(v)) * dx, lambda u, v: weight * inner(u, v) * dx
        return ec.FormProblem(ec.Domain.polygon(L_SHAPE, comm=comm), ("N1curl", 3), *forms)

    if comm.rank == 0:
        begin(shared_path, problem(MPI.COMM_SELF), degree=None)
    result = run(shared_path, problem(comm), degree=None)
    assert result.resumed_from == 1 and len(result.history) > 1
    assert (abs(result.eigenvalues[:2] - np.pi**2) <= result.errors[:2]).all()
    with pytest.raises(ec.InputError, match="coefficients"):
        run(shared_path, problem(comm, weight=2), degree=None)


@pytest.mark.crowded
def test_ranks_without_cells_resume_draw_and_export(comm, shared_path):
    mesh = dolfinx.mesh.create_unit_square(comm, 1, 1)
    problem, region = ec.EllipticProblem(ec.Domain.from_dolfinx(mesh)), ec.Circle(20, 1)
    for _ in range(2):
        result = run(shared_path, problem, region, tol=None, max_dofs=0)
    assert result.resumed_from == 1
    assert result.evaluate([(0.5, 0.5)])[0, 0] == pytest.approx(2, rel=1e-2)
    result.plot(shared_path / "modes.png", kind="modes")
    result.export(shared_path / "modes.vtu")
    assert 'NumberOfCells="2"' in (shared_path / "modes.vtu").read_text()


def test_both_sides_of_a_non_normal_problem_resume(tmp_path):
    problem, changes = posed(convection=(1, 0)), {"method": "dpg", "degree": 4, "tol": 1e-3}
    begin(tmp_path, problem, **changes)
    assert_same_run(run(tmp_path, problem, **changes), run(None, problem, **changes))


def test_a_finished_checkpoint_solves_nothing(tmp_path, monkeypatch):
    first = run(tmp_path)
    monkeypatch.setattr(loop, "solve_mesh", pytest.fail)
    for changes in {}, {"tol": 1e-2, "degree": None}, {"max_dofs": 0, "max_seconds": 0}:
        again = run(tmp_path, region=ec.Circle(np.float64(10), 2.0), **changes)
        assert again.converged and again.resumed_from == len(first.history)
        assert again.eigenvalues == first.eigenvalues


@pytest.mark.parametrize("before", [{"tol": 1e-3}, {"goal": "gap", "tol": 0.1}, {"max_dofs": 1500}])
def test_the_goal_and_the_limits_may_change(tmp_path, before):
    with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
        first = run(tmp_path, **before)
    result = run(tmp_path, degree=None)
    assert result.converged and result.degree == 8
    assert abs(result.eigenvalues - LOWEST) <= result.errors <= 1e-5 * LOWEST
    assert result.resumed_from == len(first.history) - ("tol" in before)
    assert all(r.ndofs == s.ndofs for r, s in zip(first.history, result.history, strict=False))


def test_each_run_gets_on_however_short_its_time(tmp_path):
    with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
        results = [run(tmp_path, max_seconds=0) for _ in unbroken().history]
    assert [r.resumed_from for r in results] == list(range(len(results)))
    assert_same_run(results[-1], unbroken())


def test_the_state_of_another_release_costs_one_mesh(tmp_path, monkeypatch):
    begin(tmp_path, meshes=2)
    monkeypatch.setitem(state._CLASSES, "start", make_dataclass("Start", ["a_new_field"]))
    result = run(tmp_path)
    assert result.resumed_from == 1 and result.converged
    assert abs(result.eigenvalues - LOWEST) <= result.errors


def test_a_stored_end_from_a_release_with_fewer_checks_is_not_taken_on_trust(tmp_path, monkeypatch):
    """A deep well between the quadrature points, whose ground state is -6.1087155949e4."""
    well = ec.EllipticProblem(
        posed().domain,
        potential=lambda x: -12e4 * ufl.exp(-1e4 * ((x[0] + 0.31) ** 2 + (x[1] - 0.43) ** 2)),
    )
    region = ec.Interval(-12e4, -3e4)
    with monkeypatch.context() as older:
        for module in "solution", "deciding.resolution":
            older.setattr(
                f"eigcluster._algorithm.{module}.coarseness",
                lambda level, *_, **__: 0 * level.widths,
            )
        wrong = run(tmp_path, well, region, tol=1e-3)
    assert wrong.converged and len(wrong.eigenvalues) == 0
    assert_certified(run(tmp_path, well, region, tol=1e-3), [-6.1087155949e4])


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    # Two meshes of this very run. Never write that file again.
    shutil.copy(STORED / "checkpoint1.npz", tmp_path / "checkpoint.npz")
    domain = ec.Domain.from_dolfinx(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2))
    problem = ec.EllipticProblem(domain, convection=(1, 0), potential=lambda x: 0 * x[0] + 1)
    stored, options = ec.load(tmp_path), ec.Options(bisections=1)
    result = run(tmp_path, problem, ec.Circle(21, 3), tol=1e-7, degree=4, options=options)
    assert result.converged and 1 <= result.resumed_from < len(result.history)
    assert result.history[0].seconds == stored.history[0].seconds
    assert abs(result.eigenvalues - (2 * np.pi**2 + 1.25)) <= result.errors


@pytest.mark.parallel
@pytest.mark.parametrize("posing", RUNS)
def test_each_kind_of_released_checkpoint_is_resumed_by_its_own_problem_only(
    comm, shared_path, posing
):
    # One mesh of each run, from release 0.1.0. Never write those files again.
    if comm.rank == 0:
        shutil.copy(STORED / f"checkpoint1-{posing.__name__}.npz", shared_path / "checkpoint.npz")

    def solve(folder, **changes):
        problem, region, settings = posing(comm, **changes)
        return ec.solve(problem, region, checkpoint=folder, progress=False, **settings)

    for changes in {"number": 2 + 1e-8}, {"function": ufl.tanh}:
        with pytest.raises(ec.InputError, match="coefficients"):
            solve(shared_path, **changes)
    result, afresh = solve(shared_path), solve(None)
    assert result.converged and result.resumed_from == 1
    assert (abs(result.eigenvalues - afresh.eigenvalues) <= result.errors + afresh.errors).all()


@pytest.mark.parametrize("released", [False, True])
def test_a_new_option_and_new_symbols_orphan_no_checkpoint(tmp_path, monkeypatch, released):
    def solve(**added):
        problem, region, settings = coefficients(MPI.COMM_WORLD)
        settings["options"] = options(**vars(settings["options"]), **added)
        return ec.solve(problem, region, checkpoint=tmp_path, progress=False, **settings)

    options = ec.Options
    if released:
        shutil.copy(STORED / "checkpoint1-coefficients.npz", tmp_path / "checkpoint.npz")
    solve()

    def with_more_symbols(self, mesh, begin=Symbols.__init__):
        begin(self, mesh)
        for number in range(7):
            self.constant(number), self.cellwise(mesh.volumes)

    options = make_dataclass("Options", [("slices", int, 1)], bases=(ec.Options,), frozen=True)
    monkeypatch.setattr(identity, "Options", options)
    monkeypatch.setattr(Symbols, "__init__", with_more_symbols)
    assert solve().resumed_from == 1
    with pytest.raises(ec.InputError, match="options"):
        solve(slices=2)


def test_a_different_problem_is_refused_with_the_cause(tmp_path):
    begin(tmp_path)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    for words, changes in [
        ("domain", {"problem": ec.EllipticProblem(ec.Domain.polygon(1.001 * np.array(L_SHAPE)))}),
        ("coefficients", {"problem": posed(diffusion=1 + 1e-8)}),
        ("coefficients", {"problem": posed(potential=1e-9)}),
        ("coefficients", {"problem": posed(convection=(1, 0))}),
        ("boundary", {"problem": posed(dirichlet=[1, 2, 3, 4, 5])}),
        ("region", {"region": ec.Circle(10, 2 + 1e-9)}),
        ("method", {"method": "dpg"}),
        ("degree", {"degree": 7}),
        ("options", {"options": ec.Options(marking="greedy")}),
    ]:
        with pytest.raises(ec.InputError, match=f"different problem: .*{words}"):
            run(tmp_path, **changes)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


@pytest.mark.parallel
def test_a_busy_or_damaged_checkpoint_is_refused(comm, shared_path):
    with closing(ec.adapt(posed(), REGION, checkpoint=shared_path, **SETTINGS)) as live:
        result = next(live)
        with pytest.raises(ec.InputError, match="another live run"):
            run(shared_path)
    file = shared_path / "checkpoint.npz"
    with pytest.raises(ec.InputError, match="not a folder"):
        run(file)
    if comm.rank == 0:
        file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(ec.InputError, match="damaged"):
        run(shared_path)
    result.save(file)
    with pytest.raises(ec.InputError, match="not a checkpoint"):
        run(shared_path)


def test_a_full_disk_costs_neither_the_run_nor_the_checkpoint(tmp_path):
    expected = unbroken()
    begin(tmp_path)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    with pytest.warns(RuntimeWarning, match="was not saved"), disk_full_at(len(before)):
        assert_same_run(run(tmp_path), expected)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


def test_a_kill_while_saving_loses_one_mesh(tmp_path):
    script = f"""
import os, signal, numpy, eigcluster as ec
problem = ec.EllipticProblem(ec.Domain.polygon({L_SHAPE}))
for result in ec.adapt(problem, ec.{REGION}, checkpoint={str(tmp_path)!r}, **{SETTINGS}):
    numpy.lib.format.write_array = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == -signal.SIGKILL
    assert len(list(tmp_path.iterdir())) == 3
    result = run(tmp_path)
    assert result.resumed_from == 1
    assert_same_run(result, unbroken())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["checkpoint.npz", "lock"]
