"""The eigenpairs of one level, by whichever survey suits it. All is collective."""

from typing import Any

import numpy as np

from eigcluster._algorithm.finding.choice import (
    MANY_UNCOUNTED,
    TIGHT_UNCOUNTED,
    in_slices,
    may_slice,
)
from eigcluster._algorithm.finding.clearance import are_cleared
from eigcluster._algorithm.finding.low_end import low_end_survey
from eigcluster._algorithm.finding.nonlinear.found import nonlinear_found
from eigcluster._algorithm.finding.ritz import RitzPairs, ritz_pairs, sliced_pairs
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
from eigcluster._algorithm.settings.goal import Job, show
from eigcluster._discretizations.free_level import MatrixFreeLevel
from eigcluster._discretizations.level import Level
from eigcluster._parallel import memory
from eigcluster._problems.nonlinear.pencil import NonlinearPencil
from eigcluster._spectral.regions import Nearest

NEGLIGIBLE = 0.01  # the iteration's residual over the one that would use up an error's allowance
ACCURACIES = 1e-11, 1e-4  # round-off allows no smaller residual, and counting no larger one
_FOR_LOSSES = 1e-11  # in place of the tolerance, since a loss can be as small as round-off
_KERNEL = (
    "The region holds an eigenvalue of infinite multiplicity, such as 0 for the kernel of a curl. "
    "Choose a region that leaves the kernel out."
)
UNSETTLED = (
    "The count cannot be settled: around {} the eigenvalues are too crowded or too sensitive for "
    "the iteration, as along the spurious branch of a PML. Keep the region further from there."
)
CROWDED = (
    "More than {} eigenvalues lie in or next to the region, as they do around the "
    "infinite-dimensional kernel of a curl. Choose a smaller region, away from any kernel."
)


def search(
    level: Level,
    job: Job,
    known: np.ndarray,
    blocks: list[np.ndarray],
    accuracy: float,
    cleared: np.ndarray,
) -> tuple[list[RitzPairs], list[Survey]] | str:
    """Each slice's pairs, and the surveys if one shift did for all; or why there are none.

    The last four are as in `Start`. Raises `TooMany`.
    """
    accuracy = min(accuracy, _first_accuracy(level, job, known))
    if isinstance(level.pencil, NonlinearPencil):
        return nonlinear_found(level, job, known, blocks, accuracy)
    blocks = blocks or [level.space.noise(0, 0)]

    def one_shift(level: Level, side: int, **options: Any) -> Survey:
        """The right survey for the ``side`` 0, and the left one for -1."""
        norm = balance(blocks[side], blocks[-1 - side])
        return survey(level, job.region, known, blocks[side], accuracy, norm, **options)

    def projected(*surveys: Survey) -> tuple[list[RitzPairs], list[Survey]]:
        right, mirror = surveys[0], job.goal.loss_tol is not None
        idle = right.locked > 0 and are_cleared(job.region, right.values, right.locked, cleared)
        return [ritz_pairs(level, *surveys, mirror=mirror, cleared=idle)], [*surveys]

    if not isinstance(job.region, Nearest) and _holds_kernel(level, job, known):
        return _KERNEL
    if isinstance(level, MatrixFreeLevel):
        if low := low_end_survey(level, job.region, known, blocks[0], accuracy):
            return projected(low)
        # The budget has not counted on a factorisation.
        memory.require(model(level, job, level.triangulation.num_cells_global, 1) / level.comm.size)
    sliced, right = in_slices(level, job, known), None
    if sliced is None and may_slice(level, job):
        # One shift gives up early if it meets many values, or a tight cluster, unforeseen.
        right = one_shift(level, 0, limit=2 * MANY_UNCOUNTED, tightest=TIGHT_UNCOUNTED)
        if not (right.complete or _holds_kernel(level, job, right.values)):
            sliced = in_slices(level, job, right.values, failed=True)
    if not sliced:
        if sliced is not None and expected_count(level, job.region, known) > MAX_LOCKED:
            return UNSETTLED.format(show(window(level, job.region, known)[0]))
        if sliced is not None or right is None:
            right = one_shift(level, 0)
        if _holds_kernel(level, job, right.values):
            return _KERNEL
        if right.locked > MAX_LOCKED:
            return CROWDED.format(MAX_LOCKED)
        if level.symmetry.sides == 2:
            return projected(right, one_shift(level.transposed(), -1, count=right.locked))
        return projected(right)
    slices = sliced_pairs(level, sliced)
    values = np.concatenate([pairs.T.diagonal() for pairs in slices])
    return _KERNEL if _holds_kernel(level, job, values) else (slices, [])


def _first_accuracy(level: Level, job: Job, known: np.ndarray) -> float:
    """The residual that keeps the iteration's error far under the goal, for a normal problem."""
    center, radius = window(level, job.region, known)
    distance = radius + abs(shift_for(level, center, radius) - center)
    tol = min(job.goal.tol or 1e-10, _FOR_LOSSES if job.goal.loss_tol else np.inf)
    accuracy = (
        tol if job.goal.kind == "gap" else np.sqrt(tol * max(abs(center), level.scale) / distance)
    )
    return float(np.clip(NEGLIGIBLE * accuracy, *ACCURACIES))


def _holds_kernel(level: Level, job: Job, known: np.ndarray) -> bool:
    values = np.r_[level.medium.essential, known]
    distances = job.region._distance(values, np.zeros(len(values)))
    return bool(level.sum(distances[: len(level.medium.essential)] <= 0))
