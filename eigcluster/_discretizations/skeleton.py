"""The global numbering of the unknowns that neighbouring cells share."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import Exchange, offsets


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
