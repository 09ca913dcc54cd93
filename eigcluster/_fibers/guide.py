"""A fibre at one wavelength, in units of its core radius. Nothing here is collective.

A scalar mode solves -Laplace u + V u = Z^2 u. With L the core radius and n_b the real part of the
background's index, V = (L k)^2 (n_b^2 - n^2) and Z^2 = (L k)^2 (n_b^2 - n_eff^2). The vector
model has the same V and Z^2.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._fibers.materials import Index, index_at
from eigcluster._fibers.profile import Profile

DISC = 5.783185962946785  # the first eigenvalue of the unit disc
LEAKIEST = 0.5  # |Im Z^2| over the distance of Re Z^2 from cut-off, or from the core's index
LEAST_DECAY = 6.0
MAX_WAVELENGTHS = 2000  # in the structure's radius
MIN_WAVELENGTHS = 1e-3
SMOOTHING = 0.05  # the share of the tolerance on n_eff that smoothing a table may take
TIGHTEST = 2  # bend radius over the rim, which leaves room for a PML on the inner side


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
        For each part, V and whether it is in the core. The last part is the background. In a
        crystal V is that of n_x, or in the vector model of the higher of n_x and n_y.
    radius
        Of the circle around the origin that holds the structure.
    ground
        About the first eigenvalue of the core with fixed walls: the scale of the modes' spacing.
    axes
        In the vector model, each part's V along x, y and z. In the scalar model, None.
    curvature
        One over the radius of the bend.
    mirrors
        The coordinates in which only the positive half is meshed, since the fibre is symmetric.
    profile
        V over the radius, if it varies within the core. That part's own V is then the lowest.
    """

    wavelength: float
    length: float
    n_background: float
    names: tuple[str, ...]
    potentials: np.ndarray
    core: np.ndarray
    radius: float
    ground: float
    axes: np.ndarray | None = None
    curvature: float = 0.0
    profile: Profile | None = None
    mirrors: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        parts: list[Part],
        wavelength: float,
        length: float,
        radius: float,
        ground: float,
        vector: bool,
    ) -> "Guide":
        """Evaluate the indices. ``length`` and ``radius`` are in metres."""
        if not MIN_WAVELENGTHS <= radius / wavelength <= MAX_WAVELENGTHS:
            raise InputError(
                f"The structure's radius of {radius:g} m is {radius / wavelength:.3g} wavelengths "
                f"of {wavelength:g} m, and must be from {MIN_WAVELENGTHS:g} to {MAX_WAVELENGTHS}. "
                "All lengths are in metres."
            )
        n = np.array([index_at(f"The index of {p.name!r}", p.index, wavelength) for p in parts])
        rows, along = np.arange(len(n)), vector * (n[:, :2] ** 2).real.argmax(axis=1)
        outer = n[-1, along[-1]].real
        axes = (2 * math.pi * length / wavelength) ** 2 * (outer - n) * (outer + n)
        names, core = tuple(p.name for p in parts), np.array([p.core for p in parts])
        sizes = radius / length, ground, axes if vector else None
        return cls(wavelength, length, outer, names, axes[rows, along], core, *sizes)

    def bent(self, bend_radius: Any) -> "Guide":
        """The same in a bend of this radius in metres, or straight for None."""
        if bend_radius is None or bend_radius in (math.inf, -math.inf):
            return self
        if abs(_checks.real("bend_radius", bend_radius)) < (
            least := TIGHTEST * self.rim * self.length
        ):
            raise InputError(
                f"A bend_radius of {bend_radius:g} m is tighter than the structure allows, whose "
                f"own radius is {self.radius * self.length:g} m. The least is {least:.3g} m."
            )
        return replace(self, curvature=self.length / bend_radius)

    def within(self, n_eff_tol: float) -> "Guide":
        """The same, with any profile smoothed no more than this tolerance allows."""
        allowance = SMOOTHING * n_eff_tol * 2 * self.wavenumber**2 * self.n_background
        return replace(self, profile=self.profile and replace(self.profile, allowance=allowance))

    @property
    def vector(self) -> bool:
        """Whether the model is Maxwell's equations."""
        return self.axes is not None

    @property
    def cutoff(self) -> float:
        """The Z^2 at which n_eff is zero."""
        return (self.wavenumber * self.n_background) ** 2

    @property
    def tilt(self) -> float:
        """The slope of V across a bend."""
        return 2 * self.cutoff * abs(self.curvature)

    @property
    def bottom(self) -> float:
        """The Z^2 of the highest index in the core, where the search for modes starts.

        A bend raises the index on the core's outer side, and a metal binds waves beyond any index.
        """
        V, cutoff = self.potentials.real, self.cutoff
        squared = (cutoff - V[self.core]).max()  # the highest beta^2
        if self.vector and (metals := V[cutoff < V]).size and squared <= 0:
            # A flat surface's plasmon, and the part that a thin wire adds.
            glass, metal = (cutoff - V).max(), (metals - cutoff).min()
            ratio = glass / max(metal - glass, 0.1 * glass)
            return cutoff - glass * (1 + 2 * ratio) - 4 * (ratio + math.sqrt(ratio * glass))
        return float(V[self.core].min() - squared * ((1 + abs(self.curvature)) ** 2 - 1))

    @property
    def absorption(self) -> float:
        """The largest |Im V| in the core's dielectrics."""
        inside = self.potentials[self.core & (self.potentials.real < self.cutoff)]
        return float(abs(inside.imag).max(initial=0))

    @property
    def is_plain(self) -> bool:
        """Whether the guide is straight, and has its highest index in the core."""
        return not self.curvature and bool(self.potentials.real.min() >= self.bottom)

    @property
    def wells(self) -> np.ndarray:
        """All values of V: the parts' own, and then those of any table or crystal."""
        rest = self.profile.potentials if self.profile else self._materials.ravel()
        return np.r_[self.potentials, rest]

    @property
    def amplifies(self) -> bool:
        """Whether any material has gain."""
        return bool((self._materials.imag > 0).any())

    def walled(self, count: int) -> float:
        """About the Z^2 - V of this many modes if the core had fixed walls, by Weyl's law."""
        patterns = math.ceil(count / (1 + self.vector))
        return self.ground / DISC * (1 + math.sqrt(1 + 4 * patterns)) ** 2

    def ceiling(self, count: int) -> float:
        """The Re Z^2 at which the search for ``count`` modes gives up."""
        return min(
            float(self.potentials[self.core].real.max()) + 2 * self.walled(count), self.cutoff
        )

    @property
    def rim(self) -> float:
        """A radius just outside the structure, within which a leaky mode is measured."""
        outgoing = math.sqrt(max(self.potentials[self.core].real.min(), 0) + self.ground)
        return self.radius + min(self.radius / 4, 4 / outgoing)

    def depth(self, real: np.ndarray) -> np.ndarray:
        """The largest -Im Z^2 of a mode with this real part.

        The modes of a PML lie deeper, and so do waves that leave within a few core radii.
        """
        from_cut_off = np.inf if self.curvature else abs(real - self.threshold)
        return self.absorption + LEAKIEST * np.minimum(from_cut_off, abs(real - self.bottom))

    @property
    def threshold(self) -> float:
        """The Z^2 above which a straight guide leaks: 0, unless the background is a metal."""
        outside = self.potentials[-1].real
        return float(outside * (outside > self.cutoff))

    @property
    def edges(self) -> np.ndarray:
        """The Z^2 at which a way out opens, in order. The surround's modes crowd around them."""
        return np.zeros(int(self.bottom < 0 == self.threshold == self.curvature))

    def stride(self, value: float) -> float:
        """The width of a search's window that starts at this Z^2."""
        return self.ground

    def breadth(self, value: float) -> float:
        """The spread of Z^2 in one run, beyond which its disc would reach the PML's modes."""
        return math.inf

    def least_decay(self, values: np.ndarray) -> float:
        """The e-foldings by which modes must fade in their surround, whatever the tolerances."""
        return LEAST_DECAY

    def binds(self, values: Any) -> np.ndarray:
        """Whether only the core can hold a mode here, so that its share in it does not matter."""
        return np.zeros(np.shape(values), bool)

    def leaks(self, values: Any) -> np.ndarray:
        """Whether modes radiate, however little."""
        return (np.real(values) >= self.threshold) | bool(self.curvature)

    def fills_core(self, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Whether modes spread over the core, given their |grad u|^2 / |u|^2 integrated there.

        For a mode of the core that ratio is about Z^2 - V. A wave that runs along a thin wall can
        have a quarter of its power in the core too, but in a tail that is far steeper. A metal core
        has no other modes than those.
        """
        return slopes <= self.steepest(values)

    def steepest(self, values: np.ndarray) -> np.ndarray:
        """The largest slopes that `fills_core` allows."""
        metal = (self.potentials[self.core].real > self.cutoff).all()
        return np.where(metal, np.inf, 2 * (values.real - self.bottom + self.ground))

    def is_lossless(self, values: np.ndarray) -> np.ndarray:
        """Whether modes are guided, by materials that absorb nothing."""
        return ~self.leaks(values) & (not self._materials.imag.any())

    def n_eff(self, values: np.ndarray) -> np.ndarray:
        """The effective indices of the eigenvalues Z^2."""
        return np.sqrt(self.n_background**2 - values / self.wavenumber**2 + 0j)

    def squared(self, n_eff: Any) -> Any:
        """The Z^2 of effective indices, or the V of materials'."""
        return self.wavenumber**2 * (self.n_background - n_eff) * (self.n_background + n_eff)

    def order(self, values: np.ndarray) -> np.ndarray:
        """The indices that sort eigenvalues by falling Re n_eff."""
        return np.lexsort((values.real, -self.n_eff(values).real))

    def n_eff_errors(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """What errors in Z^2 do to the effective indices."""
        return errors / (2 * self.wavenumber**2 * abs(self.n_eff(values)))

    def decibels(self, imag: np.ndarray) -> np.ndarray:
        """The loss in dB/m, given Im n_eff."""
        return 20 / math.log(10) * 2 * math.pi / self.wavelength * imag

    @property
    def _materials(self) -> np.ndarray:
        return self.potentials if self.axes is None else self.axes

    @property
    def wavenumber(self) -> float:
        """That of vacuum, in the unit of length."""
        return 2 * math.pi * self.length / self.wavelength
