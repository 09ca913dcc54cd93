"""A fibre at one wavelength, in units of its core radius. Nothing here is collective.

A scalar mode solves -Laplace u + V u = Z^2 u. With L the core radius and n_b the real part of the
background's index, V = (L k)^2 (n_b^2 - n^2) and Z^2 = (L k)^2 (n_b^2 - n_eff^2).
"""

import math
from dataclasses import dataclass

import numpy as np

from eigcluster._errors import InputError
from eigcluster._fibers.materials import Index, index_at

DISC = 5.783185962946785  # the first eigenvalue of the unit disc
LEAKIEST = 0.5  # |Im Z^2| over the distance of Re Z^2 from cut-off, or from the core's index
MAX_WAVELENGTHS = 2000  # in the structure's radius
MIN_WAVELENGTHS = 1e-3


@dataclass(frozen=True)
class Part:
    """A region of one material."""

    name: str
    index: Index
    core: bool = False


@dataclass(frozen=True)
class Guide:
    """The numbers that decide meshes, layers and searches.

    Attributes
    ----------
    potentials, core
        For each part, V and whether it is in the core. The last part is the background.
    radius
        Of the circle around the origin that holds the structure.
    ground
        About the first eigenvalue of the core with fixed walls: the scale of the modes' spacing.
    """

    wavelength: float
    length: float
    n_background: float
    names: tuple[str, ...]
    potentials: np.ndarray
    core: np.ndarray
    radius: float
    ground: float

    @classmethod
    def of(
        cls, parts: list[Part], wavelength: float, length: float, radius: float, ground: float
    ) -> "Guide":
        """Evaluate the indices. ``length`` and ``radius`` are in metres."""
        if not MIN_WAVELENGTHS <= radius / wavelength <= MAX_WAVELENGTHS:
            raise InputError(
                f"The structure's radius of {radius:g} m is {radius / wavelength:.3g} wavelengths "
                f"of {wavelength:g} m, and must be from {MIN_WAVELENGTHS:g} to {MAX_WAVELENGTHS}. "
                "All lengths are in metres."
            )
        n = np.array([index_at(f"The index of {p.name!r}", p.index, wavelength) for p in parts])
        outer = n[-1].real
        potentials = (2 * math.pi * length / wavelength) ** 2 * (outer - n) * (outer + n)
        names, core = tuple(p.name for p in parts), np.array([p.core for p in parts])
        return cls(wavelength, length, outer, names, potentials, core, radius / length, ground)

    @property
    def bottom(self) -> float:
        """The Z^2 of the highest index in the core, where the search for modes starts."""
        return float(self.potentials[self.core].real.min())

    @property
    def absorption(self) -> float:
        """The largest -Im V in the core."""
        return -float(self.potentials[self.core].imag.min())

    def walled(self, count: int) -> float:
        """About the Z^2 - V of this many modes if the core had fixed walls, by Weyl's law."""
        return self.ground / DISC * (1 + math.sqrt(1 + 4 * count)) ** 2

    def ceiling(self, count: int) -> float:
        """The Re Z^2 at which the search for ``count`` modes gives up."""
        cut_off = (self._phase * self.n_background) ** 2
        return min(float(self.potentials[self.core].real.max()) + 2 * self.walled(count), cut_off)

    @property
    def rim(self) -> float:
        """A radius just outside the structure, within which a leaky mode is measured."""
        outgoing = math.sqrt(max(self.bottom, 0) + self.ground)
        return self.radius + min(self.radius / 4, 4 / outgoing)

    def depth(self, real: np.ndarray) -> np.ndarray:
        """The largest -Im Z^2 of a mode with this real part.

        The modes of a PML lie deeper, and so do waves that leave within a few core radii.
        """
        return self.absorption + LEAKIEST * np.minimum(abs(real), abs(real - self.bottom))

    def fills_core(self, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Whether modes spread over the core, given their |grad u|^2 / |u|^2 integrated there.

        For a mode of the core that ratio is about Z^2 - V. A wave that runs along a thin wall can
        have a quarter of its power in the core too, but in a tail that is far steeper.
        """
        return slopes <= 2 * (values.real - self.bottom + self.ground)

    def is_lossless(self, values: np.ndarray) -> np.ndarray:
        """Whether modes are guided, by materials that absorb nothing."""
        return (values.real < 0) & (not self.potentials.imag.any())

    def n_eff(self, values: np.ndarray) -> np.ndarray:
        """The effective indices of the eigenvalues Z^2."""
        return np.sqrt(self.n_background**2 - values / self._phase**2 + 0j)

    def order(self, values: np.ndarray) -> np.ndarray:
        """The indices that sort eigenvalues by falling Re n_eff."""
        return np.lexsort((values.real, -self.n_eff(values).real))

    def n_eff_errors(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """What errors in Z^2 do to the effective indices."""
        return errors / (2 * self._phase**2 * abs(self.n_eff(values)))

    def decibels(self, imag: np.ndarray) -> np.ndarray:
        """The loss in dB/m, given Im n_eff."""
        return 20 / math.log(10) * 2 * math.pi / self.wavelength * imag

    @property
    def _phase(self) -> float:
        return 2 * math.pi * self.length / self.wavelength
