"""Whether one shift will do for a region, or it is cut into slices. All is collective."""

from collections.abc import Iterable

import numpy as np

from eigcluster._algorithm.finding.slices import counts_for, extent, sliced_survey
from eigcluster._algorithm.finding.survey import Survey, shift_for, tightness, window
from eigcluster._algorithm.finding.tiles import tiled_survey
from eigcluster._algorithm.finding.weyl import expected_count
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.definite import DefinitePencil
from eigcluster._discretizations.level import Level
from eigcluster._problems.nonlinear.pencil import NonlinearPencil

MANY = 24  # values, from which counting and slicing a definite pencil is faster than one shift
MANY_UNCOUNTED = 100  # and from which tiles are
# The `tightness` under which one shift crawls, so that the same two are faster.
TIGHT, TIGHT_UNCOUNTED = 1.03, 1.003
# By dimension, the skeleton's unknowns that one rank factors in seconds with no nested dissection.
_COUNTABLE = {1: 1e7, 2: 1e6, 3: 5e4}


def may_slice(level: Level, job: Job) -> bool:
    """Not under a user's filter, for the few modes of a fibre, or for a nonlinear pencil."""
    if isinstance(level.pencil, NonlinearPencil):
        return False
    own = job.options.filter is not None or job.options.contour is not None
    return not own and job.goal.loss_tol is None and level.pencil.long_cells is None


def is_tight(level: Level, job: Job, known: np.ndarray) -> bool:
    """Whether the inertia should move the shift toward these values. Not collective."""
    counts = level.symmetry.hermitian and may_slice(level, job)
    return counts and tightness(level, job.region, known) < TIGHT


def in_slices(
    level: Level, job: Job, known: np.ndarray, failed: bool = False
) -> Iterable[list[Survey]] | None:
    """Each slice's surveys; none if that fails, and None if one shift is better. Raises `TooMany`.

    ``failed`` says that the values are ``known`` from one shift that did not find them all.
    """
    if not may_slice(level, job):
        return None
    count, tight = expected_count(level, job.region, known), tightness(level, job.region, known)
    resolution = np.clip(
        3 * (job.goal.tol or 0) ** (2 if job.goal.kind == "gap" else 1), 1e-7, 0.03
    )
    crowded = max(count, _swept(level, job, known) / 2) >= MANY or tight < TIGHT
    if (failed or crowded) and (pencil := _countable(level)):
        surveys = sliced_survey(pencil, job.region, known, resolution)
        return ([survey] for survey in surveys) if surveys else []
    if count >= MANY_UNCOUNTED or tight < (TIGHT if failed else TIGHT_UNCOUNTED):
        if level.medium.has_kernel and level.gap < level.scale:  # Tiles would miss `long_waves`.
            return []
        return tiled_survey(level, job.region, known, resolution) or []
    return None


def counted(level: Level, job: Job) -> int | None:
    """The level's eigenvalues in the disc of a fixed region, if their inertia can be had."""
    if not (pencil := _countable(level)):
        return None
    counts = counts_for(pencil, job.region, np.zeros(0, complex), 0)
    # Just inside the edge, on which the matrix may be singular.
    return counts.within((1 - 1e-9) * extent(counts, job.region, np.zeros(0, complex)))


def _swept(level: Level, job: Job, known: np.ndarray) -> float:
    """How many values one shift would find. Its disc may reach from bound states over the brim."""
    if not level.symmetry.hermitian:
        return 0
    center, radius = window(level, job.region, known)
    radius += abs(shift_for(level, center, radius) - center)
    return level.expected_count(center.real - radius, center.real + radius)


def _countable(level: Level) -> DefinitePencil | None:
    if not level.symmetry.hermitian or len(level.tiers) > 1:
        return None
    small = level.space.skeleton.starts[-1] <= _COUNTABLE[level.triangulation.dim]
    return DefinitePencil.of(level) if small else None
