"""The global numbering of the unknowns that neighbouring cells share."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import Exchange, offsets


@dataclass(frozen=True)
class Skeleton:
    """Global numbers for some unknowns of each cell: shape (cells, n), and -1 for those held at 0.

    Rank r owns the numbers from ``starts[r]`` up to ``starts[r + 1]``. Under a Bloch
    condition a cell's coefficients are the unknowns times its ``phases``, of the shape of ``dofs``.
    """

    comm: MPI.Intracomm
    starts: np.ndarray
    dofs: np.ndarray
    phases: np.ndarray | None = None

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
        pair = self.phases, other.phases
        phases = None if pair[0] is None or pair[1] is None else np.hstack([pair[0], pair[1]])
        return Skeleton(self.comm, self.starts + other.starts, dofs, phases)

    def tested(self, loads: np.ndarray) -> np.ndarray:
        """Functionals (cells, n, m) on the cells' coefficients, as those on the unknowns."""
        return loads if self.phases is None else self.phases.conj()[..., None] * loads

    def in_cells(self, unknowns: np.ndarray) -> np.ndarray:
        """The cells' coefficients, from their unknowns (cells, n, m)."""
        return unknowns if self.phases is None else self.phases[..., None] * unknowns

    def between_unknowns(self, matrices: np.ndarray) -> np.ndarray:
        """Cell matrices (cells, n, n), as they are to be assembled."""
        if self.phases is None:
            return matrices
        turned = matrices * self.phases[:, None]
        turned *= self.phases.conj()[..., None]
        return turned
