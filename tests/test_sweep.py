"""Sweeps against closed forms: the branches, the shared meshes, the ends and the checkpoint."""

import csv
import json
import pickle
import signal
import time
import zipfile

import numpy as np
import pytest
from mpi4py import MPI

import eigcluster as ec
from eigcluster._parallel.interrupts import sigterm
from eigcluster._sweeps import sweep as entry
from eigcluster._sweeps.record import Record, Table
from eigcluster._sweeps.samples import Samples
from eigcluster._sweeps.seeded import SeededRun, seed_of
from eigcluster._sweeps.tracking import track

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
QUICK = {"tol": 1e-5, "degree": 5, "progress": False}
LOWEST = ec.Nearest(0, 1)


def anisotropic(t, comm):
    return ec.EllipticProblem(ec.Domain.polygon(SQUARE, comm=comm), diffusion=np.diag([1, t]))


def stretched(t, comm):
    """The same spectrum, from another geometry."""
    return ec.EllipticProblem(ec.Domain.polygon(SQUARE * [1, t**-0.5], comm=comm))


def exact(values, modes):
    m, n = np.transpose(modes)
    return np.pi**2 * (m**2 + np.outer(values, n**2))


def assert_columns(sweep, expected, low=-np.inf, high=np.inf):
    inside = (low < expected) & (expected < high)
    assert np.array_equal(~np.isnan(sweep.eigenvalues), inside)
    assert np.array_equal(~np.isnan(sweep.errors), inside)
    assert (abs(sweep.eigenvalues - expected) <= sweep.errors)[inside].all()
    assert (sweep.errors <= QUICK["tol"] * abs(sweep.eigenvalues))[inside].all()


@pytest.fixture
def runs(monkeypatch):
    """For each run that this rank has led, whether it started from a neighbour."""
    seen, last = [], entry._last

    def spy(run):
        result = last(run)
        seen.extend([run.seeded] * (run.comm.rank == 0))
        return result

    monkeypatch.setattr(entry, "_last", spy)
    return seen


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("problem", [anisotropic, stretched])
def test_columns_follow_modes_that_cross_enter_leave_and_return(problem, comm, runs):
    values = [0.5, 0.8, 1, 1.3, 1.7, 1.1, 0.55]
    sweep = ec.sweep(problem, values, ec.Interval(20, 70), **QUICK)
    assert_columns(sweep, exact(values, [(1, 2), (2, 1), (1, 3), (2, 2), (1, 1)]), 20, 70)
    assert sweep.converged.all() and list(sweep.values) == values
    assert comm.allreduce(len(runs)) == len(values)
    assert runs == [False] + [problem is anisotropic] * (len(runs) - 1)


def test_a_double_eigenvalue_splits_in_order_and_a_region_may_move():
    values = [1, 1.2, 0.9]
    sweep = ec.sweep(anisotropic, values, lambda t: ec.Circle(25 * (1 + t), 9), **QUICK)
    assert_columns(sweep, exact(values, [(2, 1), (1, 2)]))


def test_a_mode_that_replaces_another_gets_its_own_column():
    values = [0.8, 1.2]
    sweep = ec.sweep(anisotropic, values, ec.Nearest(0, 2), **QUICK)
    expected = exact(values, [(1, 1), (1, 2), (2, 1)]) * [[1, 1, np.nan], [1, np.nan, 1]]
    assert_columns(sweep, expected)


def test_modes_that_are_far_from_orthogonal_are_followed():
    def problem(t, comm):
        domain = ec.Domain.polygon(SQUARE, comm=comm)
        return ec.EllipticProblem(domain, diffusion=np.diag([1, t]), convection=(8 * t, 0))

    values = np.array([0.85, 0.95, 1.05])
    sweep = ec.sweep(problem, values, ec.Nearest(0, 3), **QUICK)
    assert_columns(sweep, exact(values, [(1, 1), (1, 2), (2, 1)]) + 16 * values[:, None] ** 2)


def test_the_mesh_does_not_keep_growing_behind_a_moving_mode(runs):
    def problem(t, comm):
        domain = ec.Domain.polygon(SQUARE * [4, 1], h=0.7, comm=comm)
        return ec.EllipticProblem(
            domain, potential=lambda x: 1e4 * ((x[0] - t) ** 2 + (x[1] - 0.5) ** 2)
        )

    sweep = ec.sweep(problem, np.linspace(0.5, 2.75, 7), ec.Interval(100, 300), **QUICK)
    assert np.nanmax(abs(sweep.eigenvalues - 200) - sweep.errors) < 0
    assert sweep.ndofs.max() < 3 * sweep.ndofs[0] and sum(runs) > 3


