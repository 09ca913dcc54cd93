"""Split quadrilaterals, hexahedra, prisms and pyramids into simplices. Not collective.

All nodes are ranked along one direction. Each quadrilateral face is cut along the diagonal from
its lowest vertex, and a cell is the cone from its own lowest vertex over those triangles. So
neighbours agree on their face, as do periodic sides, however the nodes are numbered.
"""

from dataclasses import replace

import gmsh
import numpy as np

from eigcluster._domains.faults import check_nodes
from eigcluster._domains.meshing.kinds import FACETS, TRIANGLE, Block, Kind, kind_of
from eigcluster._domains.meshing.session import session
from eigcluster._domains.shape import STRAIGHT
from eigcluster._domains.simplices import (
    barycentric,
    determinants,
    edge_lengths,
    first_of_each,
    lagrange,
    row_numbers,
)
from eigcluster._errors import InputError

DIRECTION = np.array([1, np.e, np.pi**2])  # no edge of a regular grid is normal to it
SLIVER = 0.2  # a piece's volume over the mean, under which a cell is cut from its centre instead
HALVES = [[0, 1, 2], [0, 2, 3]]


def split(x: np.ndarray, blocks: list[Block], dim: int) -> tuple[np.ndarray, list[Block]]:
    """The same mesh, in the same shape and groups, as simplices. New nodes follow the old.

    The blocks' nodes are rows of ``x``.
    """
    cells = [block for block in blocks if block.kind.dim == dim]
    kinds = list(dict.fromkeys(block.kind for block in cells))
    _check(x, cells, kinds)
    heights, order = x @ DIRECTION, kinds[0].order
    # On half of a quadrilateral of order p, the map has the degree 2 p.
    degree = 2 * order if order > 1 or (dim == 3 and _has_warped_side(x, blocks)) else 1
    simplex = Kind("simplex", dim, degree, dim + 1, lagrange(dim, degree).points)
    pieces = [_halved(block, heights) for block in blocks if block.kind.dim < dim]
    for kind in kinds:
        alike = [block for block in cells if block.kind is kind]
        nodes = np.vstack([block.nodes for block in alike])
        # A cell may be listed once for each of its groups.
        which = row_numbers(np.sort(nodes[:, : kind.num_vertices], axis=1))
        x, parents, rows = _pieces(x, heights, kind, nodes[first_of_each(which)], simplex)
        ends = np.cumsum([len(block.nodes) for block in alike])
        for block, own in zip(alike, np.split(which, ends[:-1]), strict=True):
            pieces.append(replace(block, kind=simplex, nodes=rows[np.isin(parents, own)]))
    return x, pieces


def _check(x: np.ndarray, cells: list[Block], kinds: list[Kind]) -> None:
    check_nodes(x[np.concatenate([block.nodes.ravel() for block in cells])])
    names = ", ".join(kind.name for kind in kinds)
    if any((kind.dim, kind.num_vertices) not in FACETS or kind.order < 1 for kind in kinds):
        raise InputError(f"The mesh has cells that cannot be split into simplices: {names}.")
    if len({kind.order for kind in kinds}) > 1:
        raise InputError(f"The mesh mixes cells of different orders: {names}.")


def _has_warped_side(x: np.ndarray, blocks: list[Block]) -> bool:
    """Whether a face on the outside of a block is not plane, so that two triangles will not do."""
    for block in blocks:
        if block.kind.is_simplex:
            continue
        faces = block.nodes[:, block.kind.facets if block.kind.dim == 3 else range(4)]
        faces = faces.reshape(-1, 4)
        numbers = row_numbers(np.sort(faces, axis=1))
        corners = x[faces[np.bincount(numbers)[numbers] == 1]]
        areas = edge_lengths(corners).max(axis=1) ** 2
        if (abs(determinants(corners)) > STRAIGHT * abs(corners).max(initial=0) * areas).any():
            return True
    return False


