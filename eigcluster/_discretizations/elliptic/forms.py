"""The cell forms of an elliptic operator at one degree, which serve all its meshes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import basix
import numpy as np
from ufl import div, dx, grad, inner

from eigcluster._discretizations.elliptic.tensors import CellForm, arguments
from eigcluster._discretizations.spaces import lagrange, legendre, raviart_thomas, shared_dofs
from eigcluster._problems.elliptic.operator import Operator


@dataclass(frozen=True, eq=False)
class Forms:
    """Forms on Lagrange functions of ``degree``. The *rich* ones test with broken polynomials.

    Those have a degree higher by ``enrichment``. ``plain`` asks for the unscaled H1 norm.
    """

    operator: Operator
    degree: int
    enrichment: int
    plain: bool

    @cached_property
    def transposed(self) -> "Forms":
        """The forms of the transposed operator."""
        return replace(self, operator=self.operator.transposed())

    @property
    def trial(self) -> Any:
        """The element of the eigenfunctions."""
        return lagrange(self.operator.dim, self.degree)

    @property
    def test(self) -> Any:
        """The rich element."""
        return legendre(self.operator.dim, self.degree + self.enrichment)

    @property
    def fine(self) -> int:
        """The degree of the quadrature in the rich forms."""
        return 2 * self.degree + self.enrichment + 4

    @cached_property
    def pencil(self) -> list[CellForm]:
        """Galerkin's A and B."""
        u, v = arguments(self.trial, self.trial)
        return [CellForm(f(u, v), 2 * self.degree + 2) for f in (self.operator.a, self.operator.b)]

    @cached_property
    def rich_pencil(self) -> list[CellForm]:
        """A and B, with rich test functions."""
        u, v = arguments(self.trial, self.test)
        return [CellForm(f(u, v), self.fine) for f in (self.operator.a, self.operator.b)]

    @cached_property
    def product(self) -> CellForm:
        """The product of the space V."""
        u, v = arguments(self.trial, self.trial)
        return CellForm(self.operator.product(u, v, self.plain), 2 * self.degree + 2)

    @cached_property
    def power(self) -> CellForm:
        """The product that normalises the modes."""
        return CellForm(self.operator.power(*arguments(self.trial, self.trial)), self.fine)

    @cached_property
    def test_product(self) -> CellForm:
        """The broken H1 product of the rich space."""
        if not self.plain:
            return self.lifting_product
        form = self.operator.broken_product(*arguments(self.test, self.test), plain=True)
        return CellForm(form, 2 * self.test.degree)

    @cached_property
    def lifting_product(self) -> CellForm:
        """The broken energy product, in which a residual's square is an eigenvalue's error."""
        form = self.operator.broken_product(*arguments(self.test, self.test))
        return CellForm(form, 2 * self.test.degree, frozen=True)

    @cached_property
    def trace(self) -> CellForm:
        """The integral of (q . n) v over the cell's boundary."""
        fluxes = raviart_thomas(self.operator.dim, self.degree)
        q, v = arguments(fluxes, self.test)
        form = inner(div(q), v) * dx + inner(q, grad(v)) * dx
        # The Piola map cancels the Jacobian, on curved cells too.
        return CellForm(form, self.degree + self.test.degree, shared_dofs(fluxes), frozen=True)

    @cached_property
    def restriction(self) -> np.ndarray:
        """The matrix that restricts a functional from the rich space to the trial space."""
        points, weights = basix.make_quadrature(self.test.cell_type, 2 * self.test.degree)
        u, v = (e.basix_element.tabulate(0, points)[0, ..., 0] for e in (self.trial, self.test))
        return (u.T * weights) @ v
