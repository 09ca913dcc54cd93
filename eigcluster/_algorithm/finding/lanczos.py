"""A known number of eigenpairs on each side of a real shift, by a block Lanczos iteration.

S = (A - shift B)^-1 B is Hermitian here, and the inertia has told how many values to wait for. So
this needs neither Schur forms nor probes, and a real problem stays real. All is collective.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.finding.arnoldi import KrylovSpace
from eigcluster._parallel.collective import on_root, total


@dataclass(frozen=True)
class Pairs:
    """Eigenvalues of the pencil, orthonormal vectors, and a bound on their residuals' norm."""

    values: np.ndarray
    vectors: np.ndarray
    residual: float


def lanczos(
    comm: MPI.Intracomm, noise: np.ndarray, shift: float, below: int, above: int, accuracy: float
) -> Generator[np.ndarray, np.ndarray, Pairs | None]:
    """Yields blocks, and is sent their images under S. Returns None if it does not converge.

    It finds no more copies of a multiple value than the ``noise`` has columns.
    """
    cells, n, width = noise.shape
    count = below + above

    def apply(X: np.ndarray) -> Generator[np.ndarray, np.ndarray, np.ndarray]:
        return (yield X.reshape(cells, n, X.shape[1])).reshape(X.shape)

    space = KrylovSpace(comm, (yield from apply(noise.reshape(cells * n, width))), count, True)
    while space.can_grow:
        if space.extend((yield from apply(space.block))) and space.size >= count:
            Y, errors = on_root(comm, partial(_extreme, *space.projection(), below, above))
            if not space.lacks(errors.max() / accuracy):
                break
    else:
        return None

    # One more step makes the vectors continuous, and shows what the factors' round-off has left.
    X = (Y.T @ space.V[: space.size]).T
    del space
    SX = yield from apply(X)
    T = total(comm, X.conj().T @ SX)
    images, Z = on_root(comm, lambda: np.linalg.eigh((T + T.conj().T) / 2))
    order = np.argsort(1 / images)
    images, Z = images[order], Z[:, order]
    U = SX @ (Z / images)
    X = X @ Z - U
    residual = np.sqrt(total(comm, np.einsum("ij,ij->j", X.conj(), X).real) @ images**-2.0)
    return Pairs(shift + 1 / images, U.reshape(cells, n, count), float(residual))


def _extreme(
    H: np.ndarray, rest: np.ndarray, below: int, above: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest Ritz vectors, and their relative residuals."""
    values, vectors = np.linalg.eigh(H)
    chosen = np.r_[:below, len(H) - above : len(H)]
    return vectors[:, chosen], np.linalg.norm(rest @ vectors[:, chosen], axis=0) / abs(
        values[chosen]
    )
