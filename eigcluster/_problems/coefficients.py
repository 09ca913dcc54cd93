"""From the coefficients that users write to abstract UFL symbols and copies of their values."""

import numbers
from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from ufl import classes
from ufl.algorithms.analysis import extract_type

from eigcluster._domains.simplices import CELL_TYPES
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._parallel.failures import meet, shared_errors
from eigcluster._problems.evaluation import NORMAL, abstract_mesh, rewrite

_ORDERINGS = (
    classes.LT,
    classes.GT,
    classes.LE,
    classes.GE,
    classes.MinValue,
    classes.MaxValue,
    classes.Atan2,
)


class Symbols:
    """The constants and fields of one problem, with their values on its first triangulation."""

    def __init__(self, triangulation: Triangulation) -> None:
        self.triangulation, self.mesh = triangulation, abstract_mesh(triangulation.dim)
        self.constants = {NORMAL: np.zeros(triangulation.dim, complex)}
        self._fields: dict[int, tuple[Any, np.ndarray]] = {}
        self.size = self.cellwise(triangulation.sizes)  # a cell's longest edge, on any mesh

    def copy(self) -> Self:
        """The same symbols, to which more can be added."""
        other = copy(self)
        other.constants, other._fields = dict(self.constants), dict(self._fields)
        return other

    def constant(self, value: Any) -> Any:
        """A symbol for a number or an array, real-valued to UFL if the value is real."""
        value = np.array(value)
        symbol = ufl.Constant(self.mesh, value.shape, count=len(self.constants))
        self.constants[symbol.count()] = value.astype(complex)
        return symbol if np.iscomplexobj(value) else ufl.real(symbol)

    def field(self, element: Any, values: np.ndarray) -> Any:
        """A symbol for a function with these dofs, of shape (cells, nodes, components)."""
        symbol = ufl.Coefficient(ufl.FunctionSpace(self.mesh, element), count=len(self._fields))
        self._fields[symbol.count()] = element.basix_element, values.astype(complex)
        return symbol

    def cellwise(self, values: np.ndarray) -> Any:
        """A symbol for a number or an array in each cell."""
        shape, cell = values.shape[1:], CELL_TYPES[self.triangulation.dim]
        element = basix.ufl.element("DG", cell, 0, shape=shape or None)
        return self.field(element, values.reshape(len(values), 1, int(np.prod(shape))))

    def on(self, finer: Triangulation) -> dict[int, np.ndarray]:
        """Each field's dofs on a refinement, shape (cells, n). Collective."""
        flat = {key: v[:, 0] for key, (element, v) in self._fields.items() if not element.degree}
        together = finer.inherit(self.triangulation, np.hstack(list(flat.values())))
        ends = np.cumsum([v.shape[1] for v in flat.values()])
        fields = dict(zip(flat, np.hsplit(together, ends[:-1]), strict=True))
        fields[self.size.count()] = finer.sizes[:, None] + 0j
        for key, (element, values) in self._fields.items():
            if element.degree:
                values = finer.prolong(self.triangulation, element, values)
                fields[key] = values.reshape(len(values), values.shape[1] * values.shape[2])
        return fields

    def coefficient(self, name: str, value: Any, shape: tuple[int, ...] = ()) -> Any:
        """The expression for a user's coefficient. A scalar stands for a multiple of the identity.

        Collective.
        """
        pieces = self._pieces(name, value)
        values = [self._interpret(name, piece, shape) for _, piece in pieces]
        if all(isinstance(v, np.ndarray) for v in values):
            table = np.zeros((self.triangulation.num_cells, *shape), complex)
            for (cells, _), v in zip(pieces, values, strict=True):
                table[cells] = v
            return self.cellwise(table)
        *others, expression = (
            self.constant(v + 0j) if isinstance(v, np.ndarray) else self.adopt(name, v)
            for v in values
        )
        for (cells, _), other in zip(pieces, others, strict=False):
            here = ufl.gt(ufl.real(self.cellwise(cells)), 0.5)
            expression = ufl.conditional(here, other, expression)
        return expression

    def _pieces(self, name: str, value: Any) -> list[tuple[np.ndarray, Any]]:
        triangulation = self.triangulation
        if not isinstance(value, Mapping):
            return [(np.ones(triangulation.num_cells, bool), value)]
        masks = np.array([triangulation.cells_in(tag) for tag in value], bool)
        masks = masks.reshape(len(value), triangulation.num_cells)
        common = total(triangulation.comm, masks.astype(float) @ masks.T)
        if len(overlaps := np.argwhere(np.triu(common, 1))):
            first, second = (list(value)[i] for i in overlaps[0])
            raise InputError(
                f"{name} has two values in some cells: the groups {first!r} and {second!r} overlap."
            )
        if missing := triangulation.num_cells_global - int(np.trace(common)):
            raise InputError(
                f"{name} has no value in {missing} cells: they have none of the tags {list(value)}."
            )
        return list(zip(masks, value.values(), strict=True))

    def _interpret(self, name: str, value: Any, shape: tuple[int, ...]) -> Any:
        """An array, or a UFL expression on the user's mesh, of the given shape."""
        x = ufl.SpatialCoordinate(self.triangulation.mesh)
        with shared_errors(self.triangulation.comm):
            if callable(value) and not isinstance(value, classes.Expr):
                value = value(x)
            value = _array_or_expression(name, value)
            is_array = isinstance(value, np.ndarray)
            found = value.shape if is_array else value.ufl_shape
            if found == () and len(shape) == 2:
                value = value * (np.eye(shape[0]) if is_array else ufl.Identity(shape[0]))
            elif found == () and shape == (1,):
                value = value[None] if is_array else ufl.as_vector([value])
            elif found != shape:
                wanted = ["be a scalar", f"have shape {shape}", f"be a scalar or of shape {shape}"]
                raise InputError(f"{name} must {wanted[len(shape)]}, but has shape {found}.")
            if is_array and not np.isfinite(value).all():
                raise InputError(f"{name} is not finite.")
        return value

    def adopt(self, name: str, expression: Any) -> Any:
        """Move a user's expression to the abstract mesh, copying its values. Collective."""
        for node in extract_type(expression, classes.Terminal):
            self._check_terminal(name, node)

        def rule(node: Any) -> Any:
            if isinstance(node, classes.SpatialCoordinate):
                return ufl.SpatialCoordinate(self.mesh)
            if isinstance(node, fem.Function):
                return self._copy(node)
            if isinstance(node, fem.Constant):
                return self.constant(node.value if node.value.imag.any() else node.value.real)
            if isinstance(node, classes.ScalarValue):
                return self.constant(node.value())  # so that a new number compiles nothing
            # Exponents and orders stay literal: C's complex power is slow, and fails at zero.
            if isinstance(node, classes.Power):
                base, exponent = node.ufl_operands
                if isinstance(exponent, classes.ScalarValue):
                    return rewrite(base, rule) ** exponent
            if isinstance(node, classes.BesselFunction):
                order, argument = node.ufl_operands
                return type(node)(order, ufl.real(rewrite(argument, rule)))
            if isinstance(node, _ORDERINGS):  # C cannot order complex numbers
                return type(node)(*(ufl.real(rewrite(a, rule)) for a in node.ufl_operands))
            return None

        return rewrite(expression, rule)

    def _check_terminal(self, name: str, node: Any) -> None:
        if isinstance(node, fem.Function):
            if node.function_space.mesh._cpp_object is not self.triangulation.mesh._cpp_object:
                raise InputError(
                    f"{name} holds a function that lives on another mesh than domain.mesh. Make it "
                    "there, or bring it from a coarser ancestor with domain.transfer."
                )
            element = node.ufl_element()
            if element.is_mixed or element.element_family != basix.ElementFamily.P:
                raise InputError(f"{name} holds a function that is neither Lagrange nor DG.")
        elif isinstance(node, classes.GeometricQuantity | classes.FormArgument | ufl.Constant):
            if not isinstance(node, classes.SpatialCoordinate | fem.Constant):
                raise InputError(
                    f"{name} holds a {type(node).__name__}. A coefficient can depend on the "
                    "spatial coordinate, on fem.Constant and on fem.Function only."
                )

    def _copy(self, function: fem.Function) -> Any:
        dofmap, element = function.function_space.dofmap, function.ufl_element()
        meet(self.triangulation.comm)
        vector = la.vector(function.x.index_map, function.x.block_size, function.dtype)
        vector.array[:] = function.x.array
        vector.scatter_forward()
        cells = self.triangulation.num_cells
        values = vector.array.reshape(-1, dofmap.bs)[dofmap.list[:cells]]
        return self.field(
            element, values.reshape(cells, element.basix_element.dim, element.block_size)
        )


def _array_or_expression(name: str, value: Any) -> Any:
    if isinstance(value, classes.Expr):
        return value
    try:
        entries = np.array(value, dtype=object)
        if all(isinstance(entry, numbers.Complex) for entry in entries.flat):
            return entries.astype(complex)
        return ufl.as_tensor(value)
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(
            f"{name} must be a number, an array, a UFL expression, a function of x that returns "
            f"one of these, or a dict from cell tags to them; not {value!r}."
        ) from None
