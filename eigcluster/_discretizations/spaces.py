"""The elements, and the global numbering of the unknowns that neighbouring cells share."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np
from mpi4py import MPI

from eigcluster._domains.simplices import CELL_TYPES
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import Exchange, offsets
from eigcluster._problems.parts import parts


@cache
def lagrange(dim: int, degree: int) -> Any:
    """The element of the eigenfunctions."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("P", CELL_TYPES[dim], degree, lagrange_variant=variant)


@cache
def legendre(dim: int, degree: int) -> Any:
    """Broken polynomials in an orthonormal basis, which keeps the constant apart in tiny cells."""
    variant = basix.LagrangeVariant.legendre
    return basix.ufl.element("DG", CELL_TYPES[dim], degree, lagrange_variant=variant)


@cache
def raviart_thomas(dim: int, degree: int) -> Any:
    """The element of the fluxes, with normal components of ``degree - 1``."""
    variant = basix.LagrangeVariant.legendre
    return basix.ufl.element("RT", CELL_TYPES[dim], degree, lagrange_variant=variant)


def shared_dofs(element: Any) -> int:
    """How many of an element's dofs lie on the cell's boundary. They come first."""
    return int(element.dim - element.num_entity_dofs[-1][0])


def dimension(mesh: Triangulation, element: Any) -> int:
    """The number of dofs, without building the space. Collective."""
    count = 0
    for dim in range(mesh.dim + 1):
        if each := sum(part.element.num_entity_dofs[dim][0] for part in parts(element)):
            count += each * mesh.entities(dim).size_global
    return count


@dataclass(frozen=True)
class Skeleton:
    """Global numbers for some unknowns of each cell: shape (cells, n), and -1 for those held at 0.

    Rank r owns the numbers from ``starts[r]`` up to ``starts[r + 1]``.
    """

    comm: MPI.Intracomm
    starts: np.ndarray
    dofs: np.ndarray

    @classmethod
    def of(cls, comm: MPI.Intracomm, owned: int, keys: np.ndarray, held: np.ndarray) -> "Skeleton":
        """Number the global ``keys`` without gaps, leaving out any that some cell has ``held``."""
        exchange = Exchange(comm, offsets(comm, owned), keys)
        uses, holds = exchange.scatter_add(np.stack([np.ones(keys.shape), held], axis=2)).T
        free = (uses > 0) & (holds == 0)
        starts = offsets(comm, int(free.sum()))
        numbers = np.where(free, starts[comm.rank] + np.cumsum(free), 0)
        return cls(comm, starts, exchange.gather(numbers) - 1)

    def _beside(self, other: "Skeleton", first: bool) -> np.ndarray:
        owner = np.searchsorted(self.starts, self.dofs, side="right") - 1
        return np.where(self.dofs < 0, -1, self.dofs + other.starts[owner + (not first)])

    def joined(self, other: "Skeleton") -> "Skeleton":
        """These unknowns and then the other's, in one numbering."""
        dofs = np.hstack([self._beside(other, True), other._beside(self, False)])
        return Skeleton(self.comm, self.starts + other.starts, dofs)
