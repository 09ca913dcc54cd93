"""The cluster estimator: eta^2 is the largest eigenvalue of G x = eta^2 M x.

G is the Gram matrix of the source estimators E v_i of a basis, and M that of the basis in V.
"""

import numpy as np

from eigcluster._discretizations.blocks import combine, gram, pairing, squares
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import on_root
from eigcluster._spectral.schur import inverse_root


def cluster_estimator(
    level: Level, basis: np.ndarray, estimators: np.ndarray, extremal: bool
) -> tuple[float, np.ndarray]:
    """eta, and each cell's squared indicator. Collective.

    The indicators are those of the vector that attains eta if ``extremal``, and else
    trace(M^-1 G_K), which stays well defined when several vectors do.
    """
    G = gram(level.comm, estimators)
    M = pairing(level.comm, basis.conj(), level.product(basis))

    def solve() -> tuple[np.ndarray, np.ndarray]:
        root = inverse_root(M)
        values, vectors = np.linalg.eigh(root @ G @ root)
        return values, root @ vectors

    values, vectors = on_root(level.comm, solve)
    indicators = squares(combine(estimators, vectors[:, -1:] if extremal else vectors))
    return float(np.sqrt(values.max(initial=0))), indicators.sum(axis=1)


def galerkin_estimators(residuals: np.ndarray, T: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Galerkin's source estimators at these poles, without solving there. Not collective.

    On an invariant subspace R_h(z) X = X (z - T)^-1, so the source residual is that of the
    eigenproblem times (z - T)^-1.
    """
    return np.hstack([combine(residuals, np.linalg.inv(z * np.eye(len(T)) - T)) for z in poles])
