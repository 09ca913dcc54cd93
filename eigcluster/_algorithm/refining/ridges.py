"""The edges of a solid along which its modes may be singular, like r^exponent. Collective."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from eigcluster._discretizations.geometry import Geometry, Rule
from eigcluster._discretizations.level import Level
from eigcluster._domains.simplices import entities, first_of_each, reference_normals
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import (
    Exchange,
    anywhere,
    from_all,
    offsets,
    route,
    transpose_counts,
)
from eigcluster._parallel.directory import Directory
from eigcluster._problems.parts import lagrange, parts

_WHOLE = 0.15  # an exponent this near a whole number has hardly any amplitude
_MILDEST = 2.2  # the exponent from which high degrees do as well as layers
_SYSTEMS = 0.8  # elasticity's exponents over Laplace's: 0.54 in a groove, and 0.7 at a clamp
_CONTRAST = 2.0  # of two materials, from which a kink in their interface counts
_GATHERED = 3  # the error's density at a ridge over that in the next cells, if the mode is singular
_NEIGHBOURS = 12  # the segments among which a point's nearest is sought
_REACH = 2  # in sizes of a cell: no segment that is further away has a say in its layers
ENDS = entities(3, 1).T


@dataclass(frozen=True)
class Ridges:
    """Edges of a mesh, each held by one rank: their ``ends`` (n, 2, 3) in the straight twin.

    The ``keys`` are made of their vertices' numbers, and so do not depend on the ranks.
    """

    comm: MPI.Intracomm
    keys: np.ndarray
    ends: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, level: Level, exponents: np.ndarray) -> "Ridges":
        """Those of the cells' edges that have finite ``exponents``."""
        mesh, (cells, edges) = level.triangulation, np.nonzero(np.isfinite(exponents))
        ids = mesh.vertex_ids[cells[:, None], ENDS.T[edges]].astype(np.int64)
        ends = np.take_along_axis(ENDS.T[edges], ids.argsort(axis=1), axis=1)
        keys = (ids.min(axis=1) << 32) + ids.max(axis=1)
        found = cls(mesh.comm, keys, mesh.vertices[cells[:, None], ends], exponents[cells, edges])
        return found._distinct()

    def _distinct(self) -> "Ridges":
        own = self[first_of_each(self.keys)]
        ranks = np.full(len(own.keys), self.comm.rank)
        return own[Directory(self.comm, own.keys).reduce(np.minimum, ranks) == ranks]

    def __getitem__(self, some: np.ndarray) -> "Ridges":
        return Ridges(self.comm, self.keys[some], self.ends[some], self.exponents[some])

    def around(self, mesh: Triangulation, values: np.ndarray | None = None) -> "Nearby":
        """Those near this rank's cells, with their ``values``, or else their exponents."""
        comm, reach = self.comm, _REACH * mesh.sizes[:, None, None]
        own = [(s * mesh.vertices + reach).max(axis=(0, 1), initial=-np.inf) for s in (-1, 1)]
        below, above = np.transpose(from_all(comm, own), (1, 0, 2))[:, :, None]
        meets = (self.ends.max(axis=1) >= -below) & (self.ends.min(axis=1) <= above)
        ranks, rows = np.nonzero(meets.all(axis=2))
        counts = (sent := np.bincount(ranks, minlength=comm.size)), transpose_counts(comm, sent)
        columns = self.keys, self.ends, self.exponents if values is None else values
        keys, ends, values = (route(comm, column[rows], *counts) for column in columns)
        size, order = abs(mesh.root.x).max(), np.argsort(keys)
        if not len(keys):  # One that is far from every cell.
            return Nearby(np.array([-1]), np.full((1, 2, 3), 10 * size), np.ones(1), 0)
        return Nearby(keys[order], ends[order], values[order], 1e-14 * size)

    def touch(self, mesh: Triangulation) -> np.ndarray:
        """Which cells have a vertex on a segment."""
        return (self.around(mesh).nearest(mesh.vertices)[0] == 0).any(axis=1)

    def corners(self) -> "Ridges":
        """The points where ridges end, turn or meet. Their ``exponents`` count the segments."""
        ids, tangents = np.c_[self.keys >> 32, self.keys & 0xFFFFFFFF], np.diff(self.ends, axis=1)
        tangents = tangents / np.linalg.norm(tangents, axis=2, keepdims=True) * [[1], [-1]]
        sums = Directory(self.comm, ids).reduce(np.add, np.dstack([np.ones(ids.shape), tangents]))
        sharp = (sums[..., 0] != 2) | (np.linalg.norm(sums[..., 1:], axis=2) > 1)
        points = self.ends[sharp][:, None].repeat(2, axis=1)
        return Ridges(self.comm, ids[sharp], points, sums[sharp][:, 0])._distinct()