@pytest.mark.parametrize("seed", range(5))
def test_tracking_does_not_depend_on_the_bases_of_multiple_eigenvalues(seed):
    random, x = np.random.default_rng(seed), np.linspace(0, 1, 200)[:, None]

    def record(values, fields):
        fields = np.sin(np.pi * x * [1, 2, 3]) @ np.transpose(fields) + 0j
        equal = np.equal.outer(values, values)
        fields = fields @ (equal * random.normal(size=(*equal.shape, 2)).view(complex)[..., 0])
        arrays = {"eigenvalues": np.array(values), "errors": np.full(len(values), 1e-9)}
        return Record(
            arrays, Samples(x, np.ones(200), fields[:, None], x[[0, -1]]), "converged", ""
        )

    a, b, c = np.eye(3)
    steps = [
        ([1, 1, 1], [a, b, c], [0, 1, 2]),
        ([1, 2, 3], [c, a, b], [0, 1, 2]),
        ([2, 2, 2], [a, b, c], [0, 1, 2]),
        ([1, 2, 3], [b, a, c], [2, 1, 0]),
        ([1, 2], [a + b, a - b], [2, 1]),  # The fields do not decide.
        ([1, 2], [c, a - b], [0, 1]),
    ]
    found = track([record(values, fields) for values, fields, _ in steps])
    assert [list(numbers) for numbers in found] == [numbers for *_, numbers in steps]


def test_a_table_sorts_texts_into_branches_too():
    records = [Record(a, None, "", "") for a in ({"label": np.array(["HE11", "TE01"])}, {})]
    table = Table(np.arange(2), records, [np.array([1, 0]), np.zeros(0, int)])
    assert table.array("label", "").tolist() == [["TE01", "HE11"], ["", ""]]


def test_a_run_starts_from_a_result_and_finds_modes_that_it_does_not_hold(comm):
    before = ec.solve(anisotropic(1, comm), ec.Interval(10, 60), **QUICK)
    options = 1e-5, "eigenvalues", None, None, None, None, None, False, None
    run = SeededRun(anisotropic(1, comm), ec.Interval(40, 105), *options, seed=seed_of(before))
    *_, result = run.results(1)
    assert result.history[0].ndofs == before.ndofs
    assert (abs(result.eigenvalues - np.pi**2 * np.array([5, 5, 8, 10, 10])) <= result.errors).all()


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_failure_ends_all_ranks_and_the_checkpoint_goes_on(comm, shared_path, runs):
    def failing(t, group):
        if t == 1.2 and group.rank == group.size - 1:
            raise ZeroDivisionError("no such value")
        return anisotropic(t, group)

    values, options = [0.8, 0.9, 1.2], QUICK | {"checkpoint": shared_path}
    with pytest.raises(ZeroDivisionError, match=r"values\[2\] = 1.2"):
        ec.sweep(failing, values, ec.Interval(40, 60), **options)
    stored = len(list(shared_path.glob("value-*")))
    assert stored == 2 or comm.size > 1  # where the news of the failure may come first
    runs.clear()
    sweep = ec.sweep(anisotropic, values, ec.Interval(40, 60), **options)
    assert comm.allreduce(len(runs)) == 3 - stored
    assert_columns(sweep, exact(values, [(1, 2), (2, 1)]))

    runs.clear()
    if comm.rank == 0:
        alone = ec.sweep(anisotropic, values, ec.Interval(40, 60), comm=MPI.COMM_SELF, **options)
        assert np.array_equal(alone.eigenvalues, sweep.eigenvalues) and not runs
    if comm.size > 1:
        with pytest.raises(ec.InputError, match="on the communicator that it is given"):
            ec.sweep(lambda t, _: anisotropic(t, comm), values, LOWEST)
        with pytest.raises(ec.InputError, match="the same values"):
            ec.sweep(anisotropic, [comm.rank + 1], LOWEST)


