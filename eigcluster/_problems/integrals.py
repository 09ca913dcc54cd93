"""From the integrals of a user's forms to terms on the abstract mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import MeshTags
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.evaluation import rewrite
from eigcluster._problems.terms import Entries, Term, entries, facet_normal


class FormSymbols(Symbols):
    """The symbols of a problem's forms, and the ``sides`` of their boundary integrals."""

    def __init__(self, triangulation: Triangulation) -> None:
        super().__init__(triangulation)
        self.sides: list[np.ndarray] = []

    def terms(
        self, name: str, form: Callable[[Any, Any], Any], element: Any, optional: bool = False
    ) -> list[Term]:
        """The terms of ``form(u, v)``, with copies of the values in it. Collective.

        Only an ``optional`` form may be zero, and then has none.
        """
        space = self.triangulation.space(element)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        with shared_errors(self.triangulation.comm):
            integrals = [(i, _integrand(name, i, u, v)) for i in _integrals(name, form, u, v)]
        sums: dict[int | None, Entries] = {}
        for integral, integrand in integrals:
            if not (C := entries(integrand, u, v)):
                continue
            values = self._adopt_all(name, list(C.values()))
            mask, side = self._support(name, integral), None
            if integral.integral_type() != "cell":
                side = len(self.sides)
                self.sides.append(mask)
            elif integral.subdomain_id() != "everywhere":
                here = ufl.gt(ufl.real(self.cellwise(mask)), 0.5)
                values = [ufl.conditional(here, value, 0) for value in values]
            term = sums.setdefault(side, {})
            for pair, value in zip(C, values, strict=True):
                term[pair] = term.get(pair, 0) + value
        if not sums and not optional:
            raise InputError(f"The form {name} is zero.")
        return [Term.of(name, C, side) for side, C in sums.items()]

    def _adopt_all(self, name: str, values: list[Any]) -> list[Any]:
        normal = facet_normal(self.triangulation.dim)
        adopted = self.adopt(name, classes.ExprList(*values))
        adopted = rewrite(adopted, lambda n: normal if isinstance(n, ufl.FacetNormal) else None)
        return list(adopted.ufl_operands)

    def _check_terminal(self, name: str, node: Any) -> None:
        if not isinstance(node, ufl.FacetNormal):
            super()._check_terminal(name, node)

    def _support(self, name: str, integral: Any) -> np.ndarray:
        """Which cells, or which facets (cells, dim + 1), the integral runs over."""
        mesh, tags = self.triangulation, integral.subdomain_data()
        in_cells, ids = integral.integral_type() == "cell", integral.subdomain_id()
        everywhere = np.ones(mesh.num_cells, bool) if in_cells else mesh.exterior
        if ids == "everywhere":
            return everywhere
        mask = np.zeros(everywhere.shape, bool)
        for tag in ids if isinstance(ids, tuple) else [ids]:
            if tags is None:
                found = mesh.cells_in(tag) if in_cells else mesh.facets_in(tag)
            else:
                found = _tagged(name, mesh, tags, tag, mesh.dim - (not in_cells))
            if not anywhere(mesh.comm, found := found.reshape(mask.shape) & everywhere):
                where = "cell" if in_cells else "boundary facet"
                raise InputError(f"{name} integrates over the tag {tag}, which no {where} has.")
            mask |= found
        return mask


def _tagged(name: str, mesh: Triangulation, tags: Any, tag: int, dim: int) -> np.ndarray:
    """Which of each cell's entities of this dimension have the tag, in the user's own MeshTags."""
    topology = mesh.mesh.topology
    fits = isinstance(tags, MeshTags) and tags.dim == dim
    if not fits or tags.topology is not topology._cpp_object:
        raise InputError(
            f"The subdomain_data in {name} must be MeshTags of dimension {dim} on domain.mesh."
        )
    topology.create_connectivity(mesh.dim, dim)
    entities = topology.connectivity(mesh.dim, dim)
    return np.isin(entities.array[: entities.offsets[mesh.num_cells]], tags.find(tag))


def _integrals(name: str, form: Any, u: ufl.Argument, v: ufl.Argument) -> tuple[Any, ...]:
    if not callable(form) or isinstance(form, ufl.Form):
        raise InputError(f"{name} must be a function of (u, v) that returns a UFL form.")
    try:
        value = form(u, v)
    except ValueError as error:
        if "missing an integration domain" not in str(error):
            raise
        raise InputError(
            f"An integrand of {name} has neither u nor v, as when a factor is exactly 0. Put such "
            "a factor outside its integral: c * (inner(u, v) * dx)."
        ) from error
    if not isinstance(value, ufl.Form):
        raise InputError(
            f"{name}(u, v) must return a UFL form, such as inner(u, v) * dx, "
            f"but returned a {type(value).__name__}."
        )
    for integral in value.integrals():
        if integral.integral_type() not in ("cell", "exterior_facet"):
            raise InputError(
                f"{name} has an integral of type {integral.integral_type()}, and only dx and ds "
                "are supported."
            )
        if integral.ufl_domain() != u.ufl_function_space().ufl_domain():
            raise InputError(f"{name} integrates over another mesh than domain.mesh.")
    return value.integrals()


def _integrand(name: str, integral: Any, u: ufl.Argument, v: ufl.Argument) -> Any:
    """The integrand, if it is sound, with its derivatives expanded."""
    integrand = expand_derivatives(integral.integrand())
    if isinstance(integrand, classes.Zero):
        return integrand
    try:
        check_integrand_arity(integrand, (v, u))
    except ArityMismatch:
        raise InputError(f"Each term of {name} must be linear in u and in v.") from None
    if extract_type(integrand, ufl.Argument) != {u, v}:
        raise InputError(f"Each term of {name} must be linear in u and in v, and in no others.")
    operands = [node.ufl_operands[0] for node in extract_type(integrand, classes.Grad)]
    if any(isinstance(w, classes.Grad) and extract_type(w, ufl.Argument) for w in operands):
        raise InputError(f"{name} has second derivatives of u or v, which no element here has.")
    if integral.integral_type() == "cell" and extract_type(integrand, ufl.FacetNormal):
        raise InputError(f"{name} has a facet normal in an integral over cells.")
    return integrand
