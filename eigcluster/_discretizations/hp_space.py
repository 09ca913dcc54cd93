"""Lagrange functions on triangles or tetrahedra, with a degree for each cell. All is collective.

An edge or a face has the lowest degree of its cells, and its unknowns are those of that degree's
element. The vertices have the lowest degree's.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import comb

from eigcluster._discretizations.blocks import multiply, multiply_by_kind
from eigcluster._discretizations.condensation import Elimination, eliminated
from eigcluster._discretizations.fluxes import over_facets
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.space import Space
from eigcluster._discretizations.tables import forget_series
from eigcluster._discretizations.tiers import Tier, interpolation
from eigcluster._domains.simplices import entities, first_of_each, row_numbers
from eigcluster._parallel.collective import total
from eigcluster._parallel.directory import Directory
from eigcluster._parallel.memory import chunks
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import lagrange

System = Callable[[slice], np.ndarray]


class HpSpace(Space):
    """The cells have these ``degrees``, each one of the rising ``used`` ones.

    Attributes
    ----------
    facets, edges
        The degrees of each cell's.
    """

    def __init__(self, data: CellData, degrees: np.ndarray, used: np.ndarray) -> None:
        mesh, dim = data.triangulation, data.triangulation.dim
        self._spaces = {degree: Space(data, lagrange(dim, int(degree)), True) for degree in used}
        super().__init__(data, self._spaces[used[-1]].element, True)
        asked = np.repeat(1.0 * (degrees[:, None, None] == used), dim + 1, axis=1)
        self.used, self.facets = used, used[(over_facets(data, asked) > 0).argmax(axis=2)]
        self.edges, self._on_edges = self.facets, 0
        if dim == 3:
            edges = Directory(mesh.comm, np.sort(mesh.vertex_ids[:, entities(3, 1)]), rows=True)
            self.edges = edges.reduce(np.minimum, np.tile(degrees[:, None], 6))
            shares = (self.edges - 1) / edges.reduce(np.add, np.ones(self.edges.shape))
            self._on_edges = round(float(total(mesh.comm, shares.sum())))
        self._bubbles = int(total(mesh.comm, _inner(degrees, dim).sum()))

    @cached_property
    def ndofs(self) -> int:
        mesh = self.mesh
        twice = total(mesh.comm, (_inner(self.facets, mesh.dim - 1) * (1 + mesh.exterior)).sum())
        return mesh.num_vertices_global + self._on_edges + int(twice) // 2 + self._bubbles

    @cached_property
    def free(self) -> int:
        return int(self.skeleton.starts[-1]) + self._bubbles

    @cached_property
    def _numbering(self) -> tuple[Skeleton, np.ndarray]:
        """The skeleton, and for each of its columns the place among all degrees' outer dofs."""
        skeletons = []
        for degree, space in self._spaces.items():
            unused = [np.full(self.facets.shape, degree > self.used[0])]
            for dim, own in enumerate([self.edges, self.facets][: self.mesh.dim - 1], 1):
                unused.append(np.repeat(own != degree, _inner(degree, dim), axis=1))
            skeletons.append(space.numbered(np.hstack(unused)))
        whole = reduce(Skeleton.joined, skeletons)
        places = np.argsort(whole.dofs < 0, axis=1, kind="stable")[:, : len(self.outer)]
        phases = None if whole.phases is None else np.take_along_axis(whole.phases, places, 1)
        return replace(whole, dofs=np.take_along_axis(whole.dofs, places, 1), phases=phases), places

    @cached_property
    def skeleton(self) -> Skeleton:
        """Its columns are each cell's unknowns in turn, and not the dofs of the element."""
        return self._numbering[0]

    def tiered_solver(
        self,
        tiers: Sequence[Tier],
        systems: Sequence[Sequence[System]],
        symmetric: bool,
        prefix: str,
    ) -> AbstractContextManager[Callable[..., list[list[np.ndarray]]]]:
        """As `condensed`, where each system, load and solution is a list over the tiers."""
        traces, outer = [], {degree: len(space.outer) for degree, space in self._spaces.items()}
        for tier in tiers:
            p, dim = tier.forms.degree, self.mesh.dim
            table = np.hstack([interpolation(dim, d, p)[: outer[p], :n] for d, n in outer.items()])
            places = self._numbering[1][tier.cells, : outer[p]]
            kinds = row_numbers(places)
            traces.append((np.ascontiguousarray(table.T[places[first_of_each(kinds)]].mT), kinds))
        symmetry = "symmetric" if symmetric else "none"
        parts = [_Tiered(self.skeleton.dofs.shape, tiers, traces, symmetry) for _ in systems]
        return eliminated(self.skeleton, parts, systems, symmetry, prefix)


def _inner(degrees: Any, dim: int) -> Any:
    """The dofs inside an edge, a triangle or a tetrahedron."""
    return np.rint(comb(degrees - 1, dim)).astype(int)


class _Tiered:
    """An `Elimination` for each tier.

    Its ``traces`` are the matrices that map unknowns to outer dofs, and each cell's kind of them.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        tiers: Sequence[Tier],
        traces: list[tuple[np.ndarray, np.ndarray]],
        symmetry: str,
    ) -> None:
        self._shape, self._tiers = shape, []
        for tier, (E, kinds) in zip(tiers, traces, strict=True):
            part = Elimination(len(kinds), np.arange(E.shape[1]), tier.forms.element.dim, symmetry)
            self._tiers.append((part, tier.cells, E, kinds))

    def reduce(self, systems: Sequence[System], stable: bool) -> np.ndarray:
        pairs = zip(self._tiers, systems, strict=True)
        own = [part.reduce(system, stable, tabulates=True) for (part, *_), system in pairs]
        forget_series()
        reduced = np.zeros((*self._shape, self._shape[1]), np.result_type(*own))
        for _, cells, E, kinds in self._tiers:
            S, n = own.pop(0), E.shape[1]
            for some in chunks(len(cells), 8 * n * n):
                left = E[kinds[some]].mT
                reduced[cells[some], :n, :n] = multiply(left, multiply(left, S[some]).mT).mT
        return reduced

    def condense(self, loads: Sequence[np.ndarray]) -> np.ndarray:
        own = [part.condense(load) for (part, *_), load in zip(self._tiers, loads, strict=True)]
        condensed = np.zeros((*self._shape, loads[0].shape[2]), np.result_type(*own))
        for (_, cells, E, kinds), load in zip(self._tiers, own, strict=True):
            condensed[cells, : E.shape[1]] = multiply_by_kind(E.mT, kinds, load)
        return condensed

    def recover(self, loads: Sequence[np.ndarray], unknowns: np.ndarray) -> list[np.ndarray]:
        return [
            part.recover(load, multiply_by_kind(E, kinds, unknowns[cells, : E.shape[1]]))
            for (part, cells, E, kinds), load in zip(self._tiers, loads, strict=True)
        ]
