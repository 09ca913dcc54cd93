"""Join the sides of a root mesh that periods map to each other. Nothing here is collective."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eigcluster._domains.faults import cells_near, spell
from eigcluster._domains.periodicity import Periodicity
from eigcluster._domains.root import Root
from eigcluster._domains.shape import ROUND_OFF
from eigcluster._domains.simplices import coordinates_in, entities, lattice, opposite
from eigcluster._errors import InputError

ALIKE = 1e-6  # of the diameter: nodes that a file has rounded to single precision still match
_NEAR = 1e-3  # of a cell's height: sides this close to each other's images were meant to match
_MOST_STEPS = 1000  # lattice vectors to try, which allows a cell that is skewed by many periods
_CURE = (
    "Check the periods, to all digits. Mesh both sides alike (gmsh.model.mesh.setPeriodic), or "
    "pass the model without a mesh to Domain.from_gmsh."
)


def checked_periods(periods: Any, dim: int) -> np.ndarray:
    """A user's periods, with shape (n, dim). None stands for none."""
    try:
        given = np.atleast_2d([] if periods is None else periods)
    except ValueError:
        given = np.array(None)
    if given.shape in ((1, 0), (0, dim)):
        return np.zeros((0, dim))
    is_real = given.dtype.kind in "iuf" and given.ndim == 2 and np.isfinite(given).all()
    # Gmsh and DOLFINx pad vectors with zeros.
    if not is_real or given.shape[1] not in (dim, 3) or given[:, dim:].any():
        raise InputError(
            f"periods must be a list of vectors, each of {dim} real numbers, not {periods!r}."
        )
    vectors = given[:, :dim].astype(float)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(vectors / lengths, ALIKE) < len(vectors):
        raise InputError(
            f"The periods {', '.join(map(spell, vectors))} are not independent. Give a basis of "
            "the lattice: a hexagonal cell too has two periods."
        )
    return vectors


def lattice_steps(periods: np.ndarray, x: np.ndarray) -> np.ndarray:
    """How often each period goes into the lattice vectors, but zero, that may join these points."""
    reach = np.floor(np.ptp(x @ np.linalg.pinv(periods), axis=0) + _NEAR)
    if (2 * reach + 1).prod() > _MOST_STEPS:
        raise InputError(
            f"The domain is {reach.max():g} times as long as the period "
            f"{spell(periods[reach.argmax()])}. It must be one cell of the lattice."
        )
    steps = np.array([*product(*(range(-n, n + 1) for n in reach.astype(int)))])
    return steps[steps.any(axis=1)]


def joined(root: Root, periods: Any) -> Root:
    """The mesh with a user's periods, if there are any. Its vertices get new numbers."""
    if not len(periods := checked_periods(periods, root.x.shape[1])):
        return root
    facets, nodes, images, error = _matching_facets(root, periods)
    count = len(root.x)
    graph = coo_array((np.ones(nodes.size), (nodes.ravel(), images.ravel())), (count, count))
    _, labels = connected_components(graph, directed=False)
    firsts = np.unique(labels, return_index=True)[1][labels]
    shifts = np.rint((root.x - root.x[firsts]) @ np.linalg.pinv(periods)).astype(np.int16)
    order = np.lexsort((*shifts.T, firsts))
    numbers = np.argsort(order)
    classes = np.where(np.isin(np.arange(count), nodes), numbers[firsts], -1)
    on_sides = np.isin(np.arange(root.cells.size), facets).reshape(root.cells.shape)
    cells = numbers[root.cells]
    return replace(
        root,
        x=(root.x[firsts] + shifts @ periods)[order],
        cells=cells,
        exterior=root.exterior & ~on_sides,
        shape=root.shape.blurred(error),
        periodicity=Periodicity(
            periods, on_sides, classes[root.cells], shifts[root.cells], np.argsort(cells, axis=1)
        ),
    )


