"""The edges of a solid along which its modes may be singular, like r^exponent. Collective."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from eigcluster._discretizations.geometry import Geometry, Rule
from eigcluster._discretizations.level import Level
from eigcluster._domains.simplices import entities, first_of_each, reference_normals, row_numbers
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import Exchange, anywhere, from_all, offsets
from eigcluster._problems.parts import lagrange, parts

_WHOLE = 0.15  # an exponent this near a whole number has hardly any amplitude
_MILDEST = 2.2  # the exponent from which high degrees do as well as layers
_SYSTEMS = 0.8  # elasticity's exponents over Laplace's: 0.54 in a groove, and 0.7 at a clamp
_CONTRAST = 2.0  # of two materials, from which a kink in their interface counts
_NEIGHBOURS = 12  # the segments among which a point's nearest is sought
ENDS = entities(3, 1).T


@dataclass(frozen=True)
class Ridges:
    """Edges of a mesh, on all ranks: their ``ends`` (n, 2, 3) in the straight twin."""

    ends: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, level: Level, exponents: np.ndarray) -> "Ridges":
        """Those of the cells' edges that have finite ``exponents``."""
        mesh, (cells, edges) = level.triangulation, np.nonzero(np.isfinite(exponents))
        ids = mesh.vertex_ids[cells[:, None], ENDS.T[edges]]
        ends = np.take_along_axis(ENDS.T[edges], ids.argsort(axis=1), axis=1)
        own = np.sort(ids, axis=1), mesh.vertices[cells[:, None], ends], exponents[cells, edges]
        ids, ends, exponents = map(np.concatenate, zip(*from_all(mesh.comm, own), strict=True))
        distinct = first_of_each(row_numbers(ids))
        return cls(ends[distinct], exponents[distinct])

    def __getitem__(self, some: np.ndarray) -> "Ridges":
        return Ridges(self.ends[some], self.exponents[some])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.ends.mean(axis=1))

    def near(self, points: np.ndarray) -> np.ndarray:
        """The numbers of some segments around each point, on a last axis. Not collective."""
        return self._tree.query(points, range(1, 1 + min(_NEIGHBOURS, len(self.ends))))[1]

    def distances(self, points: np.ndarray, segments: np.ndarray) -> np.ndarray:
        """From each point to its ``segments``: 0 if it lies on one. Not collective."""
        first, second = np.moveaxis(self.ends[segments], -2, 0)
        x, along = points[..., None, :] - first, second - first
        share = np.clip((x * along).sum(axis=-1) / ((along**2).sum(axis=-1) + 1e-300), 0, 1)
        distances = np.linalg.norm(x - share[..., None] * along, axis=-1)
        return distances * (distances > 1e-14 * abs(self.ends).max())

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance from the nearest segment, and its number. Not collective."""
        flat, which = np.unique(points.reshape(-1, 3), axis=0, return_inverse=True)
        distances = self.distances(flat, near := self.near(flat))
        best, which = (
            (np.arange(len(flat)), distances.argmin(axis=1)),
            which.reshape(points.shape[:-1]),
        )
        return distances[best][which], near[best][which]

    def touch(self, mesh: Triangulation) -> np.ndarray:
        """Which cells have a vertex on a segment. Not collective."""
        return (self.nearest(mesh.vertices)[0] == 0).any(axis=1)

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The points where ridges end, turn or meet, and how many segments each has."""
        points, tangents = self.ends.reshape(-1, 3), self.ends[:, ::-1] - self.ends
        tangents = (tangents / np.linalg.norm(tangents, axis=2, keepdims=True)).reshape(-1, 3)
        numbers = row_numbers(points)
        counts, turns = np.bincount(numbers), [np.bincount(numbers, t) for t in tangents.T]
        sharp = (counts != 2) | (np.linalg.norm(turns, axis=0) > 1)
        return points[first_of_each(numbers)][sharp], counts[sharp]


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
