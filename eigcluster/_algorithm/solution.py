"""One mesh of the adaptive loop: solve, estimate, and say what is left to do."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigcluster._algorithm.deciding.demand import Demand, demand_of
from eigcluster._algorithm.deciding.pollution import pollution
from eigcluster._algorithm.deciding.resolution import coarseness
from eigcluster._algorithm.deciding.selection import select
from eigcluster._algorithm.deciding.verdict import Needs, needs_of, verdict, with_losses
from eigcluster._algorithm.estimating.bars import Bars, Track, error_bars
from eigcluster._algorithm.estimating.imaginary import imaginary_bars
from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.filtering.joining import joined_cluster
from eigcluster._algorithm.finding.choice import (
    MANY_UNCOUNTED,
    TIGHT_UNCOUNTED,
    in_slices,
    may_slice,
)
from eigcluster._algorithm.finding.low_end import for_low_end, low_end_survey
from eigcluster._algorithm.finding.nonlinear.found import nonlinear_found
from eigcluster._algorithm.finding.ritz import RitzPairs, ritz_pairs, sliced_pairs
from eigcluster._algorithm.finding.slices import TooMany
from eigcluster._algorithm.finding.survey import (
    MAX_LOCKED,
    Survey,
    balance,
    shift_for,
    survey,
    window,
)
from eigcluster._algorithm.finding.weyl import expected_count
from eigcluster._algorithm.settings.budget import model
from eigcluster._algorithm.settings.goal import Job, Stop, show
from eigcluster._discretizations.free_level import MatrixFreeLevel
from eigcluster._discretizations.level import Level
from eigcluster._parallel import memory
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.runtime import phase
from eigcluster._problems.nonlinear.pencil import NonlinearPencil
from eigcluster._spectral.regions import MAX_CLUSTER, Nearest

_NEGLIGIBLE = 0.01  # the iteration's residual over the one that would use up an error's allowance
_ACCURACIES = 1e-11, 1e-4  # round-off allows no smaller residual, and counting no larger one
_FOR_LOSSES = 1e-11  # in place of the tolerance, since a loss can be as small as round-off
_KERNEL = (
    "The region holds an eigenvalue of infinite multiplicity, such as 0 for the kernel of a curl. "
    "Choose a region that leaves the kernel out."
)
_UNSETTLED = (
    "The count cannot be settled: around {} the eigenvalues are too crowded or too sensitive for "
    "the iteration, as along the spurious branch of a PML. Keep the region further from there."
)
_CROWDED = (
    "More than {} eigenvalues lie in or next to the region, as they do around the "
    "infinite-dimensional kernel of a curl. Choose a smaller region, away from any kernel."
)


@dataclass(frozen=True)
class Start:
    """What a mesh takes over from the one before.

    The ``values`` known so far, the right and left ``blocks`` to iterate from, the ``accuracy`` to
    iterate to, and the `Track` to check the estimates against. ``degrees`` are the cells'.
    """

    values: np.ndarray
    blocks: list[np.ndarray] = field(default_factory=list)
    accuracy: float = 1.0
    track: Track | None = None
    degrees: np.ndarray | None = None


@dataclass(frozen=True)
class Solution:
    """A mesh's cluster, either a ``stop`` or the errors to refine by, and the next mesh's start."""

    cluster: Cluster
    stop: Stop | None
    demand: Demand
    start: Start


def solve_mesh(level: Level, job: Job, start: Start) -> Solution:
    """Solve on one level. Collective."""
    level = for_low_end(level, job.region, start.values)
    try:
        found = _found(level, job, start)
    except TooMany:
        found = _CROWDED.format(MAX_CLUSTER)
    if isinstance(found, str):
        return _given_up(level, start, found)
    slices, surveys = found
    pairs = slices[-1]  # which has the guards
    known = np.concatenate([*(own.T.diagonal() for own in slices), pairs.guard_values])
    resolved, counted = (
        not anywhere(level.comm, coarseness(level, job.region, known, counting=counting) > 1)
        for counting in (False, True)
    )
    with phase("estimate"):
        bars = error_bars(level, slices, resolved, start.track)
        selection = select(level, job, pairs, bars)
    if len(selection.members) > MAX_CLUSTER:
        return _given_up(level, start, _CROWDED.format(MAX_CLUSTER))
    cluster = joined_cluster(level, job, slices, bars, selection.members, selection.radii)

    needs, stop = needs_of(level, job.goal, bars, selection, cluster), None
    if job.goal.loss_tol and len(cluster.members):
        with phase("estimate"):
            imag = imaginary_bars(level, pairs, bars, cluster.members)
        cluster, needs = with_losses(job.goal.loss_tol, imag, bars, cluster, needs)
    complete = all(side.complete for side in surveys)
    counted &= complete and len(pairs.guard_values) > 0
    if cluster.fault:
        stop = Stop("stalled", cluster.fault) if cluster.trusted.all() else None
    elif resolved and start.blocks and not complete:  # Finer meshes would only take longer to fail.
        stop = Stop("stalled", _UNSETTLED.format(show(surveys[0].values[surveys[0].locked - 1])))
    elif needs.worst <= 1 and counted and cluster.trusted.all():
        stop = verdict(job.goal, bars, selection, needs)
    elif resolved and start.track:
        stop = pollution(level, bars, cluster.members)

    blocks = [side.U for side in surveys] or [level.space.noise(0, 0)]
    start = Start(known, blocks, _next_accuracy(pairs, bars, needs), bars.track, level.degrees)
    return Solution(cluster, stop, demand_of(level, bars, selection, cluster, needs), start)


def overclaims(level: Level, job: Job, solution: Solution) -> bool:
    """Whether a stored end, from a release with fewer checks, fails this one's. Collective."""
    if solution.stop is None or solution.stop.status not in ("converged", "edge"):
        return False
    goal, values, radii = job.goal, solution.cluster.values, solution.cluster.radii
    loose = (radii > goal.resolution(level, values, radii)) & (abs(values) > radii)
    coarse = anywhere(level.comm, coarseness(level, job.region, solution.start.values) > 1)
    return coarse or (goal.kind in ("eigenvalues", "imag") and bool(loose.any()))


