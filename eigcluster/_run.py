"""One run of the adaptive loop: its results, its checkpoint, and the ways in which it ends."""

import os
import signal
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.loop import Loop, adaptive_loop
from eigcluster._algorithm.refining.refinement import Refiner
from eigcluster._algorithm.settings.budget import Budget
from eigcluster._algorithm.settings.goal import Goal, Job, Stop
from eigcluster._algorithm.settings.limits import GRACE, Deadline, Limits, checked_dofs
from eigcluster._algorithm.settings.options import Options, checked_options
from eigcluster._algorithm.solution import Solution, overclaims
from eigcluster._choices import choose_method, first_level
from eigcluster._discretizations.hp_level import with_degrees
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.plugin import Discretization
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._output.fields import Fields
from eigcluster._output.outcome import Record
from eigcluster._output.result import Result
from eigcluster._output.storage.checkpoint import Checkpoint, learnt
from eigcluster._output.table import PROGRESS_HEADER, progress_row
from eigcluster._parallel.collective import agreed
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.interrupts import Interrupted, interruptible, sigterm
from eigcluster._parallel.launch import slurm_fault
from eigcluster._parallel.runtime import current_phase, require_stack, working
from eigcluster._problems.pencil import Problem
from eigcluster._spectral.regions import Region

_RUNNING = Stop("running", "The run goes on to a finer mesh.")
_PETSC_ERR_MEM = 55
_SILENCE = 10.0  # the seconds after which a mesh says that it is still at work


