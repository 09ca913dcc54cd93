"""Which of a mesh's values belong to the region, and which leave that in doubt."""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.bars import Bars
from eigcluster._algorithm.goal import Job
from eigcluster._algorithm.perturbation import MARGIN
from eigcluster._algorithm.ritz import RitzPairs
from eigcluster._discretizations.blocks import combine, squares
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed
from eigcluster._spectral.regions import Nearest
from eigcluster._spectral.schur import invariant

_WORST_GUARD = 10.0  # the largest condition number that a guard is charged with


@dataclass(frozen=True)
class Selection:
    """The region's share of the tight values.

    Attributes
    ----------
    members, on_edge
        The indices of the cluster, and of those members that may lie on either side of the edge.
    reach
        The members' bars, raised to those of any values that they might change places with.
    doubt
        For the tight values and then the guards: the bar, over what would settle the value's side.
    guard_reach, guard_shares
        The guards' bars, and each cell's share in them.
    """

    members: np.ndarray
    on_edge: np.ndarray
    reach: np.ndarray
    doubt: np.ndarray
    guard_reach: np.ndarray
    guard_shares: np.ndarray


def _lives_in(level: Level, tags: tuple[int, ...], pairs: RitzPairs) -> np.ndarray:
    """For the tight values and the guards, whether most of the mode lies in these cells."""
    cells = np.any([level.triangulation.cells_in(tag) for tag in tags], axis=0)
    # Schur vectors mix the modes, so each tight value's own eigenvector is taken.
    singles = [invariant(pairs.T, np.array([i]))[1] for i in range(len(pairs.T))]
    modes = combine(pairs.right.vectors, np.hstack([np.zeros((len(pairs.T), 0)), *singles]))
    power = squares(np.sqrt(level.lumped_mass) * np.dstack([modes, pairs.right.guards]))
    return agreed(level.comm, level.sum(power[cells]) > 0.5 * level.sum(power))


def select(level: Level, job: Job, pairs: RitzPairs, bars: Bars) -> Selection:
    """Sort the values into the region and out of it. Collective."""
    tight, cells = len(bars.values), pairs.right.guard_residuals.copy()
    both = min(cells.shape[1], pairs.left.guard_residuals.shape[1])
    cells[:, :both] = (cells[:, :both] + pairs.left.guard_residuals[:, :both]) / 2
    errors = level.sum(cells)
    condition = max([group.condition for group in bars.groups], default=1)
    condition = 1 if level.symmetry.hermitian else np.clip(condition, 1, _WORST_GUARD)
    values = np.r_[bars.values, pairs.guard_values]
    reach = np.r_[bars.reach, MARGIN * condition * errors]
    distance = job.region._distance(values, reach)
    if level.pencil.long_cells:
        # Such a value is an artefact of cells that are long on purpose, and its bar covers all.
        stray = _lives_in(level, level.pencil.long_cells, pairs) & (distance > -reach)
        distance, reach = np.where(stray, np.inf, distance), np.where(stray, 0, reach)
        if (sound := reach[:tight].max(initial=0)) > 0:
            # Guards are not converged, and a trace of such an artefact swamps their residuals.
            reach[tight:] = np.minimum(reach[tight:], 1e4 * sound)

    floors = np.array([group.bar(2 * group.floor) for group in bars.groups])
    enough = np.maximum(job.goal.resolution(level, bars.values), floors)
    crossing = abs(distance[:tight]) <= bars.reach
    undecidable = crossing & bars.trusted & (bars.reach <= enough)
    members = np.flatnonzero((distance[:tight] <= 0) | undecidable)
    on_edge = np.flatnonzero(undecidable & (not isinstance(job.region, Nearest)))

    room = np.r_[abs(distance[:tight]), distance[tight:]]
    # A value that is outside by about its own error may be on its way into a much smaller region.
    hovering = (distance > 0) & (distance < 0.6 * reach)
    aim = np.maximum(job.region._disc(values)[1], 1e-3 * reach)
    room = np.where(hovering, np.minimum(room, aim), room)
    room = np.maximum(room, np.r_[enough, 0.01 * abs(pairs.guard_values - pairs.shift)])
    apart = abs(values[members, None] - values) - reach[members, None]
    raised = np.where(apart <= reach, reach, 0).max(axis=1, initial=0)
    doubt, shares = reach / (room + 1e-300), cells / (errors + 1e-300)
    return Selection(members, on_edge, raised, doubt, reach[tight:], shares)