@dataclass(frozen=True)
class Nearby:
    """The segments near one rank's cells, by their keys. Nothing here is collective.

    A point lies on one if it is no further off than the ``noise``.
    """

    keys: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    noise: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.ends.mean(axis=1))

    def near(self, points: np.ndarray) -> np.ndarray:
        """The numbers of some segments around each point, rising on a last axis."""
        return np.sort(self._tree.query(points, range(1, 1 + min(_NEIGHBOURS, len(self.ends))))[1])

    def distances(self, points: np.ndarray, segments: np.ndarray) -> np.ndarray:
        """From each point to its ``segments``: 0 if it lies on one."""
        first, second = np.moveaxis(self.ends[segments], -2, 0)
        x, along = points[..., None, :] - first, second - first
        share = np.clip((x * along).sum(axis=-1) / ((along**2).sum(axis=-1) + 1e-300), 0, 1)
        distances = np.linalg.norm(x - share[..., None] * along, axis=-1)
        return distances * (distances > self.noise)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance from the nearest segment, and its number."""
        flat, which = np.unique(points.reshape(-1, 3), axis=0, return_inverse=True)
        distances = self.distances(flat, near := self.near(flat))
        best, which = (
            (np.arange(len(flat)), distances.argmin(axis=1)),
            which.reshape(points.shape[:-1]),
        )
        return distances[best][which], near[best][which]


def singular_ridges(level: Level, indicators: np.ndarray) -> Ridges:
    """A mode may be smooth at a ridge. Those of one exponent count if errors gather at them."""
    mesh, ridges = level.triangulation, Ridges.of(level, edge_exponents(level))
    share = len(range(mesh.comm.rank, mesh.num_vertices_global, mesh.comm.size))
    vertices = Exchange(mesh.comm, offsets(mesh.comm, share), mesh.vertex_ids)
    kinds, kept = np.rint(4 * ridges.exponents), np.zeros(len(ridges.ends), bool)
    taken = np.zeros(mesh.num_cells, bool)
    for kind in np.unique(np.concatenate(from_all(mesh.comm, np.unique(kinds)))):
        touching = ridges[kinds == kind].touch(mesh) & ~taken
        around = vertices.gather(vertices.scatter_add(np.tile(1.0 * touching[:, None], 4)))
        cells = np.c_[touching, around.any(axis=1) & ~touching & ~taken]
        errors, volumes = (level.sum(cells * x[:, None]) for x in (indicators, mesh.volumes))
        if errors[0] * volumes[1] > _GATHERED * errors[1] * volumes[0]:
            kept |= kinds == kind
            taken |= touching
    return ridges[kept]


def edge_exponents(level: Level) -> np.ndarray:
    """For each cell's edges, that of the wedge around it; infinite if it is smooth or nearly so.

    A wedge of angle w has pi / w, and half of that if only one side is held. A stiff or a soft
    material is at worst such a wedge itself.
    """
    mesh, held = level.triangulation, level.data.dirichlet.any(axis=2)
    numbering, topology = mesh.entities(1), mesh.mesh.topology
    topology.create_connectivity(3, 1)
    edges = numbering.local_to_global(topology.connectivity(3, 1).array[: 6 * mesh.num_cells])
    around = Exchange(mesh.comm, offsets(mesh.comm, numbering.size_local), edges.reshape(-1, 6))

    def summed(*columns: np.ndarray) -> np.ndarray:
        values = np.stack(np.broadcast_arrays(*columns), axis=2).astype(float)
        return np.moveaxis(around.gather(around.scatter_add(values)), 2, 0)

    def sides(facets: Any) -> np.ndarray:
        """The faces at an edge are those opposite the two vertices of the opposite edge."""
        return facets[:, ENDS[:, ::-1]].sum(axis=1)

    angles, logs = _dihedral_angles(level), _log_stiffness(level)[:, None]
    sums = summed(angles, angles * logs, sides(held), sides(mesh.exterior & ~held))
    whole, mean, walls = sums[0], sums[1] / sums[0], sums[2] + sums[3]
    stiff, spread = summed(angles * (logs > mean), angles * abs(logs - mean))
    is_mixed, is_system = (sums[2] > 0) & (sums[3] > 0), len(parts(level.element)) > 1
    exponents = np.pi * walls / (2 * whole) / (1 + is_mixed)
    is_flat = abs(exponents * (1 + is_mixed) - 1) < _WHOLE
    if is_system:
        exponents = np.where(is_mixed | (exponents < 1), _SYSTEMS * exponents, exponents)
        exponents = np.where(is_flat & is_mixed, 0.5, exponents)
        smooth = (walls == 0) | (is_flat & ~is_mixed)
    else:
        smooth = abs(exponents - np.rint(exponents)) < _WHOLE
    exponents = np.where(smooth | (exponents > _MILDEST), np.inf, exponents)

    # A flat interface, or one at right angles to a flat side, is smooth on either side.
    wider = np.maximum(stiff, whole - stiff)
    jumps = spread * whole > 2 * np.log(_CONTRAST) * wider * (whole - wider) + 1e-9
    kinked = jumps & (2 * wider > (1 + _WHOLE) * whole)
    of_materials = np.pi / wider / (1 + (walls > 0))
    return np.minimum(exponents, np.where(kinked & (of_materials < 1), of_materials, np.inf))


def _dihedral_angles(level: Level) -> np.ndarray:
    """At the middle of each cell's edges, in its true shape."""
    mesh, linear = level.triangulation, lagrange(3, 1)
    at = Rule(linear.basix_element.points[ENDS].mean(axis=0)[None], np.ones(6))
    covariant = Geometry(mesh, np.arange(mesh.num_cells), at).piola(parts(linear)[0])[1]
    first, second = np.einsum(
        "ijce,sej->sice",
        np.broadcast_to(covariant, (3, 3, mesh.num_cells, 6)),
        reference_normals(3)[ENDS[:, ::-1]],
    )
    return np.arctan2(
        np.linalg.norm(np.cross(first, second, axis=0), axis=0), -(first * second).sum(axis=0)
    )


def _log_stiffness(level: Level) -> np.ndarray:
    """Of each cell; the same in all, unless each has a constant one."""
    samples = level.medium.samples[0]
    slopes = (samples.probe.places[1:] % 4 > 0).all(axis=0)
    varies = anywhere(level.comm, np.ptp(abs(samples.values[..., slopes]), axis=1))
    return np.log(abs(level.medium.stiffness[0]) + 1e-100) * (not varies)
