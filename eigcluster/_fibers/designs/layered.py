"""Fibres of concentric layers."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from eigcluster import _checks
from eigcluster._domains.root import Draft
from eigcluster._errors import InputError
from eigcluster._fibers import rings
from eigcluster._fibers.designs.census import census
from eigcluster._fibers.exact import ExactModes, exact_modes
from eigcluster._fibers.fiber import Fiber
from eigcluster._fibers.guide import Guide, Part
from eigcluster._fibers.materials import Index, check_index
from eigcluster._fibers.model import Symmetry
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.surround import Surround
from eigcluster._spectral.regions import Region

PHASE = 2.5  # radians of a wave across one ring of cells, which gives degree 8 nine digits
THINNEST = 1e-6  # layer, over the core radius


class Layered(Fiber):
    """A core and concentric layers."""

    @property
    def _symmetry(self) -> Symmetry:
        return Symmetry((0, 1), rotates=True, concentric=True)

    def exact_modes(
        self,
        wavelength: float,
        *,
        count: int | None = 1,
        model: str = "scalar",
        min_core_fraction: float = 0.2,
    ) -> ExactModes:
        """The modes that `modes` returns, from Bessel functions and no mesh. Not collective."""
        request, guide = Request.of(count, min_core_fraction), self._guide(wavelength, model)
        if guide.axes is not None and (guide.axes != guide.axes[:, :1]).any():
            raise InputError("exact_modes takes no crystals in the vector model. Use modes.")
        return exact_modes(*self._layers(guide), request)

    def _layers(self, guide: Guide) -> tuple[Guide, np.ndarray]:
        """The guide with a part for each uniform layer, and the radii between them."""
        return guide, self._interfaces()

    @abstractmethod
    def _thicknesses(self) -> list[float]:
        """Of the layers, from the core outward."""

    def _interfaces(self) -> np.ndarray:
        return np.cumsum([self.core_radius, *self._thicknesses()]) / self.core_radius

    def _radius(self) -> float:
        return self.core_radius + sum(self._thicknesses())

    def _strays(self, guide: Guide) -> tuple[int, ...]:
        # Waves run around a layer of higher index than the core. Symmetry keeps them apart from
        # the core's modes, so nothing is lost if the long cells cannot hold them.
        higher = guide.potentials[:-1].real < guide.bottom - guide.ground
        return () if guide.curvature else tuple((1 + np.flatnonzero(higher)).tolist())

    def _serves(
        self, guide: Guide, surround: Surround, top: float, scale: float, region: Region
    ) -> bool:
        radii, tags, sectors = self._rings(guide, top)
        found = census(guide, radii, tags, surround, top, scale, region)
        if found is None:
            return False
        astray = found.shares[:, [*self._strays(guide), 0]].sum(axis=1)
        return bool((found.orders <= sectors // 2).all() and (astray < 0.3).all())

    def _mesh(self, guide: Guide, top: float) -> Draft:
        radii, tags, sectors = self._rings(guide, top)
        return rings.with_rings(rings.fan(radii[0], sectors, 1), radii[1:], tags[1:])

    def _rings(self, guide: Guide, top: float) -> tuple[np.ndarray, np.ndarray, int]:
        """The outer radii and the tags of the central fan and the rings, and their sectors."""
        wavenumber = math.sqrt(top - guide.bottom)
        centre = min(0.5, rings.PHASE / wavenumber)
        edges = np.r_[centre, self._interfaces(), guide.rim]
        radii = []
        for inner, outer, potential in zip(edges[:-1], edges[1:], guide.potentials, strict=True):
            r = rings.samples(inner, outer)
            waves = math.sqrt(max(top - potential.real, 0)) / PHASE
            rate = math.sqrt(max(potential.real - guide.bottom, 0) + abs(potential.imag))
            tails = rings.tail_density(rate, np.minimum(r - inner, outer - r))
            radii.append(rings.divide(r, np.maximum(waves, tails)))
        tags = np.repeat(1 + np.arange(len(radii)), [len(layer) for layer in radii])
        return np.concatenate([[centre], *radii]), np.r_[1, tags], sectors_for(wavenumber)


def sectors_for(wavenumber: float) -> int:
    """A mode's azimuthal order is below its wavenumber at the core's edge, by about 2."""
    return 4 * max(2, math.ceil((wavenumber - 2) / 2.5))


@dataclass(frozen=True)
class StepIndex(Layered):
    """A round core in an unbounded cladding.

    The radius is in metres. An index is a number, or a function of the wavelength in metres.
    """

    core_radius: float
    n_core: Index
    n_cladding: Index

    def __post_init__(self) -> None:
        _checks.positive("core_radius", self.core_radius)
        check_index("n_core", self.n_core)
        check_index("n_cladding", self.n_cladding)

    def _thicknesses(self) -> list[float]:
        return []

    def _parts(self) -> list[Part]:
        return [Part("core", self.n_core, core=True), Part("cladding", self.n_cladding)]


@dataclass(frozen=True)
class Bragg(Layered):
    """A round core inside concentric layers, in an unbounded background.

    Lengths are in metres. An index is a number, or a function of the wavelength in metres.

    Parameters
    ----------
    layers
        The (thickness, index) of each layer, from the core outward.
    n_background
        The index outside the last layer.
    n_core
        The index of the core; by default that of the background.
    """

    core_radius: float
    layers: Sequence[tuple[float, Index]]
    _: KW_ONLY
    n_background: Index = 1
    n_core: Index | None = None

    def __post_init__(self) -> None:
        _checks.positive("core_radius", self.core_radius)
        check_index("n_background", self.n_background)
        if self.n_core is not None:
            check_index("n_core", self.n_core)
        try:
            layers = [(thickness, index) for thickness, index in self.layers]
        except (TypeError, ValueError):
            layers = []
        if not layers:
            raise InputError(
                f"layers must be a list of one or more (thickness, index), not {self.layers!r}."
            )
        for number, (thickness, index) in enumerate(layers, start=1):
            thickness = _checks.positive(f"The thickness of layer {number}", thickness)
            check_index(f"The index of layer {number}", index)
            if not THINNEST <= thickness / self.core_radius <= 0.01 / THINNEST:
                raise InputError(
                    f"Layer {number} is {thickness:g} m thick, which is out of all proportion to "
                    f"a core radius of {self.core_radius:g} m. A layer is (thickness, index)."
                )
            layers[number - 1] = thickness, index
        object.__setattr__(self, "layers", tuple(layers))

    def _thicknesses(self) -> list[float]:
        return [thickness for thickness, _ in self.layers]

    def _parts(self) -> list[Part]:
        core = Part("core", self.n_background if self.n_core is None else self.n_core, core=True)
        layers = [Part(f"layer {i}", index) for i, (_, index) in enumerate(self.layers, start=1)]
        return [core, *layers, Part("background", self.n_background)]
