"""Geometric layers toward the ridges at which the error gathers, planned in one step. Collective.

A cell at a ridge has an error like its width^(2 exponent). Layers leave that to their innermost
cells, and each adds an error of its own, which falls exponentially with the degree. So the outer
layers are narrow, the inner ones ever wider, and the degree rises if the solver may choose it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.refining.marking import needles, predicted
from eigcluster._algorithm.refining.ridges import ENDS, Ridges, singular_ridges
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.matrix_free import is_nodal
from eigcluster._domains.layers import in_layers, split
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import anywhere, total
from eigcluster._parallel.directory import Directory

_LEAST_DEGREE, _HIGHEST_DEGREE = 3, 9  # under the one layers gain little; over the other, memory
_MOST_BISECTIONS = 3  # along the ridges. Beyond that, refining the layers later gains more.
_PER_DEGREE = 7  # by how much a degree more lowers the error of a layer
_HALF_LAYER = 0.005  # at degree 4, the error of a cell's outer half over that of the whole cell
_WIDEST = 3.5  # a layer's halvings of the radius
_THINNEST = 1e-6  # a cell's width over the domain's diameter, under which round-off would show
_OPEN = 1.35  # an edge's distances from a ridge over its length across: 1.41 for a quarter turn
_VERTEX = 1.9  # the power of a corner's error: that of Fichera's
# The shares of the allowed error: of each layer, of the cells inside all layers, and of the rest.
_LAYER, _INSIDE, _SMOOTH = 0.35, 0.4, 0.4


@dataclass(frozen=True)
class _Sources:
    """Some cells' ``errors``, which go like (width / ``sizes``)^``powers``.

    Their ``owners`` are the keys of some of the ``ridges``.
    """

    ridges: Ridges
    errors: np.ndarray
    sizes: np.ndarray
    powers: np.ndarray
    owners: np.ndarray

    def within(self, radius: float) -> float:
        """The error of the cells that layers down to this radius would leave."""
        shares = np.minimum(radius / self.sizes, 1) ** self.powers
        return float(total(self.ridges.comm, self.errors @ shares))

    def floors(self, allowed: float, powers: np.ndarray) -> np.ndarray:
        """For each segment the radius that leaves it an equal part; infinite if it needs none."""
        comm, held = self.ridges.comm, len(powers)
        own = np.c_[self.errors, self.errors / self.sizes**self.powers]
        errors, unit = self._directory.reduce(np.add, np.pad(own, [(held, 0), (0, 0)]))[:held].T
        part = allowed / max(int(total(comm, (errors > allowed / total(comm, held)).sum())), 1)
        return np.where(errors > 1.5 * part, (part / (unit + 1e-300)) ** (1 / powers), np.inf)

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.ridges.comm, np.r_[self.ridges.keys, self.owners])

    def radii(self, floors: np.ndarray, allowed: float, degree: int) -> np.ndarray:
        """Falling ones, to the lowest floor. A layer's error grows with its halvings."""
        comm, held = self.ridges.comm, np.r_[floors < np.inf, np.zeros(len(self.owners), bool)]
        weights = self._directory.reduce(np.logical_or, held)[len(floors) :] * self.errors
        radii = [1.3 * float(np.divide(*total(comm, [self.sizes @ weights, weights.sum()])))]
        lowest = float(total(comm, floors.min(initial=np.inf), MPI.MIN))
        while (left := np.log2(radii[-1] / lowest)) > 1e-9 or len(radii) == 1:
            error = self.within(radii[-1]) * _half_layer(degree)
            step = np.clip((allowed / error) ** (2 / degree), 1, _WIDEST)
            radii.append(radii[-1] / 2 ** (max(left, 1) if left < step + 0.6 else step))
        return 2 ** (np.rint(4 * np.log2(radii[1:])) / 4)  # the same on any ranks


def layered(level: Level, indicators: np.ndarray, reduction: float) -> Level | None:
    """A level that should divide the indicators' sum by ``reduction``.

    None if the errors are not those of ridges, or if layers do not apply.
    """
    mesh, p = level.triangulation, level.degree
    if mesh.dim < 3 or mesh.root.periodicity or not is_nodal(level.element) or p < _LEAST_DEGREE:
        return None
    if not anywhere(mesh.comm, len((ridges := singular_ridges(level, indicators)).keys)):
        return None
    touching, allowed = ridges.touch(mesh), float(level.sum(indicators)) / reduction
    singular, smooth = level.sum(indicators * touching), level.sum(indicators * ~touching)
    is_layered = 3 * level.sum(needles(mesh) & touching) > level.sum(touching)
    power = 2 * float(total(mesh.comm, ridges.exponents.min(initial=np.inf), MPI.MIN))

    highest = max(p, _HIGHEST_DEGREE) if level.ladder else p
    for degree in range(p, highest + 1):
        at_ridges, elsewhere = (p / degree) ** (2 * power), _PER_DEGREE ** float(p - degree)
        excess = singular * at_ridges * _half_layer(degree) / (2 * _LAYER * allowed)
        if excess <= 1 and smooth * elsewhere <= (2 if is_layered else 8) * _SMOOTH * allowed:
            break
    # What the degree leaves of the outer layer's error takes smaller cells along the ridges.
    bisections = 0 if is_layered else math.ceil(3 * math.log2(max(excess, 1)) / power)
    if not is_layered and singular < smooth:
        return None

    rest = elsewhere * indicators * ~touching
    if (excess := float(level.sum(rest) / (_SMOOTH * (1 + is_layered) * allowed))) > 1:
        degrees, exponents = np.full(len(rest), degree), np.full(len(rest), np.inf)
        mesh = mesh.refine(predicted(mesh, rest, degrees, exponents, excess, 3, 3))
    edges = _along(level.triangulation, ridges, at_ridges * indicators)
    floors = edges.floors(_INSIDE * allowed, 2 * ridges.exponents).clip(_THINNEST * mesh.diameter)
    if anywhere(mesh.comm, needed := np.isfinite(floors)):
        radii = edges.radii(floors, _LAYER * allowed, degree)
        for _ in range(min(bisections, _MOST_BISECTIONS)):
            mesh = mesh.refine(ridges[needed].touch(mesh))
        mesh = mesh if is_layered else _opened(mesh, ridges[needed])
        mesh = _toward_corners(level, mesh, ridges, at_ridges * indicators, allowed, degree)
        mesh = _toward_ridges(mesh, ridges[needed], floors[needed], radii)
    if mesh.num_cells_global == level.triangulation.num_cells_global and degree == p:
        return None
    return Level(level.ladder(degree) if level.ladder else level.forms, mesh, ladder=level.ladder)


