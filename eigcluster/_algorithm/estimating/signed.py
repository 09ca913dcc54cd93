"""Errors of an indefinite pencil, whose cells' parts have both signs. Collective.

The sum of their sizes, which the lifted residuals give, can then be a thousand times the error.
"""

import numpy as np

from eigcluster._discretizations.level import Level

_UNSEEN = 0.05  # of the parts' sizes, for what the rich element misses of their sum
_LEAST = 0.01  # of the bound, in case the parts cancel within their cells


def parts(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each cell's matrix of a - lambda b between two blocks of `Residual.signed`."""
    return np.split(left, 2, axis=1)[0].mT @ np.split(right, 2, axis=1)[1]


def sharpened(level: Level, matrices: np.ndarray, bound: float) -> float:
    """The size of the sum of the cells' matrices, and of what may have cancelled by chance."""
    sizes = np.linalg.norm(matrices, axis=(1, 2))
    size = np.linalg.norm(level.sum(matrices), 2) + np.sqrt(level.sum(sizes**2))
    return float(np.clip(size + _UNSEEN * level.sum(sizes), _LEAST * bound, bound))
