"""The invariant pairs of a region on one level. All is collective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eigcluster._algorithm.finding.nonlinear.invariant import InvariantPair, invariant_pair
from eigcluster._algorithm.finding.nonlinear.poles import Sieve, sieve_for
from eigcluster._algorithm.finding.survey import balance
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.linearisation import Realisation
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import phase
from eigcluster._problems.nonlinear.charts import Chart, chart_of
from eigcluster._problems.nonlinear.pencil import MAX_VALUES, NonlinearPencil
from eigcluster._spectral.ovals import Oval
from eigcluster._spectral.regions import Nearest

_MISFIT = 0.3  # up to which a rough state is that of a mode
_FITS = 1e-3  # the error up to which the fit still holds beyond the rim, for a rough value
_SPARE = 1.1  # a disc's radius over the distance of the last value that it must hold
_CLOSEST = 1.05  # the distance of a singularity over the radius at which the discs end
_WIDENINGS = 60


@dataclass(frozen=True)
class Search:
    """The pairs of a chart. Only the ``genuine`` guards belong to the problem itself.

    ``short`` says why a `Nearest` has fewer values than it asks for, if it has.
    """

    matrices: list[np.ndarray]
    small: Realisation
    sieve: Sieve
    right: InvariantPair
    genuine: np.ndarray
    left: InvariantPair | None = None
    short: str = ""

    @property
    def values(self) -> np.ndarray:
        """The locked values, and the genuine guards'."""
        return np.r_[self.right.S.diagonal(), self.right.guards.values[self.genuine]]

    @property
    def horizon(self) -> complex:
        """A point that stands for all values beyond the chart, of which nothing is known."""
        oval = self.small.chart.rim if self.sieve.is_shift else self.sieve.belt
        return oval.center + oval.radius


def search(
    level: Level,
    job: Job,
    known: np.ndarray,
    blocks: list[np.ndarray],
    accuracy: float,
    sides: int = 2,
) -> Search:
    """From the ``known`` values, the first of which have their right and left modes in blocks."""
    pencil, blocks = level.pencil, blocks or [level.space.noise(0, 0)]
    assert isinstance(pencil, NonlinearPencil)
    with phase("tabulate"):
        matrices = [level.forms.own(form).matrices(level.data) for form in pencil.forms]
    norm = np.ones((len(blocks[0]), 1, 1)) if len(blocks) < 2 else balance(*blocks)

    def in_chart(chart: Chart, start: tuple[np.ndarray, np.ndarray]) -> Search:
        sieve = on_root(level.comm, partial(sieve_for, chart, level.scale, job.options.poles))
        sieve = replace(sieve, nearest=job.region) if isinstance(job.region, Nearest) else sieve
        small = on_root(level.comm, partial(Realisation.of, chart, sieve.filter))
        right = invariant_pair(level, matrices, small, sieve, start, accuracy, norm)
        genuine = on_root(level.comm, partial(_genuine, pencil, chart, sieve, right))
        return Search(matrices, small, sieve, right, genuine)

    if isinstance(job.region, Nearest):
        found = _widening(level, pencil, job.region, in_chart, (known, blocks[0]))
    else:
        found = in_chart(pencil.chart, (known, blocks[0]))
    count = len(found.right.S)
    if min(level.symmetry.sides, sides) == 1 or found.short or not 0 < count <= MAX_VALUES:
        return found
    own = [A.mT for A in matrices], found.small, found.sieve, (known, blocks[-1])
    return replace(found, left=invariant_pair(level.transposed(), *own, accuracy, 1 / norm, count))


def _genuine(
    pencil: NonlinearPencil, chart: Chart, sieve: Sieve, pair: InvariantPair
) -> np.ndarray:
    """Under a contour, a guard may also be a mixture of modes that the filter weighs alike."""
    values, sizes = pair.guards.values, pencil.dependence.sizes[0]
    f, levels = pencil.dependence.factors(values), chart.zone.level(values)
    fits = abs(f - chart.fit(values)) @ sizes <= _FITS * abs(f) @ sizes
    beyond = fits & (pair.guards.misfits < _MISFIT)
    return ((levels < chart.room) | beyond) & (sieve.is_shift | (levels > 1))


def _widening(
    level: Level,
    pencil: NonlinearPencil,
    region: Nearest,
    in_chart: Callable[..., Search],
    start: tuple,
) -> Search:
    """Search discs around the target until one holds enough values, or meets a singularity."""
    target, found, fault = complex(region.target), None, ""
    good, bad = pencil.chart.zone.radius, np.inf
    radius = max(good, _SPARE * region._disc(start[0])[1])
    for _ in range(_WIDENINGS):
        chart: Chart | str = pencil.chart
        if radius > pencil.chart.zone.radius:
            chart = on_root(level.comm, partial(chart_of, pencil.dependence, Oval(target, radius)))
        if isinstance(chart, str):
            bad, fault = radius, fault or chart
        else:
            found, good = in_chart(chart, found.right.start if found else start), radius
            locked = abs(found.right.S.diagonal() - target)
            if (locked <= radius).sum() >= region.count or len(locked) > MAX_VALUES:
                return found
            distances = np.r_[np.sort(abs(found.values - target))[: region.count], radius]
            enough = len(distances) > region.count
            radius = _SPARE * distances.max() if enough else 2 * distances.max()
        if found and bad < _CLOSEST * good:
            break
        if radius >= bad:
            radius = good if bad < _CLOSEST * good else np.sqrt(good * bad)
    assert found
    count = int((abs(found.right.S.diagonal() - target) <= good).sum())
    reason = (
        f"Only {count} eigenvalues lie within {good:.4g} of the target, and not {region.count}."
    )
    return replace(found, short=f"{reason} The search can go no further. {fault}".strip())
