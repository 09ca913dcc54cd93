"""Where to factor: at one shift if a disc can be searched, and else along a contour."""

from dataclasses import dataclass

import numpy as np

from eigcluster._problems.nonlinear.charts import Chart
from eigcluster._spectral import filters
from eigcluster._spectral.ovals import Oval
from eigcluster._spectral.regions import Nearest

_COUNTS = 4, 8, 12, 16, 24, 32
_BELT = 1.03  # by how much a contour's belt outgrows the zone
_DAMPING = 1.5  # the filter's least value in the belt over its largest further out, to aim at
_PEAK = 100  # the filter's value at the centre over that on the belt


@dataclass(frozen=True)
class Sieve:
    """A filter that is at least ``edge`` all over the ``belt``, and under ``rim`` beyond the rim.

    Where the chart ends, the linearisation has eigenvalues that the problem has not.
    """

    filter: filters.RationalFilter
    belt: Oval
    edge: float
    rim: float
    nearest: Nearest | None = None

    @property
    def is_shift(self) -> bool:
        """Whether it has one pole."""
        return len(self.filter.poles) == 1

    def least(self, images: np.ndarray) -> float:
        """The edge, or less of the belt if the values with these images fill the ``nearest``."""
        if not self.nearest or not self.is_shift or len(images) < self.nearest.count:
            return self.edge
        shift = self.filter.poles[0]
        center, radius = self.nearest._disc(shift - 1 / images)
        return max(self.edge, 1 / (radius + abs(shift - center)))


def sieve_for(chart: Chart, scale: float, poles: int | None) -> Sieve:
    """With so many ``poles``, or as few as will do. Not collective."""
    zone = chart.zone

    def sieve(r: filters.RationalFilter, belt: Oval) -> Sieve:
        return Sieve(r, belt, abs(r(belt.edge(1024))).min(), abs(r(chart.rim.edge(1024))).max())

    if not poles and not chart.needs_contour:
        # Near the centre, which may be an eigenvalue, in a direction that no symmetry has.
        offset = min(0.02 * max(zone.radius, scale), (chart.room - 1) * zone.radius / 8)
        return sieve(filters.shifted_inverse(zone.center + np.exp(1.1j) * offset), zone)
    belt, flatness = zone.grown(min(chart.room**0.25, _BELT)), abs(zone.skew) / zone.mean
    # What the filter passes is locked, so around a slender zone it must fall off sooner.
    beyond = zone.grown(min(chart.room, 1.6 - 0.5 * flatness**0.25)).edge(1024)
    for count in [poles] if poles else _COUNTS:
        # A little inside the belt, the poles leave the filter nearly constant along it.
        contour = belt.grown(max(_PEAK ** (-1 / count), np.sqrt(flatness)))
        found = sieve(filters.RationalFilter(contour.edge(count), contour.weights(count)), belt)
        if found.edge >= _DAMPING * abs(found.filter(beyond)).max():
            break
    return found
