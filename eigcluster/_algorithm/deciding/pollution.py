"""Eigenvalues that a mesh makes up, along an interface at which a coefficient changes its sign.

They come where the two sides are within a factor of about 5, unless the cells mirror each other.
Their residuals exceed their energies, and refining only makes more of them.
"""

import numpy as np

from eigcluster._algorithm.estimating.bars import Bars
from eigcluster._algorithm.settings.goal import Stop, show
from eigcluster._discretizations.level import Level
from eigcluster._problems.nonlinear.pencil import NonlinearPencil

_OPPOSED = 1.5  # the contrast of coefficients in the ratio -5


def pollution(level: Level, bars: Bars, members: np.ndarray) -> Stop | None:
    """How a run ends if its cluster has such a value. Not collective."""
    if not isinstance(level.pencil, NonlinearPencil):
        return None
    dependence, values = level.pencil.dependence, bars.values[members]
    contrasts = dependence.contrast(np.nan_to_num(dependence.factors(values)))
    shares = np.array([bars.groups[i].discretization / bars.groups[i].energy for i in members])
    if not len(spurious := values[(contrasts > _OPPOSED) & (shares > contrasts**2)]):
        return None
    return Stop(
        "stalled",
        f"Around {show(spurious[0])} the coefficients on the two sides of an interface nearly "
        "cancel, as at a plasmon resonance, and the meshes make up eigenvalues there. Those have "
        "infinite bars. Keep the region where their ratio is beyond -5 or within -1/5.",
    )
