"""One mesh of the adaptive loop: solve, estimate, and say what is left to do."""

from dataclasses import dataclass, field

import numpy as np

from eigcluster._algorithm.bars import Bars, Track, error_bars, together
from eigcluster._algorithm.cluster import Cluster, solve_cluster
from eigcluster._algorithm.goal import Job, Stop
from eigcluster._algorithm.ritz import RitzPairs, ritz_pairs
from eigcluster._algorithm.selection import select
from eigcluster._algorithm.survey import balance, shift_for, survey, window
from eigcluster._algorithm.verdict import Needs, needs_of, verdict
from eigcluster._discretizations.protocol import Level
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.regions import MAX_CLUSTER, Nearest

_NEARLY = 0.3  # an error at this share of its allowance is refined along with those over theirs
_KERNEL = (
    "The region holds an eigenvalue of infinite multiplicity, such as 0 for the kernel of a curl. "
    "Choose a region that leaves the kernel out."
)


@dataclass(frozen=True)
class Start:
    """What a mesh takes over from the one before.

    The ``values`` known so far, the right and left ``blocks`` to iterate from, the ``accuracy`` to
    iterate to, and the `Track` to check the estimates against.
    """

    values: np.ndarray
    blocks: list[np.ndarray] = field(default_factory=list)
    accuracy: float = 1.0
    track: Track | None = None


@dataclass(frozen=True)
class Solution:
    """A mesh's cluster, and either a ``stop`` or the errors to refine by.

    Attributes
    ----------
    own, others
        Each cell's part in the cluster's errors, and in those of the values that might belong to
        it, each over what is allowed.
    reduction
        The factor by which the worst of those errors must fall.
    largest
        The largest of the errors that must fall.
    density
        Each cell's part in the cluster's errors, unweighted.
    """

    cluster: Cluster
    stop: Stop | None
    own: np.ndarray
    others: np.ndarray
    reduction: float
    largest: float
    density: np.ndarray
    start: Start


def solve_mesh(level: Level, job: Job, start: Start, resolved: bool) -> Solution:
    """Solve on one level, whose waves may be ``resolved``. Collective."""
    if not isinstance(job.region, Nearest) and _holds_kernel(level, job, start.values):
        return _overflow(level, start, _KERNEL)
    accuracy = min(start.accuracy, _first_accuracy(level, job, start.values))
    blocks = start.blocks or [level.noise(0, 0)]
    norm = balance(blocks[0], blocks[-1])
    right, left = survey(level, job.region, start.values, blocks[0], accuracy, norm), None
    if _holds_kernel(level, job, right.values):
        return _overflow(level, start, _KERNEL)
    if right.tight > MAX_CLUSTER + MAX_CLUSTER // 4:
        return _overflow(level, start)
    if not (level.symmetry.hermitian or level.symmetry.symmetric):
        transposed = level.transposed()
        left = survey(
            transposed, job.region, start.values, blocks[-1], accuracy, 1 / norm, right.tight
        )
    surveys = [side for side in (right, left) if side]
    pairs = ritz_pairs(level, right, left)
    with phase("estimate"):
        bars = error_bars(level, pairs, resolved, start.track)
        selection = select(level, job, pairs, bars)
    members = selection.members
    if len(members) > MAX_CLUSTER:
        return _overflow(level, start)
    cluster, shares = Cluster.empty(level), np.zeros(level.triangulation.num_cells)
    if len(members):
        with phase("estimate"):
            whole, shares = together(level, pairs, members)
        cluster = solve_cluster(level, job, pairs, bars, selection, whole)
    needs = needs_of(level, job.goal, bars, selection, cluster)

    weights = np.where(needs.values > _NEARLY, needs.values, 0)
    own_weights, weights[members] = weights[members], 0
    others = np.hstack([bars.shares, selection.guard_shares]) @ weights
    own = bars.shares[:, members] @ own_weights + needs.whole * shares
    density = bars.shares[:, members] @ np.array([bars.groups[i].discretization for i in members])
    if job.method is not None and len(members):
        # The method's own estimator steers, but it cannot see the pencil's quadrature error.
        quadrature = bars.quadrature[:, members] @ own_weights
        rest = level.sum(own - quadrature) / (level.sum(cluster.indicators) + 1e-300)
        own = quadrature + rest * cluster.indicators

    stop, reduction = None, needs.worst
    settled = resolved and len(pairs.guard_values) and all(side.complete for side in surveys)
    if cluster.fault:
        stop = Stop("stalled", cluster.fault) if cluster.trusted.all() else None
    elif reduction <= 1 and settled and cluster.trusted.all():
        stop = verdict(job.goal, bars, selection, needs)
    reach = np.r_[bars.reach, selection.guard_reach]
    reach[members] += cluster.offsets[np.argsort(cluster.members)]
    largest = float(reach[needs.values > 1].max(initial=cluster.mean_reach * (needs.whole > 1)))
    known = np.r_[bars.values, pairs.guard_values]
    accuracy = _next_accuracy(pairs, bars, needs)
    start = Start(known, [side.U for side in surveys], accuracy, bars.track)
    return Solution(cluster, stop, own, others, reduction, largest, density, start)


def _first_accuracy(level: Level, job: Job, known: np.ndarray) -> float:
    """The residual that keeps the iteration's error far under the goal, for a normal problem."""
    center, radius = window(level, job.region, known)
    distance = radius + abs(shift_for(level, center, radius) - center)
    tol = job.goal.tol or 1e-10
    accuracy = (
        tol if job.goal.kind == "gap" else np.sqrt(tol * max(abs(center), level.scale) / distance)
    )
    return float(np.clip(0.01 * accuracy, 1e-11, 1e-4))


def _next_accuracy(pairs: RitzPairs, bars: Bars, needs: Needs) -> float:
    """The same, from the condition numbers and the errors that the next mesh aims at."""
    accuracy = 1.0
    for group, value, need in zip(bars.groups, bars.values, needs.values, strict=False):
        aim = max(group.discretization / (need or 1), group.floor)
        distance = abs(value - pairs.shift)
        accuracy = min(accuracy, 0.01 * np.sqrt(aim / distance) / max(group.balanced, 1))
    return max(accuracy, 1e-11)


def _holds_kernel(level: Level, job: Job, known: np.ndarray) -> bool:
    values = np.r_[level.essential, known]
    distances = job.region._distance(values, np.zeros(len(values)))
    return bool(level.sum(distances[: len(level.essential)] <= 0))


def _overflow(level: Level, start: Start, reason: str = "") -> Solution:
    reason = reason or (
        f"More than {MAX_CLUSTER} eigenvalues lie in or next to the region, as they do around the "
        "infinite-dimensional kernel of a curl. Choose a smaller region, away from any kernel."
    )
    none = np.zeros(level.triangulation.num_cells)
    return Solution(
        Cluster.empty(level), Stop("stalled", reason), none, none, 0.0, 0.0, none, start
    )
