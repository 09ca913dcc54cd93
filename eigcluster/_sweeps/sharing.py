"""Contiguous runs of tasks on groups of ranks, which end together however any of them ends."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.settings.limits import Deadline
from eigcluster._parallel.collective import anywhere, arrival
from eigcluster._parallel.failures import meet, shared_errors
from eigcluster._parallel.interrupts import sigterm

_NAP = 0.005  # the seconds for which a rank that has finished sleeps between looks at the others
_DONE, _HALT = 1, 2


def share(
    comm: MPI.Intracomm,
    tasks: list[int],
    work: Callable[[int, MPI.Intracomm], bool],
    deadline: Deadline,
    tick: Callable[[], None] = lambda: None,
) -> None:
    """Call ``work(task, group)`` for each task, in order within each group. Collective.

    It returns whether the task is finished, and rank 0 calls ``tick`` for each that is. After an
    unfinished task, an error or the deadline, no group starts another. An error is raised on all.
    """
    if not tasks:
        return
    failure: Exception | None = None
    count = min(comm.size, len(tasks))
    color = comm.rank * count // comm.size
    with _group(comm, count, color) as group, _News(comm, tick) as news:
        try:
            for task in np.array_split(tasks, count)[color].tolist():
                with shared_errors(group):
                    if anywhere(group, news.halted() or deadline.is_due()) or not work(task, group):
                        break
                if group.rank == 0:
                    news.send([0], _DONE)
        except SystemExit as error:  # which is how a solve refuses to start after SIGTERM
            failure = None if sigterm.received else RuntimeError(f"A value ended in {error!r}.")
        except Exception as error:
            failure = error
        if failure or sigterm.received:
            news.send(list(range(comm.size)), _HALT)
    with shared_errors(comm):
        if failure:
            raise failure
    sigterm.seen(comm)


@contextmanager
def _group(comm: MPI.Intracomm, count: int, color: int) -> Iterator[MPI.Intracomm]:
    meet(comm)
    group = comm if count == 1 else MPI.Intracomm(comm.Split(color, comm.rank))
    try:
        yield group
    finally:
        if group is not comm:
            group.Free()


class _News:
    """Empty messages between ranks that never wait for each other, until all leave the block."""

    def __init__(self, comm: MPI.Intracomm, tick: Callable[[], None]) -> None:
        self._comm, self._tick, self._halted = comm.Dup(), tick, False
        self._sent: list[MPI.Request] = []

    def __enter__(self) -> "_News":
        return self

    def send(self, ranks: list[int], tag: int) -> None:
        """Not collective."""
        self._sent += [self._comm.Issend(b"", rank, tag) for rank in ranks]

    def halted(self) -> bool:
        """Take what has come, and say whether any rank has called a halt. Not collective."""
        status = MPI.Status()
        # A probe that finds nothing may itself be what lets a message in.
        while any(self._comm.Iprobe(status=status) for _ in range(2)):
            self._comm.Recv(bytearray(), status.source, status.tag)
            self._halted |= status.tag == _HALT
            if status.tag == _DONE:
                self._tick()
        return self._halted

    def __exit__(self, kind: Any, *_: object) -> None:
        """A rank enters the barrier once its messages were taken, so none is left in flight."""
        if kind is None:
            self._listen(self._sent)
            self._listen([arrival(self._comm)])
            self._comm.Free()

    def _listen(self, requests: list[MPI.Request]) -> None:
        self.halted()
        while not MPI.Request.Testall(requests):
            time.sleep(_NAP)
            self.halted()
