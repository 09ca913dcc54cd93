"""Whether a mesh's cluster meets the goal, and if not, which errors must fall by how much."""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.bars import Bars
from eigcluster._algorithm.cluster import Cluster
from eigcluster._algorithm.goal import Goal, Stop, show
from eigcluster._algorithm.selection import Selection
from eigcluster._discretizations.level import Level

_OPEN_ENDED = 30.0  # by how much a run with no tolerance lowers its errors from mesh to mesh


@dataclass(frozen=True)
class Needs:
    """The factors by which errors must fall; up to 1, one is small enough.

    ``values`` has them for the tight values' and the guards' own errors, and ``whole`` for that
    of the cluster as one. ``floored`` are the tight values that round-off keeps from the goal.
    ``largest`` is the largest of the errors that must fall.
    """

    values: np.ndarray
    whole: float
    floored: np.ndarray
    largest: float

    @property
    def worst(self) -> float:
        """The largest factor."""
        return max(self.values.max(initial=0), self.whole)


def needs_of(level: Level, goal: Goal, bars: Bars, selection: Selection, cluster: Cluster) -> Needs:
    """Compare the bars with the goal and the distances to the region's edge. Not collective."""
    tight, members = len(bars.values), cluster.members
    sizes = np.array([len(g.members) for g in bars.groups])
    floors, errors, energies, iteration = (
        np.array([getattr(group, name) for group in bars.groups], float)
        for name in ("floor", "discretization", "energy", "iteration")
    )
    reducible, reach = bars.margins * errors + iteration, bars.reach.copy()
    reducible[members] += cluster.offsets
    reach[members] += cluster.offsets
    need, whole = _for_goal(level, goal, bars, cluster, reach, selection.doubt[:tight].copy())
    # In a Jordan block of size g, the bar is the g-th root of the error.
    defective = bars.reach > 3 * sizes * (reducible + floors)
    need = np.minimum(need, 1e12) ** np.where(defective & (need > 1), np.minimum(sizes, 4), 1)
    at_stake = np.isin(np.arange(tight), members) | (selection.doubt[:tight] > 0.1)
    need = np.where(at_stake & ~bars.trusted, np.maximum(need, 100 * errors / energies), need)

    headroom = reducible / (0.3 * floors + 1e-300)
    floored = (need > 1) & (headroom <= 1)
    need = np.where(floored, 0, np.minimum(need, 2 * headroom))
    if goal.kind == "mean" and whole > 1 and headroom[members].max() <= 1:
        floored[members], whole = True, 0.0
    need, reach = np.r_[need, selection.doubt[tight:]], np.r_[reach, selection.guard_reach]
    largest = reach[need > 1].max(initial=cluster.mean_reach * (whole > 1))
    return Needs(need, float(whole), np.flatnonzero(floored), float(largest))


def _for_goal(
    level: Level, goal: Goal, bars: Bars, cluster: Cluster, reach: np.ndarray, need: np.ndarray
) -> tuple[np.ndarray, float]:
    """Raise the tight values' ``need`` to what the goal asks of them, and give the cluster's."""
    members, whole = cluster.members, 0.0
    if goal.tol is None:
        need[members] = _OPEN_ENDED * np.maximum(reach[members] / reach[members].max(initial=0), 0)
    elif goal.bounds_each(level):
        allowed = goal.resolution(level, cluster.values) + 1e-300
        need[members] = np.maximum(need[members], reach[members] / allowed)
        # A bar that was raised to a neighbour's falls only with that neighbour's.
        for i in np.flatnonzero(cluster.reach > np.maximum(allowed, reach[members])):
            near = abs(bars.values - cluster.values[i]) <= bars.reach + cluster.reach[i]
            need[near] = np.maximum(
                need[near], (bars.reach[near] + cluster.offsets[i]) / allowed[i]
            )
    elif len(members) and goal.kind == "mean":
        whole = cluster.mean_reach / goal.resolution(level, cluster.values.mean(keepdims=True))[0]
    elif goal.kind == "gap":
        whole = (cluster.gap / goal.tol) ** 2
    return need, whole


def verdict(goal: Goal, bars: Bars, selection: Selection, needs: Needs) -> Stop:
    """How a run ends on a mesh that needs no more refinement."""
    for i in needs.floored:
        group, value = bars.groups[i], show(bars.values[i])
        if goal.kind != "mean" and bars.reach[i] > 30 * len(group.members) * group.floor:
            return Stop(
                "stalled",
                f"The eigenvalue {value} is defective or nearly so: round-off alone moves it by "
                f"{group.bar(group.floor):.1e}. Ask for goal='mean', which a Jordan block allows.",
            )
    if len(needs.floored):
        i = needs.floored[0]
        return Stop(
            "stalled",
            f"The error bar of {show(bars.values[i])} has reached {bars.reach[i]:.1e}, the floor "
            "that round-off and the accuracy of the geometry leave.",
        )
    if len(selection.on_edge):
        value = show(bars.values[selection.on_edge[0]])
        return Stop(
            "edge",
            f"The eigenvalue {value} lies on the region's edge, to within its error bar. It is "
            "returned; move the edge to settle the count.",
        )
    return Stop("converged", "")
