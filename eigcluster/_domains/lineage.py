"""Where the cells of a mesh lie in the cells of its ancestors."""

from functools import cached_property
from weakref import WeakKeyDictionary

import basix
import numpy as np
from mpi4py import MPI

from eigcluster._domains.cells import Cells
from eigcluster._domains.restriction import restrict
from eigcluster._domains.simplices import containing_facets, coordinates_in
from eigcluster._errors import InputError
from eigcluster._parallel.collective import Exchange, fetch, offsets

GRID = 2.0**46  # finer than any cell's place in an ancestor, and coarser than round-off


class Lineage:
    """The descent of one mesh's owned cells. It holds no mesh, and no other lineage.

    ``tokens`` has a hash of each generation, from the root mesh to this one. So a mesh knows its
    ancestors even when they were built again, in another process or on other ranks.
    """

    def __init__(self, comm: MPI.Intracomm, tokens: np.ndarray, cells: Cells) -> None:
        self.comm, self.tokens = comm, tokens
        self._ancestry, self._corners = cells.ancestry, cells.corners
        self._plans: WeakKeyDictionary[Lineage, Exchange] = WeakKeyDictionary()

    def descends_from(self, ancestor: "Lineage") -> bool:
        """Whether this is the ancestor's mesh or a refinement of it, on the same ranks."""
        same_ranks = self.comm.Compare(ancestor.comm) in (MPI.IDENT, MPI.CONGRUENT)
        return same_ranks and np.array_equal(self.tokens[: len(ancestor.tokens)], ancestor.tokens)

    def inherit(self, ancestor: "Lineage", rows: np.ndarray) -> np.ndarray:
        """For each cell, the row of the ancestor's cell that holds it. Collective."""
        if ancestor is self:
            return rows.copy()
        if ancestor not in self._plans:
            if not self.descends_from(ancestor):
                raise InputError("This mesh is not a refinement of the one that holds the data.")
            starts, row_by_label = ancestor._directory
            labels = self._ancestry[:, len(ancestor.tokens) - 1]
            sources = fetch(self.comm, row_by_label, labels)
            self._plans[ancestor] = Exchange(self.comm, starts, sources)
        return self._plans[ancestor].gather(rows)

    def inherit_facets(self, ancestor: "Lineage", rows: np.ndarray) -> np.ndarray:
        """For each facet, the entry of the ancestor's facet that holds it, or 0. Collective."""
        facets = containing_facets(self._corners_in(ancestor))
        entries = np.take_along_axis(self.inherit(ancestor, rows), facets, axis=1)
        entries[facets < 0] = 0
        return entries

    def prolong(
        self, ancestor: "Lineage", element: basix.finite_element.FiniteElement, values: np.ndarray
    ) -> np.ndarray:
        """The same piecewise polynomials, cell by cell on this mesh. Collective."""
        return restrict(element, self.inherit(ancestor, values), self._corners_in(ancestor))

    def _corners_in(self, ancestor: "Lineage") -> np.ndarray:
        """The barycentric coordinates of each cell's vertices in the ancestor's cell."""
        enclosing = self.inherit(ancestor, ancestor._corners)
        corners = coordinates_in(enclosing[:, :, 1:], self._corners[:, :, 1:])
        if corners.shape[1] == 4:  # In a stretched cell, round-off must not hide a zero.
            edges = enclosing[:, 1:, 1:] - enclosing[:, :1, 1:]
            noise = 16 * np.finfo(float).eps * abs(np.linalg.inv(edges)).max(axis=(1, 2))
            corners *= abs(corners) > noise[:, None, None]
        # Those of bisections are dyadic fractions, so rounding makes them exact.
        return np.rint(GRID * corners) / GRID

    @cached_property
    def _directory(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each rank's cells start, and a slice of the map from labels to rows. Collective."""
        starts = offsets(self.comm, len(self._ancestry))
        rows = np.arange(starts[self.comm.rank], starts[self.comm.rank + 1], dtype=float)
        by_label = Exchange(self.comm, starts, self._ancestry[:, -1]).scatter_add(rows)
        return starts, by_label.astype(np.int64)
