"""All zeros of an analytic function in a rectangle.

The argument principle counts them, and the rectangle is cut until each piece holds a few. The same
samples give first guesses. A piece is done when as many zeros are found in it as were counted.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

TURN = 1.2  # the largest change of log f between samples: well under pi, so that no turn is lost
GRADING = 8.0  # of the samples toward the branch point, where f varies like a logarithm
AT_ONCE = 6  # zeros, beyond which their moments give poor guesses
CUT = 0.4637  # off the middle, since zeros gather on the real axis
STEPS = 40  # of the secant method: a tight pair is approached linearly
SETTLED = 1e-11  # a relative step after which the secant method's error is round-off
NEAR = 1e-5  # a secant over a longer relative distance may take a small step far from any zero
NOISE = 0.02  # of the resolution: steps that round-off causes


@dataclass
class Search:
    """The zeros of f.

    Attributes
    ----------
    log
        Returns log f, on any branch.
    pace
        For a path, about the largest change of log f on each segment that is not due to a zero.
    branch
        A point outside the rectangles, near which f may be singular.
    resolution
        Zeros that are closer than this count as one multiple zero.
    """

    log: Callable[[np.ndarray], np.ndarray]
    pace: Callable[[np.ndarray], np.ndarray]
    branch: complex
    resolution: float
    _points: np.ndarray = field(default_factory=lambda: np.empty(0, complex))
    _values: np.ndarray = field(default_factory=lambda: np.empty(0, complex))

    def zeros(self, low: complex, high: complex) -> list[complex]:
        """Those between the lower left corner and the upper right one, with multiplicity."""
        path, changes = self._contour(low, high)
        count, size = round(changes.sum().imag / (2 * np.pi)), high - low
        if count <= 0 or abs(size) < self.resolution:
            return [low + size / 2] * count
        if count <= AT_ONCE:
            nodes, weights = (path[1:] + path[:-1]) / 2, changes / (2j * np.pi)
            found = self._polish(_guesses(nodes, weights, count), nodes, weights, low, high)
            if found is not None:
                return found.tolist()
        cut = low + CUT * size
        if size.real > size.imag:
            end, start = complex(cut.real, high.imag), complex(cut.real, low.imag)
        else:
            end, start = complex(high.real, cut.imag), complex(low.real, cut.imag)
        return self.zeros(low, end) + self.zeros(start, high)

    def _contour(self, low: complex, high: complex) -> tuple[np.ndarray, np.ndarray]:
        """A closed path around a rectangle, and the change of log f along each segment."""
        new = self._seeds(low, high)
        while True:
            if len(new := np.setdiff1d(new, self._points)):
                self._points = np.concatenate([self._points, new])
                self._values = np.concatenate([self._values, self.log(new)])
            ring = _ring(self._points, low, high)
            path, changes = self._points[ring], np.diff(self._values[ring])
            changes = changes.real + 1j * np.angle(np.exp(1j * changes.imag))
            lengths = abs(np.diff(path))
            # A pair of zeros beside a segment turns f by a whole circle. Its neighbours show that.
            slopes = abs(changes) / lengths
            beside = np.maximum(np.roll(slopes, 1), np.roll(slopes, -1)) * lengths
            coarse = np.maximum(abs(changes), np.maximum(beside, self.pace(path)) / 2) > TURN
            coarse &= lengths > self.resolution / 4
            if not coarse.any():
                return path, changes
            new = (path[1:] + path[:-1])[coarse] / 2

    def _seeds(self, low: complex, high: complex) -> np.ndarray:
        """The corners and the sides' middles, and points that crowd toward the branch point."""
        x, y = np.linspace(low.real, high.real, 3), np.linspace(low.imag, high.imag, 3)
        seeds = [np.delete(x + 1j * y[:, None], 4)]
        for side in (low.real, high.real):
            gap = abs(side - self.branch.real) + self.resolution
            offsets = gap * GRADING ** np.arange(np.log(abs(high - low) / gap) / np.log(GRADING))
            y = self.branch.imag + np.concatenate([offsets, -offsets])
            seeds.append(side + 1j * y[(y > low.imag) & (y < high.imag)])
        return np.concatenate(seeds)

    def _polish(
        self, z: np.ndarray, nodes: np.ndarray, weights: np.ndarray, low: complex, high: complex
    ) -> np.ndarray | None:
        """Secant steps on all zeros at once, or None if they do not settle in the rectangle.

        For each zero, f is divided by the others' factors, and by the factor with no zeros that
        Cauchy's integral gives. What is left is almost linear.
        """
        z = _confine((low + high) / 2, z, low, high)
        before = z + NEAR * ((low + high) / 2 - z) * (1 + 0.1j)
        old, active = self.log(before), np.arange(len(z))
        for _ in range(STEPS):
            here, last, new = z[active], before[active], self.log(z[active])
            with np.errstate(all="ignore"):
                others = (here[:, None] - z) / (last[:, None] - z)
                others[np.arange(len(active)), active] = 1
                smooth = np.log((nodes - here[:, None]) / (nodes - last[:, None])) @ weights
                ratio = np.exp(old - new - smooth) * others.prod(1)
                hit = np.isneginf(new.real)
                step = np.where(hit, 0, (here - last) / (1 - ratio))
            if not np.isfinite(step).all():
                return None
            before[active], z[active] = here, _confine(here, here - step, low, high)
            scale = np.minimum(abs(here - self.branch), abs(high - low))
            going = abs(step) > SETTLED * scale + NOISE * self.resolution
            going |= ~hit & (abs(here - last) > NEAR * scale + self.resolution)
            active, old = active[going], new[going]
            if not len(active):
                return z
        return None


def _ring(points: np.ndarray, low: complex, high: complex) -> np.ndarray:
    """The indices of the points on a rectangle, anticlockwise from ``low`` and back to it."""
    x, y = points.real, points.imag
    sides = []
    for on, along, start, end in (
        (y == low.imag, x, low.real, high.real),
        (x == high.real, y, low.imag, high.imag),
        (y == high.imag, -x, -high.real, -low.real),
        (x == low.real, -y, -high.imag, -low.imag),
    ):
        side = np.flatnonzero(on & (along >= start) & (along < end))
        sides.append(side[along[side].argsort()])
    return np.concatenate([*sides, sides[0][:1]])


def _guesses(nodes: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The zeros whose power sums the contour gives, by Newton's identities."""
    centre = nodes @ weights / count
    sums, coefficients = (nodes - centre) ** np.arange(1, count + 1)[:, None] @ weights, [1]
    for k in range(1, count + 1):
        coefficients.append(-(sums[:k] @ coefficients[::-1]) / k)
    return centre + np.roots(coefficients)


def _confine(start: np.ndarray | complex, z: np.ndarray, low: complex, high: complex) -> np.ndarray:
    """``z``, but at most nine tenths of the way from ``start`` to each side of the rectangle."""
    least, most = low + (start - low) / 10, high + (start - high) / 10
    return np.clip(z.real, least.real, most.real) + 1j * np.clip(z.imag, least.imag, most.imag)
