"""The products that go with an operator. With ``plain`` they are the paper's, and have units."""

from typing import Any

import ufl
from ufl import dx, grad, inner

from eigcluster._problems.operator import Operator

_SMALL = 1e-3  # of the domain: in smaller cells, round-off in the gradients would swamp a constant


def metric(operator: Operator, plain: bool) -> tuple[Any, Any]:
    """The factors of (grad u, grad v) and of (u, v) in the H1 product."""
    if plain:
        return ufl.Identity(operator.dim), ufl.as_ufl(1.0)
    mean = ufl.tr(operator.stiffness_norm) / operator.dim
    return operator.stiffness_norm, mean * (2 * ufl.pi / operator.diameter) ** 2


def smallness(operator: Operator) -> Any:
    """1 in ordinary cells, and rising like 1/h^2 in small ones."""
    ratio = _SMALL * operator.diameter / operator.size
    return ufl.max_value(1, ufl.real(ratio * ratio))


def product(operator: Operator, u: Any, v: Any, plain: bool) -> ufl.Form:
    """The H1 product, of the paper's space V."""
    first, zeroth = metric(operator, plain)
    return inner(first * grad(u), grad(v)) * dx + inner(zeroth * u, v) * dx


def broken_product(operator: Operator, u: Any, v: Any, plain: bool) -> ufl.Form:
    """The H1 product of each cell on its own, of the paper's space Y_h."""
    first, zeroth = metric(operator, plain)
    return inner(first * grad(u), grad(v)) * dx + inner(smallness(operator) * zeroth * u, v) * dx
