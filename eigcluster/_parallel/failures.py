"""How an exception on one rank comes to be raised on all.

Every collective operation starts with `meet`. A rank that fails goes straight to a meeting too, at
the end of the nearest `shared_errors` block. So wherever the others are, their next step brings
them to it, and they hear of the failure before they start anything that would wait for that rank.
"""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.launch import cores_per_rank

PATIENCE = 600.0  # the seconds that a failed rank waits for the others, before it aborts the job
_NAP = 2e-3  # the most seconds that a rank which shares its core sleeps for at a time


@dataclass
class _Block:
    comm: MPI.Intracomm
    shared: Exception | None = None  # what all ranks of comm are raising already


_blocks: ContextVar[tuple[_Block, ...]] = ContextVar("blocks", default=())


def meet(comm: MPI.Intracomm) -> None:
    """Wait for all ranks, and raise what any of them has failed with.

    The functions of `collective` do this. Call it before a collective of DOLFINx or PETSc.
    """
    _meet(comm, None, np.inf)


@contextmanager
def shared_errors(comm: MPI.Intracomm, *, patient: bool = False) -> Iterator[None]:
    """Raise on every rank what the block raises on any. Collective, and blocks may nest.

    A rank that fails inside a collective of another library cannot be heard by those that wait
    for it there. So it aborts the job after `PATIENCE`, unless it is told to be ``patient``.
    """
    block = _Block(comm)
    token = _blocks.set((*_blocks.get(), block))
    try:
        yield
    except Exception as error:
        if error is not block.shared:
            _meet(comm, error, np.inf if patient else PATIENCE)
        raise
    else:
        meet(comm)
    finally:
        block.shared = None  # or the traceback would keep itself, and all its frames, alive
        _blocks.reset(token)


def _meet(comm: MPI.Intracomm, failure: Exception | None, patience: float) -> None:
    if comm.size == 1:
        return
    first = np.array([comm.size if failure is None else comm.rank])
    if not wait(comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN), patience):
        traceback.print_exc()
        print(f"eigcluster: rank {comm.rank} failed alone.", file=sys.stderr, flush=True)
        time.sleep(1)  # or the launcher may drop those words
        comm.Abort(1)
    if first[0] == comm.size:
        return
    text, error = comm.bcast((repr(failure), _portable(failure)), root=first[0])
    if failure is not None and repr(failure) == text:
        error = failure
    for block in _blocks.get():
        if block.comm == comm:
            block.shared = error
    raise error


def wait(request: MPI.Request, patience: float = np.inf, *, naps: bool = True) -> bool:
    """Whether it ends in time. Where ranks share cores, only sleep lets the working ones run.

    A large message needs no ``naps``, or it takes fifty times as long: each piece waits for one.
    """
    start, naps = time.monotonic(), naps and cores_per_rank() < 1
    while not request.Test():
        if (waited := time.monotonic() - start) > patience:
            return False
        time.sleep(min(waited / 10, _NAP)) if naps else os.sched_yield()
    return True


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