def _along(mesh: Triangulation, ridges: Ridges, errors: np.ndarray) -> _Sources:
    """The cells at the ridges, each with its nearest segment."""
    nearby = ridges.around(mesh)
    distances = nearby.nearest(mesh.vertices)[0]
    distances = distances[cells := (distances == 0).any(axis=1)]
    sizes = distances.sum(axis=1) / np.count_nonzero(distances, axis=1).clip(1)
    sizes = np.where(sizes > 0, sizes, mesh.sizes[cells] / 2)
    owners = nearby.nearest(mesh.vertices[cells].mean(axis=1))[1]
    return _Sources(ridges, errors[cells], sizes, 2 * nearby.values[owners], nearby.keys[owners])


def _half_layer(degree: int) -> float:
    return _HALF_LAYER * _PER_DEGREE ** (4.0 - degree)


def _opened(mesh: Triangulation, ridges: Ridges) -> Triangulation:
    """Split the edges that pass a ridge closely, or join two. Layers would repeat their error."""
    for _ in range(3):
        nearby = ridges.around(mesh)
        distances = nearby.nearest(mesh.vertices)[0]
        touching = np.flatnonzero((distances == 0).any(axis=1))
        ends = mesh.vertices[touching][:, ENDS].swapaxes(0, 1)
        near = nearby.near(middle := ends.mean(axis=0))
        a, b, c = (nearby.distances(points, near) for points in (*ends, middle))
        across = np.sqrt((2 * (a**2 + b**2) - 4 * c**2).clip(0))
        inner, marked = (distances[touching] == 0)[:, ENDS], np.zeros((mesh.num_cells, 6), bool)
        marked[touching] = np.where(
            inner.any(axis=1),
            inner.all(axis=1) & c.all(axis=2),
            (a + b < _OPEN * across).any(axis=2),
        )
        if not anywhere(mesh.comm, marked):
            break
        mesh = split(mesh, marked)
    return mesh


def _toward_corners(
    level: Level,
    mesh: Triangulation,
    ridges: Ridges,
    indicators: np.ndarray,
    allowed: float,
    degree: int,
) -> Triangulation:
    """Along a ridge the mode is smooth but at its corners, where some of the error would stay."""
    corners, first = ridges.corners(), level.triangulation
    if not anywhere(mesh.comm, len(corners.keys)):
        return mesh
    nearby = corners.around(first)
    distances, nearest = nearby.nearest(first.vertices)
    cells, at = np.nonzero(distances == 0)
    owners, powers = nearest[cells, at], np.full(len(cells), _VERTEX)
    # What layers along the ridges leave of a corner's error, by trial. An end is far milder.
    left = 0.4 / degree**2 * np.where(nearby.values[owners] > 1, 1, 0.05)
    sizes = 0.8 * first.sizes[cells]
    sources = _Sources(corners, indicators[cells], sizes, powers, nearby.keys[owners])
    powers = np.full(len(corners.keys), _VERTEX)
    floors = replace(sources, errors=left * sources.errors).floors(_INSIDE * allowed, powers)
    if not anywhere(mesh.comm, needed := np.isfinite(floors)):
        return mesh
    floors = floors.clip(100 * _THINNEST * mesh.diameter)
    radii = sources.radii(floors, _LAYER * allowed, degree)
    corners = corners[needed]
    between = (corners.around(mesh).nearest(mesh.vertices)[0] == 0)[:, ENDS].all(axis=1)
    return _toward_ridges(split(mesh, between), corners, floors[needed], radii)


def _toward_ridges(
    mesh: Triangulation, ridges: Ridges, floors: np.ndarray, radii: np.ndarray
) -> Triangulation:
    """Layers at these radii, down to about the floor of each segment."""
    if not len(radii := radii[radii > _THINNEST * mesh.diameter / 2]):
        return mesh
    flat, which = np.unique(mesh.vertices.reshape(-1, 3), axis=0, return_inverse=True)
    nearby = ridges.around(mesh, floors)
    distances = nearby.distances(flat, near := nearby.near(flat))
    least = np.where(distances == 0, nearby.values[near], np.inf).min(axis=1)
    # Ranks know different segments, and must agree on a vertex that they share.
    own = np.c_[distances.min(axis=1), least][which.reshape(-1, 4)]
    distances, least = np.moveaxis(
        Directory(mesh.comm, mesh.vertex_ids).reduce(np.minimum, own), 2, 0
    )
    least = radii[(radii > 1.2 * least[..., None]).sum(axis=2).clip(max=len(radii) - 1)]
    return in_layers(mesh, distances == 0, np.where(distances == 0, least, distances), radii)
