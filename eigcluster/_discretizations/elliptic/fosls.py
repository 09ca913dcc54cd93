"""First-order system least squares."""

from typing import Any

import ufl
from ufl import div, dot, ds, dx, inner

from eigcluster._discretizations.elliptic.forms import Forms
from eigcluster._discretizations.elliptic.minimal_residual import Equation, MinimalResidual
from eigcluster._discretizations.elliptic.tensors import CellForm, arguments
from eigcluster._discretizations.spaces import legendre, raviart_thomas


class FOSLS(MinimalResidual):
    """Find a continuous u and a Raviart-Thomas q that minimise the weighted L2 residuals of

        z weight u - reaction(u) + div q = weight f,      q = flux(u),

    and on Robin sides the H^(-1/2) residual of q . n + alpha u = 0. Each residual is projected on
    broken polynomials, which loses nothing with constant coefficients on straight cells.
    """

    name = "fosls"
    fluxes_on_robin = True

    def equations(self, forms: Forms) -> list[Equation]:
        operator, dim = forms.operator, forms.operator.dim
        test = legendre(dim, forms.degree + forms.enrichment - 2)
        fluxes = raviart_thomas(dim, forms.degree)
        (u, v), (q, _), (w, _) = (arguments(e, test) for e in (forms.trial, fluxes, test))

        def tested(residual: Any) -> CellForm:
            return CellForm(inner(residual, v) * dx, 2 * test.degree + 4)

        # These weights give both residuals the unit of the energy norm.
        stiffness, size = operator.metric(forms.plain)
        if not forms.plain:
            size += abs(operator.center * operator.weight - operator.potential)
        balance = Equation(
            norm=tested(size * operator.smallness() * w),
            stiffness=tested(operator.reaction(u)),
            flux=tested(div(q)),
            mass=tested(operator.weight * u),
        )
        components = zip(
            _whitened(stiffness, operator.flux(u)), _whitened(stiffness, q), strict=True
        )
        L2 = tested(w)
        equations = [balance, *(Equation(L2, tested(a), tested(b)) for a, b in components)]
        return equations + ([_robin(forms)] if operator.robin else [])


def _robin(forms: Forms) -> Equation:
    u, v = arguments(forms.trial, forms.test)
    q, _ = arguments(raviart_thomas(forms.operator.dim, forms.degree), forms.test)
    n = ufl.FacetNormal(u.ufl_function_space().ufl_domain())
    sides = list(enumerate(forms.operator.robin, start=1))
    stiffness = sum(inner(-alpha * u, v) * ds(side) for side, alpha in sides)
    flux = sum(inner(dot(q, n), v) * ds(side) for side, _ in sides)
    return Equation(forms.test_product, CellForm(stiffness, forms.fine), CellForm(flux, forms.fine))


def _whitened(matrix: Any, vector: Any) -> list[Any]:
    """The components of L^-1 vector, where L L^T is the positive definite matrix."""
    dim = vector.ufl_shape[0]
    A, x = [[matrix[i, j] for j in range(dim)] for i in range(dim)], list(vector)
    for k in range(dim):
        for i in range(k + 1, dim):
            factor = A[i][k] / A[k][k]
            A[i], x[i] = (
                [a - factor * b for a, b in zip(A[i], A[k], strict=True)],
                x[i] - factor * x[k],
            )
    return [x[k] / ufl.sqrt(A[k][k]) for k in range(dim)]
