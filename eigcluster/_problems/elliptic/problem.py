"""Second-order scalar eigenproblems."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from eigcluster._domains.domain import Domain
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._parallel.runtime import require_stack
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.elliptic.medium import Sampler
from eigcluster._problems.elliptic.operator import Operator
from eigcluster._problems.elliptic.pml import RadialPML, stretch
from eigcluster._problems.sides import boundary_sides
from eigcluster._spectral.regions import Region


@dataclass(frozen=True)
class LongCells:
    """The promise that the wanted modes vary slowly along a mesh's long cells.

    None of them lives mostly in the cells with the tags ``strays``.
    """

    strays: tuple[int, ...]


class EllipticProblem:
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
        require_stack()
        if not isinstance(domain, Domain):
            raise InputError(f"The domain must be an eigcluster.Domain, not {domain!r}.")
        if not isinstance(robin, Mapping | None):
            raise InputError(f"robin must be a dict from sides to coefficients, not {robin!r}.")
        triangulation, robin = domain._triangulation, robin or {}
        _check_pml(triangulation, pml)
        sides = boundary_sides(triangulation, dirichlet, list(robin))

        dim, symbols = triangulation.dim, Symbols(triangulation)
        diameter, center = symbols.constant(triangulation.diameter), symbols.constant(0j)
        size = symbols.cellwise(triangulation.sizes)
        J = stretch(pml, symbols)
        diffusion = symbols.coefficient("diffusion", diffusion, (dim, dim))
        potential = symbols.coefficient("potential", potential)
        weight = symbols.coefficient("weight", weight)
        if convection is not None:
            convection = symbols.coefficient("convection", convection, (dim,))
        alphas = [symbols.coefficient("robin", alpha) for alpha in robin.values()]

        definite = ufl.real(ufl.sym(diffusion))
        modulus = definite * ufl.sqrt(
            ufl.inner(diffusion, diffusion) / ufl.inner(definite, definite)
        )
        self._domain = domain
        self._operator = Operator(
            diffusion=J.determinant * J.inverse * diffusion * J.inverse,
            convection=None if convection is None else J.determinant * J.inverse * convection,
            potential=J.determinant * potential,
            weight=J.determinant * weight,
            robin=alphas,
            stiffness_norm=ufl.real(J.modulus * modulus * J.modulus),
            outside=J.outside,
            diameter=diameter,
            size=size,
            center=center,
            symbols=symbols,
            sampler=Sampler(diffusion, convection, potential, weight, alphas),
            sides=sides,
        )
        self._operator.medium(self._operator.data(triangulation))  # refuses unsound coefficients

    @property
    def domain(self) -> Domain:
        """The domain that the problem was posed on."""
        return self._domain

    def _long_cells(self, region: Region) -> LongCells | None:
        """What is known of the mesh for the modes in a region, if anything. Collective."""
        return None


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