def _found(level: Level, job: Job, start: Start) -> tuple[list[RitzPairs], list[Survey]] | str:
    """Each slice's pairs, and the surveys if one shift did for all; or why there are none."""
    if isinstance(level.pencil, NonlinearPencil):
        accuracy = min(start.accuracy, _first_accuracy(level, job, start.values))
        return nonlinear_found(level, job, start.values, start.blocks, accuracy)
    if not isinstance(job.region, Nearest) and _holds_kernel(level, job, start.values):
        return _KERNEL
    if low := _low_end(level, job, start):
        return [ritz_pairs(level, low, mirror=job.goal.loss_tol is not None)], [low]
    sliced, right = in_slices(level, job, start.values), None
    if sliced is None and may_slice(level, job):
        # One shift gives up early if it meets many values, or a tight cluster, unforeseen.
        right = _survey(level, job, start, 0, limit=2 * MANY_UNCOUNTED, tightest=TIGHT_UNCOUNTED)
        if not (right.complete or _holds_kernel(level, job, right.values)):
            sliced = in_slices(level, job, right.values, failed=True)
    if not sliced:
        if sliced is not None and expected_count(level, job.region, start.values) > MAX_LOCKED:
            return _UNSETTLED.format(show(window(level, job.region, start.values)[0]))
        if sliced is not None or right is None:
            right = _survey(level, job, start, 0)
        if _holds_kernel(level, job, right.values):
            return _KERNEL
        if right.locked > MAX_LOCKED:
            return _CROWDED.format(MAX_LOCKED)
        surveys = [right]
        if level.symmetry.sides == 2:
            surveys.append(_survey(level.transposed(), job, start, -1, count=right.locked))
        return [ritz_pairs(level, *surveys, mirror=job.goal.loss_tol is not None)], surveys
    slices = sliced_pairs(level, sliced)
    values = np.concatenate([pairs.T.diagonal() for pairs in slices])
    return _KERNEL if _holds_kernel(level, job, values) else (slices, [])


def _low_end(level: Level, job: Job, start: Start) -> Survey | None:
    """The survey without a factorisation, if there is one. The budget has counted on it."""
    if not isinstance(level, MatrixFreeLevel):
        return None
    accuracy = min(start.accuracy, _first_accuracy(level, job, start.values))
    (block,) = start.blocks or [level.space.noise(0, 0)]
    if not (found := low_end_survey(level, job.region, start.values, block, accuracy)):
        memory.require(model(level, job, level.triangulation.num_cells_global, 1) / level.comm.size)
    return found


def _survey(level: Level, job: Job, start: Start, side: int, **options: Any) -> Survey:
    """From one shift: the right survey for the ``side`` 0, and the left one for -1."""
    accuracy = min(start.accuracy, _first_accuracy(level, job, start.values))
    blocks = start.blocks or [level.space.noise(0, 0)]
    norm = balance(blocks[side], blocks[-1 - side])
    return survey(level, job.region, start.values, blocks[side], accuracy, norm, **options)


def _first_accuracy(level: Level, job: Job, known: np.ndarray) -> float:
    """The residual that keeps the iteration's error far under the goal, for a normal problem."""
    center, radius = window(level, job.region, known)
    distance = radius + abs(shift_for(level, center, radius) - center)
    tol = min(job.goal.tol or 1e-10, _FOR_LOSSES if job.goal.loss_tol else np.inf)
    accuracy = (
        tol if job.goal.kind == "gap" else np.sqrt(tol * max(abs(center), level.scale) / distance)
    )
    return float(np.clip(_NEGLIGIBLE * accuracy, *_ACCURACIES))


def _next_accuracy(pairs: RitzPairs, bars: Bars, needs: Needs) -> float:
    """The same, from the condition numbers and the errors that the next mesh aims at."""
    accuracy = 1.0
    for group, value, need in zip(bars.groups, bars.values, needs.values, strict=False):
        aim = max(group.discretization / (need or 1), group.floor)
        distance = abs(value - pairs.shift)
        accuracy = min(accuracy, _NEGLIGIBLE * np.sqrt(aim / distance) / max(group.balanced, 1))
    return max(accuracy, _ACCURACIES[0])


def _holds_kernel(level: Level, job: Job, known: np.ndarray) -> bool:
    values = np.r_[level.medium.essential, known]
    distances = job.region._distance(values, np.zeros(len(values)))
    return bool(level.sum(distances[: len(level.medium.essential)] <= 0))


def _given_up(level: Level, start: Start, reason: str) -> Solution:
    none, stop = np.zeros(level.triangulation.num_cells), Stop("stalled", reason)
    return Solution(Cluster.empty(level), stop, Demand(none, none, none), start)
