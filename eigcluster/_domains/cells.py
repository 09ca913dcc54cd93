"""Cells as rows of a distributed table, and straight-sided DOLFINx meshes made from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from eigcluster._domains.root import Root
from eigcluster._domains.simplices import CELL_TYPES
from eigcluster._parallel.collective import Exchange, fetch, from_all, offsets
from eigcluster._parallel.failures import meet

# One rank refines and partitions this many cells sooner than several can agree on how to.
SMALL = 100_000

IMBALANCE = 1.2  # the largest share of cells over the mean, from which rebalancing pays


@dataclass(frozen=True)
class Cells:
    """Some cells of a mesh.

    Attributes
    ----------
    vertex_ids
        Global vertex numbers, (cells, dim + 1).
    vertices
        Their positions in the straight twin, (cells, dim + 1, dim).
    corners
        Their barycentric coordinates in the root cell, (cells, dim + 1, dim + 1). Bisection
        makes these dyadic fractions, so they are exact however small the cell.
    ancestry
        The label of the enclosing cell in each generation, (cells, generations): first the root
        cell, last the cell itself. The labels of a generation count from zero, and stay with the
        cells however those are distributed.
    """

    vertex_ids: np.ndarray
    vertices: np.ndarray
    corners: np.ndarray
    ancestry: np.ndarray

    @classmethod
    def of_root(cls, root: Root, labels: np.ndarray) -> "Cells":
        """These cells of the root mesh."""
        vertex_ids = root.cells[labels]
        corners = np.tile(np.eye(vertex_ids.shape[1]), (len(labels), 1, 1))
        return cls(vertex_ids, root.x[vertex_ids], corners, labels[:, None].astype(np.int64))

    def __len__(self) -> int:
        return len(self.vertex_ids)

    def __getitem__(self, rows: np.ndarray | slice) -> "Cells":
        return self.map(lambda column: column[rows])

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Cells":
        """Apply a function to each column."""
        return Cells(**{name: change(column) for name, column in vars(self).items()})


@cache
def coordinate_element(dim: int, degree: int) -> Any:
    """The UFL element of a mesh's geometry. At degree 1 it is that of DOLFINx's own meshes."""
    variant = basix.LagrangeVariant.gll_warped if degree > 1 else basix.LagrangeVariant.unset
    return basix.ufl.element(
        "Lagrange", CELL_TYPES[dim], degree, lagrange_variant=variant, shape=(dim,)
    )


def straight_mesh(
    comm: MPI.Intracomm, cells: Cells, num_vertices: int, partitioner: Any = None
) -> tuple[dolfinx.mesh.Mesh, Cells, np.ndarray]:
    """The straight twin, its cells (ghosts included), and their rows in ``cells``. Collective.

    Without a partitioner every cell stays on its rank, and there are no ghosts.
    """
    dim = cells.vertices.shape[2]
    element = coordinate_element(dim, 1)
    # The coordinates travel with the cells, so DOLFINx gets only a placeholder to distribute.
    share = len(range(comm.rank, num_vertices, comm.size))
    meet(comm)
    created = dolfinx.cpp.mesh.create_mesh(
        comm,
        np.array(cells.vertex_ids, np.int64, order="C"),
        dolfinx.fem.coordinate_element(element.basix_element)._cpp_object,
        np.zeros((share, dim)),
        partitioner,
        2,
    )
    mesh = dolfinx.mesh.Mesh(created, ufl.Mesh(element))
    rows = np.array(mesh.topology.original_cell_index, np.int64)
    if comm.size == 1:
        cells = cells[rows]
    else:
        cells = cells.map(Exchange(comm, offsets(comm, len(cells)), rows).gather)
    mesh.geometry.x[mesh.geometry.dofmap, :dim] = cells.vertices
    return mesh, cells, rows


def balancing_partitioner(comm: MPI.Intracomm, cells: Cells) -> Any:
    """A DOLFINx partitioner for these cells, with ghosts across facets. Collective."""
    if comm.size == 1:
        return None
    ghost_mode = dolfinx.mesh.GhostMode.shared_facet
    starts = offsets(comm, len(cells))
    if starts[-1] <= SMALL:
        # Graph partitioners print warnings, and leave ranks empty, when cells are few.
        centres = np.concatenate(from_all(comm, cells.vertices.mean(axis=1)))
        owners = _coordinate_bisection(centres, comm.size)
        owners = owners[starts[comm.rank] : starts[comm.rank + 1]]
    elif np.diff(starts).max() <= IMBALANCE * starts[-1] / comm.size:
        owners = np.full(len(cells), comm.rank)
    else:
        return dolfinx.mesh.create_cell_partitioner(ghost_mode)

    def destinations(_comm: Any, _parts: int, dual_graph: Any, _ghosts: bool) -> Any:
        cell = np.repeat(np.arange(len(owners)), np.diff(dual_graph.offsets))
        across = fetch(comm, owners, np.asarray(dual_graph.array))
        ghosts = np.unique((cell * comm.size + across)[across != owners[cell]])
        cell = np.r_[np.arange(len(owners)), ghosts // comm.size]
        # DOLFINx takes the first of a cell's ranks for its owner.
        ranks = np.r_[owners, ghosts % comm.size][np.argsort(cell, kind="stable")]
        ends = np.r_[0, np.cumsum(np.bincount(cell))]
        graph = dolfinx.graph.adjacencylist(ranks.astype(np.int32), ends.astype(np.int32))
        meet(comm)
        return graph._cpp_object

    return dolfinx.mesh.create_cell_partitioner(destinations, ghost_mode)


def _coordinate_bisection(points: np.ndarray, parts: int) -> np.ndarray:
    """Part numbers that cut the points into equal shares, across their widest spread."""
    owners = np.zeros(len(points), np.int64)
    if parts > 1 and len(points) > 1:
        order = np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")
        half = parts // 2
        low, high = np.split(order, [-(-len(points) * half // parts)])
        owners[low] = _coordinate_bisection(points[low], half)
        owners[high] = half + _coordinate_bisection(points[high], parts - half)
    return owners
