"""Rings of triangles in polar coordinates. Nothing here is collective.

A mode varies quickly across a glass ring or a PML and slowly along it, so long thin cells that bend
with the ring need a small part of the unknowns that round cells do.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from eigcluster._domains.root import Draft
from eigcluster._domains.shape import Shape
from eigcluster._domains.simplices import barycentric, facets_of, lagrange, neighbours

DEGREE = 8  # of the cells' shape, which draws an eighth of a circle to round-off
PHASE = 3.5  # radians of a wave, or e-foldings of a tail, across one ring
GROWTH = 0.7  # a ring's width over its distance from where a tail starts, or from the centre


def samples(inner: float, outer: float) -> np.ndarray:
    """Radii for `divide`, which crowd toward both ends."""
    steps = np.r_[0, np.geomspace(1e-7, 0.5, 200)]
    return inner + (outer - inner) * np.r_[steps, 1 - steps[-2::-1]]


def tail_density(rate: float, distance: np.ndarray) -> np.ndarray:
    """Rings per length for a tail exp(-rate distance), which matters less as it fades."""
    return rate / (PHASE + GROWTH * rate * distance)


def divide(r: np.ndarray, density: np.ndarray | float) -> np.ndarray:
    """The outer radii of rings that fill the span of ``r`` with this many rings per length."""
    count = cumulative_trapezoid(np.maximum(density, 1 / (GROWTH * r)), r, initial=0)
    return np.interp(np.linspace(0, count[-1], int(np.ceil(count[-1])) + 1)[1:], count, r)


def fan(radius: float, sectors: int, tag: int) -> Draft:
    """A regular polygon of straight triangles around the origin."""
    corners = radius * np.exp(2j * np.pi * np.arange(sectors) / sectors)
    outer = 1 + np.arange(sectors)
    cells = np.c_[np.zeros(sectors, np.int64), outer, np.roll(outer, -1)]
    tags, no_facets = np.c_[cells, np.full(sectors, tag)], np.zeros((0, 3), np.int64)
    return Draft(_points(np.r_[0, corners]), cells, Shape.straight(2), tags, no_facets, {}, {})


def with_rings(disc: Draft, radii: np.ndarray, tags: np.ndarray) -> Draft:
    """Surround a `fan`, or a disc or a sector around the origin, by rings of these outer radii."""
    rim = np.unique(facets_of(disc.cells)[neighbours(disc.cells) < 0])
    places = disc.x[rim] @ [1, 1j]
    on_arc = abs(places) > (1 - 1e-6) * abs(places).max()
    closed = on_arc.all()  # A sector has vertices along its mirrors too.
    rim, places = rim[on_arc], places[on_arc]
    order = np.argsort(np.angle(places if closed else places / places.mean()))
    rim, places = rim[order], np.r_[places[order], places[order[: int(closed)]]]
    angles, circles = np.unwrap(np.angle(places)), np.r_[abs(places[0]), radii]

    numbers = len(disc.x) + np.arange(len(radii) * len(rim)).reshape(len(radii), len(rim))
    x = np.vstack([disc.x, _points(np.outer(radii, np.exp(1j * angles[: len(rim)])).ravel())])
    shape = (len(radii), len(places) - 1, 2)
    ring, sector, half = (index.reshape(-1, 1) for index in np.indices(shape))
    # The corners of the two halves of a quadrilateral, as steps outward and around.
    outward = np.array([[0, 1, 1], [0, 1, 0]])[half[:, 0]]
    around = np.array([[0, 0, 1], [0, 1, 1]])[half[:, 0]]
    cells = np.vstack([rim, numbers])[ring + outward, (sector + around) % len(rim)]

    straight = disc.shape.degree == 1
    degree = DEGREE if straight else disc.shape.degree
    weights = barycentric(lagrange(2, degree).points)
    s, t = outward @ weights.T, around @ weights.T
    direction = np.exp(1j * ((1 - t) * angles[sector] + t * angles[sector + 1]))
    chord = (1 - t) * places[sector] + t * places[sector + 1]
    inner = np.where(straight & (ring == 0), chord, circles[ring] * direction)
    moves = _points((1 - s) * inner + s * circles[ring + 1] * direction) - weights @ x[cells]
    moves[:, :3] = 0
    return replace(
        disc,
        x=x,
        cells=np.vstack([disc.cells, cells]),
        cell_tags=np.vstack([disc.cell_tags, np.c_[cells, tags[ring]]]),
        shape=Shape(
            degree,
            np.r_[disc.shape.curved, len(disc.cells) + np.arange(len(cells))],
            moves if straight else np.vstack([disc.shape.displacements, moves]),
            disc.shape.error,
        ),
    )


def scaled(draft: Draft, factor: float) -> Draft:
    """The same mesh, this many times as large."""
    shape = draft.shape
    shape = replace(shape, displacements=factor * shape.displacements, error=factor * shape.error)
    return replace(draft, x=factor * draft.x, shape=shape)


def _points(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], axis=-1)
