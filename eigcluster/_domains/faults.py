"""Faults of a root mesh that would silently change the spectrum. Nothing here is collective."""

from itertools import chain

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eigcluster._domains.shape import ROUND_OFF, Shape
from eigcluster._domains.simplices import determinants, edge_lengths, facets_of, opposite
from eigcluster._errors import InputError

CURE = (
    "Fragment the geometry before meshing (gmsh.model.occ.fragment, or BooleanFragments), "
    "or merge the nodes (gmsh.model.mesh.removeDuplicateNodes, or Coherence Mesh)."
)


def spell(point: np.ndarray) -> str:
    """A point as it appears in messages."""
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def check_nodes(x: np.ndarray) -> None:
    """Refuse coordinates from which no volume can be computed."""
    if not (np.abs(x) < 1e50).all():
        raise InputError("The mesh has a node whose coordinates are not finite, or are over 1e50.")


def check_cells(vertices: np.ndarray) -> None:
    """Refuse cells that have no volume."""
    check_nodes(vertices)
    sizes = edge_lengths(vertices).max(axis=1)
    noise = ROUND_OFF * np.abs(vertices).max(axis=(1, 2))
    flat = np.abs(determinants(vertices)) <= noise * sizes ** (vertices.shape[2] - 1)
    if flat.any():
        where = spell(vertices[flat.argmax()].mean(axis=0))
        raise InputError(
            f"The mesh has a degenerate cell, with no length, area or volume, at {where}."
        )


def check_shape(vertices: np.ndarray, shape: Shape, least: float = 0) -> None:
    """Refuse curved cells that fold over: forms integrate |det J|, and would not notice."""
    folded = shape.curved[~(shape.least_jacobians(vertices) > least)]
    if len(folded):
        raise InputError(
            f"The curved cell at {spell(vertices[folded[0]].mean(axis=0))} is turned inside out "
            f"({len(folded)} in all). Use smaller cells there."
        )


def check_connections(x: np.ndarray, cells: np.ndarray, facets: np.ndarray, shape: Shape) -> None:
    """Refuse overlapping cells, and pieces that touch or overlap without being joined.

    ``facets`` numbers the rows of ``facets_of(cells)``. Doubled nodes within one piece are a slit,
    and pieces that keep apart are a domain like any other.
    """
    sharing = np.bincount(facets)[facets]
    cell = np.arange(len(facets)) // cells.shape[1]
    if sharing.max() > 2:
        where = spell(x[facets_of(cells)[sharing.argmax()]].mean(axis=0))
        raise InputError(f"Cells overlap: more than two share the facet at {where}. {CURE}")
    _check_sides(x, cells, facets)
    size = len(cells) + facets.max() + 1
    graph = coo_array((np.ones(len(cell), bool), (cell, len(cells) + facets)), shape=(size, size))
    count, piece = connected_components(graph, directed=False)
    if count > 1:
        outline, owner = facets_of(cells)[sharing == 1], piece[cell[sharing == 1]]
        _check_nodes_apart(x, outline, owner, edge_lengths(x[cells]).min())
        _check_cells_apart(x[cells], shape, piece, np.flatnonzero(sharing == 1))


def _check_sides(x: np.ndarray, cells: np.ndarray, facets: np.ndarray) -> None:
    """Refuse neighbours that lie on the same side of their facet, whatever their orientation."""
    dim = cells.shape[1] - 1
    # With its vertices ascending, a cell sees each facet as its neighbour does.
    places = np.argsort(np.argsort(cells, axis=1), axis=1)
    sides = np.sign(determinants(x[np.sort(cells, axis=1)]))[:, None] * (1 - 2 * (places % 2))
    folded = (np.abs(np.bincount(facets, sides.ravel())) > 1)[facets]
    if folded.any():
        where = spell(x[cells[folded.argmax() // (dim + 1)]].mean(axis=0))
        raise InputError(f"Cells overlap: the mesh folds over itself at {where}. Mesh it again.")


def _check_nodes_apart(
    x: np.ndarray, outline: np.ndarray, owner: np.ndarray, shortest: float
) -> None:
    nodes, first = np.unique(outline, return_index=True)
    piece = owner[first // outline.shape[1]]
    pairs = KDTree(x[nodes]).query_pairs(1e-6 * shortest, output_type="ndarray")
    pairs = pairs[piece[pairs[:, 0]] != piece[pairs[:, 1]]]
    if len(pairs):
        raise InputError(
            "Separate pieces of the mesh touch at coincident nodes, such as "
            f"{spell(x[nodes[pairs.min()]])}, so a wall would stand between them. {CURE}"
        )


def _check_cells_apart(
    vertices: np.ndarray, shape: Shape, piece: np.ndarray, outline: np.ndarray
) -> None:
    """Refuse a cell that holds the midpoint of one of another piece's ``outline`` facets."""
    dim = vertices.shape[2]
    owner, facet = np.divmod(outline, dim + 1)
    points = shape.mapped(vertices, owner, (1 - np.eye(dim + 1))[opposite(dim)[facet]] / dim)[0]
    point, cell, radii = cells_near(vertices, shape, points, 0)
    foreign = piece[owner[point]] != piece[cell]
    points, cell = points[point[foreign]], cell[foreign]
    touching = shape.distances(vertices, cell, points) < 1e-9 * radii[cell] + 2 * shape.error
    if touching.any():
        raise InputError(
            "Separate pieces of the mesh overlap or touch without sharing nodes, as at "
            f"{spell(points[touching.argmax()])}. {CURE}"
        )


def cells_near(
    vertices: np.ndarray, shape: Shape, points: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a point and a cell that may lie within a margin of it; and all cells' radii."""
    centres = vertices.mean(axis=1)
    radii = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    radii[shape.curved] += np.linalg.norm(shape.displacements, axis=2).max(axis=1)
    near = KDTree(points).query_ball_point(centres, radii + margin)
    point = np.fromiter(chain.from_iterable(near), np.int64)
    return point, np.repeat(np.arange(len(near)), np.fromiter(map(len, near), np.int64)), radii
