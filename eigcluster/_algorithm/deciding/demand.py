"""Where the next mesh must be finer. The cluster estimator says where, and the bars by how much."""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.deciding.selection import Selection
from eigcluster._algorithm.deciding.verdict import Needs
from eigcluster._algorithm.estimating.bars import Bars
from eigcluster._algorithm.estimating.perturbation import MARGIN
from eigcluster._algorithm.estimating.sources import own_shares
from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._discretizations.level import Level

_NEARLY = 0.3  # an error at this share of its allowance is refined along with those over theirs


@dataclass(frozen=True)
class Demand:
    """The errors to refine by.

    Attributes
    ----------
    own, others
        Each cell's part in the cluster's errors, and in those of the values that might belong to
        it, each over what is allowed.
    density
        Each cell's part in the cluster's errors and the worst other's, in the eigenvalues' unit.
    reduction, largest
        The factor by which the worst of those errors must fall, and the largest that must.
    """

    own: np.ndarray
    others: np.ndarray
    density: np.ndarray
    reduction: float = 0.0
    largest: float = 0.0


def demand_of(
    level: Level,
    pairs: RitzPairs,
    bars: Bars,
    selection: Selection,
    cluster: Cluster,
    needs: Needs,
) -> Demand:
    """Share out the errors that must fall over the cells. Collective."""
    members, weights = selection.members, np.where(needs.values > _NEARLY, needs.values, 0)
    errors = np.array([bars.groups[i].discretization for i in members])
    wanted, weights[members] = weights[members] + needs.whole * errors / (errors.sum() + 1e-300), 0
    # No source estimator sees the quadrature error of the matrices, so that keeps its own shares.
    shares, quadrature = cluster.indicators, bars.quadrature[:, members]
    if len(members) and len(pairs.T) == len(bars.values):  # Other slices are used up by now.
        shares = shares * own_shares(level, pairs, [bars.groups[i] for i in members])
    shares = np.outer(shares / (level.sum(shares) + 1e-300), 1 - level.sum(quadrature)) + quadrature
    outside, density = np.hstack([bars.shares, selection.guard_shares]), shares @ errors
    if weights.any():  # A singular mode needs its corners graded before it can enter the region.
        worst, radii = (
            np.argmax(weights),
            np.r_[bars.radii / bars.margins, selection.guard_radii / MARGIN],
        )
        density += outside[:, worst] * radii[worst]
    others = outside @ weights + needs.losses
    return Demand(shares @ wanted, others, density, needs.worst, needs.largest)
