"""Keys that several ranks may hold, such as a mesh's edges, without a list of all. Collective."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import from_all, offsets, route, to_root, transpose_counts

FEW = 20_000  # the keys that all ranks may as well hold, which saves most of the messages
_SAMPLES = 32  # of each rank's keys, from which the ranks get about equal ranges


class Directory:
    """Each of some integer ``keys`` has a home: a rank that holds a range of them, in order.

    With ``rows``, a key is a whole row of numbers on the last axis, and their order means nothing.
    """

    def __init__(self, comm: MPI.Intracomm, keys: np.ndarray, *, rows: bool = False) -> None:
        if rows:
            keys = np.ascontiguousarray(keys).view(f"S{keys.itemsize * keys.shape[-1]}")[..., 0]
        self.comm, (own, self._slots) = comm, np.unique(keys, return_inverse=True)
        is_few = len(own) * comm.size <= FEW or comm.size == 1
        step = 1 if is_few else -(-len(own) // _SAMPLES)
        few, steps, samples = zip(*from_all(comm, (is_few, step, own[::step])), strict=True)
        self._count, self._everywhere, keys = len(own), all(few), np.concatenate(samples)
        if self._everywhere:
            self._start = sum(map(len, samples[: comm.rank]))
        else:
            order = np.argsort(keys, kind="stable")
            below = np.repeat(steps, [*map(len, samples)])[order].cumsum()
            firsts = keys[
                order[below.searchsorted(below[-1] * np.arange(1, comm.size) / comm.size)]
            ]
            self._sent = np.diff(own.searchsorted(firsts), prepend=0, append=len(own))
            self._received = transpose_counts(comm, self._sent)
            keys = self._to_homes(own[:, None].view(np.uint8)).view(own.dtype)[:, 0]
        self._held, self._places = np.unique(keys, return_inverse=True)

    def reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """For each key, the reduction of the values that go with it anywhere."""
        values = values.reshape(self._slots.size, *values.shape[self._slots.ndim :])
        own = _reduced(operation, values, self._slots.ravel())
        return self._from_homes(_reduced(operation, self._to_homes(own), self._places))

    def numbers(self) -> tuple[np.ndarray, int]:
        """Each key's place among the distinct ones of all ranks, and how many those are."""
        if self._everywhere:
            return self._from_homes(np.arange(len(self._held))), len(self._held)
        starts = offsets(self.comm, len(self._held))
        return self._from_homes(starts[self.comm.rank] + np.arange(len(self._held))), int(
            starts[-1]
        )

    def in_order(self) -> Iterator[np.ndarray]:
        """The distinct keys, one range at a time. Only rank 0 is sure to see them."""
        if self._everywhere:
            yield self._held
            return
        for rank in range(self.comm.size):
            yield from to_root(self.comm, self._held[: len(self._held) * (rank == self.comm.rank)])

    def _to_homes(self, values: np.ndarray) -> np.ndarray:
        if self._everywhere:
            return np.concatenate(from_all(self.comm, values))
        return route(self.comm, values, self._sent, self._received)

    def _from_homes(self, values: np.ndarray) -> np.ndarray:
        if self._everywhere:
            return values[self._places[self._start : self._start + self._count]][self._slots]
        return route(self.comm, values[self._places], self._received, self._sent)[self._slots]


def _reduced(operation: np.ufunc, values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    order = np.argsort(slots, kind="stable")
    return operation.reduceat(values[order], np.flatnonzero(np.diff(slots[order], prepend=-1)))
