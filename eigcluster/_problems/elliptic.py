"""Second-order scalar eigenproblems."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
from mpi4py import MPI
from ufl import dx, inner

from eigcluster._domains.domain import Domain
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.formulations import galerkin
from eigcluster._problems.media.scalar import ScalarMedium
from eigcluster._problems.operator import Coefficients, Operator
from eigcluster._problems.parts import lagrange
from eigcluster._problems.pencil import Pencil, Problem
from eigcluster._problems.pml import RadialPML, stretch
from eigcluster._problems.sides import boundary_sides
from eigcluster._problems.terms import terms_of, test_function, trial_function


class EllipticProblem(Problem):
    """-div(diffusion grad u) + convection . grad u + potential u = lambda weight u.

    A coefficient is a number, an array where that fits, a function from the UFL spatial coordinate
    to a UFL expression, or a dict from cell tags to any of these. It may be or contain a
    ``fem.Constant``, or a Lagrange or DG ``fem.Function`` on ``domain.mesh``; their values are
    copied now. A side is a facet tag, or a locator ``x -> bool array``. Collective.

    Parameters
    ----------
    dirichlet
        The sides where u = 0: a list, None, or ``"all"`` of the boundary that ``robin`` leaves.
        The rest of the boundary is Neumann.
    robin
        ``{side: alpha}`` sets diffusion grad u . n + alpha u = 0.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        diffusion: Any = 1,
        convection: Any = None,
        potential: Any = 0,
        weight: Any = 1,
        dirichlet: Any = "all",
        robin: Mapping[Any, Any] | None = None,
        pml: RadialPML | None = None,
    ) -> None:
        super().__init__(domain)
        if not isinstance(robin, Mapping | None):
            raise InputError(f"robin must be a dict from sides to coefficients, not {robin!r}.")
        mesh, robin = domain._triangulation, robin or {}
        _check_pml(mesh, pml)
        sides = boundary_sides(mesh, dirichlet, list(robin))

        dim, symbols = mesh.dim, Symbols(mesh)
        J = stretch(pml, symbols) if pml else None
        diffusion = symbols.coefficient("diffusion", diffusion, (dim, dim))
        potential = symbols.coefficient("potential", potential)
        weight = symbols.coefficient("weight", weight)
        if convection is not None:
            convection = symbols.coefficient("convection", convection, (dim,))
        alphas = [symbols.coefficient("robin", alpha) for alpha in robin.values()]
        given = Coefficients(diffusion, convection, potential, weight, alphas)
        operator, named = (
            Operator.of(given, symbols, J),
            vars(given) | {"pml": pml and astuple(pml)},
        )

        u, v = trial_function(lagrange(dim, 1)), test_function(lagrange(dim, 1))
        power = inner((J.outside if J else 1) * abs(operator.weight) * u, v) * dx
        self._pencil = Pencil(
            element=None,
            a=terms_of(galerkin.a(operator, u, v)),
            b=terms_of(galerkin.b(operator, u, v)),
            power=terms_of(power),
            symbols=symbols,
            held=[sides < 0],
            sides=[sides == k + 1 for k in range(len(robin))],
            given={name: value for name, value in named.items() if value is not None},
            operator=operator,
        )
        ScalarMedium(operator, self._pencil.data(mesh)).check_weight()


def _check_pml(triangulation: Triangulation, pml: RadialPML | None) -> None:
    if pml is None:
        return
    if not isinstance(pml, RadialPML):
        raise InputError(f"pml must be an eigcluster.RadialPML, not {pml!r}.")
    radii = np.linalg.norm(triangulation.vertices, axis=2)
    reach = float(total(triangulation.comm, radii.max(initial=0), MPI.MAX))
    if pml.end > reach * (1 + 1e-3) or pml.start >= reach:
        raise InputError(
            f"The PML from r = {pml.start:g} to {pml.end:g} lies outside the domain, which "
            f"reaches only to r = {reach:g} from the origin."
        )
