"""Whether a mesh's cluster meets the goal, and if not, which errors must fall by how much."""

from dataclasses import dataclass, replace

import numpy as np

from eigcluster._algorithm.deciding.selection import Selection
from eigcluster._algorithm.estimating.bars import Bars
from eigcluster._algorithm.estimating.imaginary import ImaginaryBars
from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.settings.goal import Goal, Stop, show
from eigcluster._discretizations.level import Level

_OPEN_ENDED = 30.0  # by how much a run with no tolerance lowers its errors from mesh to mesh
_CLOSE = 0.1  # a value whose bar covers this share of the way to the edge must have a trusted one
_TRUSTED = 0.01  # the error that it then aims at, over its energy: half of what trust asks for
_FLOORED = 0.3  # an error under this share of the floor is not worth refining for
_DEFECTIVE = 3  # a bar this many times the size of its group's perturbation shows a Jordan block
_STEEPEST = 4  # the largest size of such a block that one refinement aims at


@dataclass(frozen=True)
class Needs:
    """The factors by which errors must fall; up to 1, one is small enough.

    ``values`` has them for the locked values' and the guards' own errors, and ``whole`` for that
    of the cluster as one. ``floored`` are the locked values that round-off keeps from the goal.
    ``largest`` is the largest of the errors that must fall. ``losses`` has the factors of the
    imaginary parts, spread over the cells, and ``loss`` the largest of them.
    """

    values: np.ndarray
    whole: float
    floored: np.ndarray
    largest: float
    losses: np.ndarray | float = 0.0
    loss: float = 0.0

    @property
    def worst(self) -> float:
        """The largest factor."""
        return max(self.values.max(initial=0), self.whole, self.loss)


def needs_of(level: Level, goal: Goal, bars: Bars, selection: Selection, cluster: Cluster) -> Needs:
    """Compare the bars with the goal and the distances to the region's edge. Not collective."""
    locked, members = len(bars.values), cluster.members
    sizes = np.array([len(g.members) for g in bars.groups])
    floors, errors, energies, iteration = (
        np.array([getattr(group, name) for group in bars.groups], float)
        for name in ("floor", "discretization", "energy", "iteration")
    )
    reducible, radii = bars.margins * errors + iteration, bars.radii.copy()
    reducible[members] += cluster.offsets
    radii[members] += cluster.offsets
    for_edge = selection.reductions[:locked]
    need, whole = _for_goal(level, goal, bars, cluster, radii, for_edge.copy())
    # In a Jordan block of size g, the bar is the g-th root of the error.
    defective = (bars.radii > _DEFECTIVE * sizes * (reducible + floors)) & (need > 1)
    orders = [group.order(margin) for group, margin in zip(bars.groups, bars.margins, strict=True)]
    need = np.minimum(need, 1e12) ** np.where(defective, np.minimum(orders, _STEEPEST), 1)
    untrusted = (np.isin(np.arange(locked), members) | (for_edge > _CLOSE)) & ~bars.trusted
    need = np.where(untrusted, np.maximum(need, errors / (_TRUSTED * energies)), need)

    to_floor = reducible / (_FLOORED * floors + 1e-300)
    floored = (need > 1) & (to_floor <= 1)
    need = np.where(floored, 0, np.minimum(need, 2 * to_floor))
    # A zero that only round-off hides is no slender body's eigenvalue that could be found.
    floored &= (abs(bars.values) > radii) | (radii > (goal.tol or 0) * level.scale)
    if goal.kind == "mean" and whole > 1 and to_floor[members].max() <= 1:
        floored[members], whole = True, 0.0
    need, radii = np.r_[need, selection.reductions[locked:]], np.r_[radii, selection.guard_radii]
    largest = radii[need > 1].max(initial=cluster.mean_radius * (whole > 1))
    return Needs(need, float(whole), np.flatnonzero(floored), float(largest))


def _for_goal(
    level: Level, goal: Goal, bars: Bars, cluster: Cluster, radii: np.ndarray, need: np.ndarray
) -> tuple[np.ndarray, float]:
    """Raise the locked values' ``need`` to what the goal asks of them, and give the cluster's."""
    members, whole = cluster.members, 0.0
    if goal.tol is None:
        need[members] = _OPEN_ENDED * radii[members] / radii[members].max(initial=0)
    elif goal.kind in ("eigenvalues", "imag"):
        allowed = goal.resolution(level, cluster.values, cluster.radii) + 1e-300
        need[members] = np.maximum(need[members], radii[members] / allowed)
        # A bar that was raised to a neighbour's falls once that is small, or clear of the value.
        for i in np.flatnonzero(cluster.radii > np.maximum(allowed, radii[members])):
            apart = abs(bars.values - cluster.values[i])
            enough = np.maximum(allowed[i], apart / 2)
            near = apart <= bars.radii + cluster.radii[i]
            need[near] = np.maximum(need, (bars.radii + cluster.offsets[i]) / enough)[near]
    elif len(members) and goal.kind == "mean":
        mean, radius = cluster.values.mean(keepdims=True), np.array(cluster.mean_radius)
        whole = cluster.mean_radius / goal.resolution(level, mean, radius)[0]
    elif goal.kind == "gap":
        whole = (cluster.gap / goal.tol) ** 2
    return need, whole


def with_losses(
    tol: float, imag: ImaginaryBars, bars: Bars, cluster: Cluster, needs: Needs
) -> tuple[Cluster, Needs]:
    """The cluster with the bars of its imaginary parts, and the needs with theirs."""
    reducible = imag.reducible + abs((cluster.values - bars.values[cluster.members]).imag)
    radii = np.minimum(reducible + imag.floors, cluster.radii)
    need = radii / (tol * abs(cluster.values.imag) + 1e-300)
    to_floor = reducible / (_FLOORED * imag.floors + 1e-300)
    floored = (need > 1) & (to_floor <= 1)
    need = np.where(floored, 0, np.minimum(need, 2 * to_floor))
    return replace(cluster, imag_radii=radii), replace(
        needs,
        floored=np.union1d(needs.floored, cluster.members[floored]),
        largest=max(needs.largest, radii[need > 1].max(initial=0)),
        losses=imag.shares @ (need * (need > 1)),
        loss=need.max(),
    )


def verdict(goal: Goal, bars: Bars, selection: Selection, needs: Needs) -> Stop:
    """How a run ends on a mesh that needs no more refinement."""
    for i in needs.floored:
        group, value = bars.groups[i], show(bars.values[i])
        if (
            goal.kind != "mean"
            and bars.radii[i] > 10 * _DEFECTIVE * len(group.members) * group.floor
        ):
            return Stop(
                "stalled",
                f"The eigenvalue {value} is defective or nearly so: round-off alone moves it by "
                f"{group.bar(group.floor):.1e}. Ask for goal='mean', which a Jordan block allows.",
            )
    if len(needs.floored):
        i = needs.floored[0]
        return Stop(
            "stalled",
            f"The error bar of {show(bars.values[i])} has reached {bars.radii[i]:.1e}, the floor "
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
