"""A mesh as programs other than Gmsh list it: nodes, elements, and sets of either."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.meshing.kinds import LINE, QUADRANGLE, Block, Kind, kind_of
from eigcluster._domains.reading.source import damaged
from eigcluster._domains.simplices import row_numbers
from eigcluster._errors import InputError

MOST_VALUES = 1000  # an array with more distinct values numbers the cells, and marks no regions


class Listing:
    """Nodes ``x``, and ``cells`` whose nodes are rows of it. An *index* runs over the cells."""

    def __init__(self, x: np.ndarray, cells: list[tuple[Kind, np.ndarray]]) -> None:
        self.x = np.pad(x.astype(float), ((0, 0), (0, 3 - x.shape[1])))
        self.starts = np.cumsum([0] + [len(nodes) for _, nodes in cells])
        alike = defaultdict(list)
        for (kind, nodes), start in zip(cells, self.starts, strict=False):
            alike[kind].append(np.c_[start + np.arange(len(nodes)), nodes.astype(np.int64)])
        self._tables = {kind: np.vstack(tables) for kind, tables in alike.items()}
        for nodes in (table[:, 1:] for table in self._tables.values()):
            if nodes.min(initial=0) < 0 or nodes.max(initial=-1) >= len(x):
                raise damaged("an element has a node that is not defined")
        self.dims = np.repeat([kind.dim for kind, _ in cells], np.diff(self.starts))
        self.dim = int(self.dims.max(initial=0))
        if self.dim < 2:
            raise InputError("The file has no cells of two or three dimensions.")
        self._blocks = self.at(np.arange(self.starts[-1]))
        self._names: dict[tuple[int, int], str] = {}
        self._largest = 0

    def at(self, indices: np.ndarray) -> list[Block]:
        """The elements with these indices."""
        rows = {kind: table[np.isin(table[:, 0], indices)] for kind, table in self._tables.items()}
        return [Block(kind, table[:, 1:], ()) for kind, table in rows.items() if len(table)]

    def sides(self, indices: np.ndarray, side: int) -> list[Block]:
        """One facet of each of these cells, by its place in `FACETS`."""
        cells = [block for block in self.at(indices) if block.kind.dim == self.dim]
        return [self._facets(b.nodes[:, b.kind.facets[side]]) for b in cells]

    def on_nodes(self, rows: np.ndarray) -> list[Block]:
        """The boundary facets whose nodes are all among these."""
        chosen, parts = np.isin(np.arange(len(self.x)), rows), []
        for kind, table in self._tables.items():
            nodes = table[chosen[table[:, 1:]].any(axis=1), 1:]
            for facet in kind.facets if kind.dim == self.dim else ():
                offsets = kind.reference - kind.reference[facet[0]]
                normal = np.linalg.svd(offsets[facet])[2][-1]
                inside = chosen[nodes[:, abs(offsets @ normal) < 1e-9]].all(axis=1)
                parts.append(nodes[inside][:, facet])
        facets = np.vstack(parts)
        # A triangle has one of its vertices twice, and its two cells may differ in which.
        keys = np.sort(facets, axis=1)
        keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
        numbers = row_numbers(np.sort(keys, axis=1))
        return [self._facets(facets[np.bincount(numbers)[numbers] == 1])]

    def _facets(self, vertices: np.ndarray) -> Block:
        return Block(kind_of(LINE if self.dim == 2 else QUADRANGLE), vertices, ())

    def add(self, blocks: list[Block], name: str = "", number: int | None = None) -> None:
        """Make a group. By default its number is the next that is free."""
        number = self._largest + 1 if number is None else number
        self._largest = max(self._largest, number)
        self._blocks += [replace(block, groups=(number,)) for block in blocks]
        self._names |= {(block.kind.dim, number): name for block in blocks}

    def add_values(
        self, arrays: dict[str, np.ndarray], names: dict[int, str] | None = None
    ) -> None:
        """Make a group of each value in arrays over the indices, where NaN is no value.

        The values are the groups' numbers. If several arrays compete for the cells, or for the
        facets, then their groups have names such as "material=2", and new numbers.
        """
        largest = (np.nanmax(values, initial=0) for values in arrays.values())
        self._largest = int(max([self._largest, *largest]))
        for here in self.dims == self.dim, self.dims == self.dim - 1:
            found = {key: np.unique(a[here & ~np.isnan(a)]) for key, a in arrays.items()}
            found = {key: values for key, values in found.items() if 0 < len(values) <= MOST_VALUES}
            for key, values in found.items():
                for value in values.astype(int).tolist():
                    blocks = self.at(np.flatnonzero(here & (arrays[key] == value)))
                    if len(found) == 1:
                        self.add(blocks, (names or {}).get(value, ""), value)
                    else:
                        self.add(blocks, f"{key}={value}")

    def elements(self) -> Elements:
        """The mesh with its groups."""
        return Elements(np.arange(len(self.x)), self.x, self._blocks, self._names)
