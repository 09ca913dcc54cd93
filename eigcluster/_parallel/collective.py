"""Collective building blocks: reductions, broadcasts, and rows of distributed arrays.

The package calls these, and not MPI's own, since each first lets a rank that has failed be heard.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from mpi4py import MPI

from eigcluster._parallel.failures import meet, shared_errors, wait

T = TypeVar("T")
_LARGE = 200_000  # the bytes from which a message goes in many pieces


def on_root(comm: MPI.Intracomm, work: Callable[[], T]) -> T:
    """Run ``work`` on rank 0, and give every rank its value or its exception."""
    with shared_errors(comm):
        value = work() if comm.rank == 0 else None
    return comm.bcast(value)


def shared_out(comm: MPI.Intracomm, work: Callable[[Any], T], items: list[Any]) -> list[T]:
    """``work`` on each item, by one rank after the other; the values on all."""
    with shared_errors(comm):
        own = [work(item) for item in items[comm.rank :: comm.size]]
    values = comm.allgather(own)
    return [values[i % comm.size][i // comm.size] for i in range(len(items))]


def agreed(comm: MPI.Intracomm, value: T) -> T:
    """Rank 0's value. Round-off may differ between ranks, and must not part their ways."""
    meet(comm)
    return comm.bcast(value)


def from_all(comm: MPI.Intracomm, value: T) -> list[T]:
    """The value of each rank."""
    meet(comm)
    return comm.allgather(value)


def to_root(comm: MPI.Intracomm, value: T) -> list[T]:
    """The value of each rank on rank 0, and none elsewhere."""
    meet(comm)
    return comm.gather(value) or []


def arrival(comm: MPI.Intracomm) -> MPI.Request:
    """A request that completes once every rank has called this. It waits for none."""
    return comm.Ibarrier()


def anywhere(comm: MPI.Intracomm, flags: Any) -> bool:
    """Whether any rank has a flag that is set."""
    return bool(total(comm, int(np.any(flags))))


def total(comm: MPI.Intracomm, local: Any, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Reduce an array over the ranks."""
    out = np.array(local, order="C")
    if comm.size > 1:
        meet(comm)
        wait(comm.Iallreduce(MPI.IN_PLACE, out, op=op), naps=out.nbytes < _LARGE)
    return out


def offsets(comm: MPI.Intracomm, count: int) -> np.ndarray:
    """Where each rank's ``count`` rows start in a global array, and last its length."""
    return np.concatenate([[0], np.cumsum(from_all(comm, int(count)))]).astype(np.int64)


def route(
    comm: MPI.Intracomm, rows: np.ndarray, sent: np.ndarray, received: np.ndarray
) -> np.ndarray:
    """Send ``sent[r]`` consecutive rows to each rank r, and stack the ``received[r]`` from each."""
    if comm.size == 1:
        return rows
    width = int(np.prod(rows.shape[1:]))
    out = np.empty((int(received.sum()), *rows.shape[1:]), rows.dtype)
    buffers = [np.ascontiguousarray(rows), sent * width], [out, received * width]
    meet(comm)
    wait(comm.Ialltoallv(*buffers), naps=max(rows.nbytes, out.nbytes) < _LARGE)
    return out


def transpose_counts(comm: MPI.Intracomm, sent: np.ndarray) -> np.ndarray:
    """How many rows come from each rank, given how many go to each."""
    received = np.empty(comm.size, np.int64)
    meet(comm)
    comm.Alltoall(sent.astype(np.int64), received)
    return received


class Exchange:
    """A plan to read, or add to, the rows ``indices`` of a distributed array. Collective.

    Rank r holds the rows from ``starts[r]`` up to ``starts[r + 1]``. ``indices`` has any shape and
    may repeat; a negative index reads zero and adds nothing.
    """

    def __init__(self, comm: MPI.Intracomm, starts: np.ndarray, indices: np.ndarray) -> None:
        self.comm, self.shape = comm, indices.shape
        self.owned = int(starts[comm.rank + 1] - starts[comm.rank])
        flat = indices.ravel().astype(np.int64)
        used = np.flatnonzero(flat >= 0)
        wanted, slots = np.unique(flat[used], return_inverse=True)
        self._slots = np.full(flat.size, len(wanted))
        self._slots[used] = slots
        self._asked = np.diff(np.searchsorted(wanted, starts))
        self._served = transpose_counts(comm, self._asked)
        self._rows = route(comm, wanted, self._asked, self._served) - starts[comm.rank]
        self._sum_here = _summation(slots, used, (len(wanted), flat.size))
        served = len(self._rows)
        self._sum_there = _summation(self._rows, np.arange(served), (self.owned, served))

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """``array[indices]``, given this rank's rows of the array."""
        rows = route(self.comm, owned.take(self._rows, axis=0), self._served, self._asked)
        rows = np.concatenate([rows, np.zeros((1, *rows.shape[1:]), rows.dtype)])
        return rows.take(self._slots, axis=0).reshape(self.shape + owned.shape[1:])

    def scatter_add(self, values: np.ndarray) -> np.ndarray:
        """This rank's rows of the array that sums ``values`` at ``indices``."""
        tail = values.shape[len(self.shape) :]
        rows = self._sum_here @ values.reshape(len(self._slots), int(np.prod(tail)))
        rows = self._sum_there @ route(self.comm, rows, self._asked, self._served)
        return rows.reshape(self.owned, *tail)


def _summation(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def fetch(comm: MPI.Intracomm, owned: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The rows ``indices`` of the array whose slices the ranks hold in order. Collective."""
    return Exchange(comm, offsets(comm, len(owned)), indices).gather(owned)
