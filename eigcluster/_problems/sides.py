"""From the sides that users name to the facets that carry each boundary condition."""

from typing import Any

import numpy as np

from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere


def boundary_sides(triangulation: Triangulation, dirichlet: Any, robin: list[Any]) -> np.ndarray:
    """For each facet: -1 if Dirichlet, k if on the k-th Robin side, and else 0. Collective."""
    sides = np.zeros(triangulation.exterior.shape, np.int64)

    for number, side in enumerate(robin, start=1):
        facets = triangulation.facets_in(side)
        if anywhere(triangulation.comm, facets & ~triangulation.exterior):
            raise InputError(f"The Robin side {side!r} is not on the boundary.")
        if anywhere(triangulation.comm, sides[facets]):
            raise InputError(f"The Robin side {side!r} overlaps another Robin side.")
        sides[facets] = number
    if isinstance(dirichlet, str) and dirichlet == "all":
        return np.where(triangulation.exterior & (sides == 0), -1, sides)
    if not isinstance(dirichlet, list | tuple | set | range | np.ndarray):
        dirichlet = [] if dirichlet is None else [dirichlet]
    # The order of a set of strings differs between ranks.
    for side in sorted(dirichlet, key=str) if isinstance(dirichlet, set) else dirichlet:
        facets = triangulation.facets_in(side)
        if anywhere(triangulation.comm, sides[facets] > 0):
            raise InputError(f"The Dirichlet side {side!r} overlaps a Robin side.")
        sides[facets] = -1
    return sides
