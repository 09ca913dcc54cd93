"""The solves of one search for modes, under the user's options and limits. All is collective."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

from eigcluster import _checks
from eigcluster._algorithm.loop import Seed
from eigcluster._algorithm.settings.goal import Goal, Stop
from eigcluster._algorithm.settings.limits import GRACE, MAX_DEGREE, Deadline, checked_dofs
from eigcluster._algorithm.settings.options import checked_options
from eigcluster._choices import choose_method, first_level
from eigcluster._discretizations.elements import prolong
from eigcluster._discretizations.level import Level
from eigcluster._domains.domain import Domain
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.listing import Listing
from eigcluster._output.fields import Fields
from eigcluster._output.result import Result
from eigcluster._output.storage.checkpoint import OlderMesh
from eigcluster._parallel.collective import agreed, anywhere
from eigcluster._parallel.interrupts import Interrupted, interruptible, poll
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
    """A mesh for some ``targets``, which later wavelengths go on from.

    It keeps the last survey's ``listing``, the ``seeds`` at which the adaptive runs ended, and the
    ``last`` guide with its runs.
    """

    guide: Guide
    targets: np.ndarray
    surround: Any
    domain: Domain
    listing: Listing
    seeds: tuple[Seed, ...] = ()
    last: Any = None

    def extended(self, listing: Listing, seeds: list[Seed], *last: Any) -> "Trail":
        """The same after a search, on the mesh of its last run."""
        domain = Domain(seeds[-1].mesh) if seeds else self.domain
        return replace(self, domain=domain, listing=listing, seeds=tuple(seeds), last=last)

    def serves(self, guide: Guide, targets: np.ndarray) -> bool:
        """Whether the mesh will do for these, whose waves and tails must be about the same."""
        return (
            (len(targets), guide.mirrors) == (len(self.targets), self.guide.mirrors)
            and abs(guide.wavelength / self.guide.wavelength - 1) < ALIKE / 2
            and bool((abs(targets / self.targets - 1) < ALIKE).all())
        )


class Solver:
    """Shares one time limit and one checkpoint folder among several solves.

    The steps of a sweep are ``brief``: they need no fields of the whole fibre, and start from the
    ``trail`` of a nearby wavelength. ``seed`` is where the last run ended.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        options: dict[str, Any],
        vector: bool,
        trail: Trail | None = None,
        brief: bool = False,
    ) -> None:
        known = set(inspect.signature(adapt).parameters) - {"problem", "region", "tol", "goal"}
        if unknown := sorted(set(options) - known):
            raise InputError(
                f"modes has no option {unknown[0]!r}. Its tolerances are n_eff_tol and loss_tol, "
                f"and it passes on {', '.join(sorted(known))}."
            )
        self._comm, self._options, self.trail = comm, dict(options), trail
        self.brief, self.seeds, self.seed = brief, list[Seed](), cast(Seed | None, None)
        self._deadline, self._runs = Deadline(options.get("max_seconds")), 0
        self._kept: Any = None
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

    def in_time(self, task: Callable[[], np.ndarray]) -> np.ndarray | Stop:
        """What a solve outside any run gives, or why it was given up after a run's grace."""
        try:
            with interruptible(partial(self._deadline.is_due, GRACE)):
                poll(self._comm)
                return task()
        except Interrupted:
            return cast(Stop, self._deadline.stop(self._comm))

    def choose_degree(self, model: Model, count: int) -> None:
        """Fix that of all runs, for so many modes on the trail's mesh, unless the user has."""
        assert self.trail
        guide, root = model.guide, self.trail.domain._triangulation.root
        large = len(root.cells) * len(model.classes()) > MANY_CELLS[guide.vector]
        # A lone solve has digits to spare, to need no second mesh. A sweep pays for that only once.
        spare = self.brief and guide.vector and guide.is_plain and model.symmetry.concentric
        if self._options.get("degree") is None:
            lower = large or spare or count > MANY_MODES
            self._options["degree"] = LOWER if lower else DEGREES[guide.vector]

    def level(self, problem: Problem, region: Region) -> Level:
        """A problem on its own mesh, at the degree of the runs."""
        options = checked_options(self._options.get("options"))
        goal = Goal("eigenvalues", None)
        return first_level(problem, region, goal, self._options.get("degree"), options)

    def matrices_of(self, result: Result) -> Any:
        """The cell matrices of a result's level, if it is the last run's."""
        return self._kept[1] if self._kept and self._kept[0] is result._fields else None

    def refine(self, problem: Problem, region: Region, goal: Goal) -> Iterator[Result]:
        """The results of an adaptive run. The caller judges the last one, and warns."""
        self._runs += 1
        try:
            yield from self._refine(problem, region, goal, f"run-{self._runs}")
        except OlderMesh:  # The mesh is the solver's own choice, which the user cannot restore.
            self.say("An older release stored this run on another mesh. It is kept, and made anew.")
            yield from self._refine(problem, region, goal, f"run-{self._runs}-anew")

    def _refine(self, problem: Problem, region: Region, goal: Goal, name: str) -> Iterator[Result]:
        options = self._options | {"max_seconds": self.seconds_left(), "goal": goal}
        if options.get("checkpoint") is not None:
            options["checkpoint"] = Path(options["checkpoint"]) / name
        defaults, self.seed, self._kept = dict(adapt.__kwdefaults__ or {}), None, None
        run = SeededRun(problem, region, **defaults | options, seed=self._seed_for(problem, region))
        results = run.results(stacklevel=1)
        while True:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                result = next(results, None)
            if result is None:
                return
            if result.converged and run.seed:
                self.seed, own = run.seed, result._fields
                if not self.keeps_checkpoint:  # whose stored result has its cells in another order
                    arrays = own.basis, own.modes, own.indicators
                    result = replace(result, _fields=Fields.on(run.seed.mesh, own.element, *arrays))
                    self._kept = result._fields, run.matrices
                self.seeds += [run.seed] * self.brief
            yield result

    def _seed_for(self, problem: Problem, region: Region) -> Seed | None:
        """The trail's seed for this run, on the problem's mesh, if it has modes near the region."""
        mesh, (center, radius) = problem.domain._triangulation, region._disc(np.zeros(0))
        for seed in self.trail.seeds[len(self.seeds) :][:1] if self.trail else ():
            if (abs(seed.start.values - center) < 2 * radius).any() and mesh.descends_from(
                seed.mesh
            ):
                blocks = seed.start.blocks
                if mesh is not seed.mesh:
                    blocks = [prolong(seed.element, seed.mesh, mesh, X) for X in blocks]
                return replace(seed, mesh=mesh, start=replace(seed.start, blocks=blocks))
        return None
