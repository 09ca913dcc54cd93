"""What degrees and smaller cells cost, and the error that they leave for it. All is collective."""

from dataclasses import dataclass
from itertools import combinations
from math import factorial

import numpy as np
from scipy.special import comb

from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed, total

OVERHEAD = 60_000  # what one more degree on a mesh costs, in the unit of `work`
# By dimension. Blocks have the highest degree, and each dof that a cell lacks of it costs so much.
_PADDING = {2: 9, 3: 20}
# A bisection leaves most edges as long as they were, and conformity adds cells. So it gains as much
# as this many ideal cells would, and refinement makes so many times the ideal number.
_ONE_BISECTION, _CONFORMITY = {2: 1.3, 3: 1.15}, {2: 1.7, 3: 3.0}


def work(degrees: np.ndarray, dim: int) -> np.ndarray:
    """The microseconds, roughly, that a solve spends on a cell."""
    return 30 + comb(degrees + dim, dim) ** 1.7


def is_costly(level: Level, overheads: float = 1) -> bool:
    """Whether a solve takes longer than so many times its overhead."""
    return bool(level.sum(work(level.degrees, level.triangulation.dim)) > overheads * OVERHEAD)


def barred(level: Level, ladder: np.ndarray, costs: np.ndarray, most: int) -> np.ndarray:
    """The degrees to do without, given each cell's costs with each, and the ``most`` to keep."""
    dim, counts = level.triangulation.dim, range(1, most + 1)
    choices = [list(c) for count in counts for c in combinations(range(len(ladder)), count)]
    padding = _PADDING[dim] * comb(ladder + dim, dim)
    unpadded = np.ascontiguousarray((costs - padding).T)
    fresh = ~np.isin(ladder, [tier.forms.degree for tier in level.tiers])
    sums = [unpadded[c].min(axis=0).sum() + len(costs) * padding[c[-1]] for c in choices]
    sums = total(level.comm, sums) + OVERHEAD * np.array([(1 + fresh[c]).sum() for c in choices])
    return ~np.isin(ladder, ladder[choices[agreed(level.comm, np.argmin(sums))]])


@dataclass(frozen=True)
class Outcome:
    """For each cell and degree: its work and priced error, the cells that it becomes, the error."""

    costs: np.ndarray
    cells: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class Forecast:
    """Arrays over a level's cells, and over the degrees of the ``ladder``.

    Attributes
    ----------
    errors, coarseness
        Those of the cells as they are, with each degree.
    orders
        The degrees by which the errors fall with the cells' sizes.
    bisections
        The most that a cell can get.
    exponents
        As in `predicted`.
    """

    level: Level
    ladder: np.ndarray
    errors: np.ndarray
    coarseness: np.ndarray
    orders: np.ndarray
    bisections: np.ndarray
    exponents: np.ndarray

    def outcome(self, price: float, without: np.ndarray) -> Outcome:
        """The cheapest sizes at this price of the error. No degree falls, or is one ``without``."""
        dim, singular = self.level.triangulation.dim, np.isfinite(self.exponents)
        one, conformity, each = _ONE_BISECTION[dim], _CONFORMITY[dim], work(self.ladder, dim)
        orders, exponents = 0.9 * 2 * self.orders / dim, np.where(singular, self.exponents, 1)
        worth, least = price * self.errors / each, self.coarseness.clip(1) ** dim
        layers = np.log2(np.maximum(worth * exponents / 3, 1)) / exponents
        split = (worth * orders / conformity) ** (1 / (orders + 1))
        split = np.maximum(np.minimum(split, one * 2 ** (self.bisections - 1)), least).clip(one)
        split[(least == 1) & (worth * (1 - split**-orders) < conformity * split - 1)] = 1
        cells = np.where(singular, least + 2 * layers, conformity ** (split > 1) * split)
        left = self.errors * np.where(singular, 2 ** (-exponents * layers), split**-orders)
        is_out = without | (self.ladder < self.level.degrees[:, None])
        return Outcome(np.where(is_out, np.inf, each * cells + price * left), cells, left)

    def enough(self, whole: float, reduction: float, growth: float, without: np.ndarray) -> Outcome:
        """That of the least price at which the ``whole`` error falls so far, or the dofs grow."""
        level, dim, low, high = self.level, self.level.triangulation.dim, 0.0, 100.0
        for _ in range(12):
            found = self.outcome(2 ** (middle := (low + high) / 2) / whole, without)
            best = np.arange(len(found.costs)), found.costs.argmin(axis=1)
            dofs = found.cells[best] * self.ladder[best[1]] ** dim / factorial(dim)
            error, dofs = level.sum(np.c_[found.errors[best], dofs])
            is_enough = error <= whole / reduction or dofs >= growth * level.ndofs
            low, high = (low, middle) if agreed(level.comm, is_enough) else (middle, high)
        return self.outcome(2**high / whole, without)
