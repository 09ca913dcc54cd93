"""The entry point: one solve for each value, started from the one before."""

import inspect
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.loop import Seed
from eigcluster._algorithm.settings.limits import Deadline
from eigcluster._errors import InputError
from eigcluster._output.result import Result
from eigcluster._output.storage.checkpoint import VERSION
from eigcluster._output.storage.identity import difference, identity
from eigcluster._parallel.collective import agreed
from eigcluster._problems.pencil import Problem
from eigcluster._solve import solve
from eigcluster._spectral.regions import Region
from eigcluster._sweeps.driver import CUT_SHORT, Plan, drive, warn_of_failures
from eigcluster._sweeps.record import Record
from eigcluster._sweeps.result import Sweep
from eigcluster._sweeps.samples import samples_of
from eigcluster._sweeps.seeded import SeededRun
from eigcluster._sweeps.values import text

_SETTLED = "converged", "edge"  # the statuses of a mesh that needs no more refinement
# Cells are never merged, so a mesh keeps those that earlier modes needed. It is dropped once it has
# this many times the dofs of the last fresh solve: from there on it costs as much as a fresh one.
_BLOATED = 2.0


def sweep(
    make_problem: Callable[[Any, MPI.Intracomm], Problem],
    values: Iterable[Any],
    region: Region | Callable[[Any], Region],
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **solve_options: Any,
) -> Sweep:
    """The eigenvalues in a region for each value, in columns that follow the modes. Collective.

    The ranks share out the values. Each value starts from its neighbour's mesh and modes, if the
    two problems have the same first mesh.

    Parameters
    ----------
    make_problem
        ``make_problem(value, comm)`` returns a problem whose domain is on that communicator.
    values
        Numbers, tuples or anything else, in steps over which the modes stay recognisable.
    region
        A region, or a function from a value to one.
    solve_options
        Those of `solve`. ``max_seconds``, ``checkpoint`` and ``progress`` are for the whole sweep.
    """
    parameters = inspect.signature(solve).parameters.values()
    options: dict[str, Any] = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    if unknown := sorted(solve_options.keys() - options):
        raise InputError(f"sweep has no option {unknown[0]!r}. It takes {', '.join(options)}.")
    _require_function("make_problem must be a function of (value, comm)", make_problem, 2)
    if not isinstance(region, Region):
        _require_function("region must be a region, or a function of the value", region, 1)
    options |= solve_options
    solver = _Solver(make_problem, region, options, Deadline(options["max_seconds"]))
    plan = Plan(solver.step, solver.deadline, {"kind": "sweep"}, solver.review)
    table = drive(plan, values, comm, options["checkpoint"], options["progress"])
    if options["tol"] is not None:
        warn_of_failures(table, stacklevel=2)
    return Sweep(
        values=table.values,
        eigenvalues=table.array("eigenvalues", complex(np.nan, np.nan)),
        errors=table.array("errors"),
        statuses=tuple(record.status for record in table.records),
        reasons=tuple(record.reason for record in table.records),
        ndofs=np.array([record.notes.get("ndofs", 0) for record in table.records]),
    )


def _require_function(rule: str, function: Any, arguments: int) -> None:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        raise InputError(f"{rule}, and {function!r} is not.") from None
    except ValueError:  # a compiled function need not tell its signature
        pass


@dataclass(frozen=True)
class _Solver:
    """The steps of a sweep. What they carry is a seed, and the dofs of the last fresh solve."""

    make_problem: Callable[[Any, MPI.Intracomm], Problem]
    region: Region | Callable[[Any], Region]
    options: dict[str, Any]
    deadline: Deadline

    def step(self, value: Any, comm: MPI.Intracomm, carried: Any) -> tuple[Record, Any]:
        """Solve for one value. If a seeded run fails, a fresh one decides."""
        seed, fresh = carried or (None, 0)
        posed = self._posed(value, comm)
        result = _last(run := self._run(*posed, seed))
        if run.seeded and result.status not in _SETTLED + CUT_SHORT:
            result = _last(run := self._run(*posed))
        notes: dict[str, Any] = {"ndofs": result.ndofs}
        if self.options["checkpoint"] is not None:
            notes |= {"problem": identity(run.first, run.job, VERSION), "asked": self._asked(run)}
        arrays = {"eigenvalues": result.eigenvalues, "errors": result.errors}
        samples = samples_of(result) if len(result.eigenvalues) else None
        fresh = fresh if run.seeded else result.ndofs
        useful = result.status in _SETTLED and result.ndofs <= _BLOATED * fresh
        record = Record(arrays, samples, result.status, result.reason, notes)
        return record, (run.seed, fresh) if useful else None

    def review(self, value: Any, comm: MPI.Intracomm, record: Record) -> bool | str:
        """A stored value stands if the same is asked again, or less than it has met."""
        run = self._run(*self._posed(value, comm))
        then, now = record.notes["asked"], self._asked(run)
        other = difference(record.notes["problem"], identity(run.first, run.job, VERSION))
        if other or then["degree"] != now["degree"]:
            return f"{other or 'degree'} at the value {text(value)}"
        if record.status == "converged":
            return then["goal"] == now["goal"] and (now["tol"] or 0) >= then["tol"]
        return then == now and record.status != "memory"

    def _asked(self, run: SeededRun) -> dict[str, Any]:
        goal, limits = run.job.goal, run.refiner.limits
        return {"goal": goal.kind, "tol": goal.tol, "degree": run.degree, "dofs": limits.dofs}

    def _posed(self, value: Any, comm: MPI.Intracomm) -> tuple[Problem, Region]:
        problem = self.make_problem(value, comm)
        if not isinstance(problem, Problem):
            raise InputError(f"make_problem must return a problem, and it returned {problem!r}.")
        if comm.Compare(problem.domain._triangulation.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError(
                "make_problem must build its domain on the communicator that it is given, as in "
                "Domain.polygon(..., comm=comm): the ranks solve for different values."
            )
        return problem, self.region if isinstance(self.region, Region) else self.region(value)

    def _run(self, problem: Problem, region: Region, seed: Seed | None = None) -> SeededRun:
        seconds = agreed(problem.domain._triangulation.comm, self.deadline.seconds_left())
        own: dict[str, Any] = {"max_seconds": seconds, "checkpoint": None, "progress": False}
        return SeededRun(problem, region, **self.options | own, seed=seed)


def _last(run: SeededRun) -> Result:
    return deque(run.results(stacklevel=1), maxlen=1)[0]
