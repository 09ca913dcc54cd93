"""How runs end early: time, SIGTERM, memory, and failures on one rank."""

import os
import re
import signal
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from launch import mpirun
from mpi4py import MPI
from test_restart import LOWEST, REGION, SETTINGS, posed, unbroken

import eigcluster as ec
from eigcluster._algorithm.settings import budget, limits
from eigcluster._parallel import factorisation, memory
from eigcluster._parallel.factorisation import Factorisation
from eigcluster._parallel.interrupts import sigterm


@pytest.fixture(autouse=True)
def forget_the_signal():
    yield
    sigterm.received = False


def solve_with(monkeypatch, fault, mesh, **changes):
    """The last result of a run in which ``fault`` precedes all factorisations from this mesh on."""
    factor, results = Factorisation.factor, []

    def faulty(self):
        if len(results) + 1 >= mesh:
            fault()
        factor(self)

    monkeypatch.setattr(Factorisation, "factor", faulty)
    with pytest.warns(ec.ConvergenceWarning):
        for result in ec.adapt(posed(), REGION, **SETTINGS | changes):
            results.append(result)
    if result.history[-1].eigenvalues.size:
        assert abs(result.eigenvalues - LOWEST) <= result.errors < 0.1 * LOWEST
    else:
        assert mesh == 1 and "No mesh was finished" in result.reason
    return result


@pytest.mark.parallel
@pytest.mark.parametrize(("mesh", "overrun", "found"), [(1, 5, 1), (1, 100, 0), (2, 5, 1)])
def test_time_ends_a_mesh_midway_and_the_first_after_a_grace(monkeypatch, mesh, overrun, found):
    def set_clock(seconds):
        monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: seconds))

    set_clock(0)  # and then only the rank that factors sees it move
    result = solve_with(monkeypatch, lambda: set_clock(60 + overrun), mesh, max_seconds=60)
    assert (result.status, len(result.history)) == ("max_seconds", 1)
    assert len(result.eigenvalues) == found


def test_a_long_mesh_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("eigcluster._run._SILENCE", 0)
    ec.solve(posed(), REGION, **SETTINGS | {"progress": True, "tol": 1e-2})
    assert re.search(r" 1 goes on after \d+ s, in the phase \w+", capsys.readouterr().out)


@pytest.mark.parallel
@pytest.mark.uneven
def test_sigterm_on_one_rank_ends_the_run_and_the_sweep(monkeypatch, shared_path):
    before = signal.getsignal(signal.SIGTERM)
    result = solve_with(
        monkeypatch, lambda: os.kill(os.getpid(), signal.SIGTERM), 2, checkpoint=shared_path
    )
    assert (result.status, len(result.history)) == ("signal", 1)
    assert ec.load(shared_path).eigenvalues == result.eigenvalues
    assert signal.getsignal(signal.SIGTERM) == before
    with pytest.raises(SystemExit, match="143"):
        ec.solve(posed(), REGION)


def test_the_users_own_handler_is_called_and_put_back():
    calls = []
    before = signal.signal(signal.SIGTERM, own := lambda *_: calls.append(1))
    try:
        with pytest.warns(ec.ConvergenceWarning, match="SIGTERM"):
            for result in ec.adapt(posed(), REGION, **SETTINGS):
                if result.status == "running":
                    signal.raise_signal(signal.SIGTERM)
        assert calls == [1] and signal.getsignal(signal.SIGTERM) is own
    finally:
        signal.signal(signal.SIGTERM, before)


def test_a_stream_of_signals_does_not_break_a_factorisation():
    # METIS takes SIGTERM for an error of its own while it orders a matrix, and crashes.
    script = """
import os, subprocess, dolfinx, eigcluster as ec
from mpi4py import MPI
from eigcluster._parallel.interrupts import sigterm
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
problem = ec.EllipticProblem(ec.Domain.from_dolfinx(mesh))
results = ec.adapt(problem, ec.Circle(1283, 3), tol=None, degree=8, progress=False)
with sigterm:
    sender = subprocess.Popen(["sh", "-c", f"while kill {os.getpid()}; do sleep 0.002; done"])
    while not sigterm.received:
        pass
    status = next(results).status
    sender.kill()
    sender.wait()
print(status)
"""
    assert mpirun(1, "-c", script).strip() == "signal"


