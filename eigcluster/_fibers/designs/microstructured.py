"""Fibres with rings of holes, rods or tubes."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import zip_longest

import gmsh
import numpy as np

from eigcluster import _checks
from eigcluster._domains.root import Draft
from eigcluster._errors import InputError
from eigcluster._fibers.designs.sections import Surfaces, disc, mesh_section, polygon
from eigcluster._fibers.fiber import Fiber
from eigcluster._fibers.glasses import fused_silica
from eigcluster._fibers.guide import Guide, Part
from eigcluster._fibers.materials import Index, check_index
from eigcluster._fibers.model import Symmetry

FINEST = 1e-4  # feature, over the core radius


@dataclass(frozen=True)
class Holey(Fiber):
    """Round holes or rods on a hexagonal lattice in an unbounded background, with none at the axis.

    Lengths are in metres. An index is a number, or a function of the wavelength in metres. The core
    is the hexagon through the centres of the first ring, less the holes.

    Parameters
    ----------
    pitch
        The distance between the centres of neighbouring holes. One lies at (pitch, 0).
    rings
        The number of hexagonal rings. Ring j has 6 j holes.
    """

    pitch: float
    hole_radius: float
    _: KW_ONLY
    rings: int = 1
    n_holes: Index = 1
    n_background: Index = fused_silica

    def __post_init__(self) -> None:
        pitch = _checks.positive("pitch", self.pitch)
        radius = _checks.positive("hole_radius", self.hole_radius)
        object.__setattr__(self, "rings", _checks.whole("rings", self.rings, 1, 15))
        check_index("n_holes", self.n_holes)
        check_index("n_background", self.n_background)
        if pitch - 2 * radius < FINEST * pitch:
            raise InputError(
                f"Holes of radius {radius:g} touch or overlap at a pitch of {pitch:g}. The radius "
                "must be less than half the pitch."
            )
        _check_size("hole_radius", radius, self.core_radius)

    @property
    def core_radius(self) -> float:  # type: ignore[override]
        """The distance from the axis to the nearest hole."""
        return self.pitch - self.hole_radius

    def _radius(self) -> float:
        return self.rings * self.pitch + self.hole_radius

    def _parts(self) -> list[Part]:
        core = Part("core", self.n_background, core=True)
        return [core, Part("holes", self.n_holes), Part("background", self.n_background)]

    def _mesh(self, guide: Guide, top: float) -> Draft:
        return mesh_section(self._draw, guide, top)

    @property
    def _symmetry(self) -> Symmetry:
        return Symmetry((0, 1), rotates=True)

    def _centers(self) -> np.ndarray:
        """Of the holes, as complex numbers, ring after ring."""
        turns = np.exp(1j * np.pi / 3 * np.arange(6))
        sides = [j + np.arange(j) * turns[2] for j in range(1, self.rings + 1)]
        return self.pitch * np.concatenate([np.outer(turns, side).ravel() for side in sides])

    def _draw(self) -> dict[int, Surfaces]:
        centers, radius = self._centers() / self.core_radius, self.hole_radius / self.core_radius
        holes = [surface for center in centers for surface in disc(center, radius)]
        core, _ = gmsh.model.occ.cut(polygon(centers[:6]), holes[:6], removeTool=False)
        return {1: core, 2: holes}


@dataclass(frozen=True)
class AntiResonant(Fiber):
    """A hollow core inside a ring of thin tubes, which are fused to a round jacket.

    Lengths are in metres. An index is a number, or a function of the wavelength in metres. The core
    is the polygon through the centres of the tubes, less the tubes.

    Parameters
    ----------
    core_radius
        The distance from the axis to the nearest glass. One tube is centred on the positive x axis.
    tube_radius, wall_thickness
        The outer radius of a tube, and the thickness of its wall.
    jacket_thickness
        Of the jacket, which has the background outside it. None makes the jacket unbounded.
    overlap
        How deep each tube is sunk into the jacket; by default a tenth of the wall.
    n_background
        The index of all that is not glass.
    nested
        The (outer radius, wall thickness) of further tubes, each inside the one before. Each is
        fused to that one where it meets the jacket, and sunk by the overlap, or half a wall.
    """

    core_radius: float
    tube_radius: float
    wall_thickness: float
    _: KW_ONLY
    tubes: int = 6
    jacket_thickness: float | None = None
    overlap: float | None = None
    n_glass: Index = fused_silica
    n_background: Index = 1
    nested: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        core = _checks.positive("core_radius", self.core_radius)
        for name in ("tube_radius", "wall_thickness", "jacket_thickness", "overlap"):
            if (value := getattr(self, name)) is not None or name.startswith(("tube", "wall")):
                _check_size(name, _checks.positive(name, value), core)
        object.__setattr__(self, "tubes", _checks.whole("tubes", self.tubes, 3, 60))
        check_index("n_glass", self.n_glass)
        check_index("n_background", self.n_background)
        if self.tube_radius - self.wall_thickness < FINEST * core:
            raise InputError(
                f"A wall_thickness of {self.wall_thickness:g} fills a tube of outer radius "
                f"{self.tube_radius:g}."
            )
        if self._overlap() >= self.tube_radius:
            raise InputError(f"The overlap {self.overlap:g} must be less than the tube_radius.")
        if self.jacket_thickness is not None and self._overlap() >= self.jacket_thickness:
            raise InputError(
                f"Tubes sunk by {self._overlap():g} break through a jacket_thickness of "
                f"{self.jacket_thickness:g}."
            )
        sine = math.sin(math.pi / self.tubes)
        if (core + self.tube_radius) * sine - self.tube_radius < FINEST * core / 2:
            raise InputError(
                f"{self.tubes} tubes of radius {self.tube_radius:g} touch or overlap around this "
                f"core. The tube_radius must be less than {core * sine / (1 - sine):.4g}."
            )
        self._check_nested()

    def _check_nested(self) -> None:
        try:
            nested = tuple((radius, wall) for radius, wall in self.nested)
        except (TypeError, ValueError):
            raise InputError(
                f"nested must be a list of (outer radius, wall thickness), not {self.nested!r}."
            ) from None
        object.__setattr__(self, "nested", nested)
        room, least = self.tube_radius - self.wall_thickness, FINEST * self.core_radius
        for number, (radius, wall) in enumerate(nested, start=1):
            for name, value in ("radius", radius), ("wall", wall):
                name = f"The {name} of nested tube {number}"
                _check_size(name, _checks.positive(name, value), self.core_radius)
            if radius - wall < least:
                raise InputError(f"The wall of nested tube {number} fills it.")
            if radius > room - least:
                raise InputError(
                    f"Nested tube {number}, of radius {radius:g}, collides with the tube around "
                    f"it, whose inner radius is {room:g}."
                )
            room = radius - wall

    def _tubes(self) -> list[tuple[float, float, float]]:
        """Each tube of a nest: its centre's distance from the axis, and its two radii."""
        tubes = [(self.core_radius + self.tube_radius, self.tube_radius, self.wall_thickness)]
        for radius, wall in self.nested:
            center, around, thickness = tubes[-1]
            sunk = min(self._overlap(), thickness / 2, wall / 2)
            tubes.append((center + around - thickness + sunk - radius, radius, wall))
        return [(center, radius, radius - wall) for center, radius, wall in tubes]

    def _overlap(self) -> float:
        return self.wall_thickness / 10 if self.overlap is None else self.overlap

    def _bore(self) -> float:
        """The jacket's inner radius."""
        return self.core_radius + 2 * self.tube_radius - self._overlap()

    def _radius(self) -> float:
        return self._bore() + (self.jacket_thickness or self._overlap())

    def _parts(self) -> list[Part]:
        outside = self.n_glass if self.jacket_thickness is None else self.n_background
        return [
            Part("core", self.n_background, core=True),
            Part("glass", self.n_glass),
            Part("voids", self.n_background),
            Part("background", outside),
        ]

    def _mesh(self, guide: Guide, top: float) -> Draft:
        return mesh_section(self._draw, guide, top)

    @property
    def _symmetry(self) -> Symmetry:
        return Symmetry((1,) if self.tubes % 2 else (0, 1), rotates=True)

    def _centers(self) -> np.ndarray:
        """Of the tubes, as complex numbers."""
        turns = np.exp(2j * np.pi * np.arange(self.tubes) / self.tubes)
        return (self.core_radius + self.tube_radius) * turns

    def _draw(self) -> dict[int, Surfaces]:
        occ, unit = gmsh.model.occ, self.core_radius
        centers, radius = self._centers() / unit, self.tube_radius / unit
        tubes = [surface for center in centers for surface in disc(center, radius)]
        core, _ = occ.cut(polygon(centers), tubes, removeTool=False)
        bore = disc(0j, self._bore() / unit)
        between, _ = occ.cut(bore, tubes + occ.copy(core))
        voids, nest = list(between), np.array(self._tubes()) / unit
        for turn in centers / abs(centers):
            for (center, _, hollow), inner in zip_longest(nest, nest[1:]):
                void = disc(center * turn, hollow)
                voids += (
                    void if inner is None else occ.cut(void, disc(inner[0] * turn, inner[1]))[0]
                )
        if self.jacket_thickness is None:
            return {1: core, 3: voids}
        return {1: core, 2: disc(0j, self._radius() / unit), 3: voids}


def _check_size(name: str, value: float, core_radius: float) -> None:
    if not FINEST <= value / core_radius <= 100:
        raise InputError(
            f"{name} must be from {FINEST:g} to 100 times the core radius of {core_radius:g} m, "
            f"not {value:g} m."
        )
