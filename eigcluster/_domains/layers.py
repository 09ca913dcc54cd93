"""Geometric layers of cells toward some vertices, and the edges between those. Collective.

A cell is the join of its *inner* vertices and its others. Planes cut it into layers, each the
product of an inner simplex, an outer one and an interval. Such a product is filled by the staircase
paths through it. They go by the vertices' numbers, so that neighbours agree on their common face.
"""

from functools import cache
from itertools import permutations

import numpy as np

from eigcluster._domains import plaza
from eigcluster._domains.simplices import determinants
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import anywhere, total
from eigcluster._parallel.directory import Directory

_CLEARANCE = 1.4  # a vertex stands in for a cut whose radius is within this factor of its distance


def split(mesh: Triangulation, edges: np.ndarray) -> Triangulation:
    """Bisect just these edges (cells, edges). One cell's word suffices."""
    if not anywhere(mesh.comm, edges):
        return mesh
    whole = mesh.num_vertices_global, mesh.diameter
    return mesh._next(plaza.split(mesh.comm, mesh._owned, *whole, edges))


def in_layers(
    mesh: Triangulation, inner: np.ndarray, distances: np.ndarray, radii: np.ndarray
) -> Triangulation:
    """Cut the edges from ``inner`` vertices to others, where they pass the falling ``radii``.

    The others have these ``distances``, and for an inner vertex that is the least radius to cut at.
    Both arrays have the shape (cells, dim + 1), and all cells at a vertex must agree. So must those
    at an inner vertex, if each cell has its own row of radii.
    """
    comm, cells, num_vertices = mesh.comm, mesh._owned, mesh.num_vertices_global
    # Inner vertices first, and both kinds by their numbers.
    order = np.arange(len(cells))[:, None], np.argsort(cells.vertex_ids + num_vertices * ~inner)
    whole = plaza.Pieces.of(cells)
    ids, places, counts = whole.ids[order], whole.places[order], inner.sum(axis=1)
    radii = np.broadcast_to(radii, (len(cells), depth := radii.shape[-1]))
    is_cut = (counts <= mesh.dim) & (inner & (distances <= radii[:, :1])).any(axis=1)

    found = []
    for count in range(1, mesh.dim + 1):
        rows = np.flatnonzero(is_cut & (counts == count))
        steps = _staircases(mesh.dim, count, depth)
        found.append((rows.repeat(len(steps)), np.tile(steps, (len(rows), 1, 1))))
    origins, steps = map(np.concatenate, zip(*found, strict=True))
    rows, (i, j, k) = origins[:, None], np.moveaxis(steps, 2, 0)
    padded = np.pad(radii, [(0, 0), (1, 1)], constant_values=(np.inf, -1))
    radius, distances = padded[rows, k], distances[order]
    at_inner = (radius < distances[rows, i]) & (k > 0)
    between = ~at_inner & (_CLEARANCE * radius < distances[rows, j])
    shares = np.where(between, radius / distances[rows, j], ~at_inner)

    places_on_edge = (num_vertices * ids[rows, i] + ids[rows, j]) * (depth + 1) + k
    numbers, added = Directory(comm, places_on_edge[between]).numbers()
    new = np.where(at_inner, ids[rows, i], ids[rows, j])
    new[between] = num_vertices + numbers
    points = (1 - shares[..., None]) * places[rows, i] + shares[..., None] * places[rows, j]

    solid = np.diff(np.sort(new, axis=1), axis=1).all(axis=1)
    origins, new, points = origins[solid], new[solid], points[solid]
    turned = determinants(points[..., : mesh.dim]) * determinants(cells.vertices[origins]) < 0
    new[turned, :2], points[turned, :2] = new[turned, 1::-1], points[turned, 1::-1]
    children = whole.take(origins)
    children.ids, children.places = new, points
    pieces = plaza.Pieces.stack([whole.take(np.flatnonzero(~is_cut)), children])
    # The token has too few digits for round-off to change it.
    token = total(
        comm, (np.rint(2**20 * np.log(shares[between])).astype(int) * (2 * numbers + 1)).sum()
    )
    finer = plaza.Refined(plaza.labelled(comm, cells, pieces), num_vertices + added, int(token))
    return mesh._next(finer) if added else mesh


@cache
def _staircases(dim: int, inner: int, depth: int) -> np.ndarray:
    """Each path's nodes (inner vertex, outer vertex, cut), in each layer: (paths, dim + 1, 3).

    The cut 0 is the outer vertex itself.
    """
    moves = [0] * (inner - 1) + [1] * (dim - inner) + [2]
    paths = np.eye(3, dtype=int)[sorted(set(permutations(moves)))].cumsum(axis=1)
    paths = np.pad(paths, [(0, 0), (1, 0), (0, 0)])
    return np.vstack([paths + np.array([0, inner, k]) for k in range(depth + 1)])
