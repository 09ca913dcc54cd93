"""The survey of a definite pencil, in slices of the real axis that its inertia has counted.

Each slice has a shift of its own, so the work grows only like the number of values. Where those
crowd at one end of a slice, it is cut again, which moves the shift toward them. All is collective.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eigcluster._algorithm.finding.counting import Counts, Miscount
from eigcluster._algorithm.finding.lanczos import Pairs, lanczos
from eigcluster._algorithm.finding.lockstep import in_lockstep
from eigcluster._algorithm.finding.survey import Survey, window
from eigcluster._discretizations.definite import DefinitePencil
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.regions import MAX_CLUSTER, Nearest, Region

SLICE = 96  # values: fewer need more factorisations, and more need longer orthogonalisations
BATCH = 40  # the values whose residuals and bars are computed together
_ACCURACY = 1e-7  # of the worst residual; the modes of two slices are far more orthogonal
_SPOILT = 1e-6  # a residual over the slice's width, which shows that a small pivot cost digits
_ON_CUT = 1e-7  # a value's distance from a cut over the same, within which either may have it
_LOPSIDED = 8  # a slice with under one in so many of its values on one side is cut at its shift
_ATTEMPTS, _FAILURES = 3, 5


class TooMany(Exception):
    """The region holds more than `MAX_CLUSTER` eigenvalues."""


@dataclass(frozen=True)
class _Slice:
    """An interval. After each of its ``failures`` it is halved, and its blocks are doubled."""

    low: float
    high: float
    failures: int = 0


def sliced_survey(
    pencil: DefinitePencil, region: Region, known: np.ndarray, resolution: float
) -> Iterator[Survey] | None:
    """Surveys of disjoint sets of values, of which only the last has guards; None on failure.

    They reach beyond the region by more than the relative ``resolution``. Raises `TooMany`.
    """
    for attempt in range(_ATTEMPTS):
        with suppress(Miscount):
            return _attempt(counts_for(pencil, region, known, attempt), region, known, resolution)
    return None


def counts_for(pencil: DefinitePencil, region: Region, known: np.ndarray, attempt: int) -> Counts:
    """About the point from which the region's values have the least distance."""
    center = (
        region.target if isinstance(region, Nearest) else window(pencil.level, region, known)[0]
    )
    return Counts(
        pencil, region, max(complex(center).real, pencil.level.medium.lower_bound), attempt
    )


def extent(counts: Counts, region: Region, known: np.ndarray) -> float:
    """How far the region reaches from the counts' centre, as far as is ``known``."""
    center, radius = window(counts.pencil.level, region, known)
    return abs(center.real - counts.center) + radius


def guards_for(count: int) -> int:
    """How many values to find beyond so many."""
    return 4 + count // 100


def _attempt(
    counts: Counts, region: Region, known: np.ndarray, resolution: float
) -> Iterator[Survey] | None:
    found: list[Pairs] = []
    level, covered = counts.pencil.level, [counts.center] * 2
    while True:
        edge = extent(counts, region, known)
        clear = edge + counts.odd * resolution * max(abs(counts.center) + edge, level.scale)
        if isinstance(region, Nearest) and not found:
            short, inside = 0.0, region.count
        else:
            short, inside = clear, counts.within(clear)
            if inside > MAX_CLUSTER and not found and counts.within(edge) > MAX_CLUSTER:
                raise TooMany
        wanted = max(inside, len(known) * bool(found)) + guards_for(inside)
        reach = counts.reach(
            wanted, short, max(clear * wanted / max(inside, 4), 1e-3 * level.scale)
        )
        if reach is None or 2 * counts.within(reach) > level.space.free:
            return None
        if counts.within(reach) > 1.25 * MAX_CLUSTER:
            raise TooMany
        low, high = counts.ends(reach)
        for ends in [(low, covered[0]), (covered[1], high)] if found else [(low, high)]:
            found += _solved(counts, [_Slice(*s) for s in counts.slices(*ends, SLICE)])
        known, covered = np.concatenate([pairs.values for pairs in found]) + 0j, [low, high]
        edge = extent(counts, region, known)
        if abs(known - counts.center).max() - edge > resolution * (abs(counts.center) + edge):
            found.sort(key=lambda pairs: pairs.values[0])
            return _surveys(counts, found, covered, edge)


