"""Intervals: their checks and their first mesh. Nothing here is collective."""

import numpy as np
from numpy.typing import ArrayLike

from eigcluster._domains.meshing.sizes import MAX_CELLS, check_count, check_size
from eigcluster._domains.root import Draft
from eigcluster._domains.shape import Shape
from eigcluster._errors import InputError


def interval_draft(points: ArrayLike, h: float | None) -> Draft:
    """Point i has the facet tag i + 1, and the equal cells from it to the next that cell tag."""
    ends = _checked(points)
    lengths = np.diff(ends)
    check_size(h)
    check_count(h, lengths.sum() / MAX_CELLS)
    # Round-off must not cut a piece of length 3 h in four.
    counts = np.ceil(lengths / float(h or np.inf) - 1e-9).clip(1).astype(np.int64)
    nodes, tags = np.r_[0, counts.cumsum()], np.arange(1, len(ends) + 1)
    x = np.interp(np.arange(nodes[-1] + 1), nodes, ends)
    cells = np.arange(nodes[-1])[:, None] + [0, 1]
    cell_tags = np.c_[cells, tags[:-1].repeat(counts)]
    return Draft(x[:, None], cells, Shape.straight(1), cell_tags, np.c_[nodes, tags], {}, {})


def _checked(points: ArrayLike) -> np.ndarray:
    try:
        x = np.array(points)
    except ValueError:
        x = np.array(None)
    if x.dtype.kind not in "fiu" or x.shape[1:] not in ((), (1,)) or x.size < 2:
        raise InputError(
            f"points must be two or more real numbers, such as [0, 1], not {points!r}."
        )
    x = x.astype(float).ravel()
    if not (abs(x) < 1e50).all():
        raise InputError(
            "The points must be finite, and under 1e50. End a half-line where the modes have "
            "decayed, or with a PML."
        )
    if len(falls := np.flatnonzero(np.diff(x) <= 0)):
        i = falls[0]
        raise InputError(f"The points must rise, but {x[i]:g} is followed by {x[i + 1]:g}.")
    return x
