"""Plaza's refinement of the straight twin.

A round marks edges, then also the longest edge of every triangle that has a marked one, and bisects
each cell along its marked edges, longest first. All cells agree on which of two edges is longer,
so the result is conforming, and it does not depend on how the cells are spread over the ranks.
A rank holds only its own cells' edges, and hears of the marks on those that it may share.

DOLFINx has this algorithm too, but builds a whole mesh in each round, and grading towards a corner
takes a dozen rounds that each split a handful of cells.
"""

import hashlib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._domains.cells import Cells
from eigcluster._domains.periodicity import Periodicity
from eigcluster._domains.simplices import edge_lengths, entities
from eigcluster._parallel.collective import Exchange, agreed, anywhere, offsets, total
from eigcluster._parallel.directory import Directory

# A cell this small, relative to the domain, has few digits left to tell its vertices apart.
SMALLEST = 1e-13

# Lengths are compared on a logarithmic scale with so many steps to a halving. Edges that differ
# only by round-off are then equally long, in any unit.
STEPS = 4096

UNGRADED = 2**30  # the target of a vertex that has none


@dataclass(frozen=True)
class Refined:
    """This rank's rows of a new generation, and the token that names it in a lineage."""

    cells: Cells
    num_vertices: int
    token: int


@dataclass
class Pieces:
    """The cells between two rounds.

    Attributes
    ----------
    ids, places
        The numbers of the vertices, and their positions followed by their root coordinates.
    origins
        The rows of the cells that the pieces were cut from.
    owed, targets
        The bisections still to be made, and the `_levels` that edges at each vertex must reach.
    """

    ids: np.ndarray
    places: np.ndarray
    origins: np.ndarray
    owed: np.ndarray
    targets: np.ndarray

    @classmethod
    def of(cls, cells: Cells, owed: Any = 0, targets: Any = UNGRADED) -> "Pieces":
        """Whole cells."""
        ids, places = cells.vertex_ids, np.concatenate([cells.vertices, cells.corners], axis=2)
        owed, targets = np.broadcast_to(owed, len(ids)), np.broadcast_to(targets, ids.shape)
        return cls(ids, places, np.arange(len(ids)), owed, targets)

    def take(self, rows: np.ndarray) -> "Pieces":
        """Some of them."""
        return Pieces(*(column.take(rows, axis=0) for column in vars(self).values()))

    @classmethod
    def stack(cls, parts: list["Pieces"]) -> "Pieces":
        """All of them."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def refine(
    comm: MPI.Intracomm,
    cells: Cells,
    num_vertices: int,
    diameter: float,
    periodicity: Periodicity | None,
    bisections: np.ndarray,
    grading: np.ndarray,
    similar: np.ndarray,
    longest: np.ndarray,
) -> Refined:
    """Refine as `Triangulation.refine` describes, and label the new cells. Collective."""
    dim = cells.vertices.shape[2]
    reach = total(comm, np.abs(cells.vertices).max(initial=diameter), MPI.MAX)
    floor = float(STEPS * np.log2(SMALLEST * reach / diameter))
    keys, levels = _keys(cells.vertex_ids), _levels(cells.vertices, diameter)
    # The slack keeps round-off in the length of an edge from costing another round.
    targets = levels.max(axis=1, keepdims=True) - STEPS * grading + 4
    pieces = Pieces.of(cells, bisections, np.where(grading > 0, targets, UNGRADED))
    ceilings = np.maximum(np.floor(STEPS * np.log2(longest / diameter)) - 1, floor)
    token, common = int(anywhere(comm, similar)), _common_vertices(comm, cells.vertex_ids)
    while True:
        ends = _among(pieces.ids, common)
        first, second = (ends[:, end] for end in entities(dim, 1).T)
        shared, on_border = keys, first & second
        if periodicity:  # An edge and its images are as long, and split together.
            roots, corners = cells.ancestry[pieces.origins, 0], pieces.places[:, :, dim:]
            orbits = periodicity.orbits(comm, roots, corners, entities(dim, 1))
            shared, levels = orbits.least(keys), orbits.least(levels)
            on_border |= orbits.numbers >= 0
        priorities = _priorities(keys, levels)
        wanted = _wanted(pieces, levels, priorities, floor, ceilings[pieces.origins])
        marked = _closure(comm, shared, priorities, wanted, on_border)
        numbers, count = (edges := Directory(comm, keys[marked])).numbers()
        if count == 0:
            break
        touched = _rowwise(np.logical_or, marked)
        kept, split = np.flatnonzero(~touched), np.flatnonzero(touched)
        midpoints = np.full((len(split), keys.shape[1]), -1)
        midpoints[marked[split]] = num_vertices + numbers
        common = np.union1d(common, midpoints[(marked & on_border)[split]])
        red = similar[pieces.origins[split]] & marked[split].all(axis=1)
        children = _bisect(pieces.take(split[~red]), midpoints[~red], priorities[split[~red]])
        if red.any():
            children = Pieces.stack([children, _quarter(pieces.take(split[red]), midpoints[red])])
        pieces = Pieces.stack([pieces.take(kept), children])
        keys = np.concatenate([keys.take(kept, axis=0), _keys(children.ids)])
        shorter = _levels(children.places[:, :, :dim], diameter)
        levels = np.concatenate([levels.take(kept, axis=0), shorter])
        num_vertices, token = num_vertices + count, _token(token, edges)
    return Refined(labelled(comm, cells, pieces), num_vertices, agreed(comm, token))


def split(
    comm: MPI.Intracomm, cells: Cells, num_vertices: int, diameter: float, marked: np.ndarray
) -> Refined:
    """Bisect the edges that any cell has ``marked``, and no others. Collective."""
    keys = _keys(cells.vertex_ids)
    marked = Directory(comm, keys).reduce(np.logical_or, marked)
    numbers, count = (edges := Directory(comm, keys[marked])).numbers()
    midpoints = np.full(keys.shape, -1)
    midpoints[marked] = num_vertices + numbers
    priorities = _priorities(keys, _levels(cells.vertices, diameter))
    pieces = _bisect(Pieces.of(cells), midpoints, priorities)
    return Refined(
        labelled(comm, cells, pieces), num_vertices + count, agreed(comm, _token(0, edges))
    )


def _priorities(keys: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Ties go by the sum of the vertex numbers, which differs between the edges of a triangle."""
    return (levels << 32) + (keys >> 32) + (keys & 0xFFFFFFFF)


