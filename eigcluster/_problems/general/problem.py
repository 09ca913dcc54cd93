"""Eigenproblems that are given by a pair of UFL forms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import ufl

from eigcluster._domains.domain import Domain
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.runtime import require_stack
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.general.medium import FormMedium, Samples
from eigcluster._problems.general.terms import FormSymbols, Term
from eigcluster._problems.parts import Part, checked, parts
from eigcluster._problems.sides import boundary_sides

Form = Callable[[Any, Any], ufl.Form]


class FormProblem:
    """Find lambda and u with a(u, v) = lambda b(u, v) for all v, by Galerkin's method.

    The forms are sums of integrals ``dx``, ``ds``, ``dx(tag)`` and ``ds(tag)``, with first
    derivatives at most. They may hold a ``fem.Constant``, or a Lagrange or DG ``fem.Function`` on
    ``domain.mesh``; their values are copied now. Collective.

    Parameters
    ----------
    element
        A ``basix.ufl`` element, or a tuple (family, degree[, shape]). It must be conforming and
        free of spurious modes for these forms.
    a, b
        Functions of the trial and the test function that return UFL forms.
    dirichlet
        The sides where the trace of u is zero: a list, None or ``"all"``. A field that the forms
        do not differentiate, such as a pressure, has no trace. A dict from the numbers of
        sub-elements to such values treats each on its own.
    inner
        A positive product to normalise the modes in. By default it is b, which must then be one.
    """

    def __init__(
        self,
        domain: Domain,
        element: Any,
        a: Form,
        b: Form,
        *,
        dirichlet: Any = "all",
        inner: Form | None = None,
    ) -> None:
        require_stack()
        if not isinstance(domain, Domain):
            raise InputError(f"The domain must be an eigcluster.Domain, not {domain!r}.")
        mesh = domain._triangulation
        element, symbols = checked(element, mesh.dim), FormSymbols(mesh)
        A, B = symbols.terms("a", a, element), symbols.terms("b", b, element)
        power = B if inner is None else symbols.terms("inner", inner, element)
        smooth = [_is_differentiated(part, A + B, mesh.dim) for part in parts(element)]
        held = _held(mesh, element, smooth, dirichlet)
        self._domain, self._element = domain, element
        self._pencil = Pencil(A, B, power, symbols, held)

        data = self._pencil.data(mesh)
        self._pencil.medium(data, element)  # refuses unsound coefficients
        if not Samples.of(power, data).positive:
            fault = "b is not a positive product. Pass one as inner=, to normalise the modes in."
            raise InputError(fault if inner is None else "inner is not a positive product.")

    @property
    def domain(self) -> Domain:
        """The domain that the problem was posed on."""
        return self._domain


@dataclass(frozen=True, eq=False)
class Pencil:
    """The terms of a, of b, and of the product that normalises the modes.

    ``held`` has for each part of the element its Dirichlet facets on the first mesh.
    """

    a: list[Term]
    b: list[Term]
    power: list[Term]
    symbols: FormSymbols
    held: list[np.ndarray]

    def transposed(self) -> Self:
        """The pencil with u and v exchanged."""
        a, b = ([term.transposed() for term in form] for form in (self.a, self.b))
        return replace(self, a=a, b=b)

    def data(self, mesh: Triangulation) -> CellData:
        """The values of all symbols on a refinement of the first mesh. Collective.

        Its ``dirichlet`` has a last axis over the parts, and its ``robin`` one over the sides.
        """
        first = self.symbols.triangulation
        masks = [*self.held, *self.symbols.sides]
        masks = [mesh.inherit_facets(first, mask.astype(np.int64)) > 0 for mask in masks]
        dirichlet, sides = np.dsplit(np.dstack(masks), [len(self.held)])
        fields = self.symbols.fields_on(mesh)
        return CellData(mesh, self.symbols.constants, fields, dirichlet, sides)

    def medium(self, data: CellData, element: Any) -> FormMedium:
        """Samples of the coefficients. Collective."""
        return FormMedium(Samples.of(self.a, data), Samples.of(self.b, data), data, element)


def _is_differentiated(part: Part, terms: list[Term], dim: int) -> bool:
    jets = np.concatenate([term.rows + term.columns for term in terms])
    components, slopes = np.divmod(jets, 1 + dim)
    if not np.isin(part.components, components).any():
        raise InputError(f"The sub-element {part.owner} appears in neither a nor b.")
    found = bool(np.isin(part.components, components[slopes > 0]).any())
    if found and part.element.discontinuous:
        raise InputError("The forms differentiate a discontinuous field, which is not conforming.")
    return found


def _held(
    mesh: Triangulation, element: Any, smooth: list[bool], dirichlet: Any
) -> list[np.ndarray]:
    if not isinstance(dirichlet, Mapping):
        facets = boundary_sides(mesh, dirichlet, []) < 0
        return [facets & has_trace for has_trace in smooth]
    count = len(element.sub_elements) or 1
    for key in dirichlet:
        if key not in range(count):
            raise InputError(
                f"The keys of dirichlet are numbers of sub-elements, from 0 to {count - 1}, "
                f"not {key!r}."
            )
    owners = [boundary_sides(mesh, dirichlet.get(owner), []) < 0 for owner in range(count)]
    return [owners[part.owner] for part in parts(element)]
