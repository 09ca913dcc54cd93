"""A nonlinear problem in a region, as the solver sees it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.medium import Medium
from eigcluster._problems.nonlinear.charts import Chart
from eigcluster._problems.nonlinear.dependence import Dependence
from eigcluster._problems.nonlinear.media import DispersiveScalar, DispersiveSystem
from eigcluster._problems.pencil import Pencil
from eigcluster._problems.terms import Term

MAX_VALUES = 500  # in one search, whose work grows like the cube of that


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearPencil(Pencil):
    """Find lambda and u for which the sum of f_k(lambda) ``forms[k]`` vanishes.

    The linear pencil (a, b) is *frozen*: a is that sum at one point near the region, and b a mass
    of the size of its derivative. It gives the norms, the residuals' liftings and the space.

    Unless the ``chart`` is ``final``, it is only the first of a search that widens.
    """

    forms: list[list[Term]]
    dependence: Dependence
    chart: Chart
    final: bool

    def transposed(self) -> Self:
        forms = [[term.transposed() for term in form] for form in self.forms]
        return replace(super().transposed(), forms=forms)

    def medium(self, data: CellData) -> Medium:
        own = self.dependence, self.chart.zone if self.final else None, self.element
        if self.operator:
            return DispersiveScalar(*own, self.probes, data, self.pml)
        return DispersiveSystem(*own, self.probes, data, self.element, self.pml)


def summed(forms: list[list[Term]], factors: list[Any]) -> list[Term]:
    """The terms of the sum of the forms, each times a symbol."""
    sums: dict[int | None, Any] = defaultdict(lambda: defaultdict(int))
    for form, factor in zip(forms, factors, strict=True):
        for term in form:
            for row, column, entry in zip(term.rows, term.columns, term.entries, strict=True):
                sums[term.side][row, column] += factor * entry
    return [Term.of("a term", C, side) for side, C in sums.items()]


def typical_point(chart: Chart, moduli: np.ndarray) -> np.ndarray:
    """The factors at a point of the zone's edge where none is small, turned to a positive modulus.

    ``moduli`` has each form's part in that.
    """
    f = chart.fit(chart.zone.grown(min(chart.room**0.25, 1.1)).edge(32))
    chosen = f[np.log(abs(np.c_[f, f @ moduli]) + 1e-300).sum(axis=1).argmax()]
    return chosen * np.exp(-1j * np.angle(chosen @ moduli))
