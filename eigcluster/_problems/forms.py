"""Eigenproblems that are given by a pair of UFL forms."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from eigcluster._domains.domain import Domain
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.ends import with_singular_ends
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.integrals import FormSymbols
from eigcluster._problems.media.medium import Medium
from eigcluster._problems.media.samples import Probe
from eigcluster._problems.media.scalar import ScalarMedium
from eigcluster._problems.media.systems import properties
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import Part, checked, describe, parts, size
from eigcluster._problems.pencil import Pencil, Problem
from eigcluster._problems.pml import BoxPML, RadialPML
from eigcluster._problems.sides import boundary_sides
from eigcluster._problems.stretching import with_pml
from eigcluster._problems.terms import Term

Form = Callable[[Any, Any], ufl.Form]


class FormProblem(Problem):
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
    pml
        An absorbing layer, in which the forms are taken in its complex coordinates. Write them as
        if there were none. The modes are normalised outside it.
    wavevector
        As in `EllipticProblem`.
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
        pml: RadialPML | BoxPML | None = None,
        wavevector: ArrayLike | None = None,
    ) -> None:
        super().__init__(domain)
        mesh = domain._triangulation
        element, symbols = checked(element, mesh.dim), FormSymbols(mesh)
        A, B = symbols.terms("a", a, element), symbols.terms("b", b, element)
        power = B if inner is None else symbols.terms("inner", inner, element)
        held = held_facets(mesh, element, A + B, dirichlet)
        given: dict[str, Any] = {"element": describe(element)}
        for name, terms in ("a", A), ("b", B), ("inner", power):
            given[name] = described(terms)
        jets = size(element) * (1 + mesh.dim)
        pencil = Pencil(
            element, A, B, power, symbols, held, symbols.sides, given, Probe.all(A, B, jets)
        ).at(wavevector)

        pencil = with_singular_ends(pencil)
        data = pencil.data(mesh)
        self._pencil = replace(pencil, operator=as_operator(pencil, data))
        if not self._pencil.operator:
            pencil.medium(data)  # refuses unsound coefficients
        if not is_positive(power, element, data):
            fault = "b is not a positive product. Pass one as inner=, to normalise the modes in."
            raise InputError(fault if inner is None else "inner is not a positive product.")
        self._pencil = with_pml(self._pencil, pml)


def described(form: list[Term]) -> list[Any]:
    """A form, for `Pencil.given`."""
    return [[term.rows, term.columns, term.side, term.entries] for term in form]


def is_positive(form: list[Term], element: Any, data: CellData) -> bool:
    """Whether a form is a product, if only a semidefinite one. Collective."""
    mesh = data.triangulation
    samples = Medium(Probe.all([], form, size(element) * (1 + mesh.dim)), data).samples
    with shared_errors(mesh.comm):
        positive = properties(samples, element)[-1, 1]
    return not anywhere(mesh.comm, not positive)


def as_operator(pencil: Pencil, data: CellData) -> Operator | None:
    """The operator of an `EllipticProblem` that has these forms, if there is one. Collective."""
    a, b = (
        {
            (t.side, i, j): C
            for t in form
            for i, j, C in zip(t.rows, t.columns, t.entries, strict=True)
        }
        for form in (pencil.a, pencil.b)
    )
    slopes, value = range(1, 1 + data.triangulation.dim), (None, 0, 0)
    if pencil.element.reference_value_shape or b.keys() != {value}:
        return None

    def taken(keys: list[tuple[Any, int, int]]) -> Any:
        return ufl.as_vector([a.pop(key, 0) for key in keys]) if a.keys() & keys else None

    rows = [taken([(None, i, j) for j in slopes]) for i in slopes]
    coefficients = {
        "convection": taken([(None, 0, j) for j in slopes]),
        "transport": taken([(None, i, 0) for i in slopes]),
        "potential": a.pop(value, 0),
        "robin": [a.pop((side, 0, 0), 0) for side in range(len(pencil.sides))],
    }
    if a or any(row is None for row in rows):
        return None
    with suppress(InputError), shared_errors(data.triangulation.comm):
        ScalarMedium(pencil.probes, data).check_weight()
        return Operator.of(pencil.symbols, ufl.as_tensor(rows), weight=b[value], **coefficients)
    return None


def _is_differentiated(part: Part, terms: list[Term]) -> bool:
    used = np.isin(part.jets, np.concatenate([term.rows + term.columns for term in terms]))
    if not used.any():
        raise InputError(f"The sub-element {part.owner} appears in neither a nor b.")
    if used[:, 1:].any() and part.element.discontinuous:
        raise InputError("The forms differentiate a discontinuous field, which is not conforming.")
    return bool(used[:, 1:].any())


def held_facets(
    mesh: Triangulation, element: Any, terms: list[Term], dirichlet: Any
) -> list[np.ndarray]:
    """`Pencil.held`, from the user's ``dirichlet``. Collective."""
    smooth = [_is_differentiated(part, terms) for part in parts(element)]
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
