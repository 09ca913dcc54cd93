"""What the algorithm needs of a problem on one mesh, and of a source solver there.

Functions come in blocks: arrays (owned cells, n, m) of m functions, with each cell's n
coefficients. A functional has the same shape, and acts by the sum over cells. All is collective.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.condensation import Solver, condensed
from eigcluster._discretizations.spaces import Skeleton
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import from_all, total
from eigcluster._problems.spectrum import Symmetry


@dataclass(frozen=True)
class Residual:
    """How well a block U solves (shift B - A) U = B F.

    ``lifted`` is the residual in a richer space, in coordinates in which its norm is Euclidean.
    ``a`` and ``b`` are the functionals A U and B U, by a finer quadrature than the pencil's.
    """

    lifted: np.ndarray
    a: np.ndarray
    b: np.ndarray


Residuals = Callable[[np.ndarray, np.ndarray, complex], Residual]


class Level(ABC):
    """A conforming space on one mesh, with the Galerkin pencil (A, B) of a problem.

    Attributes
    ----------
    element
        The Basix UFL element. Its dofs on the cell's boundary come first.
    scale
        The size of the lowest eigenvalues.
    lower_bound
        No eigenvalue lies below it, if the pencil is Hermitian.
    essential
        The eigenvalues of infinite multiplicity that this rank's cells show.
    normalises_by_b
        Whether `power` is B, if the pencil is Hermitian.
    smallest_cell
        The share of the domain's diameter under which round-off would spoil a cell's matrices.
    strays
        The tags of cells that are long on purpose. A value whose mode lives there is an artefact.
    """

    triangulation: Triangulation
    element: Any
    degree: int
    symmetry: Symmetry
    scale: float
    lower_bound: float
    essential: np.ndarray = np.zeros(0, complex)
    normalises_by_b = True
    smallest_cell = 0.0
    strays: tuple[int, ...] = ()

    @property
    def comm(self) -> MPI.Intracomm:
        """The mesh's communicator."""
        return self.triangulation.comm

    @cached_property
    @abstractmethod
    def ndofs(self) -> int:
        """The dimension of the space, before boundary conditions."""

    @cached_property
    @abstractmethod
    def skeleton(self) -> Skeleton:
        """The numbers of the dofs that cells share."""

    @cached_property
    @abstractmethod
    def pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell matrices of A and B."""

    @property
    @abstractmethod
    def is_exact(self) -> bool:
        """Whether the pencil has no quadrature error."""

    @abstractmethod
    def on(self, triangulation: Triangulation) -> "Level":
        """The same problem and element on another mesh of the domain."""

    @abstractmethod
    def transposed(self) -> "Level":
        """The level of the pencil (A^T, B^T), whose eigenfunctions are the left ones."""

    @abstractmethod
    def product(self, block: np.ndarray) -> np.ndarray:
        """The functionals (u, .) in the energy space V."""

    @abstractmethod
    def power(self, block: np.ndarray) -> np.ndarray:
        """The functionals (u, .) in the product that normalises the modes."""

    @abstractmethod
    def residuals(self) -> AbstractContextManager[Residuals]:
        """A function from U, F and the shift to their `Residual`."""

    @abstractmethod
    def prolong(self, coarse: Triangulation, block: np.ndarray) -> np.ndarray:
        """The same functions on this mesh, from an ancestor."""

    @abstractmethod
    def phases(self, center: complex, radius: float) -> np.ndarray:
        """Each cell's size, times the largest wavenumber there of the modes in this disc."""

    @abstractmethod
    def expected_count(self, low: float, high: float) -> float:
        """Weyl's estimate of how many eigenvalues of a Hermitian pencil lie in an interval."""

    @cached_property
    def free(self) -> int:
        """The dimension of the space, after boundary conditions."""
        inner = self.element.dim - self.skeleton.dofs.shape[1]
        return int(self.skeleton.starts[-1]) + inner * self.triangulation.num_cells_global

    @cached_property
    def lumped_mass(self) -> np.ndarray:
        """Positive weights (cells, n, 1) that stand in for |B|."""
        return abs(np.linalg.diagonal(self.pencil[1]))[..., None] + np.finfo(float).tiny

    def noise(self, columns: int, seed: int) -> np.ndarray:
        """Random cell coefficients, which do not depend on the number of ranks."""
        n = self.element.dim
        labels = self.triangulation.labels.astype(np.uint64)[:, None, None]
        entries = np.arange(n * columns, dtype=np.uint64).reshape(n, columns)
        x = (labels << np.uint64(32)) + entries + np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
        for factor in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xBF58476D1CE4E5B9:  # SplitMix64
            x = (x ^ (x >> np.uint64(30))) * np.uint64(factor)
        return x / 2.0**63 - 1 + 0j

    @contextmanager
    def inverses(self, shifts: Sequence[complex], prefix: str) -> Iterator[Solver]:
        """The map from one block F for each shift z to the blocks (z B - A)^-1 B F."""
        A, B = self.pencil
        systems = [lambda cells, z=z: z * B[cells] - A[cells] for z in shifts]
        outer = np.arange(self.skeleton.dofs.shape[1])
        symmetry = "symmetric" if self.symmetry.symmetric else "none"
        with condensed(self.skeleton, outer, A.shape[1], systems, symmetry, prefix) as solve:
            yield lambda blocks: solve([multiply(B, F) for F in blocks])

    def kernels_near(self, shift: complex) -> np.ndarray:
        """The few `essential` eigenvalues of each rank that are nearest to a shift, from all."""
        nearest = self.essential[np.argsort(abs(self.essential - shift))[:8]]
        return np.concatenate(from_all(self.comm, nearest))

    def sum(self, values: Any) -> np.ndarray:
        """The sum over all cells."""
        return total(self.comm, np.sum(values, axis=0))


@dataclass(frozen=True)
class Resolvents:
    """A source solver at some poles z_j, ready to apply.

    ``apply(F)`` gives one pair for each pole: the block R_h(z_j) F, and its error estimator
    E_j F in coordinates in which the norm of each cell's part is Euclidean.
    """

    apply: Callable[[np.ndarray], list[tuple[np.ndarray, np.ndarray]]]
    unknowns: int


class Method(ABC):
    """A discretization of the source problem (z - A) u = f, with a linear error estimator."""

    name: str

    @abstractmethod
    def resolvents(self, level: Any, poles: np.ndarray) -> AbstractContextManager[Resolvents]:
        """Factor at all poles at once, and free the factors on exit."""