def out_of_memory():
    raise MemoryError


@pytest.mark.parallel
@pytest.mark.parametrize("mesh", [1, 2])
def test_running_out_of_memory_keeps_the_last_result_if_any(monkeypatch, mesh):
    result = solve_with(monkeypatch, out_of_memory, mesh)
    assert (result.status, len(result.eigenvalues)) == ("memory", mesh - 1)


@pytest.mark.parametrize(
    "source", [pytest.param("free_on_machine", marks=pytest.mark.parallel), "free_in_process"]
)
def test_a_mesh_that_would_not_fit_is_not_solved(comm, monkeypatch, source):
    monkeypatch.setattr(memory, "resident", lambda: (0, 0))
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(
            memory, source, lambda: 12e6 / (comm.size if "process" in source else 1)
        )
    with pytest.warns(ec.ConvergenceWarning, match="GB of memory"):
        result = ec.solve(posed(), REGION, **SETTINGS | {"tol": 1e-10})
    assert result.status == "memory" and result.history[0].ndofs < result.ndofs < 3000
    assert abs(result.eigenvalues - LOWEST) <= result.errors < 1e-2 * LOWEST


@pytest.mark.parallel
def test_a_first_mesh_that_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    problem = posed(potential=1j)
    monkeypatch.setattr(memory, "free_on_machine", lambda: 1e9)
    monkeypatch.setattr(type(problem.domain._triangulation), "refine", pytest.fail)
    with pytest.raises(ec.InputError, match=r"first mesh.*GB of memory"):
        ec.solve(problem, ec.Circle(1e8, 1), degree=8)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_model_of_memory_is_near_the_truth():
    script = """
import dolfinx, eigcluster as ec
from mpi4py import MPI
from eigcluster._algorithm.settings import budget
from eigcluster._parallel.memory import resident
model, seen = budget.model, []
budget.model = lambda *arguments: seen.append(model(*arguments)) or seen[-1]
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 24, 24)
problem, before = ec.EllipticProblem(ec.Domain.from_dolfinx(mesh)), resident()[0]
ec.solve(problem, ec.Circle(20, 1), tol=None, max_dofs=0, degree=8, progress=False)
print(seen[0] / (resident()[1] - before))
"""
    assert 0.6 < float(mpirun(1, "-c", script)) < 2


def test_the_budget_learns_from_a_peak(monkeypatch):
    level = SimpleNamespace(triangulation=SimpleNamespace(num_cells_global=100))
    monkeypatch.setattr(budget, "model", lambda level, job, cells, count: 1e7 * cells)
    monkeypatch.setattr(memory, "free_on_machine", lambda: 5e9)
    monkeypatch.setattr(memory, "resident", lambda: (0, 0))
    monkeypatch.setattr(budget, "columns_for", lambda *_: 0)
    learner = budget.Budget(MPI.COMM_SELF, SimpleNamespace(region=None))
    assert learner.shortage(level, 200) is None
    monkeypatch.setattr(memory, "resident", lambda: (0, 3e9))
    learner.observe(level, 1)
    assert "6.9 GB" in learner.shortage(level, 200)


