"""The global numbering of any element's dofs, and solvers on it. All is collective."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigcluster._discretizations.condensation import Solver, condensed
from eigcluster._discretizations.spaces import Skeleton
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import parts


@dataclass(frozen=True)
class Numbering:
    """The ``skeleton`` of the ``outer`` ones among a cell's ``size`` dofs."""

    skeleton: Skeleton
    outer: np.ndarray
    size: int

    @classmethod
    def of(cls, data: CellData, element: Any, condense: bool) -> "Numbering":
        """Number the dofs that are not held at 0; with ``condense``, only the shared ones."""
        mesh = data.triangulation
        held, outer = np.zeros((mesh.num_cells, element.dim), bool), np.ones(element.dim, bool)
        for number, part in enumerate(parts(element)):
            for facet, dofs in enumerate(part.element.entity_closure_dofs[-2]):
                held[:, part.dofs[dofs]] |= data.dirichlet[:, facet, number, None]
            outer[part.dofs[part.element.entity_dofs[-1][0]]] = not condense
        dofmap = mesh.space(element).dofmap
        nodes, width = dofmap.list[: mesh.num_cells], dofmap.bs
        nodes = dofmap.index_map.local_to_global(nodes.ravel())
        keys = (width * nodes[:, None] + np.arange(width)).reshape(held.shape)
        owned = width * dofmap.index_map.size_local
        skeleton = Skeleton.of(mesh.comm, owned, keys[:, outer], held[:, outer])
        return cls(skeleton, np.flatnonzero(outer), element.dim)

    def solver(
        self, systems: Sequence[Callable[[slice], np.ndarray]], symmetric: bool, prefix: str
    ) -> AbstractContextManager[Solver]:
        """See `condensed`."""
        symmetry = "symmetric" if symmetric else "none"
        return condensed(
            self.skeleton, self.outer, self.size, systems, symmetry, prefix, stable=True
        )


def regularised(matrices: np.ndarray, share: float) -> np.ndarray:
    """Cell matrices whose zeros on the diagonal are a small share of their Schur complements.

    So a multiplier that is known only up to a constant, as a pressure is, stays near zero mean.
    """
    diagonal = abs(np.linalg.diagonal(matrices))
    if diagonal.all():
        return matrices
    known = np.where(diagonal > 0, diagonal, np.inf)
    complements = (abs(matrices * matrices.mT) / known[:, None]).sum(axis=2) * (diagonal == 0)
    return matrices + 1j * share * complements[..., None] * np.eye(matrices.shape[1])
