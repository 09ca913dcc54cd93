"""The first mesh of a run: checked, and refined before any solve. All is collective."""

import numpy as np

from eigcluster._algorithm.deciding.foresight import foreseen, many_edge
from eigcluster._algorithm.deciding.resolution import cells_needed, resolving
from eigcluster._algorithm.finding.choice import TIGHT, counted, may_slice
from eigcluster._algorithm.finding.low_end import for_low_end, low_end_survey
from eigcluster._algorithm.finding.nonlinear.found import nonlinear_look
from eigcluster._algorithm.finding.survey import MAX_LOCKED, survey
from eigcluster._algorithm.finding.weyl import expected_count
from eigcluster._algorithm.refining.degrees import pilot, varies_degrees
from eigcluster._algorithm.refining.skins import with_skins
from eigcluster._algorithm.settings.goal import Job
from eigcluster._algorithm.settings.limits import Limits
from eigcluster._algorithm.solution import Start
from eigcluster._discretizations.level import Level
from eigcluster._errors import InputError
from eigcluster._parallel.runtime import phase
from eigcluster._problems.nonlinear.pencil import NonlinearPencil
from eigcluster._spectral.regions import MAX_CLUSTER, Interval, Nearest

_ROUGH = 1e-2  # the residual of a first look, which only tells how short the waves are
_WEYL_EXCESS, _THIN = 1.5, 3  # by how much Weyl's law may overcount; and again, in a thin domain


def starting_level(
    level: Level, job: Job, limits: Limits, guesses: np.ndarray | None = None
) -> tuple[Level, Start]:
    """Check the region, and refine the user's mesh until it can hold the region's modes.

    ``guesses`` of the eigenvalues spare a first look at them.
    """
    region, known = job.region, np.zeros(0, complex)
    linear = not isinstance(level.pencil, NonlinearPencil)
    if isinstance(region, Interval) and linear and not level.symmetry.hermitian:
        raise InputError(
            "An Interval needs a selfadjoint problem with a positive weight, and this one may have "
            "complex eigenvalues. Use an Ellipse or a Circle."
        )
    count = _checked_count(level, job, limits)
    if (edge := many_edge(level, job)) is not None:
        known = edge
    wanted = region.count if isinstance(region, Nearest) else 0
    least = 10 + 4 * wanted
    cells = float(level.sum(cells_needed(level, region, known))) * job.options.resolve_wavelength
    limits.admit(level, cells / 2**level.triangulation.dim, count)
    if edge is not None and job.options.resolve_wavelength:
        with phase("refine"):
            level = foreseen(level, job, known, limits)
    while level.space.free < least:
        finer = level.on(level.triangulation.refine(np.array(1)))
        if limits.refuses(finer):
            break
        level = finer
    with phase("refine"):
        if job.options.resolve_wavelength:
            level = resolving(level, region, known, limits)
    if guesses is not None:
        return level, Start(guesses)

    def cheapened(level: Level) -> Level:
        lowers = varies_degrees(level, job, count, known) and level.ndofs < limits.dofs
        return pilot(level, region, known) if lowers else level

    if isinstance(region, Nearest) and edge is None and level.space.free >= least:
        known = _look(cheapened(level), job, wanted)
        if job.options.resolve_wavelength:  # The gaps mean nothing until the wells are resolved.
            coarse, level = level, resolving(level, region, known, limits, counting=False)
            # A well that was not resolved may hold values far nearer, and the shift must know.
            if (
                level is not coarse
                and level.medium.lower_bound < known.real.min() - abs(known).max()
            ):
                known = _look(cheapened(level), job, wanted)
    if job.options.resolve_wavelength and job.options.marking == "predicted":
        with phase("refine"):
            level = with_skins(level, region, known, limits)
    return cheapened(level), Start(known)


def _checked_count(level: Level, job: Job, limits: Limits) -> float:
    """About how many values the region holds. Near the limit, the inertia decides if it can."""
    none, sliced = np.zeros(0, complex), may_slice(level, job)
    if not (sliced or level.symmetry.hermitian or isinstance(job.region, Nearest)):
        return 0
    count, source = expected_count(level, job.region, none), "Weyl's law"
    limit = MAX_CLUSTER if sliced else MAX_LOCKED
    allowed = limit if isinstance(job.region, Nearest) else _WEYL_EXCESS * limit
    if limit < count < _THIN * allowed and sliced and level.symmetry.hermitian:
        with phase("refine"):
            resolved = resolving(level, job.region, none, limits)
        if (inertia := counted(resolved, job)) is not None:
            count, source, allowed = inertia, "the inertia on a coarse mesh", limit
    if count > allowed:
        raise InputError(
            f"The region holds about {count:.4g} eigenvalues, by {source}, and the limit is "
            f"{limit}{'' if sliced else ' in one search'}. Split it into smaller regions."
        )
    return min(count, limit)


def _look(level: Level, job: Job, count: int) -> np.ndarray:
    if isinstance(level.pencil, NonlinearPencil):
        return nonlinear_look(level, job, count)
    task = job.region, np.zeros(0, complex), level.space.noise(0, 0), _ROUGH
    found = low_end_survey(for_low_end(level, *task[:2]), *task)
    return (found or survey(level, *task, tightest=TIGHT if may_slice(level, job) else 1)).values
