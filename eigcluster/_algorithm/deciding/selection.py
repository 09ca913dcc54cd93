"""Which of a mesh's values belong to the region, and which may yet cross its edge."""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.estimating.bars import FIRST_MARGIN, Bars
from eigcluster._algorithm.estimating.perturbation import MARGIN
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.blocks import combine, squares
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed
from eigcluster._spectral.regions import Interval, Nearest
from eigcluster._spectral.schur import invariant

_WORST_GUARD = 10.0  # the largest condition number that a guard is charged with
_GUARD_ACCURACY = 0.01  # of its distance from the shift, which is as well as the survey knows it
# An error is about a third of its bar. So a value that lies outside by less than this share of its
# bar may be on its way into a far smaller region, and is refined for that, but in limited steps.
_APPROACHING, _LARGEST_STEP = 0.6, 1e3
# A trace of a spurious mode swamps the residual of a guard, which is not converged. So beside
# spurious modes, a guard's bar counts up to this many times the largest of the locked values'.
_SWAMPED = 1e4


@dataclass(frozen=True)
class Selection:
    """The region's share of the locked values.

    Attributes
    ----------
    members, on_edge
        The indices of the cluster, and of those members that may lie on either side of the edge.
    radii
        The members' bars, raised to those of any values that they might change places with.
    reductions
        For the locked values and then the guards: by how much the bar must fall to clear the edge.
    guard_radii, guard_shares
        The guards' bars, and each cell's share in them.
    """

    members: np.ndarray
    on_edge: np.ndarray
    radii: np.ndarray
    reductions: np.ndarray
    guard_radii: np.ndarray
    guard_shares: np.ndarray


def select(level: Level, job: Job, pairs: RitzPairs, bars: Bars) -> Selection:
    """Sort the values into the region and out of it. Collective."""
    locked, (guard_radii, guard_shares) = len(bars.values), _guard_errors(level, pairs, bars)
    values, radii = np.r_[bars.values, pairs.guard_values], np.r_[bars.radii, guard_radii]
    distance = job.region._distance(values, radii)
    if isinstance(job.region, Interval) and not level.symmetry.hermitian:
        # A nonlinear problem's values are then real, or in conjugate pairs.
        distance = np.where(abs(values.imag) > radii, np.fmax(distance, abs(values.imag)), distance)
    if tags := level.pencil.long_cells:
        # The region is known to hold no such mode: cells that are long on purpose made it up.
        spurious = _lives_in(level, tags, pairs) & (distance > -radii)
        distance, radii = np.where(spurious, np.inf, distance), np.where(spurious, 0, radii)
        if (largest := radii[:locked].max(initial=0)) > 0:
            radii[locked:] = np.minimum(radii[locked:], _SWAMPED * largest)

    floors = np.array([group.bar(2 * group.floor) for group in bars.groups])
    enough = np.maximum(job.goal.resolution(level, bars.values, bars.radii), floors)
    undecidable = (abs(distance[:locked]) <= bars.radii) & bars.trusted & (bars.radii <= enough)
    members = np.flatnonzero((distance[:locked] <= 0) | undecidable)
    on_edge = np.flatnonzero(undecidable & (not isinstance(job.region, Nearest)))

    clearance = np.r_[abs(distance[:locked]), distance[locked:]]
    approaching = (distance > 0) & (distance < _APPROACHING * radii)
    aim = np.maximum(job.region._disc(values)[1], radii / _LARGEST_STEP)
    clearance = np.where(approaching, np.minimum(clearance, aim), clearance)
    least = np.r_[enough, _GUARD_ACCURACY * abs(pairs.guard_values - pairs.shift)]
    reductions = radii / (np.maximum(clearance, least) + 1e-300)

    overlaps = abs(values[members, None] - values) <= radii[members, None] + radii
    # A guard that cannot enter the region is never refined, so its rough bar must not count.
    overlaps[:, locked:] &= np.isfinite(distance[locked:])
    raised = np.where(overlaps, radii, 0).max(axis=1, initial=0)
    return Selection(members, on_edge, raised, reductions, radii[locked:], guard_shares)


def _guard_errors(level: Level, pairs: RitzPairs, bars: Bars) -> tuple[np.ndarray, np.ndarray]:
    """The guards' bars, and the cells' shares in them. Their condition numbers are not known."""
    cells = pairs.right.guard_residuals.copy()
    both = min(cells.shape[1], pairs.left.guard_residuals.shape[1])
    cells[:, :both] = (cells[:, :both] + pairs.left.guard_residuals[:, :both]) / 2
    errors, condition = level.sum(cells), max([group.condition for group in bars.groups], default=1)
    condition = 1 if level.symmetry.hermitian else np.clip(condition, 1, _WORST_GUARD)
    margin = max(bars.margins.min(initial=FIRST_MARGIN), MARGIN)
    return margin * condition * errors, cells / (errors + 1e-300)


def _lives_in(level: Level, tags: tuple[int, ...], pairs: RitzPairs) -> np.ndarray:
    """For the locked values and the guards, whether most of the mode lies in these cells."""
    cells = np.any([level.triangulation.cells_in(tag) for tag in tags], axis=0)
    # Schur vectors mix the modes, so each locked value's own eigenvector is taken.
    singles = [invariant(pairs.T, np.array([i]))[1] for i in range(len(pairs.T))]
    modes = combine(pairs.right.vectors, np.hstack([np.zeros((len(pairs.T), 0)), *singles]))
    power = squares(np.sqrt(level.lumped_mass) * np.dstack([modes, pairs.right.guards]))
    return agreed(level.comm, level.sum(power[cells]) > 0.5 * level.sum(power))
