"""Dense algebra on stacks of cell matrices. For blocks, see `space`."""

from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import total
from eigcluster._parallel.memory import chunks

_NARROW = 8  # columns
_UNHALVED = 18  # the rows of a matrix that LAPACK inverts as fast
_SOUND = 5e-12  # the error of an inverse that LAPACK itself leaves at the highest degrees


def as_slice(rows: np.ndarray) -> Any:
    """Rising indices as a slice if they have no gap, which spares NumPy a copy."""
    is_whole = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    return slice(rows[0], rows[-1] + 1) if is_whole else rows


def multiply(matrices: np.ndarray, block: np.ndarray) -> np.ndarray:
    """``matrices @ block``, without making complex copies of real matrices."""
    if np.iscomplexobj(block) and not np.iscomplexobj(matrices):
        block = block if block.strides[-1] == block.itemsize else block.copy()
        return (matrices @ block.view(float)).view(complex)
    return matrices @ block


def multiply_by_kind(matrices: np.ndarray, kinds: np.ndarray, block: np.ndarray) -> np.ndarray:
    """``matrices[kinds] @ block``, for real matrices that many cells share."""
    _, rows, columns = matrices.shape
    out = np.empty((len(block), rows, block.shape[2]), block.dtype)
    for some in chunks(len(block), 4 * rows * columns):
        out[some] = multiply(matrices[kinds[some]], block[some])
    return out


def multiply_adjoint(matrices: np.ndarray, block: np.ndarray) -> np.ndarray:
    """``matrices^H @ block``."""
    if np.iscomplexobj(matrices):
        return (matrices.mT @ block.conj()).conj()
    return multiply(matrices.mT, block)


def combine(block: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Linear combinations of a block's functions, one for each column of ``coefficients``."""
    cells, n, m = block.shape
    if _is_narrow(block):
        real = np.kron(coefficients.real, np.eye(2)) + np.kron(coefficients.imag, [[0, 1], [-1, 0]])
        return (block.view(float) @ real).view(complex)
    return multiply(block.reshape(cells * n, m), coefficients).reshape(
        cells, n, coefficients.shape[1]
    )


def _is_narrow(block: np.ndarray) -> bool:
    """BLAS is faster on such complex blocks cell by cell, and as real numbers."""
    is_packed = block.dtype == complex and block.strides[2] == block.itemsize
    return is_packed and 0 < block.shape[2] <= _NARROW < block.shape[1] / 2


def local_pairing(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left^T right`` over this rank's cells, with no conjugate."""
    if _is_narrow(left) and _is_narrow(right):
        P = (left.view(float).mT @ right.view(float)).sum(axis=0)
        return P[::2, ::2] - P[1::2, 1::2] + 1j * (P[::2, 1::2] + P[1::2, ::2])
    rows = left.shape[0] * left.shape[1]
    return left.reshape(rows, left.shape[2]).T @ right.reshape(rows, right.shape[2])


def pairing(comm: MPI.Intracomm, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same over all cells. Collective."""
    return total(comm, local_pairing(left, right))


def gram(comm: MPI.Intracomm, block: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    """``block^H block`` over all cells, with ``weights`` on the rows. Collective."""
    block = np.sqrt(weights) * block  # A real block times itself takes BLAS half the work.
    return pairing(comm, block.conj(), block)


def squares(block: np.ndarray) -> np.ndarray:
    """The squared length of each column in each cell, shape (cells, m)."""
    if not np.iscomplexobj(block):
        return np.einsum("cij,cij->cj", block, block)
    if block.shape[1] > _NARROW:
        return np.vecdot(block.mT, block.mT).real
    return (block.real**2 + block.imag**2).sum(axis=1)


def whitener(grams: np.ndarray) -> np.ndarray:
    """L^-1 for each Gram matrix L L^T: it maps functionals to vectors of the same dual norm."""
    return invert_lower(np.linalg.cholesky(grams.real))


def invert_lower(L: np.ndarray) -> np.ndarray:
    """Invert in place, by halves: NumPy has no triangular solver for stacks."""
    half = L.shape[1] // 2
    if not half:
        return np.reciprocal(L, out=L)
    first, second = invert_lower(L[:, :half, :half]), invert_lower(L[:, half:, half:])
    L[:, half:, :half] = -(second @ L[:, half:, :half]) @ first
    return L


def invert(A: np.ndarray) -> np.ndarray:
    """The inverses of a stack. By halves most of the work is products, at twice LAPACK's speed.

    No pivot is sought across the halves, so a cell in which that shows is inverted again.
    """
    if A.shape[1] <= 2 * _UNHALVED:
        return np.linalg.inv(A)
    try:
        inverse, x = _by_halves(A), np.cos(np.arange(A.shape[1]) ** 2.0)[:, None]
    except np.linalg.LinAlgError:
        return np.linalg.inv(A)
    sound = abs(inverse @ (A @ x) - x).max(axis=(1, 2)) <= _SOUND
    inverse[~sound] = np.linalg.inv(A[~sound])
    return inverse


def _by_halves(A: np.ndarray) -> np.ndarray:
    if A.shape[1] <= _UNHALVED:
        return np.linalg.inv(A)
    upper, lower = slice(A.shape[1] // 2), slice(A.shape[1] // 2, None)
    first, out = _by_halves(A[:, upper, upper]), np.empty(A.shape, A.dtype)
    right, left = first @ A[:, upper, lower], A[:, lower, upper] @ first
    out[:, lower, lower] = second = _by_halves(A[:, lower, lower] - A[:, lower, upper] @ right)
    out[:, lower, upper] = below = -second @ left
    out[:, upper, lower], out[:, upper, upper] = -right @ second, first - right @ below
    return out
