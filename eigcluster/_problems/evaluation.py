"""UFL expressions evaluated in cells, by kernels that compile once and serve every mesh.

Expressions live on an abstract mesh, with abstract constants and coefficients that are known by
their count. The numbers come from a `CellData`, so a new mesh or a new number compiles nothing.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants, extract_type
from ufl.classes import (
    ConstantValue,
    GeometricQuantity,
    MultiIndex,
    Power,
    RealValue,
    SpatialCoordinate,
    Terminal,
)

from eigcluster._domains.faults import spell
from eigcluster._domains.simplices import CELL_TYPES, middle
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.cache import compile_expression, signature_of

NORMAL = 0  # the count of the constant that stands for a reference facet's normal


@dataclass(frozen=True)
class CellData:
    """The numbers behind a problem's symbols, on the owned cells of one triangulation.

    ``fields`` hold each cell's dofs, shape (cells, n). The masks ``dirichlet`` and ``sides`` run
    over the cells, their facets, and the element's parts or the boundary integrals. ``phases`` are
    the pencil's. If that has a PML, ``unstretched`` marks the cells that lie clear of it.
    """

    triangulation: Triangulation
    constants: dict[int, np.ndarray]
    fields: dict[int, np.ndarray]
    dirichlet: np.ndarray
    sides: np.ndarray
    phases: tuple[complex, ...] = ()
    unstretched: np.ndarray | None = None

    def __post_init__(self) -> None:
        _ = self.triangulation.mesh  # Building it is collective, and the cell work is not.

    def within(self, side: int | None, cells: Any, facet: int) -> np.ndarray:
        """Which of these cells have that facet on a side; all of them for the side None."""
        on_sides = self.sides[cells, facet]
        return np.arange(len(on_sides)) if side is None else np.flatnonzero(on_sides[:, side])


@cache
def abstract_mesh(dim: int) -> ufl.Mesh:
    """The mesh that all expressions are written on."""
    return _mesh_with(basix.ufl.element("P", CELL_TYPES[dim], 1, shape=(dim,)))


def _mesh_with(coordinate_element: Any) -> ufl.Mesh:
    # UFL orders operands by ids and counts; fixed ones give the same kernel in every run.
    return ufl.Mesh(coordinate_element, ufl_id=10**9)


def rewrite(expression: Any, rule: Callable[[Any], Any]) -> Any:
    """Rebuild an expression from the top down, with ``rule(node)`` wherever that is not None."""
    done: dict[Any, Any] = {}

    def visit(node: Any) -> Any:
        if node not in done:
            new = rule(node)
            if new is None and not node._ufl_is_terminal_:
                new = node._ufl_expr_reconstruct_(*map(visit, node.ufl_operands))
            done[node] = node if new is None else new
        return done[node]

    try:
        return visit(expression)
    finally:
        done.clear()  # visit refers to itself, and would hold the user's meshes until a collection


def _moved(expression: Any, mesh: ufl.Mesh) -> Any:
    def rule(node: Any) -> Any:
        if isinstance(node, GeometricQuantity):
            return type(node)(mesh)
        if isinstance(node, ufl.Coefficient):
            return ufl.Coefficient(ufl.FunctionSpace(mesh, node.ufl_element()), node.count())
        if isinstance(node, ufl.Constant):
            return ufl.Constant(mesh, node.ufl_shape, node.count())
        # C's complex power is slow, and gives the square of a negative number an imaginary part.
        if (
            isinstance(node, Power)
            and isinstance(n := node.ufl_operands[1], RealValue)
            and n.value() % 1 == 0
        ):
            power = math.prod([rewrite(node.ufl_operands[0], rule)] * abs(int(n.value())))
            return power if n.value() > 0 else 1 / power
        return None

    return rewrite(expression, rule)


def varies(symbol: Any) -> bool:
    """Whether a terminal takes several values in a straight cell."""
    is_field = isinstance(symbol, ufl.Coefficient) and symbol.ufl_element().embedded_superdegree
    return bool(is_field) or isinstance(symbol, SpatialCoordinate)


class CellExpression:
    """A list of scalar expressions, at fixed points of the reference cell. Not collective."""

    def __init__(
        self, components: list[Any], points: np.ndarray, names: list[str] | None = None
    ) -> None:
        self.expression, self.points = ufl.as_vector(components), points
        self.size = len(components)
        self.names = names or ["A coefficient"] * self.size
        symbols = extract_type(self.expression, Terminal)
        self._varies = any(map(varies, symbols))
        self._bends = any(isinstance(symbol, GeometricQuantity) for symbol in symbols)
        self._literal = all(isinstance(symbol, ConstantValue | MultiIndex) for symbol in symbols)
        self._kernels: dict[Any, tuple[Any, list[int], list[int]]] = {}
        self._written: dict[Any, tuple[Any, str, list[int], list[int]]] = {}

    def at(self, points: np.ndarray) -> "CellExpression":
        """The same at other points. What is known of the expression itself is shared."""
        other = copy(self)
        other.points, other._kernels = points, {}
        return other

    def is_constant(self, data: CellData) -> bool:
        """Whether the values are the same at all points of a cell."""
        straight = data.triangulation.mesh.geometry.cmap.degree == 1
        return not self._varies and (straight or not self._bends)

    def __call__(
        self, data: CellData, cells: np.ndarray, points: slice = slice(None)
    ) -> np.ndarray:
        """The values at some of the points, real if they can be: shape (cells, points, components).

        There is one point only if the expression `is_constant`.
        """
        values = self.unchecked(data, cells)
        values = values[:, points] if values.shape[1] > 1 else values
        if not (finite := np.isfinite(values).all(axis=(1, 2))).all():
            where = data.triangulation.vertices[cells[~finite][0]].mean(axis=0)
            name = self.names[np.argmin(np.isfinite(values).all(axis=(0, 1)))]
            raise InputError(f"{name} is not finite in the cell around {spell(where)}.")
        return values if values.imag.any() else values.real

    def unchecked(self, data: CellData, cells: np.ndarray) -> np.ndarray:
        """The values at all the points, finite or not."""
        if self._literal:
            numbers = np.real_if_close([complex(entry) for entry in self.expression])
            return np.tile(numbers, (len(cells), 1, 1))
        kernel, constants, fields = self._kernel(data)
        values = np.zeros((len(cells), len(kernel.X()), self.size), complex)
        if len(cells):
            cpp.fem.tabulate_expression(
                values,
                kernel,
                np.concatenate([*(data.constants[c].ravel() for c in constants), [0j]]),
                np.hstack([*(data.fields[f][cells] for f in fields), values[:, 0, :1]]),
                data.triangulation.mesh._cpp_object,
                cells.astype(np.int32),
            )
        return values

    def _kernel(self, data: CellData) -> tuple[Any, list[int], list[int]]:
        geometry = data.triangulation.mesh.ufl_domain().ufl_coordinate_element()
        if geometry not in self._written:
            moved = _moved(self.expression, _mesh_with(geometry))
            constants, fields = (
                [symbol.count() for symbol in extract(moved)]
                for extract in (extract_constants, extract_coefficients)
            )
            self._written[geometry] = moved, signature_of(moved), constants, fields
        if geometry not in self._kernels:
            expression, signature, constants, fields = self._written[geometry]
            points = middle(self.points.shape[1]) if self.is_constant(data) else self.points
            address, used = compile_expression(expression, points, signature)
            # The data go in packed, so DOLFINx needs no Functions, nor their communicators.
            kernel = cpp.fem.create_expression_complex128(address, [], [], None)
            self._kernels[geometry] = kernel, constants, [fields[i] for i in used]
        return self._kernels[geometry]