class Run:
    """Checks the arguments at once, then turns the loop's solutions into results. Collective."""

    def __init__(
        self,
        problem: Problem,
        region: Region,
        tol: float | None,
        goal: str | Goal,
        method: str | Discretization | None,
        degree: int | None,
        max_dofs: int | None,
        max_seconds: float | None,
        checkpoint: str | os.PathLike | None,
        progress: bool,
        options: Options | None,
    ) -> None:
        if not isinstance(problem, Problem):
            kinds = "an EllipticProblem, a FormProblem or a NonlinearProblem"
            raise InputError(f"Expected {kinds}, but got {problem!r}.")
        self.problem, self.degree, self.progress = problem, degree, progress
        self.history: tuple[Record, ...] = ()
        self._said: set[str] = set()
        self._spoken = time.perf_counter()
        self.timings: dict[str, float] = {}
        self.resumed_from, self.clock = 0, time.perf_counter()
        self.comm = problem.domain._triangulation.comm
        with shared_errors(self.comm):
            require_stack()
            if not isinstance(region, Region):
                raise InputError(
                    f"Expected a Circle, Ellipse, Interval or Nearest, not {region!r}."
                )
            if fault := slurm_fault():
                warnings.warn(fault, RuntimeWarning, stacklevel=3)
            options = checked_options(options)
            max_dofs, self.deadline = checked_dofs(max_dofs), Deadline(max_seconds)
            goal = goal if isinstance(goal, Goal) else Goal(goal, tol)
            self.job = job = Job(region, goal, choose_method(method, options, problem), options)
            with sigterm, working(self.timings):
                self.first = first_level(problem, region, job.goal, degree, options)
            if sigterm.seen(self.comm):  # so that a sweep stops too
                raise SystemExit(128 + signal.SIGTERM)
            self.refiner = Refiner(job, Limits(max_dofs, self.deadline, Budget(self.comm, job)))
            self.store = None if checkpoint is None else Checkpoint(checkpoint, self.first, job)

    def results(self, stacklevel: int) -> Iterator[Result]:
        """One result for each mesh. The lock and the signal handler are let go before the last."""
        with sigterm, self.store or nullcontext(), closing(self._meshes()) as results:
            for result in results:
                if result.status != "running":
                    break
                yield result
                self.clock = time.perf_counter()
        if not result.converged and self.job.goal.tol is not None:
            warnings.warn(result.reason, ConvergenceWarning, stacklevel)
        yield result

    def _meshes(self) -> Generator[Result, None, None]:
        with shared_errors(self.comm):
            loop, stored = self.loop()
        # With a stored result, SIGTERM keeps back the next mesh at once, and the clock does not.
        last, grace = stored, GRACE
        with closing(loop):
            while True:
                try:
                    with shared_errors(self.comm):
                        result = self._advance(loop, grace, stored)
                except (Interrupted, MemoryError, PETSc.Error) as error:
                    if not (stop := self._stop_for(error)):
                        raise
                    break
                # Only now is it known that every rank has that result.
                grace *= stored is not None and result.history is stored.history
                last, stored = result, None
                yield last
        if last is None:
            stop = replace(stop, reason=f"{stop.reason} No mesh was finished, so nothing is known.")
            last = self._result(self.first, Cluster.empty(self.first), stop)
        yield replace(last, status=stop.status, reason=stop.reason)

    def _advance(self, loop: Loop, grace: float, stored: Result | None) -> Result:
        """The next mesh's result, saved and printed unless it is the stored one."""
        known = learnt(self.refiner) if self.store else None
        with working(self.timings, self._say), interruptible(partial(self._is_due, grace)):
            level, solution, stop = next(loop)
        if stored and len(stored.history) == len(self.history):
            return replace(
                stored, **vars(stop or _RUNNING), _imag_errors=solution.cluster.imag_radii
            )
        result = self._result(level, solution.cluster, stop)
        self.history = result.history
        if self.store:
            self.store.save(result, solution, known)
        self._say(progress_row(len(self.history), self.history[-1]))
        return result

    def _is_due(self, grace: float) -> bool:
        """Asked between any two linear solves, which is also when a long mesh shows progress."""
        if (now := time.perf_counter()) > self._spoken + _SILENCE:
            mesh, seconds = len(self.history) + 1, now - self.clock
            self._say(f"{mesh:>4} goes on after {seconds:.0f} s, in the phase {current_phase()}")
        return self.deadline.is_due(grace) or (sigterm.received and bool(self.history))

    def _stop_for(self, error: Exception) -> Stop | None:
        """How the run ends if this has cut a mesh short; None if it is a fault."""
        if isinstance(error, Interrupted):
            return self.deadline.stop(self.comm)
        if isinstance(error, PETSc.Error) and error.ierr != _PETSC_ERR_MEM:
            return None
        cause = str(error) if isinstance(error, MemoryError) else ""
        return Stop("memory", f"The memory ran out. {cause}".strip())

    def loop(self) -> tuple[Loop, Result | None]:
        """The loop, from the first mesh or from the checkpoint, and then the stored result.

        A subclass may start it elsewhere.
        """
        # A copy, so that the first mesh's matrices go when the loop is done with them.
        first, start, stored = self.first, None, None
        level = Level(first.forms, first.triangulation, first, first.ladder)
        if self.store and (resumption := self.store.resume(self.degree)):
            stored, start = resumption.result, resumption.start
            self.timings = {name: s for name, s in stored.timings.items() if name != "other"}
            stored = replace(stored, resumed_from=len(stored.history), _region=self.job.region)
            vars(self.refiner).update(resumption.learnt)
            own = start.start if isinstance(start, Solution) else start
            level = self._restored(resumption.mesh, stored.degree, own.degrees)
            if isinstance(start, Solution) and overclaims(level, self.job, start):
                start = start.start
            self.history = stored.history if isinstance(start, Solution) else stored.history[:-1]
            self.resumed_from = len(self.history)
            self._say(f"Resuming from mesh {len(stored.history)} in {self.store.folder}")
        self._say(PROGRESS_HEADER)
        return adaptive_loop(level, self.refiner, self._steer, start), stored

    def _restored(self, mesh: Triangulation, degree: int, degrees: np.ndarray | None) -> Level:
        """The problem on an earlier run's mesh, at its degrees if the user has left them open."""
        level, job = self.first, self.job
        if level.ladder:
            degrees = np.full(mesh.num_cells, degree) if degrees is None else degrees
            return with_degrees(level.on(mesh), degrees)
        if self.degree is None and level.pencil.element is None and level.degree != degree:
            level = first_level(self.problem, job.region, job.goal, degree, job.options)
        return level.on(mesh)

    def _say(self, text: str) -> None:
        if self.progress and self.comm.rank == 0 and text not in self._said:
            self._said.add(text)
            self._spoken = time.perf_counter()
            print(text, flush=True)

    def _result(self, level: Level, cluster: Cluster, stop: Stop | None) -> Result:
        seconds, timings = agreed(self.comm, (time.perf_counter() - self.clock, dict(self.timings)))
        values, errors = cluster.values.copy(), np.where(cluster.trusted, cluster.radii, np.inf)
        record = Record(level.ndofs, cluster.unknowns, values, errors, cluster.eta, seconds)
        history = (*self.history, record)
        timings["other"] = max(0.0, sum(r.seconds for r in history) - sum(timings.values()))
        arrays = cluster.basis, cluster.modes, np.sqrt(cluster.indicators)
        return Result(
            **vars(stop or _RUNNING),
            mean_error=cluster.mean_radius if cluster.trusted.all() else np.inf,
            method=self.job.method.name if self.job.method else "galerkin",
            degree=level.degree,
            timings=timings,
            history=history,
            resumed_from=self.resumed_from,
            _region=self.job.region,
            _fields=Fields(self.comm, level.triangulation.snapshot(), level.element, *arrays),
            _imag_errors=cluster.imag_radii,
        )

    def _steer(self, level: Level, cluster: Cluster) -> np.ndarray | None:
        """The squares of the user's own indicators, if there are any."""
        if self.job.options.indicators is None or not len(cluster.values):
            return None
        result = self._result(level, cluster, None)
        if self.history and self.history[-1].ndofs == level.ndofs:  # the mesh of a checkpoint
            result = replace(result, history=self.history)
        mesh, squares = _squared(self.job.options.indicators, result)
        return level.triangulation.inherit(mesh, squares)


def _squared(
    indicators: Callable[[Result], Any], result: Result
) -> tuple[Triangulation, np.ndarray]:
    """The result's mesh, and the squares on its cells of what the user's function returns."""
    mesh = result.domain()._triangulation
    with shared_errors(mesh.comm):
        function = indicators(result)
        space = function.function_space if isinstance(function, fem.Function) else None
        if space is None or space.mesh is not mesh.mesh or space.element.space_dimension != 1:
            raise InputError(
                f"indicators must return a DG0 function on result.domain().mesh, not {function!r}."
            )
        squares = abs(function.x.array[space.dofmap.list[: mesh.num_cells, 0]]) ** 2
        if not np.isfinite(squares).all():
            raise InputError("indicators returned values that are not finite.")
    return mesh, squares
