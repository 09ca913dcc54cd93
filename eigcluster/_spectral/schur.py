"""Small dense problems: Schur forms, invariant subspaces, bases and matching. Not collective."""

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components


def triangular_form(
    K: np.ndarray, M: np.ndarray, hermitian: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """T, right and left with left^T K right = T and left^T M right = I.

    T is upper triangular, and for a Hermitian pencil real and diagonal.
    """
    if not len(K):
        return K, K, K
    if hermitian:
        values, right = scipy.linalg.eigh((K + K.conj().T) / 2, (M + M.conj().T) / 2)
        return np.diag(values + 0j), right, right.conj()
    inverse = np.linalg.pinv(M, rcond=1e-30)
    T, right = scipy.linalg.schur(inverse @ K, output="complex")
    return T, right, inverse.T @ right.conj()


def invariant(T: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The part of a triangular T that has these diagonal entries, which must be in rising order.

    Returns the triangular block, orthonormal columns ``right`` with T right = right block, and
    columns ``left`` with left^T T = block left^T and left^T right = I.
    """
    count, Q = len(members), np.eye(len(T))
    if count in (0, len(T)) or np.count_nonzero(T) == np.count_nonzero(T.diagonal()):
        return T[np.ix_(members, members)], Q[:, members], Q[:, members]
    select = np.isin(np.arange(len(T)), members).astype(np.int32)
    T, Q, *_ = lapack.ztrsen(select, T, Q + 0j, job="N")
    X, scale, _ = lapack.ztrsyl(T[:count, :count], T[count:, count:], T[:count, count:], isgn=-1)
    return T[:count, :count], Q[:, :count], Q.conj() @ np.vstack([np.eye(count), X.T / scale])


def inverse_root(G: np.ndarray) -> np.ndarray:
    """G^(-1/2) for a Gram matrix: the least change of basis that makes it the identity."""
    values, vectors = np.linalg.eigh(G)
    values = np.maximum(values, 1e-30 * values.max(initial=0))
    return (vectors / np.sqrt(values)) @ vectors.conj().T


def takagi(S: np.ndarray) -> np.ndarray:
    """The unitary Q that makes Q^T S Q diagonal and positive, for a complex symmetric S."""
    vectors = np.linalg.eigh(np.block([[S.real, -S.imag], [-S.imag, -S.real]]))[1]
    real, imag = np.split(vectors[:, len(S) :], 2)
    return real + 1j * imag


def orthonormalising(G: np.ndarray, least: np.ndarray | float = 0) -> np.ndarray:
    """The coefficients of an orthonormal basis, given some columns' Gram matrix.

    Columns that are dependent, or no longer than ``least``, add nothing to it.
    """
    lengths = np.sqrt(abs(G.diagonal()))
    scaling = np.divide(1, lengths, out=np.zeros(len(G)), where=lengths > least)
    values, vectors = np.linalg.eigh(np.nan_to_num(scaling[:, None] * G * scaling))
    kept = values > 1e-12
    return scaling[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def coinciding(values: np.ndarray, bars: np.ndarray) -> list[np.ndarray]:
    """The indices of each set of values that their error bars cannot tell apart."""
    near = abs(values[:, None] - values) <= 2 * np.minimum.outer(bars, bars)
    count, labels = connected_components(near)
    return [np.flatnonzero(labels == label) for label in range(count)]


def match(values: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair values with different candidates, as near as can be: the indices into each."""
    distances = abs(values[:, None] - candidates)
    return scipy.optimize.linear_sum_assignment(distances**1.5)  # convex, so the order is kept
