"""SIGTERM, and the points inside a mesh's solve at which all ranks can give it up together."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from mpi4py import MPI

from eigcluster._parallel.collective import anywhere

_due: ContextVar[Callable[[], bool] | None] = ContextVar("due", default=None)


class Interrupted(Exception):
    """Raised on all ranks by `poll`."""


@contextmanager
def interruptible(due: Callable[[], bool] | None) -> Iterator[None]:
    """Let `poll` end the block once ``due()`` holds on any rank."""
    token = _due.set(due)
    try:
        yield
    finally:
        _due.reset(token)


def poll(comm: MPI.Intracomm) -> None:
    """Give up here if an `interruptible` block is due. Collective on the ranks of the solve."""
    if (due := _due.get()) and anywhere(comm, due()):
        raise Interrupted


class _Sigterm:
    """Notes SIGTERM while any run is under way, as a context manager that may overlap itself."""

    def __init__(self) -> None:
        self.received, self._time = False, 0.0
        self._runs = 0
        self._previous: Any = None

    def __enter__(self) -> None:
        if _in_main_thread():
            self._runs += 1
            if self._runs == 1:
                self._previous = signal.getsignal(signal.SIGTERM)
                if self._previous is not signal.SIG_IGN:
                    signal.signal(signal.SIGTERM, self._note)

    def __exit__(self, *_: object) -> None:
        if _in_main_thread():
            self._runs -= 1
            if self._runs == 0 and signal.getsignal(signal.SIGTERM) == self._note:
                signal.signal(signal.SIGTERM, self._previous or signal.SIG_DFL)

    def _note(self, number: int, frame: Any) -> None:
        self.received, self._time = True, time.monotonic()
        if callable(self._previous):
            self._previous(number, frame)

    @property
    def received_at(self) -> float:
        """By the monotonic clock; infinite if there was no signal."""
        return self._time if self.received else float("inf")

    def seen(self, comm: MPI.Intracomm) -> bool:
        """Whether any rank has had the signal. Collective."""
        if seen := anywhere(comm, self.received):
            self.received = True
        return seen


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


sigterm = _Sigterm()
