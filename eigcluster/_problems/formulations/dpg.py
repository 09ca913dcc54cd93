"""The primal discontinuous Petrov-Galerkin method, as in section 4.2 of the paper.

The paper's a_z((u, q), v) is z mass - stiffness + flux. Over the trial functions, a continuous u
and the traces q . n, the method minimises the dual norm of the residual (f, v) - a_z((u, q), v).
That residual's representative in the test space is the paper's epsilon_h.
"""

from ufl import div, ds, dx, grad, inner

from eigcluster._problems.formulations.equation import Equation
from eigcluster._problems.formulations.norms import broken_product
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import lagrange, legendre, raviart_thomas
from eigcluster._problems.terms import test_function, trial_function


def equations(operator: Operator, degree: int, enrichment: int, plain: bool) -> list[Equation]:
    """Neumann and Robin facets have no q, since the stiffness holds their conditions."""
    Y = legendre(operator.dim, degree + enrichment)
    u = trial_function(lagrange(operator.dim, degree))
    q = trial_function(raviart_thomas(operator.dim, degree))
    epsilon, v = trial_function(Y), test_function(Y)

    mass = inner(operator.weight * u, v) * dx
    stiffness = (inner(operator.flux(u), grad(v)) + inner(operator.reaction(u), v)) * dx
    for side, alpha in enumerate(operator.robin):
        stiffness += inner(alpha * u, v) * ds(side)
    flux = inner(div(q), v) * dx + inner(q, grad(v)) * dx  # <q . n, v> over the cell's boundary
    return [Equation(broken_product(operator, epsilon, v, plain), stiffness, flux, mass)]
