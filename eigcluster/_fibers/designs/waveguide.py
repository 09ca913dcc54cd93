"""Strip and rib waveguides on a stack of layers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._fibers.fiber import Fiber
from eigcluster._fibers.guide import Guide, Part
from eigcluster._fibers.materials import Index, check_index
from eigcluster._fibers.model import Model, Symmetry
from eigcluster._fibers.planar.guide import PlanarGuide, Section
from eigcluster._fibers.planar.model import PlanarModel

FLATTEST = 80  # sidewall, in degrees from the vertical
PROPORTION = 1e4  # the largest ratio of the core's width and any other length


@dataclass(frozen=True)
class Waveguide(Fiber):
    """A strip or a rib that stands on y = 0, centred on x = 0.

    Lengths are in metres. An index is a number, a triple (n_x, n_y, n_z), or a function of the
    wavelength in metres.

    Parameters
    ----------
    width, height
        The width of the core's top, and the height of that above y = 0.
    n_cladding
        The index beside and above the core.
    below
        The (thickness, index) of infinitely wide layers, from y = 0 downward.
    n_substrate
        The index under those, which goes on for ever; by default that of the cladding.
    slab
        The thickness of the core's material that is left on both sides, which makes a rib.
    sidewall_angle
        In degrees from the vertical. A positive one widens the core toward its foot.
    """

    width: float
    height: float
    n_core: Index
    _: KW_ONLY
    n_cladding: Index = 1
    below: Sequence[tuple[float, Index]] = ()
    n_substrate: Index | None = None
    slab: float = 0
    sidewall_angle: float = 0

    def __post_init__(self) -> None:
        width = _checks.positive("width", self.width)
        lengths = {"height": _checks.positive("height", self.height)}
        check_index("n_core", self.n_core)
        check_index("n_cladding", self.n_cladding)
        if self.n_substrate is not None:
            check_index("n_substrate", self.n_substrate)
        if not 0 <= _checks.real("slab", self.slab) < self.height:
            raise InputError(
                f"slab must be from 0 to under the height of {self.height:g} m, which includes "
                f"it, not {self.slab:g} m."
            )
        if self.slab:
            lengths |= {"slab": self.slab, "The etch depth": self.height - self.slab}
        if abs(_checks.real("sidewall_angle", self.sidewall_angle)) > FLATTEST:
            raise InputError(
                f"sidewall_angle is in degrees from the vertical, and must be from -{FLATTEST} to "
                f"{FLATTEST}, not {self.sidewall_angle:g}."
            )
        if self._foot() < width / PROPORTION:
            raise InputError(
                f"At a sidewall_angle of {self.sidewall_angle:g} degrees the sidewalls meet above "
                "the core's foot. The width is that of the top."
            )
        try:
            below = [(thickness, index) for thickness, index in self.below]
        except (TypeError, ValueError):
            raise InputError(
                f"below must be a list of (thickness, index), not {self.below!r}."
            ) from None
        for number, (thickness, index) in enumerate(below, start=1):
            name = f"The thickness of layer {number}"
            lengths[name] = _checks.positive(name, thickness)
            check_index(f"The index of layer {number}", index)
        for name, length in lengths.items():
            if not 1 / PROPORTION <= length / width <= PROPORTION:
                raise InputError(
                    f"{name} is {length:g} m, which is out of all proportion to a width of "
                    f"{width:g} m. All lengths are in metres, and a layer is (thickness, index)."
                )
        object.__setattr__(self, "below", tuple(below))

    @property
    def core_radius(self) -> float:  # type: ignore[override]
        """Half the core's largest width, which is the unit of the mesh."""
        return max(self.width, self._foot()) / 2

    def _foot(self) -> float:
        """The core's width where the sidewalls start."""
        slope = math.tan(math.radians(self.sidewall_angle))
        return self.width + 2 * (self.height - self.slab) * slope

    def _parts(self) -> list[Part]:
        substrate = self.n_cladding if self.n_substrate is None else self.n_substrate
        return [
            Part("core", self.n_core, core=True),
            *[Part("slab", self.n_core)] * (self.slab > 0),
            *(Part(f"layer {i}", index) for i, (_, index) in enumerate(self.below, start=1)),
            Part("substrate", substrate),
            Part("cladding", self.n_cladding),
        ]

    def _radius(self) -> float:
        return self.core_radius

    @property
    def _symmetry(self) -> Symmetry:
        return Symmetry((0,))

    def _ground(self) -> float:
        return 2 * (math.pi / max(2, self.height / self.core_radius)) ** 2

    def _guide(self, wavelength: Any, model: str = "scalar") -> PlanarGuide:
        guide, unit = super()._guide(wavelength, model), self.core_radius
        depths = np.cumsum([thickness for thickness, _ in self.below])
        levels = np.unique([*-depths, 0, self.slab, self.height]) / unit
        cladding = len(guide.names) - 1
        sides = np.r_[cladding - 1 : 0 : -1, cladding, cladding]
        section = Section(levels, sides, self._foot() / 2 / unit, self.width / 2 / unit)
        return PlanarGuide.on(guide, section)

    def _model(self, wavelength: float, comm: MPI.Intracomm, *options: Any) -> Model:
        return PlanarModel(**vars(super()._model(wavelength, comm, *options)))

    def _mesh(self, guide: Guide, top: float) -> Any:
        raise NotImplementedError("A waveguide's model meshes it together with its surround.")
