"""Ellipses as the images of circles, so that they grow as analytic functions' errors decay."""

from dataclasses import dataclass

import numpy as np

from eigcluster._spectral.regions import Ellipse, Interval, Region


@dataclass(frozen=True)
class Oval:
    """The points center + mean w + skew / w for |w| = 1: a circle, an ellipse or a segment."""

    center: complex
    mean: float
    skew: float = 0.0

    @classmethod
    def of(cls, region: Region) -> "Oval":
        """The edge of a region that is known beforehand."""
        center, radius = region._disc(np.zeros(0, complex))
        if isinstance(region, Ellipse):
            a, b = float(region.real_radius), float(region.imag_radius)
        else:
            a, b = radius, 0.0 if isinstance(region, Interval) else radius
        return cls(center, (a + b) / 2, (a - b) / 2)

    @property
    def radius(self) -> float:
        """The longer half-axis."""
        return self.mean + abs(self.skew)

    def grown(self, factor: float) -> "Oval":
        """The one with the same foci, for |w| = factor."""
        return Oval(self.center, self.mean * factor, self.skew / factor)

    def edge(self, count: int) -> np.ndarray:
        """Points evenly spaced in w. None is on an axis, where functions like to be singular."""
        return self.center + self.mean * _turns(count) + self.skew / _turns(count)

    def weights(self, count: int) -> np.ndarray:
        """Those of the trapezoidal rule on the `edge`, for dz / (2 pi i)."""
        return (self.mean * _turns(count) - self.skew / _turns(count)) / count

    def inside(self, count: int) -> np.ndarray:
        """Points that are spread over the area."""
        w = np.exp(2.4j * np.arange(1, count + 1))  # the golden angle
        shares = np.sqrt((np.arange(count) + 0.1) / count)
        return self.center + shares * (self.mean * w + self.skew / w)

    def level(self, z: np.ndarray) -> np.ndarray:
        """The factor by which it must grow to reach each point."""
        u = (z - self.center) / (2 * self.mean) + 0j
        root = np.sqrt(u * u - self.skew / self.mean)
        return np.maximum(abs(u + root), abs(u - root))


def _turns(count: int) -> np.ndarray:
    return np.exp(2j * np.pi * (np.arange(count) + 0.27) / count)
