"""Gmsh's nodes and elements, from a file or a model, as a draft. Nothing here is collective."""

from collections import defaultdict
from dataclasses import replace
from math import comb

import gmsh
import numpy as np

from eigcluster._domains.faults import check_nodes
from eigcluster._domains.meshing.kinds import Block, Kind, kind_of
from eigcluster._domains.meshing.splitting import split
from eigcluster._domains.root import Draft
from eigcluster._domains.shape import ROUND_OFF, Shape
from eigcluster._domains.simplices import first_of_each, row_numbers
from eigcluster._errors import InputError


class Elements:
    """A mesh in Gmsh's terms, whose cells are split if they are no simplices.

    Parameters
    ----------
    numbers, x
        The nodes' numbers, in any order and with gaps, and their positions (nodes, 3).
    names
        The names of physical groups, by dimension and number.
    """

    def __init__(
        self,
        numbers: np.ndarray,
        x: np.ndarray,
        blocks: list[Block],
        names: dict[tuple[int, int], str],
    ) -> None:
        self._numbers, first = np.unique(numbers.astype(np.int64), return_index=True)
        self.x = x[first]
        if not np.array_equal(self.x[self.rows(numbers)], x, equal_nan=True):
            raise InputError("The mesh gives two different nodes the same number.")
        self._blocks = [block for block in blocks if len(block.nodes)]
        self._names = names
        self.dim = max((block.kind.dim for block in self._blocks), default=0)
        if not all(block.kind.is_simplex for block in self._blocks):
            self._split()
        self._by_entity = defaultdict(list)
        for block in self._blocks:
            self._by_entity[block.kind.dim, block.entity].append(block)

    def _split(self) -> None:
        blocks = [replace(block, nodes=self.rows(block.nodes)) for block in self._blocks]
        self.x, blocks = split(self.x, blocks, self.dim)
        added = np.arange(len(self.x) - len(self._numbers))
        self._numbers = np.r_[self._numbers, self._numbers[-1] + 1 + added]
        self._blocks = [replace(block, nodes=self._numbers[block.nodes]) for block in blocks]

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        """The rows of ``x`` that hold the nodes with these numbers."""
        numbers = numbers.astype(np.int64)
        rows = self._numbers.searchsorted(numbers)
        known = self._numbers.searchsorted(numbers, side="right") > rows
        if not known.all():
            raise InputError(f"An element has the node {numbers[~known][0]}, which is not defined.")
        return rows

    def simplices(self, dim: int, entity: int) -> np.ndarray:
        """The vertices of the elements on a curve or surface of the model, as rows of ``x``."""
        blocks = [block.nodes[:, : dim + 1] for block in self._by_entity[dim, entity]]
        return self.rows(np.vstack(blocks) if blocks else np.zeros((0, dim + 1)))

    def draft(self) -> Draft:
        """The cells of the highest dimension, tagged or not, in the shape that their nodes give."""
        dim, kind = self.dim, self._cell_kind()
        nodes = self.rows(np.vstack([b.nodes for b in self._blocks if b.kind.dim == dim]))
        # Format 2.2 lists an element once for each of its groups.
        nodes = nodes[np.sort(first_of_each(row_numbers(np.sort(nodes[:, : dim + 1], axis=1))))]
        used = self.x[np.unique(nodes)]
        check_nodes(used)
        extent = np.ptp(used, axis=0)
        if dim == 2 and extent[2] > 1e-9 * extent.max() + ROUND_OFF * np.abs(used[:, 2]).max():
            raise InputError(
                "The mesh has no tetrahedra, and its triangles do not lie in a plane z = constant. "
                "For a solid, mesh in three dimensions and add a physical volume."
            )
        x, cells = self.x[:, :dim], nodes[:, : dim + 1]
        shape = Shape.through(x[cells], kind.order, kind.reference, x[nodes])
        cell_names, facet_names = (
            {number: name for (d, number), name in self._names.items() if d == wanted}
            for wanted in (dim, dim - 1)
        )
        tagged = self._tagged(dim), self._tagged(dim - 1)
        return Draft(x, cells, shape, *tagged, cell_names, facet_names)

    def _cell_kind(self) -> Kind:
        if self.dim < 2:
            raise InputError(
                "The mesh has no triangles or tetrahedra. Once there is a physical group, Gmsh "
                "saves only what is in one: add a physical surface or volume, or set Mesh.SaveAll "
                "and use format 4.1, since in format 2.2 that drops all physical tags."
            )
        kinds = {b.kind.name: b.kind for b in self._blocks if b.kind.dim == self.dim}
        for name, kind in kinds.items():
            if kind.order < 1 or len(kind.reference) != comb(kind.order + self.dim, self.dim):
                raise InputError(
                    f"The mesh has incomplete cells ({name}). Set Mesh.SecondOrderIncomplete to 0."
                )
        if len(kinds) > 1:
            raise InputError(f"The mesh mixes cells of different orders: {', '.join(kinds)}.")
        return kinds.popitem()[1]

    def _tagged(self, dim: int) -> np.ndarray:
        rows = [
            np.c_[block.nodes[:, : dim + 1].astype(np.int64), np.full(len(block.nodes), group)]
            for block in self._blocks
            if block.kind.dim == dim
            for group in block.groups
        ]
        tagged = np.vstack([np.zeros((0, dim + 2), np.int64), *rows])
        return np.c_[self.rows(tagged[:, :-1]), tagged[:, -1]]


def current_elements() -> Elements:
    """The mesh of Gmsh's current model."""
    names = {group: gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
    blocks = []
    for entity in (entity for entity in gmsh.model.getEntities() if entity[0] > 0):
        # A group that lists the entity reversed has a minus sign.
        groups = tuple(np.abs(gmsh.model.getPhysicalGroupsForEntity(*entity)).tolist())
        types, _, node_lists = gmsh.model.mesh.getElements(*entity)
        for number, nodes in zip(types, node_lists, strict=True):
            kind = kind_of(int(number))
            rows = nodes.reshape(-1, len(kind.reference))
            blocks.append(Block(kind, rows, groups, entity[1]))
    numbers, x, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    return Elements(numbers, x.reshape(-1, 3), blocks, names)
