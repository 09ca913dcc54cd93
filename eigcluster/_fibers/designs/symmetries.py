"""Whether a mirror or a rotation maps a drawing onto itself. Nothing here is collective."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from eigcluster._fibers.designs.outlines import Outlines

EXACT = 1e-11  # of the drawing's radius: a smaller flaw splits a pair by less than round-off
TESTED = slice(40, -40, 7)  # of a curve's samples, clear of the curves that it meets


def is_invariant(outlines: Outlines, parts: list[list[int]], move: Callable) -> bool:
    """Whether moving the points takes each surface onto one of the same part."""
    allowed = EXACT * outlines.radius()
    for surfaces in parts:
        curves = [
            np.array([outlines.samples[abs(c)] for loop in outlines.surfaces[s] for c in loop])
            for s in surfaces
        ]
        centres, sizes = np.array([_place(own) for own in curves]).T
        for own, centre, size in zip(curves, move(centres), sizes, strict=True):
            other = curves[np.argmin(abs(centres - centre) + abs(sizes - size))]
            if not (_distances(move(own[:, TESTED].ravel()), other) <= allowed).all():
                return False
    return True


def _place(curves: np.ndarray) -> tuple[complex, float]:
    """The centroid of some curves, and their length."""
    lengths, middles = abs(np.diff(curves)), (curves[:, 1:] + curves[:, :-1]) / 2
    return np.average(middles, weights=lengths), lengths.sum()


def _distances(points: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """From each point to the arc through its nearest sample and that one's neighbours."""
    inner = curves[:, 1:-1].ravel()
    tree = KDTree(np.c_[inner.real, inner.imag])
    nearest = tree.query(np.c_[points.real, points.imag])[1]
    w, before, after = (
        z - inner[nearest]
        for z in (points, curves[:, :-2].ravel()[nearest], curves[:, 2:].ravel()[nearest])
    )
    # Inversion in that sample makes the arc a straight line.
    along = 1 / after - 1 / before
    off = ((w.conj() - abs(w) ** 2 / before) * along.conj()).imag / abs(along)
    return np.where(abs(w) <= 2 * abs(after - before), abs(off), np.inf)
