"""Where in the plane of Z^2 the modes are looked for, and up to which azimuthal order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eigcluster._fibers.exact.radial import Radial, permittivities
from eigcluster._fibers.exact.roots import Search
from eigcluster._fibers.guide import Guide

RESOLUTION = 1e-13  # of Z^2, over the depth of the deepest well: a little above round-off
WIDENING = 2.5  # of the range of Re Z^2, from one window to the next
MARGIN = 0.3  # of the modes' spacing, between a window's long sides and the modes that count
DETUNING = 1e-3  # the least from a plasmon's resonance, at which its wavenumber has no bound


@dataclass(frozen=True)
class Window:
    """Re Z^2 from ``low`` to ``high``, on one side of cut-off, and |Im Z^2| up to ``height``."""

    low: float
    high: float
    height: float

    def zeros(self, equation: Radial) -> list[complex]:
        """The eigenvalues in the window."""
        guide = equation.guide
        branch, gap = guide.potentials[-1], RESOLUTION * (guide.ground + _well(guide, self))
        low = self.low + gap * (self.low == branch.real)
        high = self.high - gap * (self.high == branch.real)
        search = Search(equation.mismatch, equation.pace, branch, gap)
        return search.zeros(complex(low, -self.height), complex(high, self.height))


def lasts(guide: Guide, z: np.ndarray) -> np.ndarray:
    """Whether eigenvalues are near enough to the real axis to be core modes."""
    return abs(z.imag) <= _depth(guide, z.real)


def core_windows(guide: Guide, count: int) -> Iterator[Window]:
    """Windows from the guide's bottom to its ceiling. The first may well hold ``count`` modes."""
    edges, top, width = [guide.bottom], guide.ceiling(count), guide.walled(count)
    while edges[-1] < top:
        edges.append(min(guide.bottom + width, top))
        width *= WIDENING
    cut_off = guide.potentials[-1].real
    for low, high in pairwise(sorted({*edges, *[cut_off] * int(edges[0] < cut_off < top)})):
        real, step = np.linspace(low, high, 33, retstep=True)
        yield Window(low, high, _depth(guide, real).max() + step + MARGIN * guide.ground)


def core_orders(guide: Guide, radii: np.ndarray, window: Window) -> int:
    """The highest order of a channel of a core mode: beyond it, `Guide.fills_core` fails."""
    reach = radii[guide.core[:-1]].max()
    highest = int(reach * math.sqrt(2 * (window.high - guide.bottom + guide.ground)))
    if window.high <= 0 and not guide.potentials.imag.any():
        return min(highest, guided_orders(guide, radii, window))
    return highest


def guided_window(guide: Guide, radii: np.ndarray) -> Window:
    """One that holds the modes with Re Z^2 < 0.

    A metal film has endless further ones, which fade along the axis within its thickness.
    """
    low, eps = min(guide.potentials.real.min(), 0) - guide.ground, permittivities(guide)
    height = abs(guide.potentials.imag).max() + guide.ground
    metallic = eps[:-1].real * eps[1:].real < 0
    if not (guide.vector and metallic.any()):
        return Window(low, 0, height + MARGIN * math.sqrt(-low * guide.ground))
    # A plasmon is slower than light in any part. Add the wavenumber on a flat interface to the
    # electrostatic one of the thinnest film, and double that.
    inner, outer = eps[:-1][metallic], eps[1:][metallic]
    total = np.maximum(abs(inner + outer), DETUNING * abs(inner))
    flat = guide.wavenumber * np.sqrt(abs(inner * outer) / total).max()
    film = np.log1p(abs(inner - outer) / total).max() / np.diff(radii, prepend=0).min()
    low -= (2 * (flat + film)) ** 2
    return Window(low, 0, height - low / 2)


def guided_orders(guide: Guide, radii: np.ndarray, window: Window) -> int:
    """The highest order of a channel that oscillates anywhere, and so can be guided."""
    if (permittivities(guide).real < 0).any():
        return int(radii[-1] * math.sqrt(-window.low))
    return int((radii * np.sqrt(np.maximum(window.high - guide.potentials[:-1].real, 0))).max())


def _depth(guide: Guide, real: np.ndarray) -> np.ndarray:
    """`Guide.depth`, with gain in the core counted as absorption is."""
    return guide.depth(real) + max(guide.potentials[guide.core].imag.max() - guide.absorption, 0)


def _well(guide: Guide, window: Window) -> float:
    return max(-guide.potentials.real.min(), abs(window.low), abs(window.high))
