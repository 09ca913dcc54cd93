"""A scalar second-order operator, which has a flux."""

from dataclasses import dataclass, replace
from typing import Any, Self

import ufl
from ufl import dot, grad

from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.pml import Stretch


@dataclass(frozen=True, eq=False)
class Operator:
    """-div flux(u) + reaction(u) = lambda weight u, with any PML folded into the coefficients.

    Attributes
    ----------
    convection, transport
        The vectors of the first-order terms outside the divergence and under it, or None.
    robin
        The alpha of each of the pencil's sides.
    stiffness_norm
        A positive definite matrix of the size of ``diffusion``.
    diameter, size, center
        Symbols for the domain's diameter, a cell's longest edge and the contour's centre.
    """

    diffusion: Any
    convection: Any
    transport: Any
    potential: Any
    weight: Any
    robin: list[Any]
    stiffness_norm: Any
    diameter: Any
    size: Any
    center: Any

    @classmethod
    def of(cls, symbols: Symbols, diffusion: Any, transport: Any = None, **rest: Any) -> Self:
        """The operator with these coefficients."""
        definite = ufl.real(ufl.sym(diffusion))
        ratio = ufl.sqrt(ufl.inner(diffusion, diffusion) / ufl.inner(definite, definite))
        diameter, center = symbols.constant(symbols.triangulation.diameter), symbols.constant(0j)
        own = {"diameter": diameter, "size": symbols.size, "center": center}
        return cls(
            diffusion, transport=transport, stiffness_norm=ufl.real(definite * ratio), **own, **rest
        )

    @property
    def dim(self) -> int:
        """The dimension of the domain."""
        return self.diffusion.ufl_shape[0]

    def stretched(self, J: Stretch) -> Self:
        """The operator in a PML's complex coordinates. See also `stretched_operator`."""

        def vector(b: Any) -> Any:
            return None if b is None else J.determinant * J.inverse * b

        return replace(
            self,
            diffusion=J.determinant * J.inverse * self.diffusion * J.inverse,
            convection=vector(self.convection),
            transport=vector(self.transport),
            potential=J.determinant * self.potential,
            weight=J.determinant * self.weight,
            stiffness_norm=ufl.real(J.modulus * self.stiffness_norm * J.modulus),
        )

    def transposed(self) -> Self:
        """The operator whose eigenfunctions are the conjugates of the adjoint's."""
        swapped = {"convection": self.transport, "transport": self.convection}
        return replace(self, diffusion=self.diffusion.T, **swapped)

    def flux(self, u: Any) -> Any:
        """What stands under the divergence."""
        flux = self.diffusion * grad(u)
        return flux if self.transport is None else flux + self.transport * u

    def reaction(self, u: Any) -> Any:
        """The terms outside the divergence."""
        drift = 0 if self.convection is None else dot(self.convection, grad(u))
        return drift + self.potential * u
