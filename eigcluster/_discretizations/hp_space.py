"""Lagrange functions on triangles, with a degree for each cell. All is collective.

An edge has the lower degree of its two cells, and its unknowns are those of that degree's element.
The vertices have the lowest degree's.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.condensation import Elimination, eliminated
from eigcluster._discretizations.fluxes import over_facets
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.space import Space
from eigcluster._discretizations.tiers import interpolation
from eigcluster._parallel.collective import total
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import lagrange

System = Callable[[slice], np.ndarray]


class HpSpace(Space):
    """The cells have these ``degrees``, each one of the rising ``used`` ones.

    Attributes
    ----------
    edges
        The degree of each cell's edges.
    cells
        For each used degree, the cells that have it.
    """

    def __init__(self, data: CellData, degrees: np.ndarray, used: np.ndarray) -> None:
        self._spaces = [Space(data, lagrange(2, int(degree)), True) for degree in used]
        super().__init__(data, self._spaces[-1].element, True)
        asked = np.repeat(1.0 * (degrees[:, None, None] == used), 3, axis=1)
        self.used, self.edges = used, used[(over_facets(data, asked) > 0).argmax(axis=2)]
        self.cells = [np.flatnonzero(degrees == degree) for degree in used]
        self._bubbles = int(total(self.mesh.comm, ((degrees - 1) * (degrees - 2) // 2).sum()))

    @cached_property
    def ndofs(self) -> int:
        twice = total(self.mesh.comm, ((self.edges - 1) * (1 + self.mesh.exterior)).sum())
        return self.mesh.num_vertices_global + int(twice) // 2 + self._bubbles

    @cached_property
    def free(self) -> int:
        return int(self.skeleton.starts[-1]) + self._bubbles

    @cached_property
    def _numbering(self) -> tuple[Skeleton, np.ndarray]:
        """The skeleton, and for each of its columns the place among all degrees' outer dofs."""
        skeletons = []
        for degree, space in zip(self.used, self._spaces, strict=True):
            on_vertices = np.full(self.edges.shape, degree > self.used[0])
            on_edges = np.repeat(self.edges != degree, degree - 1, axis=1)
            skeletons.append(space.numbered(np.hstack([on_vertices, on_edges])))
        whole = reduce(Skeleton.joined, skeletons)
        places = np.argsort(whole.dofs < 0, axis=1, kind="stable")[:, : len(self.outer)]
        phases = None if whole.phases is None else np.take_along_axis(whole.phases, places, 1)
        return replace(whole, dofs=np.take_along_axis(whole.dofs, places, 1), phases=phases), places

    @cached_property
    def skeleton(self) -> Skeleton:
        """Its columns are each cell's unknowns in turn, and not the dofs of the element."""
        return self._numbering[0]

    def tiered_solver(
        self, systems: Sequence[Sequence[System]], symmetric: bool, prefix: str
    ) -> AbstractContextManager[Callable[..., list[list[np.ndarray]]]]:
        """As `condensed`, where each system, load and solution is a list over the used degrees."""
        traces = []
        for degree, space, cells in zip(self.used, self._spaces, self.cells, strict=True):
            table = np.hstack(
                [interpolation(2, d, degree)[: 3 * degree, : 3 * d] for d in self.used]
            )
            places = self._numbering[1][cells, : len(space.outer)]
            traces.append(np.ascontiguousarray(table.T[places].mT))
        symmetry = "symmetric" if symmetric else "none"
        parts = [_Tiered(self, traces, symmetry) for _ in systems]
        return eliminated(self.skeleton, parts, systems, symmetry, prefix)

    def eliminations(self, symmetry: str) -> list[Elimination]:
        """Of the bubbles of each used degree. Not collective."""
        pairs = zip(self._spaces, self.cells, strict=True)
        return [Elimination(len(cells), s.outer, s.element.dim, symmetry) for s, cells in pairs]


class _Tiered:
    """An `Elimination` for each degree. The ``traces`` map the unknowns to its outer dofs."""

    def __init__(self, space: HpSpace, traces: list[np.ndarray], symmetry: str) -> None:
        self._shape = space.skeleton.dofs.shape
        self._tiers = list(zip(space.eliminations(symmetry), space.cells, traces, strict=True))

    def reduce(self, systems: Sequence[System], stable: bool) -> np.ndarray:
        reduced = np.zeros((*self._shape, self._shape[1]), complex)
        for (part, cells, E), system in zip(self._tiers, systems, strict=True):
            halfway, n = multiply(E.mT, part.reduce(system, stable)), E.shape[1]
            reduced[cells, :n, :n] = multiply(E.mT, halfway.mT).mT
        return reduced

    def condense(self, loads: Sequence[np.ndarray]) -> np.ndarray:
        condensed = np.zeros((*self._shape, loads[0].shape[2]), complex)
        for (part, cells, E), load in zip(self._tiers, loads, strict=True):
            condensed[cells, : E.shape[1]] = multiply(E.mT, part.condense(load))
        return condensed

    def recover(self, loads: Sequence[np.ndarray], unknowns: np.ndarray) -> list[np.ndarray]:
        return [
            part.recover(load, multiply(E, unknowns[cells, : E.shape[1]]))
            for (part, cells, E), load in zip(self._tiers, loads, strict=True)
        ]
