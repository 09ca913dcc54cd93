"""The forms of a second-order operator, and the norms that go with them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import ufl
from ufl import dot, ds, dx, grad, inner

from eigcluster._domains.triangulation import Triangulation
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.elliptic.medium import Medium, Sampler
from eigcluster._problems.evaluation import CellData


@dataclass(frozen=True, eq=False)
class Operator:
    """The pencil a(u, v) = lambda b(u, v), with any PML folded into its coefficients.

    ``stiffness_norm`` is a positive definite matrix of the size of ``diffusion``. ``outside`` is 0
    in the PML and 1 elsewhere. ``size`` and ``center`` are symbols for a cell's longest edge and
    for the middle of the region.
    """

    diffusion: Any
    convection: Any
    potential: Any
    weight: Any
    robin: list[Any]
    stiffness_norm: Any
    outside: Any
    diameter: Any
    size: Any
    center: Any
    symbols: Symbols
    sampler: Sampler
    sides: np.ndarray  # on the first mesh: -1 on Dirichlet facets, k on those of robin[k - 1]
    is_transposed: bool = False

    @property
    def dim(self) -> int:
        """The dimension of the domain."""
        return self.symbols.triangulation.dim

    def transposed(self) -> Self:
        """The operator whose eigenfunctions are the conjugates of the adjoint's."""
        return replace(self, diffusion=self.diffusion.T, is_transposed=not self.is_transposed)

    def data(self, triangulation: Triangulation) -> CellData:
        """The values of all symbols on a refinement of the first mesh. Collective."""
        sides = triangulation.inherit_facets(self.symbols.triangulation, self.sides)
        fields = self.symbols.fields_on(triangulation)
        fields[self.size.count()] = triangulation.sizes[:, None] + 0j
        return CellData(
            triangulation, self.symbols.constants, fields, sides < 0, np.maximum(sides, 0)
        )

    def medium(self, data: CellData) -> Medium:
        """Samples of the coefficients. Collective."""
        return self.sampler(data, has_pml=not isinstance(self.outside, int))

    def flux(self, u: Any) -> Any:
        """What stands under the divergence."""
        if self.convection is not None and self.is_transposed:
            return self.diffusion * grad(u) + self.convection * u
        return self.diffusion * grad(u)

    def reaction(self, u: Any) -> Any:
        """The terms outside the divergence."""
        if self.convection is not None and not self.is_transposed:
            return dot(self.convection, grad(u)) + self.potential * u
        return self.potential * u

    def a(self, u: Any, v: Any) -> ufl.Form:
        """The operator's form."""
        form = inner(self.flux(u), grad(v)) * dx + inner(self.reaction(u), v) * dx
        for side, alpha in enumerate(self.robin, start=1):
            form += inner(alpha * u, v) * ds(side)
        return form

    def b(self, u: Any, v: Any) -> ufl.Form:
        """The form that the eigenvalue multiplies."""
        return inner(self.weight * u, v) * dx

    def power(self, u: Any, v: Any) -> ufl.Form:
        """The product in which modes are normalised."""
        return inner(self.outside * abs(self.weight) * u, v) * dx

    def metric(self, plain: bool) -> tuple[Any, Any]:
        """The factors of (grad u, grad v) and of (u, v) in the H1 product.

        Unless ``plain``, they scale with the diffusion and the domain, so that units do not matter.
        """
        if plain:
            return ufl.Identity(self.dim), ufl.as_ufl(1.0)
        mean = ufl.tr(self.stiffness_norm) / self.dim
        return self.stiffness_norm, mean * (2 * np.pi / self.diameter) ** 2

    def smallness(self) -> Any:
        """1 in ordinary cells, and rising like 1/h^2 in those below a thousandth of the domain."""
        ratio = 1e-3 * self.diameter / self.size
        return ufl.max_value(1, ufl.real(ratio * ratio))

    def product(self, u: Any, v: Any, plain: bool = False) -> ufl.Form:
        """The H1 product, of the paper's space V."""
        first, zeroth = self.metric(plain)
        return inner(first * grad(u), grad(v)) * dx + inner(zeroth * u, v) * dx

    def broken_product(self, u: Any, v: Any, plain: bool = False) -> ufl.Form:
        """The H1 product of one cell, weighted so that round-off cannot lose its constants."""
        first, zeroth = self.metric(plain)
        return inner(first * grad(u), grad(v)) * dx + inner(self.smallness() * zeroth * u, v) * dx
