"""The coarsest mesh of a domain, which every rank holds. Nothing here is collective."""

import hashlib
from dataclasses import dataclass

import numpy as np

from eigcluster._domains import faults
from eigcluster._domains.groups import Groups
from eigcluster._domains.periodicity import Periodicity
from eigcluster._domains.shape import Shape
from eigcluster._domains.simplices import facets_of, first_of_each, match, row_numbers


@dataclass(frozen=True)
class Draft:
    """A mesh as its source gives it, before any check.

    Attributes
    ----------
    x, cells
        The nodes (nodes, dim), some perhaps unused, and the cells' vertices (cells, dim + 1).
    cell_tags, facet_tags
        One row for each member of a group: its vertices, and last the group's number.
    cell_names, facet_names
        The names of groups, by number.
    """

    x: np.ndarray
    cells: np.ndarray
    shape: Shape
    cell_tags: np.ndarray
    facet_tags: np.ndarray
    cell_names: dict[int, str]
    facet_names: dict[int, str]


@dataclass(frozen=True)
class Root:
    """What all the meshes of a domain share: a cell's tags and shape follow from its root cell."""

    x: np.ndarray
    cells: np.ndarray
    exterior: np.ndarray
    shape: Shape
    cell_groups: Groups
    facet_groups: Groups
    diameter: float
    periodicity: Periodicity | None = None
    unit: str | None = None

    @classmethod
    def from_draft(cls, draft: Draft) -> "Root":
        """Check a mesh, and drop its unused nodes. Cells and their vertices keep their order."""
        vertices = draft.x[draft.cells]
        faults.check_cells(vertices)
        faults.check_shape(vertices, draft.shape)
        facet_vertices = facets_of(draft.cells)
        facets = row_numbers(np.sort(facet_vertices, axis=1))
        faults.check_connections(draft.x, draft.cells, facets, draft.shape)

        # Vertices are numbered as they appear, whatever numbers the source gave them.
        used, first, cells = np.unique(draft.cells, return_index=True, return_inverse=True)
        order = np.argsort(first)
        curved, corners = draft.shape.curved, draft.cells.shape[1]
        whole = np.tile(np.eye(corners), (len(curved), 1, 1))
        bulges = draft.shape.nodes(vertices[curved], curved, whole).reshape(-1, corners - 1)
        return cls(
            x=draft.x[used[order]],
            cells=np.argsort(order)[cells].reshape(draft.cells.shape),
            exterior=(np.bincount(facets)[facets] == 1).reshape(draft.cells.shape),
            shape=draft.shape,
            cell_groups=_groups("cell", draft.cells, draft.cell_tags, draft.cell_names),
            facet_groups=_groups("facet", facet_vertices, draft.facet_tags, draft.facet_names),
            diameter=float(np.linalg.norm(np.ptp(np.vstack([draft.x[used], bulges]), axis=0))),
        )

    def token(self) -> int:
        """A number that tells this geometry from any other, in any process."""
        periods = [self.periodicity.periods] if self.periodicity else []
        return digest(self.x, self.cells, self.shape.curved, self.shape.displacements, *periods)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Numeric arrays for `from_arrays`."""
        return {
            "root_x": self.x,
            "root_cells": self.cells,
            "root_exterior": self.exterior.view(np.uint8),
            "diameter": np.array([self.diameter]),
            **self.shape.to_arrays(),
            **self.cell_groups.to_arrays(),
            **self.facet_groups.to_arrays(),
            **(self.periodicity.to_arrays() if self.periodicity else {}),
            **({"unit": np.frombuffer(self.unit.encode(), np.uint8)} if self.unit else {}),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Root":
        """The inverse of `to_arrays`."""
        return cls(
            x=arrays["root_x"],
            cells=arrays["root_cells"],
            exterior=arrays["root_exterior"].view(bool),
            shape=Shape.from_arrays(arrays),
            cell_groups=Groups.from_arrays("cell", arrays),
            facet_groups=Groups.from_arrays("facet", arrays),
            diameter=arrays["diameter"].item(),
            periodicity=Periodicity.from_arrays(arrays),
            unit=arrays["unit"].tobytes().decode() if "unit" in arrays else None,
        )


def digest(*arrays: np.ndarray) -> int:
    """A hash of the arrays' contents that fits an int64."""
    state = hashlib.blake2b(digest_size=8)
    for array in arrays:
        state.update(array.tobytes())
    return int.from_bytes(state.digest(), "little", signed=True)


def _groups(kind: str, entities: np.ndarray, tags: np.ndarray, names: dict[int, str]) -> Groups:
    """Find tagged entities among the rows of ``entities``, where an inner facet has two."""
    forward = match(entities, tags[:, :-1])
    backward = len(entities) - 1 - match(entities[::-1], tags[:, :-1])
    found = forward >= 0
    numbers = np.tile(tags[found, -1], 2)
    pairs = np.c_[numbers, np.r_[forward[found], backward[found]]]
    pairs = pairs[first_of_each(row_numbers(pairs))]
    present = set(np.unique(numbers).tolist())
    names = {number: name for number, name in names.items() if name and number in present}
    return Groups(kind, pairs[:, 0].copy(), pairs[:, 1].copy(), names)