def test_a_checkpoint_serves_only_its_own_sweep(tmp_path, runs):
    given = dict(make_problem=anisotropic, values=[2], region=LOWEST, checkpoint=tmp_path) | QUICK
    ec.sweep(**given)
    for change, cause in [
        ({"values": [2, 3]}, "values"),
        ({"make_problem": stretched}, "domain"),
        ({"make_problem": lambda t, comm: anisotropic(t + 1, comm)}, "coefficients at the value 2"),
        ({"region": ec.Nearest(0, 2)}, "region"),
        ({"degree": 4}, "degree"),
    ]:
        with pytest.raises(ec.InputError, match=f"different sweep.*{cause}"):
            ec.sweep(**given | change)
    ec.sweep(**given | {"tol": 1e-3, "values": np.array([2.0])})
    assert len(runs) == 1
    assert ec.sweep(**given | {"tol": 1e-8}).errors[0, 0] < 1e-8 * 3 * np.pi**2

    file = tmp_path / "value-00000.npz"
    with zipfile.ZipFile(file, "w") as archive:
        document = {"format_version": 1, "document": {"version": 99}}
        archive.writestr("eigcluster.json", json.dumps(document))
    with pytest.raises(ec.InputError, match="version 99"):
        ec.sweep(**given)
    file.write_bytes(b"cut off")
    with pytest.raises(ec.InputError, match="damaged"):
        ec.sweep(**given)


@pytest.mark.parametrize("status", ["signal", "max_seconds"])
def test_a_sweep_that_is_ended_returns_what_is_finished(status, monkeypatch):
    monkeypatch.setattr(sigterm, "received", False)
    clock = time.monotonic

    def problem(t, comm):
        if t == 2 and status == "signal":
            signal.raise_signal(signal.SIGTERM)
        elif t == 1 and status == "max_seconds":  # A first mesh has some seconds more.
            monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e6)
        return stretched(t, comm)

    with pytest.warns(ec.ConvergenceWarning, match="2 of 3 values.*: 2, 3") as caught:
        sweep = ec.sweep(problem, [1, 2, 3], LOWEST, max_seconds=1e5, **QUICK)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert sweep.statuses == ("converged", status, status)
    assert_columns(sweep, exact([1, np.nan, np.nan], [(1, 1)]))


def test_a_value_that_fails_from_its_neighbour_is_solved_afresh(runs):
    regions = {1: LOWEST, 2: ec.Interval(150, 190)}
    with pytest.warns(ec.ConvergenceWarning, match="1 of 2 values.*max_dofs"):
        sweep = ec.sweep(anisotropic, [1, 2], regions.get, max_dofs=500, **QUICK)
    assert runs == [False, True, False]
    assert list(sweep.converged) == [True, False] and "max_dofs" in sweep.reasons[1]


def test_tuples_progress_and_output(tmp_path, capsys):
    path, options = [(1, 0), (1, 1), (4, 5)], QUICK | {"progress": True}
    sweep = ec.sweep(lambda k, comm: anisotropic(sum(k), comm), path, ec.Circle(20, 15), **options)
    assert capsys.readouterr().out.splitlines()[-1].startswith(f"[{'#' * 20}] 3/3 values")
    sweep = pickle.loads(pickle.dumps(sweep))
    assert_columns(sweep, exact([1, 2, 9], [(1, 1)]), high=35)
    for name in "a.csv", "a.json":
        sweep.export(tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["value_1"] for row in rows] == ["0", "1", "5"] and rows[2]["real_0"] == "nan"
    table = json.loads((tmp_path / "a.json").read_text())
    assert table["real"][1:] == [[float(rows[1]["real_0"])], [None]]
    assert table["real"][1] == [sweep.eigenvalues[1, 0].real]
    sweep.plot(tmp_path / "a.svg")
    assert "(4, 5)" in (tmp_path / "a.svg").read_text()
    for method in sweep.plot, sweep.export:
        with pytest.raises(ec.InputError, match="must end in"):
            method(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": []}, "at least one"),
        ({"values": 3}, "must be a list"),
        ({"values": {1, 2}}, "must be a list"),
        ({"make_problem": lambda t: None}, r"function of \(value, comm\)"),
        ({"make_problem": lambda t, comm: None}, "must return a problem"),
        ({"region": (1, 2)}, "region must be"),
        ({"region": lambda t: t}, "Expected a Circle"),
        ({"comm": None}, "communicator"),
        ({"toll": 1}, "no option 'toll'"),
        ({"tol": -1}, "tol must be positive"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"checkpoint": 3}, "path"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ec.InputError, match=message):
        ec.sweep(**dict(make_problem=anisotropic, values=[1], region=LOWEST) | change)
