"""Simplices as plain arrays, in the Basix numbering. Nothing here is collective.

Facet i of a triangle or a tetrahedron is opposite vertex i. That of an interval is vertex i itself.
"""

from functools import cache

import basix
import numpy as np

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


@cache
def entities(dim: int, entity_dim: int) -> np.ndarray:
    """The local vertices of each edge or face of a cell."""
    return np.array(basix.topology(CELL_TYPES[dim])[entity_dim])


def opposite(dim: int) -> np.ndarray:
    """The vertex opposite each facet, and also the facet opposite each vertex."""
    return np.arange(dim + 1) if dim > 1 else np.array([1, 0])


@cache
def lagrange(dim: int, degree: int) -> basix.finite_element.FiniteElement:
    """The scalar element that describes the shape of cells."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, CELL_TYPES[dim], degree, variant)


def barycentric(points: np.ndarray) -> np.ndarray:
    """The barycentric coordinates (..., dim + 1) of reference points (..., dim)."""
    return np.concatenate([1 - points.sum(-1, keepdims=True), points], axis=-1)


@cache
def lattice(dim: int, divisions: int, *, boundary: bool = True) -> np.ndarray:
    """Barycentric coordinates of Lagrange nodes, a set that no renumbering of vertices changes."""
    kind, method = basix.LatticeType.gll, basix.LatticeSimplexMethod.warp
    return barycentric(basix.create_lattice(CELL_TYPES[dim], divisions, kind, boundary, method))


def quadrature(dim: int, degree: int, on_facets: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points (places, points, dim) in the reference cell or on each facet, and their weights."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    if dim > on_facets:
        points, weights = basix.make_quadrature(CELL_TYPES[dim - on_facets], degree)
    return on_places(dim, barycentric(points)) if on_facets else points[None], weights


@cache
def positive_degree(dim: int, degree: int) -> int:
    """The least from this one whose rule has no negative weight, as some in a tetrahedron do."""
    is_positive = quadrature(dim, degree, False)[1].min() > 0
    return degree if is_positive else positive_degree(dim, degree + 1)


def on_places(dim: int, points: np.ndarray) -> np.ndarray:
    """Barycentric points of a cell or of a facet, in the reference cell or on each facet of it."""
    return points @ basix.geometry(CELL_TYPES[dim])[entities(dim, points.shape[1] - 1)]


def middle(dim: int) -> np.ndarray:
    """One reference point (1, dim), just off the centre, where symmetry may put a singularity."""
    return np.array([[0.33, 0.31, 0.3][:dim]]) * 3 / (dim + 1)


def reference_normals(dim: int) -> np.ndarray:
    """The reference facets' outer normals, each as long as its facet is over the unit simplex."""
    return np.vstack([np.ones(dim), -np.eye(dim)])[opposite(dim)]


def inverse_heights(vertices: np.ndarray, facet: int) -> np.ndarray:
    """1 over each cell's height above a facet, which is the facet's measure over dim volumes."""
    slopes = np.linalg.inv(vertices[:, 1:] - vertices[:, :1])
    return np.linalg.norm(slopes @ reference_normals(vertices.shape[2])[facet], axis=1)


def polynomials(degree: int, points: np.ndarray) -> np.ndarray:
    """An orthonormal basis at barycentric points (..., dim + 1), with shape (..., basis)."""
    dim = points.shape[-1] - 1
    flat = np.ascontiguousarray(points[..., 1:].reshape(-1, dim))
    table = basix.tabulate_polynomials(basix.PolynomialType.legendre, CELL_TYPES[dim], degree, flat)
    return table.T.reshape(*points.shape[:-1], len(table))


def edge_lengths(vertices: np.ndarray) -> np.ndarray:
    """The lengths (cells, edges), given the corners (cells, dim + 1, dim)."""
    first, second = entities(vertices.shape[1] - 1, 1).T
    return np.sqrt(((vertices[:, first] - vertices[:, second]) ** 2).sum(-1))


def aspects(vertices: np.ndarray) -> np.ndarray:
    """Each cell's longest edge over its least height: 2 to 4 for a well-shaped tetrahedron."""
    inverses = [inverse_heights(vertices, facet) for facet in range(vertices.shape[1])]
    return edge_lengths(vertices).max(axis=1) * np.max(inverses, axis=0)


def determinants(vertices: np.ndarray) -> np.ndarray:
    """The signed volumes of cells, in units of the reference cell."""
    return det(vertices[:, 1:] - vertices[:, :1])


def det(matrices: np.ndarray) -> np.ndarray:
    """Determinants of order 1 to 3, several times faster than LAPACK's."""
    rows = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(rows) == 1:
        return rows[0, 0]
    if len(rows) == 2:
        return rows[0, 0] * rows[1, 1] - rows[0, 1] * rows[1, 0]
    return (rows[0] * np.cross(rows[1], rows[2], axis=0)).sum(axis=0)


def coordinates_in(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of points (cells, n, dim), each in its own cell."""
    origin = vertices[:, :1]
    solution = np.linalg.solve((vertices[:, 1:] - origin).mT, (points - origin).mT)
    return barycentric(solution.mT)


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows of a matrix from zero, in lexicographic order."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return numbers


def first_of_each(numbers: np.ndarray) -> np.ndarray:
    """Where each distinct value first occurs, in the order of the values."""
    return np.unique(numbers, return_index=True)[1]


def match(known: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """For each sought set of vertices, a row of ``known`` with the same set, or -1."""
    numbers = row_numbers(np.sort(np.concatenate([known, sought]), axis=1))
    rows = np.full(len(numbers), -1)
    rows[numbers[: len(known)]] = np.arange(len(known))
    return rows[numbers[len(known) :]]


def facets_of(cells: np.ndarray) -> np.ndarray:
    """The vertices of each cell's facets, one facet a row, cell after cell."""
    dim = cells.shape[1] - 1
    return cells[:, entities(dim, dim - 1)].reshape(-1, dim)


def neighbours(cells: np.ndarray) -> np.ndarray:
    """For each row of `facets_of`, the other row with that facet, or -1 on the boundary."""
    facets = row_numbers(np.sort(facets_of(cells), axis=1))
    others = np.bincount(facets, np.arange(len(facets)))[facets] - np.arange(len(facets))
    return np.where(np.bincount(facets)[facets] == 2, others, -1).astype(np.int64)


def containing_facets(corners: np.ndarray) -> np.ndarray:
    """For each facet of a cell, the facet of an enclosing cell that it lies on, or -1.

    ``corners`` (cells, dim + 1, dim + 1) holds the barycentric coordinates of the cell's vertices
    in the enclosing cell, with exact zeros.
    """
    dim = corners.shape[1] - 1
    lies_on = (corners == 0)[:, entities(dim, dim - 1)].all(axis=2)
    return np.where(lies_on.any(axis=2), opposite(dim)[lies_on.argmax(axis=2)], -1)
