"""Distances between eigenspaces, and between sets of eigenvalues."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import ufl
from numpy.typing import ArrayLike

from eigcluster import _checks
from eigcluster._discretizations import elements
from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.geometry import Geometry, Rule, rule, table
from eigcluster._domains.simplices import positive_degree
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._output.result import Result
from eigcluster._parallel.collective import from_all, on_root
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.memory import chunks
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.evaluation import CellData, CellExpression
from eigcluster._problems.parts import parts

# From some cells to the natural jets of some functions there, (cells, points, jets, functions).
Jets = Callable[[np.ndarray], np.ndarray]


def hausdorff(first: Result | ArrayLike, second: Result | ArrayLike) -> float:
    """The farthest that a number of either set is from the other set. Not collective.

    A result stands for its eigenvalues. An empty set is infinitely far from any other.
    """
    x, y = _numbers(first), _numbers(second)
    if not len(x) or not len(y):
        return 0.0 if len(x) == len(y) else np.inf
    distances = abs(x[:, None] - y)
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def _numbers(values: Any) -> np.ndarray:
    if isinstance(values, Result):
        return values.eigenvalues
    entries = np.array(list(values) if isinstance(values, set) else values, object).ravel()
    return np.array([_checks.finite("Each eigenvalue", x) for x in entries], complex)


def gap(first: Result | Sequence[Any], second: Result | Sequence[Any], *, norm: str = "V") -> float:
    """The sine of the largest angle between two spaces, or 1 if their dimensions differ.

    Collective.

    Parameters
    ----------
    first, second
        Two results, one on a refinement of the other's mesh, each standing for its invariant
        subspace. Or a result and a list of exact functions, each a function from the UFL spatial
        coordinate to a UFL expression, or a Lagrange function on ``result.domain().mesh``.
    norm
        ``"L2"``, or ``"V"`` for the plain norm of the element's space: H1, H(curl) or H(div).
    """
    _checks.one_of("norm", norm, "V", "L2")
    result, other = (first, second) if isinstance(first, Result) else (second, first)
    if not isinstance(result, Result):
        raise InputError("gap needs a Result, and another Result or a list of exact functions.")
    if isinstance(other, Result):
        result, other = _finer_first(result, other)
    mesh, element = result.domain()._triangulation, result._fields.element
    if isinstance(other, Result):
        degree = max(r._fields.element.embedded_superdegree for r in (result, other))
        degree = 2 * degree + 2 * (mesh.mesh.geometry.cmap.degree > 1)
        points = rule(mesh.dim, positive_degree(mesh.dim, degree))
        theirs, count = _discrete(other, mesh, points), len(other._fields.modes)
    else:
        functions = list(other) if isinstance(other, list | tuple) else [other]
        points = rule(mesh.dim, positive_degree(mesh.dim, 2 * element.embedded_superdegree + 8))
        theirs, count = _exact(functions, element, mesh, points), len(functions)
    if count != len(result._fields.modes) or not count:
        return float(count != len(result._fields.modes))

    counted = np.concatenate(
        [
            np.repeat([True, norm == "V" and not p.element.discontinuous], [*map(len, p.factors)])
            for p in parts(element)
        ]
    )
    ours = _discrete(result, mesh, points)
    # Triangular factors keep the digits of a small angle, which Gram matrices would square away.
    R: Any = np.zeros((2 * count, 2 * count), complex)
    with shared_errors(mesh.comm):
        for chunk in chunks(mesh.num_cells, 4 * len(points.weights) * len(counted) * count):
            cells = np.arange(mesh.num_cells)[chunk]
            roots = np.sqrt(points.weights * Geometry(mesh, cells, points).measure)
            both = [roots[..., None, None] * jets(cells)[:, :, counted] for jets in (ours, theirs)]
            rows = np.concatenate(both, axis=3).reshape(-1, 2 * count)
            R = np.linalg.qr(np.vstack([R, rows]), mode="r")
    stacked = np.vstack(from_all(mesh.comm, R))
    return on_root(mesh.comm, lambda: _sine(*np.hsplit(stacked, 2)))


def _sine(X: np.ndarray, Y: np.ndarray) -> float:
    P, Q = (scipy.linalg.orth(M / (np.linalg.norm(M, axis=0) + 1e-300), 1e-12) for M in (X, Y))
    if Q.shape != P.shape:
        raise InputError("The exact functions are linearly dependent, or one of them is zero.")
    return min(1.0, float(np.linalg.norm(Q - P @ (P.conj().T @ Q), 2)))


def _finer_first(first: Result, second: Result) -> tuple[Result, Result]:
    kinds = [
        [(part.element.map_type, len(part.components)) for part in parts(r._fields.element)]
        for r in (first, second)
    ]
    if kinds[0] != kinds[1]:
        raise InputError("The two results have different kinds of element.")
    for fine, coarse in (first, second), (second, first):
        if fine._fields.mesh.descends_from(coarse._fields.mesh):
            return fine, coarse
    raise InputError(
        "The meshes of the two results are not nested. Take both from one run of adapt, or pose "
        "the second problem on the first result's domain()."
    )


def _discrete(result: Result, mesh: Triangulation, points: Rule) -> Jets:
    """A result's basis, on its mesh or a refinement of it."""
    fields, element = result._fields, result._fields.element
    block = elements.prolong(element, fields.mesh, mesh, fields.placed(fields.basis))
    block = elements.turned(element, elements.orientations(mesh.vertex_ids), block, "to reference")

    def jets(cells: np.ndarray) -> np.ndarray:
        geometry, mapped = Geometry(mesh, cells, points), []
        for part in parts(element):
            reference = multiply(table(part, points, 0)[:, None], block[cells, part.span])
            for piola, own in zip(
                geometry.piola(part), np.split(reference, [len(part.jets)]), strict=True
            ):
                mapped.append((piola[..., None] * own).sum(axis=1))
        return np.moveaxis(np.concatenate(mapped), 0, 2)

    return jets