def _solved(counts: Counts, slices: list[_Slice]) -> list[Pairs]:
    """The pairs of all slices. As many are factored at once as there are ranks."""
    pencil, comm, found = counts.pencil, counts.pencil.level.comm, []
    while slices:
        batch, slices = slices[: comm.size], slices[comm.size :]
        shifts, iterations = [s.low + counts.odd / 2 * (s.high - s.low) for s in batch], {}
        with pencil.shifted(shifts) as shifted, phase("iterate"):
            counts.record(shifts, shifted.below)
            for j, (own, shift) in enumerate(zip(batch, shifts, strict=True)):
                sides = counts.between(own.low, shift), counts.between(shift, own.high)
                if min(sides) < 0 or own.failures > _FAILURES:
                    raise Miscount
                tight = counts.too_tight(own.low, own.high)
                if tight or min(sides) >= sum(sides) // _LOPSIDED:
                    width = min(sum(sides), (4 if sum(sides) < 24 else 8) << own.failures)
                    noise = pencil.noise(sum(sides) if tight else max(width, 2), own.failures)
                    iterations[j] = lanczos(comm, noise, shift, *sides, _ACCURACY)
            results = in_lockstep(shifted.solve, iterations, [pencil.noise(0, 0)] * len(batch))
        for j, (own, shift) in enumerate(zip(batch, shifts, strict=True)):
            if (pairs := results.get(j)) and _fills(counts, own, pairs):
                found.append(pairs)
                continue
            halves = (own.low, shift), (shift, own.high)
            failures = own.failures + (j in results)
            slices += [_Slice(a, b, failures) for a, b in halves if counts.between(a, b)]
    return found


def _fills(counts: Counts, own: _Slice, pairs: Pairs) -> bool:
    """Whether the pairs are accurate and all inside. If a copy was missed, one lies outside."""
    width = own.high - own.low + 1e-4 * abs(own.high)
    if not pairs.residual <= _SPOILT * width * np.sqrt(len(pairs.values)):
        return False
    # Under the lowest cut nothing was counted, so nothing can be counted twice.
    low = own.low if counts.below[own.low] else -np.inf
    distances = np.minimum(pairs.values - low, own.high - pairs.values)
    if (abs(distances) < _ON_CUT * width).any():
        raise Miscount
    return bool((distances > 0).all())


def _surveys(
    counts: Counts, found: list[Pairs], ends: list[float], edge: float
) -> Iterator[Survey]:
    """The pairs in batches that end at wide gaps, and the farthest as guards. Empties ``found``."""
    values = np.concatenate([pairs.values for pairs in found])
    residuals = np.concatenate([[pairs.residual] * len(pairs.values) for pairs in found])
    vectors = [column for pairs in found for column in np.moveaxis(pairs.vectors, 2, 0)]
    found.clear()
    gaps, away = np.diff(np.r_[ends[0], values, ends[1]]), values - counts.center
    if away[-1] > -away[0]:
        outside = np.flatnonzero(away > edge)
        first, last = 0, outside[gaps[outside] >= 0.5 * gaps[outside].mean()][-1]
        guards = last, len(values)
    else:
        outside = np.flatnonzero(-away > edge) + 1
        first, last = outside[gaps[outside] >= 0.5 * gaps[outside].mean()][0], len(values)
        guards = 0, first
    cuts = [first]
    while last - cuts[-1] > 3 * BATCH // 2:
        start = cuts[-1] + 2 * BATCH // 3
        cuts.append(start + int(np.argmax(gaps[start : min(start + 2 * BATCH // 3, last)])))

    def survey(a: int, b: int, locked: bool) -> Survey:
        own, residual = values[a:b], np.linalg.norm(np.unique(residuals[a:b]))
        U = counts.pencil.functions(np.stack(vectors[a:b], axis=2))
        vectors[a:b] = [np.zeros(0)] * (b - a)
        shift, count = (own[0] + own[-1]) / 2, locked * len(own)
        beyond = own[-1] - shift + max(min(gaps[a], gaps[b]), residual)
        slack = residual * U[..., :count]
        return Survey(shift, own + 0j, count, U, U * (shift - own), slack, True, beyond)

    yield from (survey(a, b, True) for a, b in pairwise([*cuts, last]) if b > a)
    yield survey(*guards, False)
