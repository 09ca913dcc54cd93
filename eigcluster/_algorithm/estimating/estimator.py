"""The cluster estimator: eta^2 is the largest eigenvalue of G x = eta^2 M x.

G is the Gram matrix of the source estimators E v_i of a basis, and M that of the basis in V.
"""

from dataclasses import dataclass

import numpy as np

from eigcluster._discretizations.blocks import combine, local_pairing, squares
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import on_root, total
from eigcluster._spectral.schur import inverse_root


@dataclass(frozen=True)
class SourceErrors:
    """A ``basis`` of the cluster, whose source estimators are ``residuals @ C`` for each C.

    ``gram`` is M if that is known. It stands in for M if the functions may be dependent, as a
    nonlinear problem's are.
    """

    basis: np.ndarray
    residuals: np.ndarray
    coefficients: list[np.ndarray]
    gram: np.ndarray | None = None


def cluster_estimator(
    level: Level, sides: list[SourceErrors], extremal: bool
) -> tuple[list[float], np.ndarray]:
    """Each side's eta, and each cell's share eta_K^2. Collective.

    The shares are those of the vector that attains eta if ``extremal``, and else trace(M^-1 G_K),
    which stays well defined when several vectors do. An eigenvalue's error is the product of its
    right and left vectors' errors, so two sides give the geometric mean of their shares.
    """

    def grams(side: SourceErrors) -> list[np.ndarray]:
        G = local_pairing(side.residuals.conj(), side.residuals)
        known = side.gram is not None
        M = (
            np.zeros((side.basis.shape[2],) * 2)
            if known
            else local_pairing(side.basis.conj(), level.product(side.basis))
        )
        return [np.sum([C.conj().T @ G @ C for C in side.coefficients], axis=0), M]

    def solve(side: SourceErrors, G: np.ndarray, M: np.ndarray) -> tuple[float, np.ndarray]:
        """eta, and the combinations of the residuals whose squares sum to the shares."""
        root = inverse_root(M if side.gram is None else side.gram)
        values, vectors = np.linalg.eigh(root @ G @ root)
        vectors = root @ (vectors[:, -1:] if extremal else vectors)
        columns = np.hstack([C @ vectors for C in side.coefficients])
        if not np.iscomplexobj(side.residuals):  # Real columns then give the same squares.
            columns = np.hstack([columns.real, columns.imag])
        return float(np.sqrt(values.max(initial=0))), np.linalg.qr(columns.T).R.T

    reduced = total(level.comm, [grams(side) for side in sides])
    solved = on_root(
        level.comm, lambda: [solve(s, *GM) for s, GM in zip(sides, reduced, strict=True)]
    )
    shares = np.ones(level.triangulation.num_cells)
    for side, (_, columns) in zip(sides, solved, strict=True):
        shares *= squares(combine(side.residuals, columns)).sum(axis=1) ** (1 / len(sides))
    return [eta for eta, _ in solved], shares