def _exact(functions: list[Any], element: Any, mesh: Triangulation, points: Rule) -> Jets:
    symbols, shape, entries = Symbols(mesh), element.reference_value_shape, []
    x = ufl.SpatialCoordinate(mesh.mesh)
    for function in functions:
        with shared_errors(mesh.comm):
            u = _expression(function, x, shape)
        u = symbols.adopt("An exact function", u)
        for index in np.ndindex(shape):
            component = u[index] if index else u
            varies = ufl.domain.extract_domains(component)
            entries += [component, *(component.dx(i) if varies else 0 for i in range(mesh.dim))]
    names = ["An exact function"] * len(entries)
    data = CellData(mesh, symbols.constants, symbols.on(mesh), np.zeros(0), np.zeros(0))
    D = scipy.linalg.block_diag(*(np.vstack(part.factors) for part in parts(element)))
    values = CellExpression(entries or [0], points.points[0], names)

    def jets(cells: np.ndarray) -> np.ndarray:
        found = values(data, cells)
        return D @ found.reshape(*found.shape[:2], len(functions), D.shape[1]).mT

    return jets


def _expression(function: Any, x: ufl.SpatialCoordinate, shape: tuple[int, ...]) -> Any:
    try:
        plain = callable(function) and not isinstance(function, ufl.classes.Expr)
        value = function(x) if plain else function
        value = ufl.as_tensor(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)
    except (TypeError, ValueError) as error:
        raise InputError(
            "An exact function must take the UFL spatial coordinate to a UFL expression, with "
            f"ufl.sin in place of numpy.sin and so on. This one gave: {error}"
        ) from None
    if value.ufl_shape != tuple(shape):
        raise InputError(f"An exact function has shape {value.ufl_shape}, and the modes {shape}.")
    return value