def _matching_facets(root: Root, periods: np.ndarray) -> tuple[Any, ...]:
    """The facets that have an image, the vertices of both, and by how much their bends differ."""
    dim, vertices, outline = root.x.shape[1], root.x[root.cells], np.flatnonzero(root.exterior)
    owner, facet = np.divmod(outline, dim + 1)
    local = entities(dim, dim - 1)[facet]
    nodes = root.cells[owner[:, None], local]
    inward = _gradients(vertices[owner])[np.arange(len(owner)), opposite(dim)[facet]]
    near = _NEAR / np.linalg.norm(inward, axis=1)
    tolerance = ALIKE * root.diameter + ROUND_OFF * np.abs(root.x).max()

    steps, centres = lattice_steps(periods, root.x), root.x[nodes].mean(axis=1)
    moved = centres + (steps @ periods)[:, None]
    margin = near.max() + np.abs(root.shape.displacements).max(initial=0)
    boxed = (moved >= root.x.min(axis=0) - margin) & (moved <= root.x.max(axis=0) + margin)
    step, own = np.nonzero(boxed.all(axis=2))
    vectors, other = steps[step] @ periods, KDTree(centres).query(moved[step, own])[1]
    there = root.x[nodes[own]] + vectors[:, None]
    gaps = np.linalg.norm(there[:, :, None] - root.x[nodes[other]][:, None], axis=3)
    partners = np.take_along_axis(local[other], gaps.argmin(axis=2), 1)
    matches = gaps.min(axis=2).max(axis=1) <= np.minimum(tolerance, near[own])
    matches &= np.vecdot(inward[own], inward[other]) < 0

    middles = _bends(root, owner[own], local[own], np.full((1, dim), 1 / dim))[:, 0]
    middles += moved[step, own]
    loose, pairs = np.flatnonzero(~matches), np.flatnonzero(matches)
    samples = lattice(dim - 1, root.shape.degree + 1) if dim > 1 else np.ones((1, 1))
    bends = _bends(root, owner[own[pairs]], local[own[pairs]], samples)
    bends -= _bends(root, owner[other[pairs]], partners[pairs], samples)
    misfits = np.abs(bends).max(axis=(1, 2))
    touching = _touching(root, middles[loose], near[own[loose]] + 2 * root.shape.error)
    if len(bad := np.r_[loose[touching], pairs[misfits > tolerance]]):
        first = bad[abs(steps[step[bad]]).sum(axis=1).argmin()]
        raise InputError(
            f"The sides do not match: the facet at {spell(middles[first] - vectors[first])}, moved "
            f"by {spell(vectors[first])}, meets the domain at {spell(middles[first])}, where no "
            f"side has the same facet. {_CURE}"
        )
    _check_all_join(periods, steps[step[matches]])
    images = root.cells[owner[other, None], partners]
    return outline[own[matches]], nodes[own[matches]], images[matches], misfits.max()


def _gradients(vertices: np.ndarray) -> np.ndarray:
    """Of cells' barycentric coordinates (cells, dim + 1, dim): each is 1 over a height."""
    slopes = np.linalg.inv(vertices[:, 1:] - vertices[:, :1]).mT
    return np.hstack([-slopes.sum(axis=1, keepdims=True), slopes])


def _touching(root: Root, points: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The numbers of the points that lie within their margins of the domain."""
    vertices, shape, bulges = root.x[root.cells], root.shape, np.zeros(len(root.cells))
    point, cell, _ = cells_near(vertices, shape, points, margins.max(initial=0))
    # Inverting a curved cell's map is slow, and its straight twin rules out most points.
    bulges[shape.curved] = np.linalg.norm(shape.displacements, axis=2).max(axis=1)
    weights = coordinates_in(vertices[cell], points[point, None])[:, 0]
    depths = (weights / np.linalg.norm(_gradients(vertices[cell]), axis=2)).min(axis=1)
    possible = depths >= -2 * bulges[cell] - margins[point]
    point, cell = point[possible], cell[possible]
    return point[shape.distances(vertices, cell, points[point]) <= margins[point]]


def _bends(root: Root, cells: np.ndarray, local: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The displacements (facets, n, dim) at barycentric points (n, dim) of these local vertices."""
    vertices, weights = root.x[root.cells], points @ np.eye(root.cells.shape[1])[local]
    flat = weights.reshape(-1, weights.shape[2])
    moves = root.shape.mapped(0 * vertices, cells.repeat(len(points)), flat)[0]
    return moves.reshape(len(cells), len(points), root.x.shape[1])


def _check_all_join(periods: np.ndarray, steps: np.ndarray) -> None:
    """Refuse a period that the ``steps`` between joined facets do not span."""
    missing = abs(np.diag(np.linalg.pinv(steps) @ steps) - 1)
    if missing.max() > ALIKE:
        raise InputError(
            f"The period {spell(periods[missing.argmax()])} joins no two sides of the domain. A "
            "period is the vector from a side to the opposite one, in the domain's own units."
        )