def _halved(block: Block, heights: np.ndarray) -> Block:
    """A block of facets as simplices."""
    if block.kind.is_simplex:
        return block
    corners = block.nodes[:, :4]
    halves = _halves(corners, heights[corners]).reshape(-1, 3)
    return replace(block, kind=kind_of(TRIANGLE), nodes=halves[_distinct(halves)])


def _halves(faces: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The triangles (..., 2, 3) of quadrilaterals (..., 4), whose vertices have these heights."""
    turned = (heights.argmin(axis=-1)[..., None] + np.arange(4)) % 4
    return np.take_along_axis(faces, turned, axis=-1)[..., HALVES]


def _distinct(vertices: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(vertices, axis=-1), axis=-1) != 0).all(axis=-1)


def _pieces(
    x: np.ndarray, heights: np.ndarray, kind: Kind, nodes: np.ndarray, simplex: Kind
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All nodes, and for each piece of these cells its cell and its nodes."""
    corners = kind.reference[: kind.num_vertices]
    corners = np.vstack([corners, corners.mean(axis=0)])
    vertices = np.c_[nodes[:, : kind.num_vertices], len(x) + np.arange(len(nodes))]
    x = np.vstack([x, (_basis(kind, corners[-1:]) @ x[nodes])[:, 0]])
    parents, local = _cones(x[:, : kind.dim], heights, kind, vertices)
    inner = barycentric(simplex.reference)[kind.dim + 1 :]
    points = np.empty((len(parents), len(inner), 3))
    patterns = row_numbers(local)
    for pattern, first in enumerate(first_of_each(patterns) if len(inner) else ()):
        alike = patterns == pattern
        points[alike] = _basis(kind, inner @ corners[local[first]]) @ x[nodes[parents[alike]]]
    added = len(x) + np.arange(points.size // 3).reshape(points.shape[:2])
    rows = np.c_[vertices[parents[:, None], local], added]
    return np.vstack([x, points.reshape(-1, 3)]), parents, rows


def _cones(
    x: np.ndarray, heights: np.ndarray, kind: Kind, vertices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's cell, and its corners among that cell's ``vertices``, which end in the centre.

    Pieces with a vertex twice are left out. They lie beside the apex, or in a collapsed cell.
    """
    count, dim = len(vertices), kind.dim
    if kind.is_simplex:
        return np.arange(count), np.tile(np.arange(dim + 1), (count, 1))
    bases = np.tile(kind.facets, (count, 1, 1))
    lowest = heights[vertices[:, :-1]].argmin(axis=1)
    if dim == 3:
        bases = _halves(bases, heights[vertices[:, kind.facets]]).reshape(count, -1, 3)
    cones, kept, qualities = [], [], []
    for apex in lowest, (lowest + 1) % 4 if dim == 2 else np.full(count, kind.num_vertices):
        cones.append(np.dstack([np.broadcast_to(apex[:, None], bases.shape[:2]), bases]))
        corners = vertices[np.arange(count)[:, None, None], cones[-1]]
        kept.append(_distinct(corners))
        volumes = determinants(x[corners.reshape(-1, dim + 1)]).reshape(count, -1) * kept[-1]
        means = volumes.sum(axis=1) / np.maximum(kept[-1].sum(axis=1), 1)
        shares = volumes / np.where(means == 0, np.inf, means)[:, None]
        qualities.append(shares.min(axis=1, where=kept[-1], initial=1))
    # Round-off must not choose between the equal diagonals of a rectangle.
    other = qualities[0] < np.minimum(SLIVER if dim == 3 else 1, 0.9 * qualities[1])
    other |= qualities[0] <= 0
    keep = np.where(other[:, None], kept[1], kept[0])
    return np.nonzero(keep)[0], np.where(other[:, None, None], cones[1], cones[0])[keep]


def _basis(kind: Kind, points: np.ndarray) -> np.ndarray:
    """The weights (points, nodes) of an element's nodes at reference points."""
    padded = np.pad(points, ((0, 0), (0, 3 - kind.dim)))
    with session():
        values = gmsh.model.mesh.getBasisFunctions(kind.number, padded.ravel(), "Lagrange")[1]
    return values.reshape(len(points), -1)
