"""Bend stacks of long thin triangles along with the curve that they lie on. Not collective.

A curved edge bulges through any neighbour that is thinner than the bulge, so the edges behind it
must bend too. A needle is a triangle with one short edge, and a strip is a chain of needles that
share their long edges. Each edge of a strip follows the ruled surface between the strip's first
and last edge, which between concentric arcs is the map of polar coordinates.
"""

import numpy as np

from eigcluster._domains.meshing.bends import Bend, inner_points
from eigcluster._domains.simplices import edge_lengths, facets_of, match, neighbours

NEEDLE = 0.6  # the shortest edge over the next


def bend_strips(
    x: np.ndarray, cells: np.ndarray, curved: Bend, fixed: np.ndarray
) -> tuple[Bend, np.ndarray] | None:
    """The bend of the strips' inner edges, and the ``tips`` for `Bend.at`; None without strips.

    ``fixed`` (n, 2) are the edges on the model's curves, of which some are ``curved``.
    """
    lengths = edge_lengths(x[cells])
    ordered = np.sort(lengths, axis=1)
    tip = np.where(ordered[:, 0] < NEEDLE * ordered[:, 1], lengths.argmin(axis=1), -1)
    sides = facets_of(cells)
    is_fixed, is_curved = match(fixed, sides) >= 0, match(curved.nodes, sides) >= 0
    is_long = ((tip[:, None] >= 0) & (tip[:, None] != np.arange(3))).ravel()
    starts = np.flatnonzero(is_curved & is_long)
    if len(starts) == 0:
        return None
    across = neighbours(cells)
    onward = np.where(~is_fixed & (across >= 0) & is_long[across], across, -1)
    strip, exits, edges, depths = _walk(x, cells, tip, starts, onward)

    last = np.zeros(len(starts), np.int64)
    np.maximum.at(last, strip, np.arange(len(strip)))
    inner = inner_points(2, curved.degree)
    first_edges, last_edges = sides[starts], edges[last]
    first_moves = curved.at(first_edges, inner)
    # An end that the model leaves free repeats the first edge, and the stouter cell there copes.
    last_moves = np.where(
        is_fixed[exits[last], None, None],
        curved.at(last_edges, inner),
        _similar(first_moves, x[first_edges], x[last_edges]),
    )
    # How far up the strip each edge's ends are. An end that never moves goes with the other.
    heights = depths[last][strip]
    fractions = depths / np.where(heights > 0, heights, 1)
    fractions = np.where(heights > 0, fractions, fractions[:, ::-1])
    up = (fractions @ inner.T)[:, :, None]
    rails = (x[last_edges] - x[first_edges])[strip]
    moves = (1 - up) * first_moves[strip] + up * last_moves[strip]
    moves += up * (inner @ rails) - inner @ (fractions[:, :, None] * rails)

    # A strip between two curves was walked from both.
    repeated = is_curved[exits[last]] & (exits[last] < starts)
    new = ~is_fixed[exits] & ~repeated[strip]
    tips = np.full(len(cells), -1)
    tips[exits // 3] = cells[exits // 3, tip[exits // 3]]
    return Bend.through(curved.degree, edges[new], moves[new]), tips


def _walk(
    x: np.ndarray, cells: np.ndarray, tip: np.ndarray, starts: np.ndarray, onward: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Follow all strips at once. Sides are numbered 3 cell + facet.

    For each needle passed, this gives its strip, the side that leaves it, that side's nodes in the
    direction of the strip's first side, and how far each of the two has come.
    """
    strip, side, edge = np.arange(len(starts)), starts, facets_of(cells)[starts]
    depth = np.zeros(edge.shape)
    steps = []
    while len(strip):
        cell, facet = np.divmod(side, 3)
        before = edge
        edge = np.where(edge == cells[cell, tip[cell], None], edge, cells[cell, facet, None])
        depth = depth + np.linalg.norm(x[edge] - x[before], axis=2)
        leaving = 3 * cell + 3 - facet - tip[cell]
        steps.append((strip, leaving, edge, depth))
        going = onward[leaving] >= 0
        strip, side, edge, depth = strip[going], onward[leaving[going]], edge[going], depth[going]
    return tuple(map(np.concatenate, zip(*steps, strict=True)))


def _similar(moves: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The moves (edges, n, 3), turned and scaled as the ``source`` edges are to the ``target``."""
    plane = np.array([1, 1j, 0])
    ratio = (np.diff(target, axis=1) @ plane) / (np.diff(source, axis=1) @ plane)
    return ((ratio * (moves @ plane))[:, :, None] * plane.conj()).real
