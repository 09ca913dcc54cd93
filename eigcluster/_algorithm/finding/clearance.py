"""Guards whose bars fall far short of the region. Nothing here is collective.

A finer mesh only brings such a value nearer to its eigenvalue, so it needs no bar again.
"""

import numpy as np

from eigcluster._spectral.regions import Region
from eigcluster._spectral.schur import match

_CLEAR = 0.1  # of a guard's distance from the region: the largest bar, and then the largest move


def cleared(region: Region, values: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Those of the last ``values``, the guards, whose bars with these ``radii`` are so short."""
    guards = slice(len(values) - len(radii), None)
    return values[guards][radii < _allowances(region, values)[guards]]


def are_cleared(region: Region, values: np.ndarray, locked: int, before: np.ndarray) -> bool:
    """Whether each of the guards among these values is one that was cleared ``before``."""
    apart = abs(values[locked:, None] - before)
    rows, columns = match(values[locked:], before)
    near = apart[rows, columns] < _allowances(region, values)[locked + rows]
    return 0 < near.sum() == len(apart)


def _allowances(region: Region, values: np.ndarray) -> np.ndarray:
    distances = region._distance(values, np.zeros(len(values)))
    return _CLEAR * np.where(np.isfinite(distances), distances, 0)
