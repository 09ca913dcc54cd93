"""The re-entrant edges of a domain in 3D, and refinement along them. All is collective."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._domains.simplices import entities
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import fetch, total
from eigcluster._parallel.directory import Directory

_REENTRANT = 1.3 * np.pi  # over the angles at which flat faces follow a concave surface
_GRID = 2.0**40


@dataclass(frozen=True)
class Creases:
    """The inner angle of each re-entrant edge of the root mesh, and 0 for other edges.

    ``angles[cell, i, j]`` belongs to a root cell's edge from its vertex i to j. For i = j it is the
    largest angle of any edge at that vertex. Each rank holds an equal share of the root cells.
    """

    angles: np.ndarray

    @classmethod
    def of(cls, mesh: Triangulation) -> "Creases":
        """Those of the mesh's domain."""
        comm, root, (i, j) = mesh.comm, mesh.root, entities(3, 1).T
        own = slice(*(len(root.cells) * (comm.rank + step) // comm.size for step in (0, 1)))
        cells, exterior = root.cells[own].astype(np.int64), root.exterior[own]
        slopes = np.linalg.inv(np.dstack([root.x[cells], np.ones(cells.shape)]))[:, :3]
        normals = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
        # The faces at an edge are those opposite the two vertices of the opposite edge.
        k, m = i[::-1], j[::-1]
        angles = np.arccos(np.clip(-(normals[..., k] * normals[..., m]).sum(axis=1), -1, 1))
        ends = np.sort([cells[:, i], cells[:, j]], axis=0)
        # Sums of rounded angles are exact, and so the same on any ranks.
        parts = np.dstack([np.rint(_GRID * angles) / _GRID, exterior[:, k] | exterior[:, m]])
        sums = Directory(comm, ends[0] * len(root.x) + ends[1]).reduce(np.add, parts)
        inner, table = sums[..., 0] * (sums[..., 1] > 0), np.zeros((len(cells), 4, 4))
        table[:, i, j] = np.where(inner > _REENTRANT, inner, 0)
        at_vertices = (table + table.mT).max(axis=2)
        table[:, range(4), range(4)] = Directory(comm, cells).reduce(np.maximum, at_vertices)
        return cls(table)

    def touched(self, mesh: Triangulation) -> np.ndarray:
        """The largest angle of a crease that each cell has a vertex on, or 0."""
        roots, corners = mesh.in_root
        support = corners > 0
        first, last = support.argmax(axis=2), 3 - support[..., ::-1].argmax(axis=2)
        places = np.where(support.sum(axis=2) <= 2, 16 * roots[:, None] + 4 * first + last, -1)
        return fetch(mesh.comm, self.angles.ravel(), places).max(axis=1)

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
