"""The cell forms of a pencil in one element, which serve all its meshes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.geometry import rule, table
from eigcluster._problems.formulations import norms
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import describe, lagrange, legendre, parts, rebuild
from eigcluster._problems.pencil import Pencil
from eigcluster._problems.terms import Term, terms_of, test_function, trial_function

_TERMS: WeakKeyDictionary[Operator, dict[bool, list[list[Term]]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Forms:
    """Residuals are tested with a *rich* element, whose degree is higher by ``enrichment``.

    ``plain`` asks for the unscaled norms of the paper.
    """

    pencil: Pencil
    element: Any
    enrichment: int
    plain: bool

    @property
    def degree(self) -> int:
        """The highest of the element's fields."""
        return self.element.embedded_superdegree

    @cached_property
    def transposed(self) -> "Forms":
        """The forms of the transposed pencil."""
        return replace(self, pencil=self.pencil.transposed())

    @cached_property
    def rich(self) -> Any:
        """Broken polynomials if the pencil has a flux to join them by, and else the same family."""
        if operator := self.pencil.operator:
            return legendre(operator.dim, self.degree + self.enrichment)
        return rebuild(describe(self.element), self.enrichment)

    @property
    def fine(self) -> int:
        """The degree of the quadrature in the rich forms."""
        return 2 * self.degree + self.enrichment + 4

    def own(self, terms: Any) -> CellForm:
        """Some terms on the element itself."""
        return CellForm(terms, self.element, self.element, 2 * self.degree + 2)

    def tested(self, terms: Any) -> CellForm:
        """Some terms with rich test functions."""
        return CellForm(terms, self.element, self.rich, self.fine)

    @cached_property
    def product(self) -> CellForm:
        """The product of the space V, for a pencil that has an operator."""
        terms = self._operator_terms[0]
        return CellForm(terms, self.element, self.element, 2 * self.degree + 2, not self.plain)

    @cached_property
    def broken_product(self) -> CellForm:
        """DPG's product on the rich element, for such a pencil."""
        degree = 2 * self.rich.embedded_superdegree
        return CellForm(self._operator_terms[1], self.rich, self.rich, degree, frozen=True)

    @property
    def _operator_terms(self) -> list[list[Term]]:
        """Of those two. Writing them out is slow, and they serve every degree."""
        operator = self.pencil.operator
        assert operator
        known = _TERMS.setdefault(operator, {})
        if self.plain not in known:
            linear = lagrange(operator.dim, 1)
            given = operator, trial_function(linear), test_function(linear), self.plain
            known[self.plain] = [terms_of(f(*given)) for f in (norms.product, norms.broken_product)]
        return known[self.plain]

    @cached_property
    def restriction(self) -> np.ndarray:
        """The matrix that restricts a functional from the rich element, on the reference cell."""
        at = rule(self.element.cell.topological_dimension(), 2 * (self.degree + self.enrichment))
        matrix = np.zeros((self.element.dim, self.rich.dim))
        for own, rich in zip(parts(self.element), parts(self.rich), strict=True):
            u, v = (np.concatenate(table(part, at, 0)[: len(part.jets)]) for part in (own, rich))
            tested = v.T * np.tile(at.weights, len(own.jets))
            matrix[own.span, rich.span] = np.linalg.solve(tested @ v, tested @ u).T
        return matrix
