"""What a solve needs from the process: the right PETSc, BLAS threads, and a stopwatch."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

_seconds: ContextVar[dict[str, float]] = ContextVar("seconds")
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_phase: ContextVar[str] = ContextVar("phase", default="refine")
current_phase = _phase.get  # the one that began last


def require_stack() -> None:
    """Refuse a PETSc that cannot solve at complex poles. Every rank finds the same answer."""
    if not np.issubdtype(PETSc.ScalarType, np.complexfloating):
        raise RuntimeError(
            "eigcluster needs PETSc with complex scalars, and this PETSc is real. Install "
            "'petsc=*=complex*' from conda-forge, or configure with --with-scalar-type=complex."
        )
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise RuntimeError(
            "eigcluster needs PETSc with MUMPS, and this PETSc has none. Install PETSc from "
            "conda-forge, or configure with --download-mumps --download-scalapack."
        )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def working(seconds: dict[str, float], say: Callable[[str], None] | None = None) -> Iterator[None]:
    """Add the time of each `phase` to ``seconds``, with one BLAS thread a rank under MPI.

    Each `note` goes to ``say``.
    """
    chosen = any(f"{name}_NUM_THREADS" in os.environ for name in ("OMP", "OPENBLAS", "MKL"))
    limited = not chosen and MPI.COMM_WORLD.size > 1
    timer, listener = _seconds.set(seconds), _listener.set(say)
    try:
        with _thread_pools().limit(limits=1) if limited else nullcontext():
            yield
    finally:
        _seconds.reset(timer)
        _listener.reset(listener)


def note(text: str) -> None:
    """A line for the progress of the run that is under way, if it has one."""
    if say := _listener.get():
        say(text)


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Time a stretch of work, for ``Result.timings`` and for ``-log_view``. Less those inside."""
    seconds = _seconds.get({})
    event, start = PETSc.Log.Event(f"ec {name}"), time.perf_counter() - sum(seconds.values())
    event.begin()
    _phase.set(name)
    try:
        yield
    finally:
        event.end()
        own = time.perf_counter() - sum(seconds.values()) - start
        seconds[name] = seconds.get(name, 0.0) + own
