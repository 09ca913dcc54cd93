"""Cells of an interval in which the richer element sees little of the error. Not collective."""

import numpy as np

from eigcluster._discretizations.level import Level

_MOST = (
    40  # over the spread of r. A stiffness that falls faster also takes the weight off the error.
)


def singular_shortfall(level: Level) -> np.ndarray:
    """For each cell, a bound on the true error's square over the estimate's.

    On a line the fluxes are exact, so the estimate has nothing to spare. Its norm takes the
    stiffness at the cell's middle, while a mode like r^nu has its error where that is least. And at
    a pole the error's square falls only like 1 / degree^2, as at a crack.
    """
    samples = level.medium.samples[0]
    forms, rows, columns = samples.probe.places
    stiffness = abs(samples.values[..., (forms == 0) & (rows == columns) & (rows % 2 == 1)])
    spread = (stiffness.mean(axis=1) / (stiffness.min(axis=1) + 1e-300)).max(axis=1, initial=1)
    has_pole = np.isin(np.arange(len(spread)), samples.spots.owner)
    left = has_pole * (level.degree / (level.degree + level.forms.enrichment)) ** 2
    return np.minimum(spread, _MOST) / (1 - left)
