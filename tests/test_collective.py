import numpy as np
import pytest

from eigcluster._parallel import directory
from eigcluster._parallel.collective import (
    Exchange,
    fetch,
    offsets,
    on_root,
)
from eigcluster._parallel.failures import shared_errors

pytestmark = [pytest.mark.parallel, pytest.mark.crowded]


def test_exchange_reads_and_adds_like_a_serial_array(comm):
    starts = offsets(comm, 0 if comm.rank == 1 else 5)
    whole = np.arange(2.0 * starts[-1]).reshape(-1, 2) + 1j
    mine = slice(*starts[comm.rank : comm.rank + 2])
    indices = np.random.default_rng(comm.rank).integers(-1, starts[-1], (4 * (comm.rank != 2), 3))
    exchange = Exchange(comm, starts, indices)
    expected = whole[indices] * (indices >= 0)[..., None]
    assert np.array_equal(exchange.gather(whole[mine]), expected)
    assert np.array_equal(fetch(comm, whole[mine], indices), expected)
    hits = comm.allreduce(np.bincount(indices[indices >= 0], minlength=starts[-1]))
    assert np.array_equal(exchange.scatter_add(expected), (hits[:, None] * whole)[mine])


def test_an_error_on_one_rank_is_raised_on_all(comm):
    with pytest.raises(KeyError, match="last"), shared_errors(comm):
        if comm.rank == comm.size - 1:
            raise KeyError("last")
    with pytest.raises(ZeroDivisionError):
        on_root(comm, lambda: 1 / 0)


def test_an_error_that_cannot_be_pickled_is_raised_on_all(comm):
    class Local(Exception):
        pass

    with pytest.raises((Local, RuntimeError), match="odd"), shared_errors(comm):
        if comm.rank == 0:
            raise Local("odd")


@pytest.mark.parametrize("few", [0, 1000])
@pytest.mark.parametrize("rows", [False, True])
def test_a_directory_joins_equal_keys(comm, monkeypatch, few, rows):
    monkeypatch.setattr(directory, "FEW", few)
    keys = np.random.default_rng(comm.rank).integers(-9, 300, (0 if comm.rank == 1 else 90, 2))
    found = directory.Directory(comm, np.dstack([keys / 2, 0 * keys]) if rows else keys, rows=rows)
    distinct, copies = np.unique(np.concatenate(comm.allgather(keys)), return_counts=True)
    places, (numbers, count) = distinct.searchsorted(keys), found.numbers()
    assert np.array_equal(found.reduce(np.add, keys), keys * copies[places])
    assert count == len(distinct) and (rows or np.array_equal(numbers, places))
