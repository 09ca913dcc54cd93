"""What some discs leave uncovered of a larger one. Not collective."""

import numpy as np

_INSIDE = 1 - 1e-9  # a point on a disc's own circle is not covered by it


def covered(points: np.ndarray, centers: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Whether each point lies in one of the discs."""
    return (abs(points[:, None] - centers) < _INSIDE * radii).any(axis=1)


def corners(centers: np.ndarray, radii: np.ndarray, center: complex, radius: float) -> np.ndarray:
    """Points of the large disc that lie in no other. There are none only if it is covered.

    What is left is bounded by arcs. So it has a corner where two circles cross, or a whole circle.
    """
    z, r = np.r_[centers, center], np.r_[radii, radius]
    apart = abs(z[:, None] - z)
    i, j = np.nonzero((apart < r[:, None] + r) & (apart > abs(r[:, None] - r)))
    cosines = (apart[i, j] ** 2 + r[i] ** 2 - r[j] ** 2) / (2 * apart[i, j] * r[i])
    angles = np.angle(z[j] - z[i]) + np.arccos(cosines.clip(-1, 1))
    points = np.r_[z[i] + r[i] * np.exp(1j * angles), z + r]
    points = points[_INSIDE * abs(points - center) <= radius]
    return points[~covered(points, centers, radii)]


def ends(centers: np.ndarray, radii: np.ndarray, low: float, high: float) -> np.ndarray:
    """The same for an interval of the real axis."""
    halves = np.sqrt((radii**2 - centers.imag**2).clip(0))
    points = np.r_[centers.real - halves, centers.real + halves, low, high].clip(low, high) + 0j
    return points[~covered(points, centers, radii)]
