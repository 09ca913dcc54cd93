"""The adaptive loop: solve, estimate, mark, refine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigcluster._algorithm.deciding.foresight import foreseen, many_edge
from eigcluster._algorithm.deciding.resolution import cells_needed, resolving
from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.finding.choice import TIGHT, counted, may_slice
from eigcluster._algorithm.finding.low_end import for_low_end, low_end_survey
from eigcluster._algorithm.finding.nonlinear.found import nonlinear_look
from eigcluster._algorithm.finding.survey import MAX_LOCKED, survey
from eigcluster._algorithm.finding.weyl import expected_count
from eigcluster._algorithm.refining.degrees import pilot, varies_degrees
from eigcluster._algorithm.refining.marking import Corners
from eigcluster._algorithm.refining.refinement import Refiner
from eigcluster._algorithm.refining.shapes import fitted
from eigcluster._algorithm.refining.skins import with_skins
from eigcluster._algorithm.settings.goal import Job, Stop
from eigcluster._algorithm.settings.limits import Limits
from eigcluster._algorithm.solution import Solution, Start, solve_mesh
from eigcluster._discretizations.elements import prolong
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.tiers import in_degree
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.interrupts import poll
from eigcluster._parallel.runtime import phase
from eigcluster._problems.nonlinear.pencil import NonlinearPencil
from eigcluster._spectral.regions import MAX_CLUSTER, Interval, Nearest

_ROUGH = 1e-2  # the residual of a first look, which only tells how short the waves are
_WEYL_EXCESS, _THIN = 1.5, 3  # by how much Weyl's law may overcount; and again, in a thin domain
Step = tuple[Level, Solution, Stop | None]
Loop = Generator[Step, None, None]
Steering = Callable[[Level, Cluster], np.ndarray | None]


@dataclass(frozen=True)
class Seed:
    """The last mesh of a similar problem, with blocks of an ``element`` on it to iterate from."""

    mesh: Triangulation
    element: Any
    start: Start
    corners: Corners | None = None

    def fits(self, first: Triangulation) -> bool:
        """Whether the mesh is a refinement of this one, with the same tags. Not collective."""
        own, other = self.mesh.root.to_arrays(), first.root.to_arrays()
        names = (name for name in own if not name.startswith("shape_"))  # It may be the closer one.
        same = all(np.array_equal(own[name], other.get(name, ())) for name in names)
        return same and self.mesh.descends_from(first)


def adaptive_loop(
    level: Level, refine: Refiner, steer: Steering, start: Start | Solution | Seed | None = None
) -> Loop:
    """Yield each mesh with its solution; the last one comes with a stop. Collective.

    ``steer`` may return squared indicators to mark by, in place of the estimator's. A resumed run
    has a ``start`` on its level, which may be that level's solution. A `Seed` is on it too.
    """
    job, limits = refine.job, refine.limits
    if not isinstance(start, Solution):
        level = fitted(level, job.goal)
    if start is None:
        level, start = _first_level(level, job, limits)
    elif isinstance(start, Seed):
        level, start = _seeded_level(level, refine, start)
    while True:
        following: Level | Stop | None
        if isinstance(start, Solution):
            solution, following = start, start.stop
        else:
            solution = solve_mesh(level, job, start)
            if solution.stop and (closer := fitted(level, job.goal, solution.stop)) is not level:
                level, solution = closer, solve_mesh(closer, job, solution.start)
            following = solution.stop or limits.deadline.stop(level.comm)
        limits.budget.observe(level, len(solution.start.values))
        if following is None:
            steering = steer(level, solution.cluster)
            with phase("refine"):
                found = solution.start.values, solution.start.blocks[0]
                following = refine(level, solution.cluster, solution.demand, *found, steering)
        if isinstance(following, Stop):
            yield level, solution, following
            return
        yield level, solution, None
        poll(level.comm)
        with phase("refine"):
            meshes = level.triangulation, following.triangulation
            blocks = [prolong(level.element, *meshes, X) for X in solution.start.blocks]
            blocks = [in_degree(X, meshes[0].dim, level.degree, following.degree) for X in blocks]
        level, start = following, replace(solution.start, blocks=blocks, degrees=following.degrees)
        del solution


def _seeded_level(level: Level, refine: Refiner, seed: Seed) -> tuple[Level, Start]:
    """As for a first mesh. Another problem's estimates say nothing of this one's, and are left."""
    level, start = _first_level(level, refine.job, refine.limits, seed.start.values)
    if seed.corners:  # With no sizes to compare, the exponents stay until a patch has shrunk.
        refine.corners = replace(seed.corners, sizes=np.nan * seed.corners.sizes)
    blocks = seed.start.blocks[: level.symmetry.sides]
    if level.triangulation is not seed.mesh:
        with phase("refine"):
            blocks = [prolong(level.element, seed.mesh, level.triangulation, X) for X in blocks]
    return level, Start(start.values, blocks, seed.start.accuracy)


def _first_level(
    level: Level, job: Job, limits: Limits, guesses: np.ndarray | None = None
) -> tuple[Level, Start]:
    """Check the region, and refine the user's mesh until it can hold the region's modes.

    ``guesses`` of the eigenvalues spare a first look at them.
    """
    region, known = job.region, np.zeros(0, complex)
    linear = not isinstance(level.pencil, NonlinearPencil)
    if isinstance(region, Interval) and linear and not level.symmetry.hermitian:
        raise InputError(
            "An Interval needs a selfadjoint problem with a positive weight, and this one may have "
            "complex eigenvalues. Use an Ellipse or a Circle."
        )
    count = _checked_count(level, job, limits)
    if (edge := many_edge(level, job)) is not None:
        known = edge
    wanted = region.count if isinstance(region, Nearest) else 0
    least = 10 + 4 * wanted
    cells = float(level.sum(cells_needed(level, region, known))) * job.options.resolve_wavelength
    limits.admit(level, cells / 2**level.triangulation.dim, count)
    if edge is not None and job.options.resolve_wavelength:
        with phase("refine"):
            level = foreseen(level, job, known, limits)
    while level.space.free < least:
        finer = level.on(level.triangulation.refine(np.array(1)))
        if limits.refuses(finer):
            break
        level = finer
    with phase("refine"):
        if job.options.resolve_wavelength:
            level = resolving(level, region, known, limits)
    if guesses is not None:
        return level, Start(guesses)

    def cheapened(level: Level) -> Level:
        lowers = varies_degrees(level, job, count, known) and level.ndofs < limits.dofs
        return pilot(level, region, known) if lowers else level

    if isinstance(region, Nearest) and edge is None and level.space.free >= least:
        known = _look(cheapened(level), job, wanted)
        if job.options.resolve_wavelength:  # The gaps mean nothing until the wells are resolved.
            coarse, level = level, resolving(level, region, known, limits, counting=False)
            # A well that was not resolved may hold values far nearer, and the shift must know.
            if (
                level is not coarse
                and level.medium.lower_bound < known.real.min() - abs(known).max()
            ):
                known = _look(cheapened(level), job, wanted)
    if job.options.resolve_wavelength and job.options.marking == "predicted":
        with phase("refine"):
            level = with_skins(level, region, known, limits)
    return cheapened(level), Start(known)


def _checked_count(level: Level, job: Job, limits: Limits) -> float:
    """About how many values the region holds. Near the limit, the inertia decides if it can."""
    none, sliced = np.zeros(0, complex), may_slice(level, job)
    if not (sliced or level.symmetry.hermitian or isinstance(job.region, Nearest)):
        return 0
    count, source = expected_count(level, job.region, none), "Weyl's law"
    limit = MAX_CLUSTER if sliced else MAX_LOCKED
    allowed = limit if isinstance(job.region, Nearest) else _WEYL_EXCESS * limit
    if limit < count < _THIN * allowed and sliced and level.symmetry.hermitian:
        with phase("refine"):
            resolved = resolving(level, job.region, none, limits)
        if (inertia := counted(resolved, job)) is not None:
            count, source, allowed = inertia, "the inertia on a coarse mesh", limit
    if count > allowed:
        raise InputError(
            f"The region holds about {count:.4g} eigenvalues, by {source}, and the limit is "
            f"{limit}{'' if sliced else ' in one search'}. Split it into smaller regions."
        )
    return min(count, limit)


def _look(level: Level, job: Job, count: int) -> np.ndarray:
    if isinstance(level.pencil, NonlinearPencil):
        return nonlinear_look(level, job, count)
    task = job.region, np.zeros(0, complex), level.space.noise(0, 0), _ROUGH
    found = low_end_survey(for_low_end(level, *task[:2]), *task)
    return (found or survey(level, *task, tightest=TIGHT if may_slice(level, job) else 1)).values
