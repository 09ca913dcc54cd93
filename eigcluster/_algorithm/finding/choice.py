"""Whether one shift will do for a region, or it is cut into slices. All is collective."""

from collections.abc import Iterable

import numpy as np

from eigcluster._algorithm.finding.slices import sliced_survey
from eigcluster._algorithm.finding.survey import Survey, shift_for, window
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.definite import DefinitePencil
from eigcluster._discretizations.level import Level
from eigcluster._spectral.regions import Nearest

MANY = 24  # values, from which counting and slicing a definite pencil is faster than one shift
_TIGHT = 1.03  # the farthest guard's distance from the shift over the edge's, at which that crawls
# By dimension, the skeleton's unknowns that one rank factors in seconds with no nested dissection.
_COUNTABLE = {1: 1e7, 2: 1e6, 3: 5e4}


def may_slice(level: Level, job: Job) -> bool:
    """Not under one filter of the user's, nor for the few modes of a fibre."""
    own = job.options.filter is not None or job.options.contour is not None
    return not own and job.goal.loss_tol is None and level.pencil.long_cells is None


def expected_count(level: Level, job: Job, known: np.ndarray) -> float:
    """Of the values in the region's disc: those that are ``known``, and else Weyl's estimate."""
    if isinstance(job.region, Nearest):
        return job.region.count
    center, radius = window(level, job.region, known)
    if len(known) or not level.symmetry.hermitian:
        return int((abs(known - center) <= radius).sum())
    return level.expected_count(center.real - radius, center.real + radius)


def is_tight(level: Level, job: Job, known: np.ndarray) -> bool:
    """Whether the values around the edge are nearly equally far from the shift. Not collective."""
    center, radius = window(level, job.region, known)
    shift = shift_for(level, center, radius)
    return radius < abs(known - center).max(initial=0) < _TIGHT * (radius + abs(shift - center))


def countable(level: Level, job: Job) -> DefinitePencil | None:
    """The pencil whose inertia counts the level's eigenvalues, if there is one."""
    if not (may_slice(level, job) and level.symmetry.hermitian):
        return None
    small = level.space.skeleton.starts[-1] <= _COUNTABLE[level.triangulation.dim]
    return DefinitePencil.of(level) if small else None


def in_slices(level: Level, job: Job, known: np.ndarray) -> Iterable[list[Survey]] | None:
    """Each slice's surveys; None if the region cannot be sliced. Raises `TooMany`."""
    if not (pencil := countable(level, job)):
        return None
    tol = (job.goal.tol or 0) ** (2 if job.goal.kind == "gap" else 1)
    surveys = sliced_survey(pencil, job.region, known, np.clip(3 * tol, 1e-7, 0.03))
    return ([survey] for survey in surveys) if surveys else None
