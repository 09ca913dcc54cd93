"""A user's bilinear form as matrices of coefficients between the jets of its arguments.

A function's *jets* at a point are, component by component, its value and its first derivatives.
Any integrand is ``conj(jets of v) . C (jets of u)``, for a matrix C that varies in space.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from eigcluster._domains.simplices import reference_normals
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.evaluation import CellData, CellExpression, rewrite


@dataclass(frozen=True, eq=False)
class Term:
    """The integral over all cells, or over the facets of one ``side``. Not collective.

    ``entries`` are the expressions of C in these ``rows`` and ``columns``; the rest of it is zero.
    ``normal`` is the count of the constant that stands for a reference facet's normal.
    """

    name: str
    jets: int
    rows: list[int]
    columns: list[int]
    entries: list[Any]
    side: int | None
    normal: int
    kernels: dict[bytes, CellExpression] = field(default_factory=dict, repr=False)

    def transposed(self) -> "Term":
        """The term with u and v exchanged."""
        return replace(self, rows=self.columns, columns=self.rows)

    def kernel(self, points: np.ndarray) -> CellExpression:
        """The entries at reference points, given for each facet or for the one cell."""
        if (key := points.tobytes()) not in self.kernels:
            names = [f"A coefficient of {self.name}"] * len(self.entries)
            self.kernels[key] = CellExpression(self.entries, np.concatenate(points), names)
        return self.kernels[key]

    def holds(self, data: CellData, cells: np.ndarray, place: int) -> np.ndarray:
        """Which of these cells have the term; on their facet ``place``, if it is a side's."""
        if self.side is None:
            return np.ones(len(cells), bool)
        return data.robin[cells, place, self.side]

    def __call__(
        self, data: CellData, cells: np.ndarray, points: np.ndarray, place: int
    ) -> np.ndarray:
        """C at ``points[place]``: shape (cells, points or 1 if it is constant, jets, jets)."""
        normal = {self.normal: reference_normals(points.shape[2])[place] + 0j}
        values = self.kernel(points)(replace(data, constants=data.constants | normal), cells)
        if values.shape[1] > 1:
            values = np.split(values, len(points), axis=1)[place]
        C = np.zeros((*values.shape[:2], self.jets, self.jets), values.dtype)
        C[..., self.rows, self.columns] = values
        return C


class FormSymbols(Symbols):
    """The symbols of a problem's forms, and the ``sides`` of their boundary integrals."""

    def __init__(self, triangulation: Triangulation) -> None:
        super().__init__(triangulation)
        self.sides: list[np.ndarray] = []
        self._normal = self.constant(np.zeros(triangulation.dim, complex))

    def terms(self, name: str, form: Callable[[Any, Any], Any], element: Any) -> list[Term]:
        """The terms of ``form(u, v)``, with copies of the values in it. Collective."""
        mesh = self.triangulation.mesh
        space = fem.functionspace(mesh, element)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        with shared_errors(self.triangulation.comm):
            integrals = [(i, _scalar(name, i, u, v)) for i in _integrals(name, form, u, v)]
        sums: dict[int | None, dict[tuple[int, int], Any]] = {}
        for integral, integrand in integrals:
            entries = _entries(integrand, u, v)
            if not entries:
                continue
            values = self._adopt_all(name, list(entries.values()))
            mask, side = self._support(name, integral), None
            if integral.integral_type() != "cell":
                side = len(self.sides)
                self.sides.append(mask)
            elif integral.subdomain_id() != "everywhere":
                here = ufl.gt(ufl.real(self.cellwise(mask)), 0.5)
                values = [ufl.conditional(here, value, 0) for value in values]
            term = sums.setdefault(side, {})
            for pair, value in zip(entries, values, strict=True):
                term[pair] = term.get(pair, 0) + value
        if not sums:
            raise InputError(f"The form {name} is zero.")
        jets, normal = int(np.prod(u.ufl_shape)) * (1 + mesh.topology.dim), self._normal.count()
        return [
            Term(name, jets, [a for a, _ in C], [b for _, b in C], [*C.values()], side, normal)
            for side, C in sums.items()
        ]

    def _adopt_all(self, name: str, entries: list[Any]) -> list[Any]:
        normal = ufl.dot(self._normal, ufl.JacobianInverse(self.mesh))
        normal = normal / ufl.sqrt(ufl.real(ufl.dot(normal, normal)))
        adopted = self.adopt(name, classes.ExprList(*entries))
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
            if not total(mesh.comm, (found := found.reshape(mask.shape) & everywhere).sum()):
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
    if not isinstance(value := form(u, v), ufl.Form):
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


def _scalar(name: str, integral: Any, u: ufl.Argument, v: ufl.Argument) -> Any:
    """The integrand, written out in single components of the arguments and their gradients."""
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
    return expand_indices(integrand)


def _entries(integrand: Any, u: ufl.Argument, v: ufl.Argument) -> dict[tuple[int, int], Any]:
    """The entries of C that are not zero."""
    components = list(np.ndindex(u.ufl_shape))
    step = 1 + u.ufl_function_space().ufl_domain().topological_dimension()

    def jet(node: Any) -> tuple[Any, int] | None:
        node, index = node.ufl_operands if isinstance(node, classes.Indexed) else (node, ())
        index, slope = tuple(map(int, index)), 0
        if isinstance(node, classes.Grad) and index:
            node, index, slope = node.ufl_operands[0], index[:-1], 1 + index[-1]
        if isinstance(node, ufl.Argument):
            return node, step * components.index(index) + slope
        return None

    def unit(expression: Any, argument: Any, number: int) -> Any:
        def rule(node: Any) -> Any:
            if (found := jet(node)) is None:
                return None
            return (
                ufl.as_ufl(int(found[1] == number))
                if found[0].number() == argument.number()
                else node
            )

        return rewrite(expression, rule)

    jets = range(step * len(components))
    rows = {a: unit(integrand, v, a) for a in jets}
    entries = {(a, b): unit(row, u, b) for a, row in rows.items() for b in jets}
    return {pair: C for pair, C in entries.items() if not isinstance(C, classes.Zero)}
