"""A sweep of any kind of step: the ranks' shares, the checkpoint, the progress and the branches."""

import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.settings.goal import Stop
from eigcluster._algorithm.settings.limits import Deadline
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._parallel.collective import agreed, on_root, to_root, total
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.interrupts import sigterm
from eigcluster._parallel.runtime import working
from eigcluster._sweeps.progress import Progress
from eigcluster._sweeps.record import Record, Table
from eigcluster._sweeps.sharing import share
from eigcluster._sweeps.store import Store
from eigcluster._sweeps.tracking import track
from eigcluster._sweeps.values import as_array, fingerprint, listed, text

CUT_SHORT = "signal", "max_seconds"  # a value with such a status is not finished
_NAMED = 5  # the values that a warning names


@dataclass(frozen=True)
class Plan:
    """What to do for each value. Both functions are collective on the communicator that they get.

    Attributes
    ----------
    step
        From ``(value, comm, carried)`` to the value's record, and what to carry to the next. The
        first of a rank's values gets None. It should keep to the ``deadline``.
    identity
        Plain values, by name, that a checkpoint must share with this sweep.
    review
        From ``(value, comm, record)`` of a checkpoint to whether the record stands; if not, the
        value is solved again. A text names what differs, and has the checkpoint refused.
    """

    step: Callable[[Any, MPI.Intracomm, Any], tuple[Record, Any]]
    deadline: Deadline
    identity: dict[str, Any] = field(default_factory=dict)
    review: Callable[[Any, MPI.Intracomm, Record], bool | str] = lambda *_: True


def drive(plan: Plan, values: Any, comm: MPI.Intracomm, checkpoint: Any, progress: bool) -> Table:
    """The table of a sweep, the same on every rank. Collective."""
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an MPI communicator, not {comm!r}.")
    with shared_errors(comm):
        mark = fingerprint(values := listed(values))
        if mark != agreed(comm, mark):
            raise InputError("Every rank must give the same values. The sweep shares them out.")
    if sigterm.seen(comm):
        raise SystemExit(128 + signal.SIGTERM)
    identity = plan.identity | {"values": mark}
    store = None if checkpoint is None else Store(comm, checkpoint, identity)
    records: dict[int, Record] = {}  # of the groups that this rank has led
    carried = None

    def recall(index: int, group: MPI.Intracomm) -> bool:
        assert store is not None
        record = store.read(group, index)
        with _at(values, index):
            stands = plan.review(values[index], group, record)
        if isinstance(stands, str):
            raise store.refusal(stands)
        if stands and group.rank == 0:
            records[index] = record
        return True

    def solve(index: int, group: MPI.Intracomm) -> bool:
        nonlocal carried
        with _at(values, index):
            record, carried = plan.step(values[index], group, carried)
        if record.status in CUT_SHORT:
            return False
        if store:
            store.write(group, index, record)
        if group.rank == 0:
            records[index] = record
        return True

    with sigterm, store or nullcontext(), working({}):
        if store:
            share(comm, store.stored(len(values)), recall, Deadline(None))
        done = total(comm, np.bincount(list(records), minlength=len(values)))
        with closing(Progress(int(done.sum()), len(values), progress and comm.rank == 0)) as bar:
            share(comm, np.flatnonzero(done == 0).tolist(), solve, plan.deadline, bar.tick)
        stop = plan.deadline.stop(comm) or Stop("max_seconds", "The time ran out.")
        finished = {i: record for part in to_root(comm, records) for i, record in part.items()}
        rest = Record({}, None, stop.status, f"{stop.reason} This value was not finished.")
        ordered = [finished.get(index, rest) for index in range(len(values))]
        branches = on_root(comm, lambda: track(ordered))
    lean = agreed(comm, [replace(record, samples=None) for record in ordered])
    return Table(as_array(values), lean, branches)


def warn_of_failures(table: Table, stacklevel: int) -> None:
    """One warning for all values that have not converged. ``stacklevel`` counts from the caller."""
    if len(failed := np.flatnonzero(~table.converged)):
        names = ", ".join(text(value, 6) for value in table.values[failed[:_NAMED]])
        names += " and more" * (len(failed) > _NAMED)
        message = (
            f"{len(failed)} of {len(table.values)} values did not converge: {names}. "
            f"For the first: {table.records[failed[0]].reason}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel + 1)


@contextmanager
def _at(values: list[Any], index: int) -> Iterator[None]:
    """Keep back one value's warnings of convergence, and name the value in its errors."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            yield
    except Exception as error:
        error.add_note(f"The sweep was at values[{index}] = {text(values[index])}.")
        raise
