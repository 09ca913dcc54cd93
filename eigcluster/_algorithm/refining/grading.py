"""Geometric layers of triangles toward singular vertices. Collective.

Halving the cells at a vertex adds the same few cells each time, though ever less of the mode lies
there. So below some height, layers take over that are ever wider. Heights count halvings.
"""

import numpy as np
from mpi4py import MPI

from eigcluster._domains.layers import in_layers, split
from eigcluster._domains.simplices import entities
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import total

_WIDTHS = np.linspace(1.4, 4, 14)  # a narrower layer has no fewer cells than halvings do
_SAFETY = 2.0  # on a layer's error, by trial at cracks and corners


def graded(
    mesh: Triangulation,
    bisections: np.ndarray,
    grading: np.ndarray,
    similar: np.ndarray,
    exponents: np.ndarray,
    degrees: np.ndarray,
) -> Triangulation:
    """As `Triangulation.refine`, with the ``grading`` done by layers where they are as accurate.

    A cell is graded toward one vertex of the first mesh at most, where its error falls like
    h^exponent.
    """
    count, (cells, corners) = len(mesh.root.x), np.nonzero(grading)
    factors = _factors(mesh.vertices[cells], corners, degrees[cells])
    worst = np.zeros((count + 1, 2 + len(_WIDTHS)))
    rows = np.c_[grading[cells, corners], exponents[cells], factors]
    np.maximum.at(worst, mesh.vertex_ids[cells, corners], rows)
    worst = total(mesh.comm, worst, MPI.MAX)
    deep = np.flatnonzero(worst[:, 0] > 2)
    heights = _heights(worst[deep, 0], worst[deep, 1], worst[deep, 2:])
    if not heights.any():
        return mesh.refine(bisections, grading, similar)

    # The layers shrink a little, to start at a whole number of halvings.
    tops, shares = np.zeros(count + 1), np.zeros((count + 1, heights.shape[1]))
    tops[deep] = np.floor(heights[:, -1])
    below = tops[deep, None] * (1 - heights / heights[:, -1:].clip(1))
    shares[deep] = -np.sort(-(2**-below) * (below > 0), axis=1)
    ids = mesh.vertex_ids.clip(max=count)
    grading = np.where(tops[ids], (worst[:, 0] - tops)[ids], grading)
    return _in_layers(mesh.refine(bisections, grading, similar), shares)


def _in_layers(mesh: Triangulation, shares: np.ndarray) -> Triangulation:
    """Cut the edges at each vertex of the first mesh at its falling ``shares``, or 0 for none."""
    last = len(shares) - 1
    inner = shares[mesh.vertex_ids.clip(max=last), 0] > 0
    mesh = split(mesh, inner[:, entities(2, 1)].all(axis=2))
    own = shares[mesh.vertex_ids.clip(max=last)]
    inner = own[..., 0] > 0
    return in_layers(mesh, inner, np.where(inner, 1e-300, 1), own.max(axis=1))


def _factors(triangles: np.ndarray, corners: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """For each width, a layer's error over that of a cell as large at the vertex.

    It goes by Bernstein's ellipse through the vertex, around the layer's diagonal.
    """
    x = np.take_along_axis(triangles @ [1, 1j], (corners[:, None] + np.arange(3)) % 3, axis=1)
    outer = (x[:, 1:] - x[:, :1])[..., None]
    inner = outer[:, ::-1] * 2**-_WIDTHS
    axes = ((abs(outer) + abs(inner)) / abs(outer - inner)).min(axis=1)
    return _SAFETY * np.exp(-2 * degrees[:, None] * np.arccosh(np.maximum(axes, 1)))


def _heights(depths: np.ndarray, exponents: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """For each vertex the rising heights of its cuts over the innermost, and then the top again.

    No layer has more error than the innermost cells. The top halving is left to Plaza.
    """
    heights = [np.zeros(len(depths))]
    while True:
        will_do = factors * 2 ** (exponents[:, None] * (heights[-1][:, None] + _WIDTHS)) <= 1
        widths = np.minimum((_WIDTHS * will_do).max(axis=1), depths - 1 - heights[-1])
        if not (widths := widths * (widths >= 1)).any():
            return np.transpose(heights)
        heights.append(heights[-1] + widths)
