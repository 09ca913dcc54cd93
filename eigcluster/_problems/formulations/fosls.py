"""First-order system least squares, as in section 4.1 of the paper, whose q is our -q.

Over a continuous u and a Raviart-Thomas q, the method minimises the weighted L2 residuals of

    z weight u - reaction(u) + div q = weight f,      q - flux(u) = 0,

and on Robin sides the H^(-1/2) residual of q . n + alpha u = 0. Each residual is projected on
broken polynomials, which loses nothing with constant coefficients on straight cells.
"""

from typing import Any

import ufl
from ufl import div, dot, ds, dx, inner

from eigcluster._problems.formulations.equation import Equation
from eigcluster._problems.formulations.norms import broken_product, metric, smallness
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import lagrange, legendre, raviart_thomas
from eigcluster._problems.terms import facet_normal, test_function, trial_function


def equations(operator: Operator, degree: int, enrichment: int, plain: bool) -> list[Equation]:
    """The balance, each component of the flux, and the Robin condition."""
    Y = legendre(operator.dim, degree + enrichment - 2)
    u = trial_function(lagrange(operator.dim, degree))
    q = trial_function(raviart_thomas(operator.dim, degree))
    w, v = trial_function(Y), test_function(Y)

    reaction = operator.reaction(u)
    if isinstance(reaction, ufl.classes.Zero):  # as for 0 / r^2; UFL has no integral of that
        reaction = (operator.size - operator.size) * u

    # These weights give both residuals the unit of the energy norm.
    A, size = metric(operator, plain)
    if not plain:
        size += abs(operator.center * operator.weight - operator.potential)
    balance = Equation(
        norm=inner(size * smallness(operator) * w, v) * dx,
        mass=inner(operator.weight * u, v) * dx,
        stiffness=inner(reaction, v) * dx,
        flux=inner(div(q), v) * dx,
    )
    L2 = inner(w, v) * dx
    system = [balance] + [
        Equation(norm=L2, stiffness=inner(flux_i, v) * dx, flux=inner(q_i, v) * dx)
        for flux_i, q_i in zip(_whitened(A, operator.flux(u)), _whitened(A, q), strict=True)
    ]
    if sides := list(enumerate(operator.robin)):
        Y, n = legendre(operator.dim, degree + enrichment), facet_normal(operator.dim)
        w, v = trial_function(Y), test_function(Y)
        stiffness = sum(inner(-alpha * u, v) * ds(side) for side, alpha in sides)
        flux = sum(inner(dot(q, n), v) * ds(side) for side, _ in sides)
        system.append(Equation(broken_product(operator, w, v, plain), stiffness, flux))
    return system


def _whitened(matrix: Any, vector: Any) -> list[Any]:
    """The components of L^-1 vector, where L L^T is the positive definite matrix."""
    dim = vector.ufl_shape[0]
    A, x = [[matrix[i, j] for j in range(dim)] for i in range(dim)], list(vector)
    for k in range(dim):
        for i in range(k + 1, dim):
            factor = A[i][k] / A[k][k]
            A[i] = [a - factor * b for a, b in zip(A[i], A[k], strict=True)]
            x[i] = x[i] - factor * x[k]
    return [x[k] / ufl.sqrt(A[k][k]) for k in range(dim)]
