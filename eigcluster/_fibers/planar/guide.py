"""A waveguide at one wavelength, in units of half its core's width. Nothing here is collective.

Away from the core a mode is a sum over *channels*: the cladding, the substrate, and the slab modes
of the stack at the sides. Each has a Z^2 of its own. Below that the mode fades in the channel, and
above it leaks there.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigcluster._fibers.guide import LEAKIEST, Guide
from eigcluster._fibers.planar.slabs import slab_modes
from eigcluster._fibers.surround import BEYOND_ROUND_OFF

PLASMONIC = 2  # beta^2 at a metal's corners, over the highest that flat interfaces give
SLOWEST_MODE = 0.05  # the least beta^2 that is sought, over the highest
SHALLOWEST = 0.06  # -Im Z^2 of a PML's first mode across its layer, over its wavenumber squared
ESCAPE = 0.25  # e-foldings by which a mode that leaks sideways may grow across half the core


@dataclass(frozen=True)
class Section:
    """The outline. The core is the first part, and the cladding the last.

    Attributes
    ----------
    levels
        The heights of all interfaces, upward. The last two are the sidewalls' foot and top.
    sides
        For the substrate and above each level, the part that lies beside the core.
    foot, top
        The core's half widths at the last two levels. The larger is 1.
    """

    levels: np.ndarray
    sides: np.ndarray
    foot: float
    top: float

    @property
    def middle(self) -> np.ndarray:
        """As ``sides``, at x = 0."""
        return np.r_[np.where(self.levels > 0, 0, self.sides[:-1]), self.sides[-1]]

    @property
    def margin(self) -> float:
        """Around the core, within which a leaky mode is measured."""
        return min(self.levels[-1] / 2, 1)


@dataclass(frozen=True, kw_only=True)
class PlanarGuide(Guide):
    """``ground`` is that of a square with the core's longer side.

    Attributes
    ----------
    slabs, central
        The Z^2 of the slab modes beside the core that count as channels, and of those through it.
    """

    section: Section
    slabs: np.ndarray
    central: np.ndarray

    @classmethod
    def on(cls, guide: Guide, section: Section) -> "PlanarGuide":
        """The guide with its slab modes."""
        axes = guide._materials.reshape(len(guide.names), -1)
        slabs, central = (
            slab_modes(np.diff(section.levels), axes[parts], guide.cutoff)
            for parts in (section.sides, section.middle)
        )
        if guide.vector and (guide.potentials.real[[0, -1]] > guide.cutoff).any():
            across = slab_modes(np.array([2 * section.top]), axes[[-1, 0, -1]], guide.cutoff)
            central = np.r_[central, across]
        planar = cls(**vars(guide), section=section, slabs=slabs, central=central)
        return replace(planar, slabs=slabs[slabs.real < planar.lid])

    @property
    def substrate(self) -> float:
        """Its Re V."""
        return self.potentials[self.section.sides[0]].real

    @property
    def lid(self) -> float:
        """The Z^2 above which a mode radiates up or down, with no layer to tunnel through."""
        below = self.section.sides[:-1][self.section.levels <= 0]
        return min(self.potentials[below].real.max(), self.potentials[-1].real, self.cutoff)

    @property
    def channels(self) -> np.ndarray:
        """Their Re Z^2, without the substrate's if a layer shields it."""
        return np.r_[self.slabs.real, self.lid, self.potentials[-1].real]

    @property
    def threshold(self) -> float:
        """The Z^2 below which the core binds a mode, but for what tunnels into the substrate."""
        return float(self.channels.min())

    @property
    def edges(self) -> np.ndarray:
        edges = np.unique(np.r_[self.channels, self.substrate])
        return edges[(edges > self.bottom) & (edges < self.cutoff)]

    @property
    def bottom(self) -> float:
        """Narrowing a slab to a strip lowers its index, unless a metal's corners bind the mode."""
        V, cutoff = self.potentials.real, self.cutoff
        if self.vector and (cutoff < V).any():
            near = V[self.section.middle[1:]]
            squared = PLASMONIC * (cutoff - np.r_[near, self.central.real].min())
        elif len(self.central):
            squared = cutoff - self.central.real.min() + self.ground / 20
        else:
            squared = cutoff - V[0]
        return float(cutoff - squared * (1 + abs(self.curvature)) ** 2)

    @property
    def absorption(self) -> float:
        """Also that of the layers and the cladding, as far as the slab modes feel it."""
        outer = self.potentials[-1:]
        felt = np.r_[self.central[self.central.real < self.lid], outer[outer.real < self.cutoff]]
        return max(super().absorption, float(abs(felt.imag).max(initial=0)))

    @property
    def rim(self) -> float:
        return 1 + self.section.margin

    def walled(self, count: int) -> float:
        """The same from `bottom`, which includes the variation from top to base."""
        return float(self._rectangle(count) - self._rectangle(1) + math.pi**2 / 4)

    def ceiling(self, count: int) -> float:
        top = max(self.potentials[0].real + 2 * self._rectangle(count), self.lid)
        return min(top, self.cutoff - SLOWEST_MODE * (self.cutoff - self.bottom))

    def stride(self, value: float) -> float:
        """About three modes of a wide core."""
        return self.ground + 4 * math.sqrt(self.ground * max(value - self.bottom, 0))

    def breadth(self, value: float) -> float:
        farthest = max(abs(value - self.substrate), abs(value - self.lid))
        return SHALLOWEST * farthest if self.leaks(value) else math.inf

    def depth(self, real: np.ndarray) -> np.ndarray:
        edges = np.r_[self.threshold, self.edges[self.edges > self.threshold]]
        gap = abs(real - edges[(np.searchsorted(edges, real) - 1).clip(0)])
        from_core = abs(real - min(self.bottom, self.potentials[0].real))
        sector = np.min(
            [from_core if self.curvature else gap, from_core, self.cutoff - real], axis=0
        )
        sideways = np.where(self.binds(real), 2 * ESCAPE * np.sqrt(gap + self.tilt), np.inf)
        return self.absorption + np.minimum(LEAKIEST * sector, sideways)

    def steepest(self, values: np.ndarray) -> np.ndarray:
        return np.full(len(values), np.inf)

    def binds(self, values: Any) -> np.ndarray:
        return np.real(values) < self.lid

    def leaks(self, values: Any) -> np.ndarray:
        return super().leaks(values) | (np.real(values) >= self.substrate)

    def least_decay(self, values: np.ndarray) -> float:
        """A survey cannot tell how little a mode loses, so all but round-off must count."""
        return super().least_decay(values) if self.is_lossless(values).all() else BEYOND_ROUND_OFF

    def _rectangle(self, count: int) -> float:
        """The eigenvalue of this number, for fixed walls around the core."""
        squares = (math.pi * np.arange(1, count + 1)) ** 2
        values = squares[:, None] / 4 + squares / self.section.levels[-1] ** 2
        return np.sort(values, axis=None)[count - 1]
