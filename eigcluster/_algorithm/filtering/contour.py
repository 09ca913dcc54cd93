"""Where the poles go. The region only selects; the solver owns the contour. Not collective."""

import numpy as np

from eigcluster._algorithm.settings.options import Options
from eigcluster._spectral.filters import RationalFilter, butterworth
from eigcluster._spectral.regions import Circle, Region


def choose_filter(
    options: Options,
    region: Region,
    cluster: np.ndarray,
    others: np.ndarray,
    damping: float,
    real: bool,
) -> RationalFilter:
    """The filter for the eigenvalues ``cluster``, among the nearest ``others``.

    A least-squares resolvent is damped within ``damping`` of an eigenvalue, so the poles keep
    several times that away. For a ``real`` problem they come in conjugate pairs if they can.
    """
    poles = options.poles or 4
    if options.filter is not None:
        return options.filter
    if options.contour is not None:
        circle = options.contour if isinstance(options.contour, Circle) else region
        center, radius = circle._disc(cluster)
        if isinstance(circle, Circle) or radius > abs(cluster - center).max() * 1.01:
            return butterworth(center, radius, poles)
    center = complex(*((part.min() + part.max()) / 2 for part in (cluster.real, cluster.imag)))
    gaps = abs(others - center) if len(others) else np.array([2 * abs(center) + damping])
    if real and abs(center.imag) < 0.05 * gaps.min():
        center = complex(center.real)
    least = 1.25 * abs(cluster - center).max()
    radius = max(least, 0.5 * gaps.min(), min(4 * damping, 2 * gaps.max()))
    return butterworth(center, radius, poles)
