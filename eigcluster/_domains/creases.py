"""The re-entrant edges of a domain in 3D, and refinement along them."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._domains.simplices import entities
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import total

_REENTRANT = 1.3 * np.pi  # over the angles at which flat faces follow a concave surface


@dataclass(frozen=True)
class Creases:
    """The inner angle of each re-entrant edge of the root mesh, and 0 for other edges.

    ``angles[cell, i, j]`` belongs to a root cell's edge from its vertex i to j. For i = j it is the
    largest angle of any edge at that vertex.
    """

    angles: np.ndarray

    @classmethod
    def of(cls, mesh: Triangulation) -> "Creases":
        """Those of the mesh's domain. Not collective."""
        root, (i, j) = mesh.root, entities(3, 1).T
        slopes = np.linalg.inv(np.dstack([root.x[root.cells], np.ones(root.cells.shape)]))[:, :3]
        normals = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
        # The faces at an edge are those opposite the two vertices of the opposite edge.
        k, m = i[::-1], j[::-1]
        angles = np.arccos(np.clip(-(normals[..., k] * normals[..., m]).sum(axis=1), -1, 1))
        ends = np.sort([root.cells[:, i], root.cells[:, j]], axis=0).astype(np.int64)
        edges = np.unique(ends[0] * len(root.x) + ends[1], return_inverse=True)[1].reshape(-1, 6)
        outer = np.bincount(edges.ravel(), (root.exterior[:, k] | root.exterior[:, m]).ravel()) > 0
        inner = np.bincount(edges.ravel(), angles.ravel()) * outer
        angles = np.where(inner > _REENTRANT, inner, 0)[edges]
        table, at_vertices = np.zeros((len(root.cells), 4, 4)), np.zeros(len(root.x))
        table[:, i, j] = angles
        np.maximum.at(at_vertices, ends.ravel(), np.tile(angles.ravel(), 2))
        table[:, range(4), range(4)] = at_vertices[root.cells]
        return cls(table)

    def touched(self, mesh: Triangulation) -> np.ndarray:
        """The largest angle of a crease that each cell has a vertex on, or 0. Not collective."""
        roots, corners = mesh.in_root
        support = corners > 0
        first, last = support.argmax(axis=2), 3 - support[..., ::-1].argmax(axis=2)
        return (self.angles[roots[:, None], first, last] * (support.sum(axis=2) <= 2)).max(axis=1)

    def refine(
        self, mesh: Triangulation, everywhere: np.ndarray, along: np.ndarray
    ) -> Triangulation:
        """Bisect cells ``everywhere`` times, and their parts at a crease ``along``."""
        volumes = (1.5 * mesh.volumes * 2.0**-along)[:, None]
        finer = mesh.refine(np.maximum(everywhere, along > 0))
        for _ in range(int(total(mesh.comm, along.max(initial=0), MPI.MAX)) - 1):
            marked = (self.touched(finer) > 0) & (
                finer.volumes > finer.inherit(mesh, volumes)[:, 0]
            )
            if not total(mesh.comm, marked.sum()):
                break
            finer = finer.refine(marked)
        return finer
