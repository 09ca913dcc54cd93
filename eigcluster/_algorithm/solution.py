"""One mesh of the adaptive loop: solve, estimate, and say what is left to do."""

from dataclasses import dataclass, field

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
from eigcluster._algorithm.finding.clearance import cleared
from eigcluster._algorithm.finding.low_end import for_low_end
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._algorithm.finding.search import ACCURACIES, CROWDED, NEGLIGIBLE, UNSETTLED, search
from eigcluster._algorithm.finding.slices import TooMany
from eigcluster._algorithm.settings.goal import Job, Stop, show
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.regions import MAX_CLUSTER


@dataclass(frozen=True)
class Start:
    """What a mesh takes over from the one before.

    The ``values`` known so far, the right and left ``blocks`` to iterate from, the ``accuracy`` to
    iterate to, and the `Track` to check the estimates against. ``degrees`` are the cells', and
    the guards that a mesh has `cleared` need no bars again.
    """

    values: np.ndarray
    blocks: list[np.ndarray] = field(default_factory=list)
    accuracy: float = 1.0
    track: Track | None = None
    degrees: np.ndarray | None = None
    cleared: np.ndarray | None = None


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
    clear = np.zeros(0, complex) if start.cleared is None else start.cleared
    try:
        found = search(level, job, start.values, start.blocks, start.accuracy, clear)
    except TooMany:
        found = CROWDED.format(MAX_CLUSTER)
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
        return _given_up(level, start, CROWDED.format(MAX_CLUSTER))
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
        stop = Stop("stalled", UNSETTLED.format(show(surveys[0].values[surveys[0].locked - 1])))
    elif needs.worst <= 1 and counted and cluster.trusted.all():
        stop = verdict(job.goal, bars, selection, needs)
    elif resolved and start.track:
        stop = pollution(level, bars, cluster.members)

    blocks = [side.U for side in surveys] or [level.space.noise(0, 0)]
    if counted and selection.guard_radii.any():
        clear = cleared(job.region, known, selection.guard_radii)
    accuracy = _next_accuracy(pairs, bars, needs)
    start = Start(known, blocks, accuracy, bars.track, level.degrees, clear)
    return Solution(cluster, stop, demand_of(level, pairs, bars, selection, cluster, needs), start)


def overclaims(level: Level, job: Job, solution: Solution) -> bool:
    """Whether a stored end, from a release with fewer checks, fails this one's. Collective."""
    if solution.stop is None or solution.stop.status not in ("converged", "edge"):
        return False
    goal, values, radii = job.goal, solution.cluster.values, solution.cluster.radii
    loose = (radii > goal.resolution(level, values, radii)) & (abs(values) > radii)
    coarse = anywhere(level.comm, coarseness(level, job.region, solution.start.values) > 1)
    return coarse or (goal.kind in ("eigenvalues", "imag") and bool(loose.any()))


def _next_accuracy(pairs: RitzPairs, bars: Bars, needs: Needs) -> float:
    """The residual to iterate to, from the condition numbers and the next mesh's errors."""
    accuracy = 1.0
    for group, value, need in zip(bars.groups, bars.values, needs.values, strict=False):
        aim = max(group.discretization / (need or 1), group.floor)
        distance = abs(value - pairs.shift)
        accuracy = min(accuracy, NEGLIGIBLE * np.sqrt(aim / distance) / max(group.balanced, 1))
    return max(accuracy, ACCURACIES[0])


def _given_up(level: Level, start: Start, reason: str) -> Solution:
    none, stop = np.zeros(level.triangulation.num_cells), Stop("stalled", reason)
    return Solution(Cluster.empty(level), stop, Demand(none, none, none), start)
