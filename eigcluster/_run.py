"""One run of the adaptive loop: its results, its checkpoint, and the ways in which it ends."""

import os
import signal
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from eigcluster._algorithm.budget import Budget
from eigcluster._algorithm.cluster import Cluster
from eigcluster._algorithm.goal import Goal, Job, Stop
from eigcluster._algorithm.limits import Deadline, Limits, checked_dofs
from eigcluster._algorithm.loop import Loop, Step, adaptive_loop
from eigcluster._algorithm.options import Options, checked_options
from eigcluster._algorithm.refinement import Refiner
from eigcluster._algorithm.solution import Solution
from eigcluster._choices import Problem, choose_method, first_level
from eigcluster._discretizations.elliptic.plugin import Discretization
from eigcluster._discretizations.protocol import Level
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._output.fields import Fields
from eigcluster._output.result import Record, Result
from eigcluster._output.storage.checkpoint import Checkpoint, learnt
from eigcluster._output.table import PROGRESS_HEADER, progress_row
from eigcluster._parallel.collective import shared_errors
from eigcluster._parallel.interrupts import Interrupted, interruptible, sigterm
from eigcluster._parallel.launch import failing_together, slurm_fault
from eigcluster._parallel.runtime import require_stack, working
from eigcluster._spectral.regions import Region

_RUNNING = Stop("running", "The run goes on to a finer mesh.")
_PETSC_ERR_MEM = 55


class Run:
    """Checks the arguments at once, then turns the loop's solutions into results. Collective."""

    def __init__(
        self,
        problem: Problem,
        region: Region,
        tol: float | None,
        goal: str,
        method: str | Discretization | None,
        degree: int | None,
        max_dofs: int | None,
        max_seconds: float | None,
        checkpoint: str | os.PathLike | None,
        progress: bool,
        options: Options | None,
    ) -> None:
        require_stack()
        options = checked_options(options)
        if not isinstance(region, Region):
            raise InputError(f"Expected a Circle, Ellipse, Interval or Nearest, not {region!r}.")
        if fault := slurm_fault():
            warnings.warn(fault, RuntimeWarning, stacklevel=3)
        self.job = Job(region, Goal(goal, tol), choose_method(method, options, problem), options)
        max_dofs, self.deadline = checked_dofs(max_dofs), Deadline(max_seconds)
        self.problem, self.degree, self.progress = problem, degree, progress
        self.history: tuple[Record, ...] = ()
        self.timings: dict[str, float] = {}
        self.resumed_from, self.clock = 0, time.perf_counter()
        with sigterm, working(self.timings):
            self.first = first_level(problem, region, self.job.goal, degree, options)
        self.comm = self.first.comm
        if sigterm.seen(self.comm):  # so that a sweep stops too
            raise SystemExit(128 + signal.SIGTERM)
        self.limits = Limits(max_dofs, self.deadline, Budget(self.comm, self.job))
        self.store = None if checkpoint is None else Checkpoint(checkpoint, self.first, self.job)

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
        refiner = Refiner(self.job, self.limits)
        loop, stored = self._loop(refiner)
        last, due = stored, lambda: sigterm.received
        with closing(loop):
            while True:
                known = learnt(refiner) if self.store else None
                step = self._step(loop, due if last else None)
                if isinstance(step, Stop):
                    assert last is not None
                    yield replace(last, status=step.status, reason=step.reason)
                    return
                level, solution, stop = step
                if stored and len(stored.history) == len(self.history):
                    last = replace(stored, **vars(stop or _RUNNING))
                else:
                    last, due = self._result(level, solution.cluster, stop), self.deadline.is_due
                    self.history = last.history
                    if self.store:
                        self.store.save(last, solution, known)
                    self._say(progress_row(len(self.history), self.history[-1]))
                stored = None
                del step, level, solution
                yield last

    def _loop(self, refiner: Refiner) -> tuple[Loop, Result | None]:
        """The loop, from the first mesh or from the checkpoint, and then the stored result."""
        level, start, stored = self.first, None, None
        del self.first
        if self.store and (resumption := self.store.resume(self.degree)):
            stored, start = resumption.result, resumption.start
            self.history = stored.history if isinstance(start, Solution) else stored.history[:-1]
            self.resumed_from = len(self.history)
            self.timings = {name: s for name, s in stored.timings.items() if name != "other"}
            stored = replace(stored, resumed_from=len(stored.history), _region=self.job.region)
            vars(refiner).update(resumption.learnt)
            if level.degree != stored.degree:  # the library's choice follows the tolerance
                job = self.job
                level = first_level(self.problem, job.region, job.goal, stored.degree, job.options)
            level = level.on(resumption.mesh)
            self._say(f"Resuming from mesh {len(stored.history)} in {self.store.folder}")
        self._say(PROGRESS_HEADER)
        return adaptive_loop(level, refiner, self._steer, start), stored

    def _step(self, loop: Loop, due: Callable[[], bool] | None) -> Step | Stop:
        """The next mesh, or why it was given up. With no ``due`` test, there is none to fall to."""
        try:
            with failing_together(self.comm), working(self.timings), interruptible(due):
                return next(loop)
        except Interrupted:
            return self.deadline.stop(self.comm) or _RUNNING
        except (MemoryError, PETSc.Error) as error:
            if due is None or getattr(error, "ierr", _PETSC_ERR_MEM) != _PETSC_ERR_MEM:
                raise
            return Stop("memory", "The memory ran out on a finer mesh.")

    def _say(self, text: str) -> None:
        if self.progress and self.comm.rank == 0:
            print(text, flush=True)

    def _result(self, level: Level, cluster: Cluster, stop: Stop | None) -> Result:
        seconds, timings = self.comm.bcast((time.perf_counter() - self.clock, dict(self.timings)))
        values, errors = cluster.values.copy(), np.where(cluster.trusted, cluster.reach, np.inf)
        record = Record(level.ndofs, cluster.unknowns, values, errors, cluster.eta, seconds)
        history = (*self.history, record)
        timings["other"] = max(0.0, sum(r.seconds for r in history) - sum(timings.values()))
        arrays = cluster.basis, cluster.modes, np.sqrt(cluster.indicators)
        return Result(
            **vars(stop or _RUNNING),
            mean_error=cluster.mean_reach if cluster.trusted.all() else np.inf,
            method=self.job.method.name if self.job.method else "galerkin",
            degree=level.degree,
            timings=timings,
            history=history,
            resumed_from=self.resumed_from,
            _region=self.job.region,
            _fields=Fields(self.comm, level.triangulation.snapshot(), level.element, *arrays),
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