def _keys(ids: np.ndarray) -> np.ndarray:
    """One integer for each edge (cells, edges), the same in every cell that has it."""
    first, second = (ids[:, end] for end in entities(ids.shape[1] - 1, 1).T)
    return (np.minimum(first, second) << 32) + np.maximum(first, second)


def _levels(vertices: np.ndarray, diameter: float) -> np.ndarray:
    return np.rint(STEPS * np.log2(edge_lengths(vertices) / diameter)).astype(np.int64)


def _wanted(
    pieces: Pieces, levels: np.ndarray, priorities: np.ndarray, floor: float, ceilings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells and local edges to split in the next round, for their own sake."""
    dim = pieces.ids.shape[1] - 1
    sizes, target = _rowwise(np.maximum, levels), _rowwise(np.minimum, pieces.targets)
    is_large = sizes > np.minimum(target, ceilings)
    active = np.flatnonzero(((pieces.owed > 0) | is_large) & (sizes > floor))
    # Halving the edges that meet at a vertex halves the cell there in a single round.
    wanted = levels[active] > pieces.targets[active][:, entities(dim, 1)].min(axis=2)
    wanted |= (pieces.owed[active] >= dim)[:, None] | (levels[active] > ceilings[active, None])
    wanted[np.arange(len(active)), priorities[active].argmax(axis=1)] = True
    rows, edges = wanted.nonzero()
    return active[rows], edges


def _rowwise(extreme: np.ufunc, table: np.ndarray) -> np.ndarray:
    # NumPy reduces along a short last axis ten times slower.
    return extreme.reduce(np.ascontiguousarray(table.T))


def _closure(
    comm: MPI.Intracomm,
    keys: np.ndarray,
    priorities: np.ndarray,
    wanted: tuple[np.ndarray, np.ndarray],
    on_border: np.ndarray,
) -> np.ndarray:
    """Which edges to split. Only those ``on_border`` may be another rank's too. Collective."""
    triangles, border = _triangles(keys.shape[1]), Directory(comm, keys[on_border])
    marked, fresh = np.zeros(keys.shape, bool), keys[wanted]
    while anywhere(comm, len(fresh)):
        while len(fresh := np.unique(fresh)):
            hit = _among(keys, fresh)
            marked |= hit
            rows = np.flatnonzero(_rowwise(np.logical_or, hit))
            longest = priorities[rows][:, triangles].argmax(axis=2)
            row, triangle = np.nonzero(hit[rows][:, triangles].any(axis=2))
            forced = rows[row], triangles[triangle, longest[row, triangle]]
            fresh = keys[forced][~marked[forced]]
        own = marked[on_border]
        fresh = keys[on_border][border.reduce(np.logical_or, own) & ~own]
    return marked


def _among(keys: np.ndarray, rising: np.ndarray) -> np.ndarray:
    if not len(rising):
        return np.zeros(keys.shape, bool)
    return rising.take(rising.searchsorted(keys), mode="clip") == keys


def _common_vertices(comm: MPI.Intracomm, ids: np.ndarray) -> np.ndarray:
    """This rank's vertices that another has too, in order. Collective."""
    own = np.unique(ids if comm.size > 1 else ids[:0])
    return own[Directory(comm, own).reduce(np.add, np.ones(len(own), np.int32)) > 1]


def _token(before: int, edges: Directory) -> int:
    """Right on rank 0. Checkpoints know a first mesh by this hash, so it must not change."""
    state = hashlib.blake2b(np.array(before).tobytes(), digest_size=8)
    for keys in edges.in_order():
        state.update(keys.tobytes())
    return int.from_bytes(state.digest(), "little", signed=True)


@cache
def _triangles(num_edges: int) -> np.ndarray:
    """The local edges of each of a cell's triangles."""
    if num_edges == 1:
        return np.zeros((0, 3), int)
    dim = 2 if num_edges == 3 else 3
    edges = entities(dim, 1)
    return np.array([np.flatnonzero(np.isin(edges, t).all(axis=1)) for t in entities(dim, 2)])


@cache
def _edges_at(dim: int) -> np.ndarray:
    """Which edges (vertices, edges) meet at each vertex of a cell."""
    return (entities(dim, 1) == np.arange(dim + 1)[:, None, None]).any(axis=2)


def _bisect(pieces: Pieces, midpoints: np.ndarray, priorities: np.ndarray) -> Pieces:
    """Cut the cells at their edges' ``midpoints``, which are vertex numbers or else -1."""
    dim = pieces.ids.shape[1] - 1
    done = []
    while len(rows := np.flatnonzero(unfinished := _rowwise(np.maximum, midpoints) >= 0)):
        if len(rows) < len(unfinished):
            done.append(pieces.take(np.flatnonzero(~unfinished)))
        rows = rows.repeat(2)
        pieces, midpoints, priorities = pieces.take(rows), midpoints[rows], priorities[rows]
        child = np.arange(len(rows))
        edge = np.where(midpoints >= 0, priorities, np.iinfo(np.int64).min).argmax(axis=1)
        # Each child moves one end of the edge to its midpoint, and so keeps the orientation.
        moved = child, entities(dim, 1)[edge, child % 2]
        ends = pieces.places[moved]
        pieces.places[moved] = (0.5 * (ends[::2] + ends[1::2])).repeat(2, axis=0)
        pieces.ids[moved] = midpoints[child, edge]
        pieces.targets[moved] = UNGRADED
        pieces.owed -= 1
        midpoints[_edges_at(dim)[moved[1]]] = -1
    return Pieces.stack([*done, pieces]) if done else pieces


def _quarter(pieces: Pieces, midpoints: np.ndarray) -> Pieces:
    """Cut triangles into four of their own shape. Nodes 3 to 5 are the edges' midpoints."""
    ids, places = np.c_[pieces.ids, midpoints], pieces.places[:, entities(2, 1)].mean(axis=2)
    targets = np.pad(pieces.targets, [(0, 0), (0, 3)], constant_values=UNGRADED)
    places, origins, owed = np.hstack([pieces.places, places]), pieces.origins, pieces.owed - 2
    nodes = [0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]
    return Pieces.stack(
        [Pieces(ids[:, n], places[:, n], origins, owed, targets[:, n]) for n in nodes]
    )


def labels_of(comm: MPI.Intracomm, parents: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Of the children of these rising rows, in the order of their parents' labels. Collective."""
    by_label = Exchange(comm, offsets(comm, len(parents)), parents)
    counts = by_label.scatter_add(np.bincount(origins, minlength=len(parents))).astype(np.int64)
    firsts = offsets(comm, counts.sum())[comm.rank] + counts.cumsum() - counts
    siblings_before = np.arange(len(origins)) - origins.searchsorted(origins)
    return by_label.gather(firsts)[origins] + siblings_before


def labelled(comm: MPI.Intracomm, cells: Cells, pieces: Pieces) -> Cells:
    """The pieces as a new generation."""
    pieces = pieces.take(np.argsort(pieces.origins, kind="stable"))
    labels = labels_of(comm, cells.ancestry[:, -1], pieces.origins)
    vertices, corners = np.split(pieces.places, [cells.vertices.shape[2]], axis=2)
    ancestry = np.column_stack([cells.ancestry[pieces.origins], labels])
    return Cells(pieces.ids, vertices, corners, ancestry)
