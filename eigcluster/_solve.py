"""The entry points: from a problem and a region to results."""

import os
import time
import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import fem

from eigcluster._algorithm.cluster import Cluster
from eigcluster._algorithm.goal import Goal, Job, Stop
from eigcluster._algorithm.limits import Limits
from eigcluster._algorithm.loop import adaptive_loop
from eigcluster._algorithm.options import Options
from eigcluster._choices import choose_method, first_level
from eigcluster._discretizations.protocol import Level
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._output.fields import Fields
from eigcluster._output.result import Record, Result
from eigcluster._output.table import PROGRESS_HEADER, progress_row
from eigcluster._parallel.collective import shared_errors
from eigcluster._parallel.runtime import require_stack, working
from eigcluster._spectral.regions import Region


def solve(
    problem: Any,
    region: Region,
    *,
    tol: float | None = 1e-8,
    goal: str = "eigenvalues",
    method: Any = None,
    degree: int | None = None,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
    options: Options | None = None,
) -> Result:
    """Every eigenvalue of a problem in a region, on a mesh refined for them. Collective.

    Parameters
    ----------
    tol
        The bound on the goal's error bar, relative to |lambda|, or near zero to the problem's own
        scale. With None the run goes on to a limit, and ends with no warning.
    goal
        Each of the ``"eigenvalues"``, their ``"mean"``, their ``"imag"`` parts relative to
        themselves, or the estimated ``"gap"`` of the eigenspace.
    method
        ``"dpg"``, ``"fosls"``, ``"galerkin"``, or a discretization from `eigcluster.plugins`.
    degree
        From 1 to 12. With None, for this or for the method, the library chooses.
    max_dofs
        Limits all refinement. With 0, the problem is solved on its own mesh alone.
    max_seconds
        The run ends with the first mesh that is finished after this time.
    checkpoint
        A folder to save each mesh in, and to resume from.
    progress
        Print a line for each mesh, from rank 0.
    """
    arguments = tol, goal, method, degree, max_dofs, max_seconds, checkpoint, progress, options
    return deque(_Run(problem, region, *arguments).results(stacklevel=3), maxlen=1)[0]


def adapt(
    problem: Any,
    region: Region,
    *,
    tol: float | None = 1e-8,
    goal: str = "eigenvalues",
    method: Any = None,
    degree: int | None = None,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
    options: Options | None = None,
) -> Iterator[Result]:
    """Like `solve`, but yields the result of every mesh. Collective."""
    arguments = tol, goal, method, degree, max_dofs, max_seconds, checkpoint, progress, options
    return _Run(problem, region, *arguments).results(stacklevel=2)


class _Run:
    """Checks the arguments at once, and then turns the loop's clusters into results."""

    def __init__(
        self,
        problem: Any,
        region: Region,
        tol: float | None,
        goal: str,
        method: Any,
        degree: int | None,
        max_dofs: int | None,
        max_seconds: float | None,
        checkpoint: str | os.PathLike | None,
        progress: bool,
        options: Options | None,
    ) -> None:
        require_stack()
        options = Options() if options is None else options
        if not isinstance(region, Region):
            raise InputError(f"Expected a Circle, Ellipse, Interval or Nearest, not {region!r}.")
        if not isinstance(options, Options):
            raise InputError(f"options must be an eigcluster.Options, not {options!r}.")
        self.job = Job(region, Goal(goal, tol), choose_method(method, options), options)
        self.limits, self.progress = Limits(max_dofs, max_seconds), progress
        self.history: tuple[Record, ...] = ()
        self.timings: dict[str, float] = {}
        self.clock = time.perf_counter()
        with working(self.timings):
            level = first_level(problem, region, self.job.goal, degree, options)
        self.meshes = adaptive_loop(level, self.job, self.limits, self._steer)

    def results(self, stacklevel: int) -> Iterator[Result]:
        stop = None
        while stop is None:
            with working(self.timings):
                level, cluster, stop = next(self.meshes)
            result = self._result(level, cluster, stop)
            self.history = result.history
            if self.progress and level.comm.rank == 0:
                header = PROGRESS_HEADER + "\n" if len(self.history) == 1 else ""
                print(header + progress_row(len(self.history), self.history[-1]), flush=True)
            del level, cluster
            if stop is not None:
                self.meshes.close()
                if not result.converged and self.job.goal.tol is not None:
                    warnings.warn(result.reason, ConvergenceWarning, stacklevel)
            yield result
            self.clock = time.perf_counter()

    def _result(self, level: Level, cluster: Cluster, stop: Stop | None) -> Result:
        comm, stop = level.comm, stop or Stop("running", "The run goes on to a finer mesh.")
        seconds, timings = comm.bcast((time.perf_counter() - self.clock, dict(self.timings)))
        values, errors = cluster.values.copy(), np.where(cluster.trusted, cluster.reach, np.inf)
        values.flags.writeable = errors.flags.writeable = False
        record = Record(level.ndofs, cluster.unknowns, values, errors, cluster.eta, seconds)
        history = (*self.history, record)
        timings["other"] = max(0.0, sum(r.seconds for r in history) - sum(timings.values()))
        arrays = cluster.basis, cluster.modes, np.sqrt(cluster.indicators)
        return Result(
            status=stop.status,
            reason=stop.reason,
            mean_error=cluster.mean_reach if cluster.trusted.all() else np.inf,
            method=self.job.method.name if self.job.method else "galerkin",
            degree=level.degree,
            timings=timings,
            history=history,
            _region=self.job.region,
            _fields=Fields(comm, level.triangulation.snapshot(), level.element, *arrays),
        )

    def _steer(self, level: Level, cluster: Cluster) -> np.ndarray | None:
        """The squares of the user's own indicators, on the level's cells."""
        if self.job.options.indicators is None or not len(cluster.values):
            return None
        result = self._result(level, cluster, None)
        copy = result.domain()._triangulation
        with shared_errors(level.comm):
            function = self.job.options.indicators(result)
            space = function.function_space if isinstance(function, fem.Function) else None
            if space is None or space.mesh is not copy.mesh or space.element.space_dimension != 1:
                raise InputError(
                    "indicators must return a DG0 function on result.domain().mesh, "
                    f"not {function!r}."
                )
            values = abs(function.x.array[space.dofmap.list[: copy.num_cells]]) ** 2
            if not np.isfinite(values).all():
                raise InputError("indicators returned values that are not finite.")
        return level.triangulation.inherit(copy, values)[:, 0]
