"""An element on a triangulation: its numbering, its constraints, and solvers on it.

Functions come in *blocks*: arrays (owned cells, n, m) of m functions, with each cell's n
coefficients. A functional has the same shape, and acts by the sum over cells. All is collective.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eigcluster._discretizations.condensation import Solver, condensed
from eigcluster._discretizations.periodic import joined_dofs
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import parts


class Space:
    """The functions of an element that vanish on the Dirichlet facets, with any Bloch condition.

    ``outer`` lists the dofs of a cell that are solved for globally. If the space ``condenses``,
    that leaves out the bubbles.
    """

    def __init__(self, data: CellData, element: Any, condenses: bool) -> None:
        self.mesh, self.element, self._data = data.triangulation, element, data
        bubbles = np.concatenate([p.dofs[p.element.entity_dofs[-1][0]] for p in parts(element)])
        self.outer = np.setdiff1d(np.arange(element.dim), bubbles if condenses else [])

    @cached_property
    def ndofs(self) -> int:
        """The dimension before boundary conditions, without building the space."""
        count = 0
        for dim in range(self.mesh.dim + 1):
            if each := sum(part.element.num_entity_dofs[dim][0] for part in parts(self.element)):
                count += each * self.mesh.entities(dim).size_global
        return count

    @cached_property
    def free(self) -> int:
        """The dimension after boundary conditions."""
        bubbles = self.element.dim - len(self.outer)
        return int(self.skeleton.starts[-1]) + bubbles * self.mesh.num_cells_global

    @cached_property
    def skeleton(self) -> Skeleton:
        """The numbers of the outer dofs."""
        return self.numbered(False)

    def numbered(self, unused: Any) -> Skeleton:
        """The same without those that are ``unused``, a mask (cells, outer dofs)."""
        mesh, held = self.mesh, np.zeros((self.mesh.num_cells, self.element.dim), bool)
        for number, part in enumerate(parts(self.element)):
            for facet, dofs in enumerate(part.element.entity_closure_dofs[-2]):
                held[:, part.dofs[dofs]] |= self._data.dirichlet[:, facet, number, None]
        with phase("tabulate"):
            dofmap = mesh.space(self.element).dofmap
            nodes = dofmap.index_map.local_to_global(dofmap.list[: mesh.num_cells].ravel())
            keys = (dofmap.bs * nodes[:, None] + np.arange(dofmap.bs)).reshape(held.shape)
            owned = dofmap.bs * dofmap.index_map.size_local
            keys, phases = joined_dofs(self._data, self.element, keys, self.outer)
            held = held[:, self.outer] | unused
            return replace(Skeleton.of(mesh.comm, owned, keys, held), phases=phases)

    def solver(
        self,
        systems: Sequence[Callable[[slice], np.ndarray]],
        symmetric: bool,
        prefix: str,
        stable: bool,
    ) -> AbstractContextManager[Solver]:
        """See `condensed`."""
        symmetry, size = "symmetric" if symmetric else "none", self.element.dim
        return condensed(self.skeleton, self.outer, size, systems, symmetry, prefix, stable=stable)

    def noise(self, columns: int, seed: int) -> np.ndarray:
        """Random cell coefficients, which do not depend on the number of ranks. Not collective."""
        n = self.element.dim
        labels = self.mesh.labels.astype(np.uint64)[:, None, None]
        entries = np.arange(n * columns, dtype=np.uint64).reshape(n, columns)
        x = (labels << np.uint64(32)) + entries + np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
        for factor in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xBF58476D1CE4E5B9:  # SplitMix64
            x = (x ^ (x >> np.uint64(30))) * np.uint64(factor)
        return x / 2.0**63 - 1 + 0j
