"""The primal discontinuous Petrov-Galerkin method."""

from eigcluster._discretizations.elliptic.forms import Forms
from eigcluster._discretizations.elliptic.minimal_residual import Equation, MinimalResidual


class DPG(MinimalResidual):
    """Find a continuous u and facet fluxes q . n that minimise, over broken H1 test functions v,

        b(f, v) - z b(u, v) + a(u, v) - <q . n, v>.

    Neumann and Robin facets have no flux, since the form a holds their conditions.
    """

    name = "dpg"

    def equations(self, forms: Forms) -> list[Equation]:
        a, b = forms.rich_pencil
        return [Equation(norm=forms.test_product, stiffness=a, flux=forms.trace, mass=b)]
