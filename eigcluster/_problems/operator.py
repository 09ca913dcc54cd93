"""A scalar second-order operator, which has a flux."""

from dataclasses import dataclass, replace
from typing import Any, Self

import ufl
from ufl import dot, grad

from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.pml import Stretch


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Those of `EllipticProblem`, as UFL. ``robin`` has an alpha for each of the pencil's sides."""

    diffusion: Any
    convection: Any
    potential: Any
    weight: Any
    robin: list[Any]


@dataclass(frozen=True, eq=False)
class Operator(Coefficients):
    """-div flux(u) + reaction(u) = lambda weight u, with a PML folded into the ``given`` values.

    ``stiffness_norm`` is a positive definite matrix of the size of ``diffusion``. ``diameter``,
    ``size`` and ``center`` are symbols for the domain's, a cell's longest edge and the contour's.
    """

    given: Coefficients
    has_pml: bool
    stiffness_norm: Any
    diameter: Any
    size: Any
    center: Any
    is_transposed: bool = False

    @classmethod
    def of(cls, given: Coefficients, symbols: Symbols, pml: Stretch | None = None) -> Self:
        """The operator in the coordinates that the PML stretches."""
        J, A, b = pml or Stretch(1, 1, 1, 1), given.diffusion, given.convection
        definite = ufl.real(ufl.sym(A))
        modulus = definite * ufl.sqrt(ufl.inner(A, A) / ufl.inner(definite, definite))
        return cls(
            diffusion=J.determinant * J.inverse * A * J.inverse,
            convection=None if b is None else J.determinant * J.inverse * b,
            potential=J.determinant * given.potential,
            weight=J.determinant * given.weight,
            robin=given.robin,
            given=given,
            has_pml=pml is not None,
            stiffness_norm=ufl.real(J.modulus * modulus * J.modulus),
            diameter=symbols.constant(symbols.triangulation.diameter),
            size=symbols.size,
            center=symbols.constant(0j),
        )

    @property
    def dim(self) -> int:
        """The dimension of the domain."""
        return self.diffusion.ufl_shape[0]

    def transposed(self) -> Self:
        """The operator whose eigenfunctions are the conjugates of the adjoint's."""
        return replace(self, diffusion=self.diffusion.T, is_transposed=not self.is_transposed)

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
