"""Polygons with holes: their checks and their first mesh. Nothing here is collective."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import gmsh
import numpy as np
from numpy.typing import ArrayLike

from eigcluster._domains.faults import spell
from eigcluster._domains.joining import checked_periods, lattice_steps
from eigcluster._domains.meshing import model, sizes
from eigcluster._domains.meshing.session import options, scratch_model
from eigcluster._domains.root import Draft
from eigcluster._domains.shape import ROUND_OFF
from eigcluster._errors import InputError

CLOSEST = 1e-8  # the least gap between sides that Gmsh can mesh, over the polygon's extent

# Gmsh sees the polygon scaled to size one and rounded to this grid, so the same in any unit.
GRID = 2.0**36

# Bisection makes further cells ten times faster than Gmsh, and on all ranks.
GMSH_CELLS = 10_000
LONGEST = 1.8  # edge over h, with which bisection makes about as many cells as Gmsh would


@dataclass(frozen=True)
class _Sides:
    """The sides of all rings: where each starts, which comes next, and its ring."""

    start: np.ndarray
    following: np.ndarray
    ring: np.ndarray

    @classmethod
    def of(cls, rings: list[np.ndarray]) -> "_Sides":
        counts = np.array([len(ring) for ring in rings])
        following = np.arange(counts.sum()) + 1
        following[counts.cumsum() - 1] -= counts
        return cls(np.vstack(rings), following, np.repeat(np.arange(len(rings)), counts))

    @property
    def end(self) -> np.ndarray:
        return self.start[self.following]


def polygon_draft(
    vertices: ArrayLike, holes: Iterable[ArrayLike], h: float | None, periods: ArrayLike | None
) -> tuple[Draft, float | None]:
    """Check and mesh a polygon. Side i has the facet tag i + 1, and all cells the tag 1.

    A fine mesh is left to bisection, and then the longest edge that it may have is returned too.
    """
    if not isinstance(holes, Iterable):
        raise InputError("holes must be a list of polygons, each a list of (x, y) vertices.")
    rings = [_ring(ring, _name(index)) for index, ring in enumerate([vertices, *holes])]
    sides = _Sides.of(rings)
    origin, scale = rings[0].min(axis=0), np.ptp(rings[0], axis=0).max()
    _check_apart(sides, CLOSEST * scale + ROUND_OFF * np.abs(rings[0]).max())
    _check_nesting(sides, rings)
    areas = np.abs(np.bincount(sides.ring, _cross(sides.start - origin, sides.end - origin))) / 2
    area, limit = areas[0] - areas[1:].sum(), None
    sizes.check_count(h, sizes.least_size(area, 2))
    if h is not None and (excess := np.sqrt(sizes.MESHED[2] * area / GMSH_CELLS) / h) > 1:
        h, limit = h * 2.0 ** np.ceil(np.log2(excess)), LONGEST * h

    if len(periods := checked_periods(periods, 2)):
        lattice_steps(periods, rings[0])  # refuses a tiny period, in the user's units
    unit = replace(sides, start=np.rint((sides.start - origin) / scale * GRID) / GRID)
    with scratch_model(), options({"Geometry.AutoCoherence": 0}):
        _draw(unit)
        size = None if h is None else float(np.float32(min(h / scale, 1)))
        draft = model.generate(size, np.ptp(unit.start, axis=0), periods=periods / scale)

    # Nodes of the boundary go back onto the exact sides.
    x = origin + scale * draft.x
    nodes, side = draft.facet_tags[:, :2], draft.facet_tags[:, 2:] - 1
    along = (unit.end - unit.start)[side]
    fraction = ((draft.x[nodes] - unit.start[side]) * along).sum(2) / (along * along).sum(2)
    x[nodes] = sides.start[side] + fraction[:, :, None] * (sides.end - sides.start)[side]
    x[nodes[fraction == 0]] = sides.start[np.broadcast_to(side, nodes.shape)[fraction == 0]]
    return replace(draft, x=x), limit


def _name(ring: int) -> str:
    return f"hole {ring - 1}" if ring else "the polygon"


def _ring(vertices: ArrayLike, name: str) -> np.ndarray:
    expected = f"The vertices of {name} must be a list of real (x, y) pairs"
    try:
        ring = np.asarray(vertices)
        if ring.dtype.kind not in "iufO":
            raise TypeError(f"they have the type {ring.dtype}")
        ring = ring.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{expected}: {error}") from error
    if ring.ndim != 2 or ring.shape[1] != 2:
        raise InputError(f"{expected}, but they have the shape {ring.shape}.")
    if not np.isfinite(ring).all():
        raise InputError(f"Vertex {np.isfinite(ring).all(1).argmin()} of {name} is not finite.")
    if len(ring) > 1 and np.abs(ring[-1] - ring[0]).max() <= 1e-12 * np.ptp(ring, axis=0).max():
        ring = ring[:-1]
    if len(ring) < 3:
        raise InputError(f"There must be at least three different vertices in {name}.")
    return ring


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _distance(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """From points to segments."""
    along, offset = end - start, point - start
    fraction = np.clip((offset * along).sum(-1) / (along * along).sum(-1), 0, 1)
    return np.linalg.norm(offset - fraction[:, None] * along, axis=-1)


def _check_apart(sides: _Sides, gap: float) -> None:
    """Refuse sides that have no length, or that come within ``gap`` of each other."""
    start, end = sides.start, sides.end
    short = np.linalg.norm(end - start, axis=1) <= gap
    if short.any():
        side = short.argmax()
        raise InputError(
            f"Two consecutive vertices of {_name(sides.ring[side])} coincide at "
            f"{spell(start[side])}, so a side is degenerate. Remove one of them."
        )
    low, high = np.minimum(start, end) - gap, np.maximum(start, end)
    for first in range(0, len(start), 256):
        rows = slice(first, first + 256)
        i, j = np.nonzero(((low[rows, None] <= high) & (low <= high[rows, None])).all(axis=2))
        i, j = i[first + i != j] + first, j[first + i != j]
        a, b, c, d = start[i], end[i], start[j], end[j]
        touch = (_distance(a, c, d) <= gap) & (sides.following[j] != i)
        # The areas are compared with the gap because on a common line their signs are noise.
        cross = _straddles(a, b, c, d, gap) & _straddles(c, d, a, b, gap)
        if (touch | cross).any():
            k = (touch | cross).argmax()
            where = a[k]
            if not touch[k]:
                where = a[k] + (b - a)[k] * _cross(c - a, d - c)[k] / _cross(b - a, d - c)[k]
            one, other = sorted(sides.ring[[i[k], j[k]]])
            fault = "crosses or touches " + ("itself" if one == other else _name(one))
            raise InputError(
                f"The outline of {_name(other)} {fault} at {spell(where)}. List the vertices "
                "in order along an outline that encloses an area, and keep the outlines apart."
            )


def _straddles(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, gap: float
) -> np.ndarray:
    """Whether a and b lie clearly on different sides of the line through c and d."""
    heights = _cross(d - c, np.stack([a, b]) - c) / np.linalg.norm(d - c, axis=1)
    return (heights.min(axis=0) < -1e-3 * gap) & (heights.max(axis=0) > 1e-3 * gap)


def _check_nesting(sides: _Sides, rings: list[np.ndarray]) -> None:
    """Refuse holes outside the polygon or inside each other, given that no outlines meet."""
    for index, ring in enumerate(rings[1:], start=1):
        start, end = sides.start - ring[0], sides.end - ring[0]
        angles = np.arctan2(_cross(start, end), (start * end).sum(axis=1))
        inside = np.abs(np.bincount(sides.ring, angles)) > np.pi
        inside[index] = False
        if not inside[0]:
            raise InputError(f"Hole {index - 1} lies outside the polygon.")
        if inside[1:].any():
            raise InputError(f"Hole {index - 1} lies inside hole {inside[1:].argmax()}.")


def _draw(sides: _Sides) -> None:
    geo = gmsh.model.geo
    for tag, (x, y) in enumerate(sides.start, start=1):
        geo.addPoint(x, y, 0, tag=tag)
    for tag, following in enumerate(sides.following, start=1):
        geo.addLine(tag, following + 1, tag=tag)
        geo.addPhysicalGroup(1, [tag], tag=tag)
    rings = (np.flatnonzero(sides.ring == ring) + 1 for ring in range(sides.ring[-1] + 1))
    surface = geo.addPlaneSurface([geo.addCurveLoop(lines) for lines in rings])
    geo.addPhysicalGroup(2, [surface], tag=1)
    geo.synchronize()
