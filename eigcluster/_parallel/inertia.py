"""A Hermitian sparse matrix on one rank, factored so that the pivots show its inertia."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu


class SignedFactorisation:
    """Like `Factorisation`, and real if the matrix is. Not collective.

    The complex MUMPS counts no negative pivots. SuperLU does, if it keeps to the diagonal: then
    L U is L D L^H, and by Sylvester's law D has as many `negative` entries as the matrix has such
    eigenvalues. Small pivots cost digits, so the caller must check what it solves.
    """

    def assemble(self, rows: int, dofs: np.ndarray, cell_matrices: np.ndarray) -> None:
        """Sum the cell matrices at their ``dofs``, leaving out negative ones."""
        dofs = dofs.astype(np.int32)
        i, j = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        free = (i >= 0) & (j >= 0)
        entries = cell_matrices[free], (i[free], j[free])
        self._matrix = scipy.sparse.csc_array(entries, shape=(rows, rows))

    def factor(self) -> None:
        """Factor the matrix, in the order of minimum degree."""
        symmetric = {"SymmetricMode": True, "Equil": False}
        self._factors = splu(self._matrix, "MMD_AT_PLUS_A", 0.0, options=symmetric)
        del self._matrix

    def negative(self) -> float:
        """The number of negative eigenvalues; NaN if a pivot vanished."""
        if (self._factors.perm_r != self._factors.perm_c).any():
            return np.nan
        return float((self._factors.U.diagonal().real < 0).sum())

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The solutions for right-hand sides of shape (rows, m)."""
        return np.ascontiguousarray(self._factors.solve(loads))

    def destroy(self) -> None:
        """Free the factors."""
        vars(self).clear()
