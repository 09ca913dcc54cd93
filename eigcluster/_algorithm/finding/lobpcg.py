"""The lowest eigenpairs of a Hermitian pencil, by a preconditioned block iteration: LOBPCG.

Rows are distributed over the ranks, and small dense problems are decided on rank 0. SLEPc's LOBPCG
needs the number of values in advance, and works in PETSc's complex scalars, at four times the cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from mpi4py import MPI

from eigcluster._discretizations.multigrid import Preconditioner
from eigcluster._parallel import memory
from eigcluster._parallel.collective import agreed, on_root, total
from eigcluster._parallel.gradients import dots
from eigcluster._parallel.interrupts import poll
from eigcluster._spectral.schur import orthonormalising

_PROBES = 2  # random columns beyond those that turn into new eigenvectors
_HIDDEN = 0.1  # the part of a guard or a probe that may belong to a value under the edge
_GAP = 0.05  # the relative distance between two values at which the subspace may be cut
_ROUGHEST, _FINEST = 0.1, 0.002  # a guard's relative residual
_PATIENCE = 20  # the steps in which the worst residual must halve


@dataclass(frozen=True)
class Operators:
    """What the iteration needs of a pencil, for arrays of columns.

    ``images`` gives the products with A and B, and ``noise(columns, seed)`` random functionals.
    ``P`` stands for the inverse of A - shift B, where ``shift(values)`` lies under the spectrum.
    """

    comm: MPI.Intracomm
    images: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    noise: Callable[[int, int], np.ndarray]
    P: Preconditioner
    shift: Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Lowest:
    """B-orthonormal Ritz vectors ``X``, by rising ``values``. The first ``locked`` are accurate.

    ``residuals`` bound the norms of A x - value B x, dual to that of A - shift B.
    """

    X: np.ndarray
    values: np.ndarray
    locked: int
    residuals: np.ndarray


def lowest_pairs(
    operators: Operators,
    start: np.ndarray,
    edge: Callable[[np.ndarray], float],
    accuracy: float,
    limit: int,
) -> Lowest | None:
    """All pairs up to ``edge(values so far)``, and some guards, from ``start``. Collective.

    Random columns are iterated beside them, until they too have settled above the edge. Gives None
    if the iteration stalls, or needs more than ``limit`` columns.
    """
    comm, P, basis = operators.comm, operators.P, _Basis(operators, start)
    values = warm = basis.rotate(min(start.shape[1], limit))
    width, drawn, worst = len(warm), 0, list[float]()
    while len(values) == width:
        poll(comm)
        top, shift = agreed(comm, (edge(values), operators.shift(values)))
        locked, energies = _locked(values, top, shift), values - shift
        kept = locked + 3 + locked // 5
        # Each new eigenvector uses up a random column, and so would each of a multiple value's.
        cut = values[max(locked - 1, 0) : locked + 1].mean() if width else top
        new = locked - int((warm <= cut).sum())
        if (fresh := max(kept + _PROBES - width, max(new, 0) + _PROBES - drawn)) > 0:
            width, drawn, worst = width + fresh, drawn + fresh, []
            if width > limit:
                break
            basis.extend(P.apply(operators.noise(fresh, drawn)))
            values, active, sizes = basis.rotate(width), np.arange(width), np.zeros(width)
            continue

        allowed = np.clip(_HIDDEN * (values - top) / energies, _FINEST, _ROUGHEST)
        separation = (values[locked] - values[:locked]) / energies[locked]
        allowed[:locked] = accuracy * np.sqrt(np.minimum(10 * separation, 1))
        young = len(worst) < _chain_length(energies, top - shift)
        # Columns that rest are looked at again once all do.
        for columns in active, np.setdiff1d(np.arange(width), active):
            if len(columns):
                R = basis.residuals(values, columns)
                steps = P.apply(R)
                sizes[columns] = np.sqrt(abs(dots(comm, R, steps)) / P.least)
                excess = (sizes / allowed / np.sqrt(energies))[columns]
                if (pending := agreed(comm, (excess > 1) | (young & (columns >= kept)))).any():
                    break
        else:
            return Lowest(basis.V[0][:, :kept], values[:kept], locked, sizes[:kept])
        worst.append(agreed(comm, excess.max()))
        if 2 * min(worst[-_PATIENCE:]) > max(min(worst[:-_PATIENCE], default=np.inf), 2):
            break
        active = columns[pending]
        basis.extend(steps[:, pending])
        values = basis.rotate(width, active)
    return None


def _locked(values: np.ndarray, edge: float, shift: float) -> int:
    """The number of values up to the edge, and on to the next gap."""
    count = int((values <= edge).sum())
    if count == len(values):
        return count
    above = values[count : count + 6 + count // 8]
    gaps = np.diff(above, prepend=edge) / (above - shift)
    return count + int(np.argmax(np.minimum(gaps, _GAP)))


def _chain_length(energies: np.ndarray, edge: float) -> float:
    """The steps after which a missed eigenvector would show, by Chebyshev's rate of growth."""
    ratio = np.clip(energies[-1] / max(edge, 1e-3 * energies[-1]), 1.02, None)
    return max(4, 1 + np.log(30 * np.sqrt(len(energies))) / np.arccosh(ratio))


class _Basis:
    """B-orthonormal columns and their images under A and B, in ``V``: first the Ritz vectors."""

    def __init__(self, operators: Operators, start: np.ndarray) -> None:
        self.operators, self.V = operators, [start[:, :0]] * 3
        self.extend(start)

    def extend(self, W: np.ndarray) -> None:
        """Add what these columns have beyond the basis."""
        if not W.shape[1]:
            return
        memory.require(2 * self.V[0].nbytes + 20 * W.nbytes)
        for _ in range(2):  # Rigid motions can outweigh all else in a step.
            W = W - self.V[0] @ self._dot(self.V[2], W)
        new = W, *self.operators.images(W)
        C = on_root(self.operators.comm, partial(orthonormalising, self._dot(W, new[2])))
        for k, columns in enumerate(new):
            self.V[k] = np.hstack([self.V[k], columns @ C])

    def rotate(self, width: int, moving: np.ndarray | None = None) -> np.ndarray:
        """Keep the lowest Ritz vectors, and the last steps of those ``moving``. Gives values."""
        K, M = (self._dot(self.V[0], image) for image in self.V[1:])
        values, C = on_root(self.operators.comm, partial(_ritz, K, M, width, moving))
        for k in range(3):
            self.V[k] = self.V[k] @ C
        return values

    def residuals(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A x - value B x, of some Ritz vectors."""
        return self.V[1].take(columns, 1) - values[columns] * self.V[2].take(columns, 1)

    def _dot(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return total(self.operators.comm, X.conj().T @ Y)


def _ritz(
    K: np.ndarray, M: np.ndarray, width: int, moving: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The steps are made orthogonal to the new vectors here, after Hetmaniuk and Lehoucq."""
    if not len(K):
        return np.zeros(0), K
    root = orthonormalising(M)
    values, Q = scipy.linalg.eigh(root.conj().T @ K @ root)
    C, others = np.hsplit(root @ Q, [width])
    if moving is not None and len(moving):
        steps = others.conj().T @ M[:, moving]
        C = np.hstack([C, others @ np.linalg.qr(steps).Q])
    return values[:width], C
