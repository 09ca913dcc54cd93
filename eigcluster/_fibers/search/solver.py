"""The solves of one search for modes, under the user's options and limits. All is collective."""

import inspect
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

from eigcluster import _checks
from eigcluster._algorithm.loop import Seed
from eigcluster._algorithm.settings.goal import Goal
from eigcluster._algorithm.settings.limits import MAX_DEGREE, Deadline, checked_dofs
from eigcluster._algorithm.settings.options import checked_options
from eigcluster._choices import choose_method, first_level
from eigcluster._discretizations.level import Level
from eigcluster._domains.domain import Domain
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._fibers.guide import Guide
from eigcluster._output.result import Result
from eigcluster._parallel.collective import agreed, anywhere
from eigcluster._problems.pencil import Problem
from eigcluster._solve import adapt
from eigcluster._spectral.regions import Circle, Region
from eigcluster._sweeps.seeded import SeededRun

# The solver's own choice follows the tolerance, so a sweep would compile for many degrees.
DEGREES, LOWER = (8, 7), 6  # of the scalar and the vector model, and of both for large jobs
MANY_CELLS = 8000, 1000  # in a first mesh, from which on the geometry sets their size
MANY_MODES = 30  # from which on the core is so wide that n_eff needs few digits of Z^2
OVERDUE = 2.0  # seconds
ALIKE = 0.2  # the change of Z^2 that the margins of a mesh and its PML bear
SPAN = 16  # the ratio of Z^2 within one solve, beyond which the modes at cut-off slow it down


@dataclass(frozen=True)
class Followed(Region):
    """One eigenvalue for each target, within ``reach`` of it.

    No disc would do: the cladding's modes lie between the targets, and cost far more to refine.
    """

    targets: tuple[complex, ...]
    reach: float

    def circle(self) -> Circle:
        """The disc that holds all candidates."""
        z = np.array(self.targets)
        center = complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2
        return Circle(center, float(abs(z - center).max()) + self.reach)

    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        return self.circle()._disc(values)

    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        apart = abs(values[:, None] - np.array(self.targets))
        # A value that the mesh hardly resolves is near its target by chance.
        costs = np.where(
            apart < self.reach, apart + np.fmin(bars, self.reach)[:, None], 3 * self.reach
        )
        rows, columns = linear_sum_assignment(costs**1.5)
        near = apart[rows, columns] < self.reach
        # While a target has no value, the others may yet move to it.
        vacant = np.delete(apart, columns[near], axis=1)
        distances = np.maximum(vacant.min(axis=1, initial=np.inf) - self.reach, 0.1 * self.reach)
        distances[rows[near]] = -self.reach
        return distances


@dataclass(frozen=True)
class Trail:
    """A first mesh that was made for some ``targets``, and where its last first run ended."""

    guide: Guide
    targets: np.ndarray
    surround: Any
    domain: Domain
    seed: Seed | None = None

    def serves(self, guide: Guide, targets: np.ndarray) -> bool:
        """Whether the mesh will do for these, whose waves and tails must be about the same."""
        return (
            (len(targets), guide.mirrors) == (len(self.targets), self.guide.mirrors)
            and abs(guide.wavelength / self.guide.wavelength - 1) < ALIKE / 2
            and bool((abs(targets / self.targets - 1) < ALIKE).all())
        )


class Solver:
    """Shares one time limit and one checkpoint folder among several solves.

    The first of them starts from the ``trail`` of a nearby wavelength, if that is on its mesh.
    """

    def __init__(
        self, comm: MPI.Intracomm, options: dict[str, Any], vector: bool, trail: Trail | None = None
    ) -> None:
        known = set(inspect.signature(adapt).parameters) - {"problem", "region", "tol", "goal"}
        if unknown := sorted(set(options) - known):
            raise InputError(
                f"modes has no option {unknown[0]!r}. Its tolerances are n_eff_tol and loss_tol, "
                f"and it passes on {', '.join(sorted(known))}."
            )
        self._comm, self._options, self.trail = comm, dict(options), trail
        self._deadline, self._runs, self._vector = Deadline(options.get("max_seconds")), 0, vector
        # The survey comes first and uses none of the rest, so their faults would show late.
        checked_dofs(options.get("max_dofs"))
        if options.get("degree") is not None:
            _checks.whole("degree", options["degree"], 1, MAX_DEGREE)
        choose_method(options.get("method"), checked_options(options.get("options")))
        if vector and options.get("method") not in (None, "galerkin"):
            raise InputError("The vector model is solved by method='galerkin' only.")
        if not isinstance(options.get("checkpoint"), str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder, not {options['checkpoint']!r}.")

    def say(self, text: str) -> None:
        """Print a line of progress."""
        if self._options.get("progress", True) and self._comm.rank == 0:
            print(text, flush=True)

    def seconds_left(self) -> float | None:
        """Of ``max_seconds``."""
        return agreed(self._comm, self._deadline.seconds_left())

    @property
    def keeps_checkpoint(self) -> bool:
        """Whether the runs are stored."""
        return self._options.get("checkpoint") is not None

    def is_overdue(self) -> bool:
        """Whether the time ran out so long ago that no further run may take its grace."""
        return anywhere(self._comm, self._deadline.is_due(OVERDUE))

    def choose_degree(self, cells: int, count: int) -> None:
        """Fix that of all runs, for so many modes on so many first cells, unless the user has."""
        if self._options.get("degree") is None:
            many = cells > MANY_CELLS[self._vector]
            self._options["degree"] = LOWER if many or count > MANY_MODES else DEGREES[self._vector]

    def level(self, problem: Problem, region: Region) -> Level:
        """A problem on its own mesh, at the degree of the runs."""
        options = checked_options(self._options.get("options"))
        goal = Goal("eigenvalues", None)
        return first_level(problem, region, goal, self._options.get("degree"), options)

    def refine(self, problem: Problem, region: Region, goal: Goal) -> Iterator[Result]:
        """The results of an adaptive run. The caller judges the last one, and warns."""
        self._runs += 1
        options = self._options | {"max_seconds": self.seconds_left(), "goal": goal}
        if options.get("checkpoint") is not None:
            options["checkpoint"] = Path(options["checkpoint"]) / f"run-{self._runs}"
        trail = self.trail if self._runs == 1 else None
        defaults = dict(adapt.__kwdefaults__ or {})
        run = SeededRun(problem, region, **defaults | options, seed=trail.seed if trail else None)
        results = run.results(stacklevel=1)
        while True:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                result = next(results, None)
            if result is None:
                return
            if trail and result.converged:
                self.trail = replace(trail, seed=run.seed)
            yield result
