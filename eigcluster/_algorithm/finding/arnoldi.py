"""A few dozen eigenpairs around a shift, from nothing, by a block Arnoldi iteration. Collective.

With no start to build on, that is several times faster than Davidson's iteration.
"""

from collections.abc import Callable, Generator
from functools import partial

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.finding.krylov import Schur, Task, sorted_schur
from eigcluster._parallel import memory
from eigcluster._parallel.collective import agreed, on_root, total
from eigcluster._spectral.schur import orthonormalising

_WIDTHS = 4, 8, 16  # of the blocks, attempt by attempt
_MULTIPLE = 1e-5  # the relative distance of values that one start vector may not tell apart
_LOSS = 1e-8  # of orthogonality, that a Hermitian iteration may run up between two repairs
_GUARD = 0.01  # the relative residual of the first guards
_GLANCE = 20  # steps, in which a value a third larger than the rest gains 300 times on them
_ALONE = 1e-4  # the relative residual after those steps of a value that is in no crowd


class KrylovSpace:
    """Orthonormal rows ``V`` with S V^T = V^T H, up to the last block, for ``count`` values."""

    def __init__(self, comm: MPI.Intracomm, start: np.ndarray, count: int, hermitian: bool) -> None:
        self.comm, self.hermitian, self.count, self.width = comm, hermitian, count, start.shape[1]
        # Convergence takes two or three vectors for each value, and a dozen blocks more.
        self._check, most = 2 * count + 12 * self.width, 4 * count + 32 * self.width
        memory.require(start.nbytes / self.width * (most + 4 * count))
        self.V, self.H = (
            np.empty((most, len(start)), start.dtype),
            np.zeros((most, most), start.dtype),
        )
        self._before = self.size = self._turn = self._pause = 0
        self.block = self._project(self._project(start, self.V[:0])[0], self.V[:0])[0]

    def _project(self, W: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, ...]:
        """Q, h and R with W = basis^T h + Q R. BLAS is fastest with the long side last."""
        h = total(self.comm, (W.T.conj() @ basis.T).conj())
        rest = h @ basis
        np.subtract(W.T, rest, out=rest)
        G = total(self.comm, rest.conj() @ rest.T)
        C = on_root(self.comm, partial(orthonormalising, G, 1e-13 * np.linalg.norm(h, axis=1)))
        return (C.T @ rest).T, h.T, C.conj().T @ G

    @property
    def can_grow(self) -> bool:
        """Whether there is a next ``block``, and room for it."""
        return self.block.shape[1] > 0 and self.size + 2 * self.width <= len(self.H)

    def extend(self, image: np.ndarray) -> bool:
        """Add the ``block``, given its image. Returns whether to look at the Ritz pairs now."""
        first, last, size = self._before * self.hermitian, self.size, self.size + image.shape[1]
        self.V[last:size] = self.block.T
        self.block, self.H[first:size, last:size], R = self._project(image, self.V[first:size])
        self._turn = (self._turn + 1) % (2 + self._pause)
        if self._turn < 2:
            self.block, lost, again = self._project(self.block, self.V[:size])
            self.H[:size, last:size] += lost @ R
            R = again @ R
            if self.hermitian:
                self._pace(agreed(self.comm, abs(lost).max(initial=0)))
        self.H[size : size + len(R), last:size] = R
        self._before, self.size = last, size
        return size >= self._check or not self.can_grow

    def _pace(self, loss: float) -> None:
        """Lanczos's recurrence keeps blocks orthogonal for a while, after two that were made so."""
        if self._turn == 0:
            self._pause = max(self._pause + (loss < 0.03 * _LOSS) - (loss > _LOSS), 0)

    def projection(self) -> tuple[np.ndarray, np.ndarray]:
        """The square part of H, and the rows that give the residuals in the next ``block``."""
        size = self.size
        return self.H[:size, :size], self.H[size : size + self.block.shape[1], :size]

    def lacks(self, excess: float) -> bool:
        """Whether residuals are over their goal by this factor. It tells when to look again."""
        self._check = self.size + self.width * np.clip(np.log10(excess + 1e-300) / 1.2, 1, 6)
        return not excess <= 1


def arnoldi(
    comm: MPI.Intracomm, noise: Callable[[int, int], np.ndarray], task: Task, count: int
) -> Generator[np.ndarray, np.ndarray, Schur | None]:
    """Yields blocks, and is sent their images. Returns None if it does not converge.

    The task is for about ``count`` values. A random start needs no probes. But it shows only as
    many copies of a value as it has columns, so a value with that many calls for a wider one.
    """
    for width in _WIDTHS:
        space = KrylovSpace(comm, (yield noise(width, width)), count, False)
        while space.can_grow:
            if space.extend((yield space.block)):
                H, rest = space.projection()
                T, Q, locked, excess = on_root(comm, partial(_ritz, H, rest, task))
                if not space.lacks(excess):
                    break
        else:
            return None
        images = T.diagonal()[:locked]
        if (abs(images[:, None] - images) < _MULTIPLE * abs(images)).sum(axis=0).max() < width:
            X = space.V[: len(Q)].T @ Q
            return Schur(X, X @ T + space.block @ (rest @ Q), T, locked, True)
    return None


def glance(
    comm: MPI.Intracomm, noise: Callable[[int, int], np.ndarray], task: Task
) -> Generator[np.ndarray, np.ndarray, Schur]:
    """Rough leading eigenvalues, with no vectors. ``complete`` says that the first stands alone."""
    space = KrylovSpace(comm, (yield noise(2, 0)), 0, False)
    while space.can_grow and space.size < 2 * _GLANCE:
        space.extend((yield space.block))
    H, rest = space.projection()
    T, Q, *_ = on_root(comm, partial(sorted_schur, H, task))
    alone = agreed(comm, bool(np.linalg.norm(rest @ Q[:, 0]) < _ALONE * abs(T[0, 0])))
    return Schur(space.block[:, :0], space.block[:, :0], T[:1, :1], 0, alone)


def _ritz(H: np.ndarray, rest: np.ndarray, task: Task) -> tuple[np.ndarray, np.ndarray, int, float]:
    """The Schur form up to the guards, and the worst residual over what it may be."""
    T, Q, locked, guarded, _ = sorted_schur(H, task)
    T, Q = T[:guarded, :guarded], Q[:, :guarded]
    moduli, residuals = abs(T.diagonal()), np.linalg.norm(rest @ Q, axis=0)
    allowed = np.where(np.arange(guarded) < locked, task.accuracy, _GUARD) * moduli
    return T, Q, locked, (residuals / allowed)[: locked + 3].max(initial=0) if locked else np.inf
