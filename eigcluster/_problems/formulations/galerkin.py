"""Galerkin's method: find a continuous u with z b(u, v) - a(u, v) = b(f, v) for all continuous v.

The left side is the paper's b_z(u, v).
"""

from typing import Any

from ufl import Form, ds, dx, grad, inner

from eigcluster._problems.operator import Operator


def a(operator: Operator, u: Any, v: Any, dx: Any = dx, ds: Any = ds) -> Form:
    """The operator's form. ``ds(k)`` is the side of ``operator.robin[k]``."""
    form = (inner(operator.flux(u), grad(v)) + inner(operator.reaction(u), v)) * dx
    for side, alpha in enumerate(operator.robin):
        form += inner(alpha * u, v) * ds(side)
    return form


def b(operator: Operator, u: Any, v: Any, dx: Any = dx) -> Form:
    """The form that the eigenvalue multiplies."""
    return inner(operator.weight * u, v) * dx
