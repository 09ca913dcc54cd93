"""Second-order scalar eigenproblems."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ufl import dx, inner
from ufl.classes import Zero

from eigcluster._domains.domain import Domain
from eigcluster._errors import InputError
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.ends import with_singular_ends
from eigcluster._problems.formulations import galerkin
from eigcluster._problems.media.samples import Probe
from eigcluster._problems.media.scalar import ScalarMedium
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import lagrange
from eigcluster._problems.pencil import Pencil, Problem
from eigcluster._problems.pml import BoxPML, RadialPML, Stretch, check_pml, stretch
from eigcluster._problems.sides import boundary_sides
from eigcluster._problems.stretching import stretched_operator
from eigcluster._problems.terms import Term, terms_of, test_function, trial_function, with_plain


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
    wavevector
        On a domain with periods, u(x + a) = exp(i wavevector . a) u(x) for each period a. By
        default u is periodic.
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
        pml: RadialPML | BoxPML | None = None,
        wavevector: ArrayLike | None = None,
    ) -> None:
        super().__init__(domain)
        if not isinstance(robin, Mapping | None):
            raise InputError(f"robin must be a dict from sides to coefficients, not {robin!r}.")
        mesh, robin = domain._triangulation, robin or {}
        check_pml(mesh, pml)
        self._is_radial = isinstance(pml, RadialPML)
        sides = boundary_sides(mesh, dirichlet, list(robin))

        dim, symbols = mesh.dim, Symbols(mesh)
        J = stretch(pml, symbols) if pml else None
        given = {"diffusion": symbols.coefficient("diffusion", diffusion, (dim, dim))}
        given["potential"] = symbols.coefficient("potential", potential)
        given["weight"] = symbols.coefficient("weight", weight)
        if convection is not None:
            given["convection"] = symbols.coefficient("convection", convection, (dim,))
        alphas = [symbols.coefficient("robin", alpha) for alpha in robin.values()]
        given["robin"] = [symbols.constant(0j) if isinstance(a, Zero) else a for a in alphas]

        u, v = trial_function(lagrange(dim, 1)), test_function(lagrange(dim, 1))
        operator = Operator.of(symbols, **{"convection": None} | given)
        written = operator.diffusion, operator.convection, operator.potential, operator.weight
        a, b, power, probes = _terms(_Written(operator, (*written, *operator.robin)))
        if pml and J:
            operator, given["pml"] = self._stretched(operator, J), astuple(pml)
            outside = inner(J.outside * abs(operator.weight) * u, v) * dx
            forms = galerkin.a(operator, u, v), galerkin.b(operator, u, v), outside
            a, b, power = map(with_plain, map(terms_of, forms), (a, b, power))
        held, robin_sides = [sides < 0], [sides == k + 1 for k in range(len(robin))]
        self._pencil = Pencil(
            None, a, b, power, symbols, held, robin_sides, given, probes, operator, pml
        ).at(wavevector)
        self._pencil = with_singular_ends(self._pencil)
        ScalarMedium(probes, self._pencil.data(mesh)).check_weight()

    def _stretched(self, operator: Operator, J: Stretch) -> Operator:
        """The operator in a PML."""
        # Stored results of this kind have the coefficients and the sides of the real position.
        if self._is_radial and operator.dim > 1:
            return operator.stretched(J)
        return stretched_operator(operator, J)


@dataclass(frozen=True)
class _Written:
    """An operator, known by how its coefficients are written. Their numbers are symbols."""

    operator: Operator = field(compare=False)
    coefficients: tuple[Any, ...]


@lru_cache(8)
def _terms(written: _Written) -> tuple[list[Term], list[Term], list[Term], list[Probe]]:
    """Those of a, b and the power, and the probes. A sweep changes only their numbers."""
    operator = written.operator
    u, v = trial_function(lagrange(operator.dim, 1)), test_function(lagrange(operator.dim, 1))
    a, b = (_named(terms_of(form(operator, u, v)), form) for form in (galerkin.a, galerkin.b))
    power = terms_of(inner(abs(operator.weight) * u, v) * dx)
    return a, b, power, Probe.all(a, b, 1 + operator.dim)


def _named(terms: list[Term], form: Any) -> list[Term]:
    """The terms, with the user's word for each entry."""
    names = "weight" if form is galerkin.b else "potential", "convection", "diffusion"
    for term in terms:
        slopes = np.sign([term.rows, term.columns]).sum(axis=0)
        term.names[:] = [names[count] if term.side is None else "robin" for count in slopes]
    return terms
