"""Saved results: on other rank counts, from an earlier release, and damaged."""

import io
import json
import os
import pickle
import resource
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from test_output import ZERO, Own, bessel, cube, disc, lowest
from ufl import curl, dx, inner

import eigcluster as ec
from eigcluster._output import paraview
from eigcluster._output.storage import archive

# The unit disc with the potential i, by DPG on two ranks. Never write this file again.
FORMAT_1 = Path(__file__).parent / "stored" / "format1.npz"
POINTS = np.random.default_rng(0).uniform(0.05, 0.65, (20, 3))


@cache
def maxwell():
    domain = ec.Domain.polygon([(0, 0), (1, 0), (1, 0.8), (0, 0.8)])
    forms = lambda u, v: inner(curl(u), curl(v)) * dx, lambda u, v: inner(u, v) * dx
    problem = ec.FormProblem(domain, ("N1curl", 3), *forms)
    return ec.solve(problem, ec.Circle(10, 2), tol=1e-7, progress=False)


@contextmanager
def disk_full_at(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def assert_same(loaded, result):
    for name in "status", "reason", "method", "degree", "mean_error", "timings", "resumed_from":
        assert getattr(loaded, name) == getattr(result, name)
    np.testing.assert_equal(*([vars(record) for record in r.history] for r in (loaded, result)))
    assert loaded._region == result._region
    x = POINTS[:, : result.domain().mesh.topology.dim]
    assert abs(loaded.evaluate(x) - result.evaluate(x)).max() < 1e-11


@pytest.mark.parallel
@pytest.mark.parametrize("solved", [disc, cube, maxwell])
def test_a_result_travels_between_rank_counts(comm, shared_path, solved):
    result = solved()
    result.save(shared_path / "all")
    alone = ec.load(shared_path / "all", comm=MPI.COMM_SELF)
    assert_same(alone, result)
    alone.save(shared_path / f"from {comm.rank}.npz")
    assert_same(ec.load(shared_path / "from 0.npz"), result)


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("shared_disk", [True, False])
def test_a_file_does_not_tell_which_ranks_wrote_it(comm, shared_path, monkeypatch, shared_disk):
    """Rank 1 has no rows and rank 0 one, of a real type. Python's zipfile checks the checksums."""
    whole = np.random.default_rng(0).random((7, 3, 2)) + 1j * np.arange(7)[:, None, None]
    own = np.split(whole, [1, 1, 3, 4][: comm.size - 1] + [7] * (comm.size - 5))[comm.rank]
    if comm.rank and not shared_disk:
        monkeypatch.setattr(os, "access", lambda *_: False)
        monkeypatch.setattr(Path, "open", lambda *_: open(shared_path / "none"))  # noqa: SIM115
    archive.write(comm, shared_path / "rows", {"a": archive.Rows(np.real_if_close(own))})
    np.testing.assert_equal(np.load(shared_path / "rows")["0"], whole)
    share = archive.read(comm, shared_path / "rows")["a"].array
    np.testing.assert_equal(np.concatenate(comm.allgather(share)), whole)

    def grid(name, rows, comm):
        data = {"v": rows.imag.reshape(-1, 2)}, {"c": rows.real[:, 0, 0]}
        paraview.write_grid(shared_path / name, rows.real, {"w": np.ones(2)}, *data, comm)

    grid("all.vtu", own, comm)
    monkeypatch.undo()
    grid(f"{comm.rank}.vtu", whole, MPI.COMM_SELF)
    assert (shared_path / "all.vtu").read_text() == (shared_path / f"{comm.rank}.vtu").read_text()


@pytest.mark.parallel
def test_a_file_that_was_zipped_again_opens(comm, shared_path):
    """Some of its arrays are by columns, as earlier releases could write them."""
    if comm.rank == 0:
        with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(shared_path / "new", "w") as new:
            for number, name in enumerate(old.namelist()):
                data = io.BytesIO(old.read(name))
                if name.endswith(".npy") and number % 2:
                    array = np.asfortranarray(np.load(data))
                    np.save(data := io.BytesIO(), array)
                new.writestr(name, data.getvalue(), None if number % 2 else zipfile.ZIP_DEFLATED)
    assert_same(ec.load(shared_path / "new"), ec.load(FORMAT_1))


def test_a_vector_mode_is_evaluated_drawn_and_exported(shared_path):
    (field,) = maxwell().evaluate(POINTS[:, :2])
    exact = np.c_[np.zeros(20), np.sin(np.pi * POINTS[:, 0]) / np.sqrt(0.4)]
    assert abs(abs(field) - exact).max() < 1e-2
    maxwell().plot(shared_path / "field.png", kind="modes")
    maxwell().export(shared_path / "field.vtu")
    assert (
        'type="Float64" NumberOfComponents="3"'
        in (shared_path / "field.vtu").read_text().split("mode_0_real")[1]
    )


@pytest.mark.parallel
def test_format_1_opens():
    result = ec.load(FORMAT_1)
    assert result.converged and result.method == "dpg"
    assert abs(result.eigenvalues - (ZERO**2 + 1j)) <= result.errors
    assert abs(result.evaluate(POINTS[:, :2])[0] - bessel(POINTS)).max() < 3e-3
    assert set(result.domain().tags) == {"disc", "rim"}
    assert not result.eigenvalues.flags.writeable


def test_a_region_of_another_kind_is_stored_as_its_disc(tmp_path):
    replace(lowest(), _region=Own()).save(tmp_path / "own.npz")
    assert ec.load(tmp_path / "own.npz")._region._disc(None) == (20, 5)


@pytest.mark.parallel
@pytest.mark.parametrize("write", ["save", "export"])
def test_a_failed_write_leaves_the_earlier_file_whole(shared_path, write):
    path, result = shared_path / "result.vtu", disc()
    getattr(lowest(), write)(path)
    before = path.read_bytes()
    result.domain()
    with pytest.raises(OSError, match=r"result\.vtu"), disk_full_at(20_000):
        getattr(result, write)(path)
    assert path.read_bytes() == before and list(shared_path.iterdir()) == [path]


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    lowest().save(tmp_path / "link")
    assert ec.load(tmp_path / "real").converged
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    whole, path, refused = FORMAT_1.read_bytes(), tmp_path / "damaged.npz", 0
    original = ec.load(FORMAT_1)
    for place in np.random.default_rng(0).integers(len(whole), size=50):
        path.write_bytes(whole[:place])
        with pytest.raises(ec.InputError, match="damaged"):
            ec.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            assert_same(ec.load(path), original)
        except ec.InputError:
            refused += 1
    assert refused > 40


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def rewritten(path, change):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        index = json.loads(members.pop("eigcluster.json"))
        change(index, members)
        for name, data in (members | {"eigcluster.json": json.dumps(index)}).items():
            new.writestr(name, data)


def objects():
    np.save(buffer := io.BytesIO(), np.array([Trap()]), allow_pickle=True)
    return buffer.getvalue()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda p: None, "no such file"),
        (lambda p: p.mkdir(), "no such file"),
        (lambda p: p.write_bytes(pickle.dumps(Trap())), "damaged"),
        (lambda p: np.savez(p, x=[1]), "not a result"),
        (lambda p: rewritten(p, lambda i, m: i.update(format_version=2)), "version 2"),
        (lambda p: rewritten(p, lambda i, m: i["document"].pop("basis")), "damaged"),
        (lambda p: rewritten(p, lambda i, m: m.update({"0.npy": objects()})), "damaged"),
    ],
)
def test_other_files_are_refused_on_every_rank(comm, shared_path, write, words):
    if comm.rank == 0:
        write(shared_path / "other.npz")
    with pytest.raises(ec.InputError, match=words):
        ec.load(shared_path / "other.npz")
