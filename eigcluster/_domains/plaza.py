"""Rounds of Plaza refinement on the straight twin."""

from dataclasses import dataclass, replace
from functools import cache

import dolfinx
import numpy as np
from mpi4py import MPI

from eigcluster._domains.cells import SMALL, Cells, straight_mesh
from eigcluster._domains.root import digest
from eigcluster._domains.simplices import determinants, edge_lengths, entities
from eigcluster._parallel.collective import offsets, route, shared_errors, total

# A cell this small, relative to its coordinates, has hardly a digit to tell its vertices apart.
SMALLEST = 1e-14

SLACK = 1.001  # so that round-off in the size of a tiny cell does not cost another round


@dataclass(frozen=True)
class Refined:
    """This rank's rows of a new generation, and the token that names it in a lineage."""

    cells: Cells
    num_vertices: int
    token: int


def refine(
    comm: MPI.Intracomm,
    cells: Cells,
    num_vertices: int,
    bisections: np.ndarray,
    grading: np.ndarray,
) -> Refined:
    """Refine as `Triangulation.refine` describes, and label the new cells. Collective."""
    sizes = edge_lengths(cells.vertices).max(axis=1, keepdims=True)
    targets = np.where(grading > 0, sizes * 0.5**grading, np.inf)
    expected = (2.0**bisections).sum() + 3 * grading.sum()
    counts, loads = np.transpose(comm.allgather((len(cells), expected)))
    if loads.sum() > SMALL:
        cells, num_vertices = _rounds(comm, cells, num_vertices, bisections, targets)
    else:
        # A round costs dozens of collectives, so rank 0 works alone. It takes the cells in the
        # order of their labels, which makes the result the same on any number of ranks.
        sent = len(cells) * (np.arange(comm.size) == 0)
        received = counts.astype(np.int64) * (comm.rank == 0)
        cells = cells.map(lambda column: route(comm, column, sent, received))
        order = np.argsort(cells.ancestry[:, -1])
        bisections = route(comm, bisections, sent, received)[order]
        targets = route(comm, targets, sent, received)[order]
        cells = cells[order]
        with shared_errors(comm):
            if comm.rank == 0:
                cells, num_vertices = _rounds(
                    MPI.COMM_SELF, cells, num_vertices, bisections, targets
                )
    labels = offsets(comm, len(cells))[comm.rank] + np.arange(len(cells))
    cells = replace(cells, ancestry=np.c_[cells.ancestry, labels])
    mark = digest(cells.corners, cells.ancestry) if len(cells) else 0
    marks, vertex_counts = np.transpose(comm.allgather((mark, num_vertices)))
    return Refined(cells, int(vertex_counts[0]), digest(marks[marks != 0]))


def _rounds(
    comm: MPI.Intracomm, cells: Cells, num_vertices: int, owed: np.ndarray, targets: np.ndarray
) -> tuple[Cells, int]:
    """Refine until no bisection is ``owed`` and no cell is larger than its vertices' targets."""
    dim = cells.vertices.shape[2]
    start = offsets(comm, len(cells))[comm.rank]
    mesh, cells, rows = straight_mesh(comm, cells, num_vertices)
    owed, targets = owed[rows - start], targets[rows - start]
    marked = _marked_edges(cells.vertices, owed, targets)
    origins, vertices, corners = np.arange(len(cells)), cells.vertices, cells.corners
    while total(comm, marked.sum()):
        mesh, parents = _split(mesh, marked)
        children = mesh.geometry.x[mesh.geometry.dofmap, :dim]
        split = np.flatnonzero(np.bincount(parents)[parents] > 1)
        places = _places(vertices[parents[split]], children[split])
        weights = _candidates(dim)[places]
        origins, vertices, corners = origins[parents], children, corners[parents]
        owed, targets = owed[parents], targets[parents]
        corners[split] = weights @ corners[split]
        owed[split] += np.rint(np.log2(np.abs(determinants(weights[:, :, 1:])))).astype(np.int64)
        kept = np.take_along_axis(targets[split], np.minimum(places, dim), axis=1)
        targets[split] = np.where(places <= dim, kept, np.inf)
        marked = _marked_edges(vertices, owed, targets)
    numbering = mesh.topology.index_map(0)
    vertex_ids = numbering.local_to_global(mesh.topology.connectivity(dim, 0).array)
    cells = Cells(vertex_ids.reshape(-1, dim + 1), vertices, corners, cells.ancestry[origins])
    return cells, numbering.size_global


def _marked_edges(vertices: np.ndarray, owed: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Which edges (cells, edges) to split in the next round."""
    dim = vertices.shape[2]
    marked = np.zeros((len(vertices), len(entities(dim, 1))), bool)
    active = np.flatnonzero((owed > 0) | np.isfinite(targets).any(axis=1))
    vertices, owed, targets = vertices[active], owed[active], SLACK * targets[active]
    lengths = edge_lengths(vertices)
    sizes = lengths.max(axis=1)
    # Halving the edges that meet at a vertex halves the cell there in a single round.
    wanted = (lengths > targets[:, entities(dim, 1)].min(axis=2)) | (owed >= dim)[:, None]
    # Of equally long edges DOLFINx also takes the first, in an order that only the cell decides.
    longest = lengths.argmax(axis=1)
    wanted[np.arange(len(active)), longest] |= (owed > 0) | (sizes > targets.min(axis=1))
    marked[active] = wanted & (sizes > SMALLEST * np.abs(vertices).max(axis=(1, 2)))[:, None]
    return marked


def _split(mesh: dolfinx.mesh.Mesh, marked: np.ndarray) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """One round: the finer mesh, and the parent of each of its cells, on the same rank."""
    mesh.topology.create_entities(1)
    edges = mesh.topology.connectivity(mesh.topology.dim, 1).array[marked.ravel()]
    finer, parents, _ = dolfinx.mesh.refine(mesh, np.unique(edges), partitioner=None)
    # The parents are listed in the order that the cells had before DOLFINx renumbered them.
    before = finer.topology.original_cell_index
    if len(before) == 0:
        return finer, np.zeros(0, np.int64)
    return finer, parents[before - before.min()]


@cache
def _candidates(dim: int) -> np.ndarray:
    """The barycentric coordinates of a cell's vertices, then of the midpoints of its edges."""
    identity = np.eye(dim + 1)
    return np.vstack([identity, identity[entities(dim, 1)].mean(axis=1)])


def _places(parents: np.ndarray, children: np.ndarray) -> np.ndarray:
    """Which of its parent's `_candidates` each vertex of a child is."""
    points = _candidates(parents.shape[2]) @ parents
    gaps = (
        np.abs(children[:, :, None, axis] - points[:, None, :, axis])
        for axis in range(parents.shape[2])
    )
    return np.argmin(sum(gaps), axis=2)
