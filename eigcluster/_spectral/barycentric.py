"""Rational functions with a common denominator, fitted to several functions at once.

The fit is the set-valued AAA algorithm. SciPy's takes one function. Nothing here is collective.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

_EXACT = 1e-14  # the relative error at which a fit ends
_NOISE, _PATIENCE = 1e-7, 4  # under this error, so many steps without a gain show the values' noise


@dataclass(frozen=True)
class Barycentric:
    """r_k(z) = sum of b_j(z) values[j, k], where b_j(z) is w_j / (z - nodes[j]) over their sum.

    ``error`` is the largest on the samples, relative to each function's largest value.
    """

    nodes: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    error: float

    @classmethod
    def fit(cls, z: np.ndarray, values: np.ndarray, degree: int) -> "Barycentric":
        """The best of at most this degree, for the ``values`` (points, functions) at ``z``."""
        F = values / (abs(values).max(axis=0) + 1e-300)
        F = F[:, (F[0] != F).any(axis=0) | (np.arange(F.shape[1]) == 0)]
        chosen, errors = [0], abs(F - F[0]).max(axis=1)
        best = cls(z[:1], np.ones(1), values[:1], np.inf)
        while len(chosen) <= degree and best.error > _EXACT:
            errors[chosen] = -1
            chosen.append(int(errors.argmax()))
            rest = np.delete(np.arange(len(z)), chosen)
            cauchy = 1 / (z[rest, None] - z[chosen])
            loewner = np.concatenate([(f[rest, None] - f[chosen]) * cauchy for f in F.T])
            lengths = np.linalg.norm(loewner, axis=0) + 1e-100 * abs(cauchy).max()
            weights = np.linalg.svd(np.linalg.qr(loewner / lengths, "r"))[2][-1].conj() / lengths
            with np.errstate(all="ignore"):
                fitted = (cauchy * weights) @ F[chosen] / (cauchy @ weights)[:, None]
            errors[rest] = np.nan_to_num(abs(fitted - F[rest]).max(axis=1), nan=1e300)
            if (error := float(errors[rest].max())) < best.error / 2:
                best = cls(z[chosen], weights / abs(weights).max(), values[chosen], error)
            elif best.error < _NOISE and len(chosen) >= len(best.nodes) + _PATIENCE:
                break
        return best

    @property
    def converged(self) -> bool:
        """Whether the fit is as good as the values allow, and they are good enough to use."""
        return self.error < _NOISE

    def cardinals(self, z: np.ndarray) -> np.ndarray:
        """The b_j, shape (points, nodes)."""
        offsets = z[:, None] - self.nodes
        terms = self.weights / np.where(offsets == 0, 1e-100, offsets)
        return terms / terms.sum(axis=1, keepdims=True)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.cardinals(z) @ self.values

    def cardinals_at(self, S: np.ndarray) -> np.ndarray:
        """The b_j of a matrix, shape (nodes, m, m)."""
        terms = np.linalg.inv(S - self.nodes[:, None, None] * np.eye(len(S)))
        terms *= self.weights[:, None, None]
        return terms @ np.linalg.inv(terms.sum(axis=0))

    def at(self, S: np.ndarray) -> np.ndarray:
        """The r_k of a matrix, shape (functions, m, m)."""
        return np.tensordot(self.values.T, self.cardinals_at(S), 1)

    def divided(self, left: np.ndarray, G: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The sum over k of G[k], weighted by r_k's divided differences between two matrices."""
        total = np.zeros(G.shape[1:], complex)
        for f, own in zip(self.values.T, G, strict=True):
            if (f != f[0]).any():
                cardinals = self.cardinals_at(np.block([[left, own], [0 * own.T, right]]))
                total += np.tensordot(f - f.mean(), cardinals[:, : len(left), len(left) :], 1)
        return total

    def poles(self) -> np.ndarray:
        """The finite zeros of the denominator."""
        center = self.nodes.mean()
        size = abs(self.nodes - center).max()
        A = np.diag(np.r_[0, (self.nodes - center) / size])
        A[0, 1:], A[1:, 0] = self.weights, 1
        found = scipy.linalg.eigvals(A, np.diag(np.arange(len(A)) > 0) + 0.0)
        return center + size * found[np.isfinite(found)]
