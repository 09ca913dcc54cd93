"""The Bloch modes that lie so near a kernel that a distant shift takes them for part of it."""

import numpy as np

from eigcluster._discretizations.level import Level

_HIDDEN = 0.03  # their distance from the kernel over the shift's, under which they get a look
_COLUMNS = 4  # more than the long waves of one field in space
_STEPS = 3  # each of which damps a higher mode by its distance over theirs


def long_waves(level: Level, shift: complex, kernel: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A block that holds such modes, if they may lie beyond the kernel's ``radii``. Collective."""
    X, distances = level.space.noise(0, 0), np.maximum(radii, np.pi**2 * level.gap)
    hidden = (distances < _HIDDEN * abs(shift - kernel)) & (level.gap < level.scale)
    if not hidden.any():
        return X
    X, own, step = level.space.noise(_COLUMNS, 1), kernel[hidden][0], 1j * distances[hidden][0]
    with level.inverses([own + step], "eigcluster_survey_") as solve:
        for _ in range(_STEPS):
            X = step * solve([X])[0]
            X = X - step * solve([X])[0]  # which the kernel does not pass
    return X
