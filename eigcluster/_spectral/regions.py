"""The regions of the complex plane in which users ask for eigenvalues."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError

MAX_CLUSTER = 5000


class Region(ABC):
    """Selects eigenvalues. The solver's contour is its own, and usually wider."""

    @abstractmethod
    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        """The centre and radius of a disc around the region, given the eigenvalues found so far."""

    @abstractmethod
    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        """How far each value lies outside the edge; negative inside."""


@dataclass(frozen=True)
class Circle(Region):
    """The disc of the given centre and radius."""

    center: complex
    radius: float

    def __post_init__(self) -> None:
        _checks.finite("The circle's center", self.center)
        _checks.positive("The circle's radius", self.radius)

    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        return complex(self.center), float(self.radius)

    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        return abs(values - self.center) - self.radius


@dataclass(frozen=True)
class Ellipse(Region):
    """The inside of an ellipse with half-axes along the real and the imaginary axis."""

    center: complex
    real_radius: float
    imag_radius: float

    def __post_init__(self) -> None:
        _checks.finite("The ellipse's center", self.center)
        _checks.positive("The ellipse's real_radius", self.real_radius)
        _checks.positive("The ellipse's imag_radius", self.imag_radius)

    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        return complex(self.center), float(max(self.real_radius, self.imag_radius))

    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        a, b = self.real_radius, self.imag_radius
        x, y = abs((values - self.center).real), abs((values - self.center).imag)
        # In one quadrant, the distance to the edge has one minimum; bisect on its derivative.
        low, high = np.zeros(len(x)), np.full(len(x), np.pi / 2)
        for _ in range(60):
            angle = (low + high) / 2
            cos, sin = np.cos(angle), np.sin(angle)
            rising = b * cos * (b * sin - y) > a * sin * (a * cos - x)
            low, high = np.where(rising, low, angle), np.where(rising, angle, high)
        return np.hypot(a * cos - x, b * sin - y) * np.sign(np.hypot(x / a, y / b) - 1)


@dataclass(frozen=True)
class Interval(Region):
    """The real numbers from ``low`` to ``high``. For selfadjoint problems only."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low = _checks.real("The interval's low end", self.low)
        if low >= _checks.real("The interval's high end", self.high):
            raise InputError(f"An interval needs low < high, not {self.low} and {self.high}.")

    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        return complex(self.low + self.high) / 2, float(self.high - self.low) / 2

    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        return np.maximum(self.low - values.real, values.real - self.high)


@dataclass(frozen=True)
class Nearest(Region):
    """The ``count`` eigenvalues nearest to ``target``, and any that cannot be told from the last.

    So a multiple eigenvalue is never split.
    """

    target: complex
    count: int

    def __post_init__(self) -> None:
        _checks.finite("The target", self.target)
        object.__setattr__(self, "count", _checks.whole("The count", self.count, 1, MAX_CLUSTER))

    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        nearest = np.sort(abs(values - self.target))[: self.count]
        return complex(self.target), float(nearest.max(initial=0))

    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        away = abs(values - self.target)
        nearest = np.argsort(away, kind="stable")[: self.count]
        distance = away - (away + bars)[nearest].max(initial=0)
        distance[nearest] = -np.inf
        return distance