@pytest.mark.parametrize(
    ("membership", "top", "limit", "usage", "unlimited", "prefix"),
    [
        ("0::/job/step", "", "memory.max", "memory.current", "max", ""),
        (
            "5:cpu:/\n4:memory:/job/step\n0::/",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            str(2**63),
            "total_",
        ),
    ],
)
def test_the_limit_of_an_enclosing_cgroup_counts(
    tmp_path, monkeypatch, membership, top, limit, usage, unlimited, prefix
):
    files = {
        "meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB",
        "self/cgroup": membership,
        f"./{top}/job/{limit}": "5000",
        f"./{top}/job/{usage}": "3000",
        f"./{top}/job/memory.stat": f"anon 7\n{prefix}inactive_file 400\n{prefix}active_file 100",
        f"./{top}/job/step/{limit}": unlimited,
        f"./{top}/job/step/{usage}": "10",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.free_on_machine() == 2500
    (tmp_path / "self/cgroup").unlink()
    assert memory.free_on_machine() == 8000 * 1024


def test_mumps_gets_more_workspace_when_pivoting_needs_it(monkeypatch):
    # A zero diagonal and wild scales delay the pivots, which the analysis cannot foresee.
    rng, side = np.random.default_rng(0), 60
    grid = np.arange(side**2).reshape(side, side)
    dofs = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[:-1, 1:], grid[1:, 1:]], 2).reshape(-1, 4)
    cells = rng.normal(size=(len(dofs), 4, 4)) + 0j
    scales = 10 ** rng.uniform(-6, 0, side**2)[dofs]
    cells *= scales[:, :, None] * scales[:, None] * (1 - np.eye(4))
    attempt, codes = Factorisation._attempt, []
    monkeypatch.setattr(
        Factorisation, "_attempt", lambda *a: codes.append(attempt(*a)) or codes[-1]
    )
    solver = Factorisation(MPI.COMM_SELF, "none", "test_")
    try:
        solver.assemble(side**2, dofs, cells)
        solver.factor()
        x = solver.solve(np.ones((side**2, 1), complex))[:, 0]
    finally:
        solver.destroy()
    assert codes[0] in factorisation._WORKSPACE_ERRORS and codes[-1] == 0
    products = np.zeros(side**2, complex)
    np.add.at(products, dofs, (cells @ x[dofs, None])[..., 0])
    assert abs(products - 1).max() < 1e-10 * abs(x).max()


@pytest.mark.parallel
@pytest.mark.parametrize("where", ["coefficient", "locator", "indicators", "factorisation"])
def test_an_exception_on_one_rank_is_raised_on_all(comm, monkeypatch, where):
    def failing(work, rank=comm.size - 1):
        return lambda x: 1 / 0 if comm.rank == rank else work(x)

    expected, coefficients, options = unbroken(), {}, None
    if where == "coefficient":
        coefficients = {"potential": failing(lambda x: 0)}
    elif where == "locator":
        coefficients = {"dirichlet": [failing(lambda x: x[0] < 9)]}
    elif where == "indicators":
        options = ec.Options(indicators=lambda r: failing(lambda eta: eta)(r.indicators()))
    else:
        monkeypatch.setattr(Factorisation, "factor", failing(Factorisation.factor, 0))
    with pytest.raises(ZeroDivisionError):
        ec.solve(posed(**coefficients), REGION, options=options, **SETTINGS)
    monkeypatch.undo()
    again = ec.solve(posed(), REGION, **SETTINGS | {"tol": None, "max_seconds": 0})
    assert again.eigenvalues == pytest.approx(expected.history[0].eigenvalues, rel=1e-8)


def test_a_rank_that_fails_alone_ends_the_job(tmp_path):
    script = """
import sys
from mpi4py import MPI
from eigcluster._parallel import failures
sys.stderr = open(sys.argv[1], "a")
failures.PATIENCE, comm = 0.1, MPI.COMM_WORLD
with failures.shared_errors(comm):
    comm.allreduce(1 / comm.rank)
"""
    with pytest.raises(AssertionError):
        mpirun(2, "-c", script, tmp_path / "log", timeout=120)
    assert "ZeroDivisionError" in (log := (tmp_path / "log").read_text()) and "failed alone" in log


@pytest.mark.parametrize(
    ("variables", "warned"),
    [
        ({"SLURM_NTASKS": "4"}, True),
        ({"SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1"}, False),
        ({"SLURM_NTASKS": ""}, False),
    ],
)
def test_slurm_tasks_without_mpi_get_a_warning(monkeypatch, variables, warned):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ec.adapt(posed(), REGION, **SETTINGS)
    assert [w.filename for w in caught if "srun --mpi=" in str(w.message)] == [__file__] * warned
