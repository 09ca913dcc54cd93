"""A known number of eigenpairs on each side of a real shift, by a block Lanczos iteration.

S = (A - shift B)^-1 B is Hermitian here, and the inertia has told how many values to wait for. So
this needs neither Schur forms nor probes, and a real problem stays real. All is collective.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI

from eigcluster._parallel import memory
from eigcluster._parallel.collective import on_root, total
from eigcluster._spectral.schur import orthonormalising

_LEAST, _MOST = (2, 8), (4, 30)  # the basis has so many vectors a value, and so many blocks more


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
    check, most = (int(np.dot(sizes, (count, width))) for sizes in (_LEAST, _MOST))
    memory.require(noise.nbytes / width * (most + 4 * count))
    V, H = (
        np.empty((most + width, cells * n), noise.dtype),
        np.zeros((most + width,) * 2, noise.dtype),
    )

    def apply(X: np.ndarray) -> Generator[np.ndarray, np.ndarray, np.ndarray]:
        return (yield X.reshape(cells, n, X.shape[1])).reshape(X.shape)

    def project(W: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Q, h and R with W = basis h + Q R."""
        h = total(comm, (basis @ W.conj()).conj())
        W -= (h.T @ basis).T
        G = total(comm, W.conj().T @ W)
        C = on_root(comm, partial(orthonormalising, G, 1e-13 * np.linalg.norm(h, axis=0)))
        return W @ C, h, C.conj().T @ G

    Q = yield from apply(noise.reshape(cells * n, width))
    for _ in range(2):
        Q = project(Q, V[:0])[0]
    before = last = 0
    while Q.shape[1] and last + width <= most:
        size = last + Q.shape[1]
        V[last:size] = Q.T
        Q, h, R = project((yield from apply(Q)), V[before:size])
        Q, correction, again = project(Q, V[:size])
        H[last:size, last:size] = h[last - before :] + correction[last:] @ R
        H[size : size + Q.shape[1], last:size] = again @ R
        before, last = last, size
        if size >= count and (size >= check or not Q.shape[1] or size + width > most):
            square, rest = H[:size, :size], H[size : size + width, :size]
            Y, errors = on_root(comm, partial(_extreme, square, rest, below, above))
            if errors.max() <= accuracy:
                break
            # The last digits come at about two a block, once the count is in sight.
            check = size + width * np.clip(np.log10(errors.max() / accuracy) / 1.2, 1, 5)
    else:
        return None

    # One more step makes the vectors continuous, and shows what the factors' round-off has left.
    X = V[:size].T @ Y
    del V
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
