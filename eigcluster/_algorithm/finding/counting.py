"""Where a definite pencil's eigenvalues lie, from its inertia alone. All is collective."""

from itertools import pairwise

import numpy as np

from eigcluster._algorithm.finding.survey import kernel_radii
from eigcluster._discretizations.definite import DefinitePencil
from eigcluster._spectral.regions import Region

TIGHTEST = 1e-8  # the width of an interval, over its values' size, under which it is not cut
_STEPS = 80  # of a search: enough to grow by 4^20, and to halve down to the tightest
_SPARE = 16  # a search may overshoot by so many values, and by 3%: they cost less than more steps


class Miscount(Exception):
    """An eigenvalue lies too near a cut to be counted. Other cuts will do."""


class Counts:
    """The number of eigenvalues ``below`` each point that was asked for, around a ``center``.

    The points keep to the region's ``span`` between any kernels. Each ``attempt`` has other ones.
    """

    def __init__(
        self, pencil: DefinitePencil, region: Region, center: float, attempt: int = 0
    ) -> None:
        self.pencil, self.center, level = pencil, center, pencil.level
        self.odd = 1 - 0.0137 * np.sqrt(2 + attempt)  # so that no cut is a round number
        kernels, bottom = level.kernels_near(center).real, level.medium.lower_bound
        clear = np.minimum(
            abs(kernel_radii(level, region, kernels + 0j)), 0.5 * abs(kernels - center)
        )
        low = (kernels + clear)[kernels <= center].max(initial=bottom - 0.1 * level.scale)
        self.span = low, (kernels - clear)[kernels > center].min(initial=np.inf)
        self.below: dict[float, int] = {low: 0} if -np.inf < low < bottom else {}

    def record(self, points: list[float], below: np.ndarray) -> None:
        """Take note of some factorisations' inertia."""
        if np.isnan(below).any():
            raise Miscount
        self.below.update(zip(points, map(int, below), strict=True))

    def at(self, points: list[float]) -> list[int]:
        """The counts below these points. Each rank factors at one of them at a time."""
        new, ranks = sorted(set(points) - set(self.below)), self.pencil.level.comm.size
        for batch in (new[i : i + ranks] for i in range(0, len(new), ranks)):
            with self.pencil.shifted(batch) as shifted:
                self.record(batch, shifted.below)
        return [self.below[x] for x in points]

    def ends(self, reach: float) -> list[float]:
        """Those of the interval that reaches so far from the centre."""
        return np.clip([self.center - reach, self.center + reach], *self.span).tolist()

    def between(self, low: float, high: float) -> int:
        """The number of eigenvalues in an interval."""
        return int(np.diff(self.at([low, high]))[0])

    def within(self, reach: float) -> int:
        """The same, up to this distance from the centre."""
        return self.between(*self.ends(reach))

    def reach(self, wanted: int, short: float, guess: float) -> float | None:
        """A distance beyond ``short`` that holds few more than ``wanted``; None if none does."""
        most, aim = 1.03 * wanted + _SPARE, 1.005 * wanted + _SPARE / 4
        few, far, many = self.within(short) if short else 0, np.inf, 0
        reach, bracket = guess, np.inf
        for _ in range(_STEPS):
            if wanted <= (found := self.within(reach)) <= most:
                return reach
            if found < wanted:
                short, few = reach, found
            else:
                far, many = reach, found
            if far == np.inf:
                reach *= min(aim / max(found, self.odd), 4 * self.odd)
            elif self.too_tight(self.center + short, self.center + far):
                return far
            else:  # The count is often nearly linear. Where it is not, bisection takes over.
                linear = far - short < 0.5 * bracket
                bracket = far - short
                reach = short + bracket * ((aim - few) / (many - few) if linear else self.odd / 2)
        return None if far == np.inf else far

    def too_tight(self, low: float, high: float) -> bool:
        """Whether the values in an interval are as good as one multiple value. Not collective."""
        size = max(abs(self.center), abs(high), self.pencil.level.scale)
        return high - low < TIGHTEST * size

    def slices(self, low: float, high: float, size: int) -> list[tuple[float, float]]:
        """Intervals of about ``size`` values each, which hold all those between two points."""

        def points() -> list[float]:
            return sorted(x for x in self.below if low <= x <= high)

        self.at([low, high])
        while cuts := [
            a + (b - a) * (k + self.odd) / parts
            for a, b in pairwise(points())
            if (parts := int(self.between(a, b) / size + 0.7)) > 1 and not self.too_tight(a, b)
            for k in range(parts - 1)
        ]:
            self.at(cuts)
        slices: list[tuple[float, float]] = []
        for a, b in pairwise(points()):
            if (count := self.between(a, b)) < 0:
                raise Miscount
            if count and slices and self.between(slices[-1][0], b) < 1.3 * size:
                slices[-1] = slices[-1][0], b
            elif count:
                slices.append((a, b))
        return slices
