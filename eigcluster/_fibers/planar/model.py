"""The domains of a waveguide: a grid that follows the layers, graded toward the core's corners."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from eigcluster._domains import mirrors
from eigcluster._domains.root import Draft
from eigcluster._domains.shape import Shape
from eigcluster._errors import InputError
from eigcluster._fibers.designs.sections import MAX_CELLS
from eigcluster._fibers.model import Model
from eigcluster._fibers.planar.guide import PlanarGuide
from eigcluster._fibers.planar.surround import Box

SHRINK = 0.4  # of the cells at a corner, by its first ring
STEEPENING = 1.3  # the inner rings hold less of a mode, and so may be wider
EXPONENT = 1.4  # of their size in a vector mode's error, for a right angle of high contrast
UNGRADED = 2e-2  # about the error with no rings, over the step of V at the corner
MAX_RINGS = 8


@dataclass(frozen=True)
class PlanarModel(Model):
    """Each part has three tags: near the core, in the surround, and in the PML."""

    guide: PlanarGuide
    least_degree, round_wall = 5, False

    @property
    def pml_tag(self) -> int:
        """The first of the PML's."""
        return 2 * len(self.guide.names) + 1

    def part(self, tags: Any) -> Any:
        return (tags - 1) % len(self.guide.names)

    def surround(self, values: np.ndarray, decay: float) -> Box:
        return Box.serving(self.guide, values, decay)

    def general(self, decay: float) -> tuple[Box, float]:
        guide = self.guide
        bottom, top = guide.bottom, guide.bottom + guide.walled(3)
        if guide.threshold > bottom:
            top = min(top, guide.threshold - (guide.threshold - bottom) / 16)
        return self.surround(np.array([bottom, top]), decay), top

    def _draft(self, surround: Box, top: float, error: float) -> Draft:
        guide, section, count = self.guide, self.guide.section, len(self.guide.names)
        x, y = surround.x, surround.y
        if (cells := 2 * len(x) * len(y)) > MAX_CELLS:
            raise InputError(
                f"The waveguide is so many wavelengths wide that it needs {cells:.1g} cells, and "
                f"the limit is {MAX_CELLS:.0g}."
            )
        # The lines along y follow the sidewalls, and straighten before the PML.
        half = np.interp(y, section.levels[-2:], [section.foot, section.top])
        pull = np.interp(x, [surround.start[0, 0], -1, 1, surround.start[1, 0]], [0, -1, 1, 0])
        nodes = x[:, None] + np.outer(pull, half - 1) + 1j * y
        ids = np.arange(nodes.size).reshape(nodes.shape)
        quads = np.stack([ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:]], axis=-1)

        across, up = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
        layers, centres = np.searchsorted(section.levels, up), np.stack([across, up], axis=-1)
        parts = np.where(abs(across) < 1, section.middle[layers], section.sides[layers])
        height, margin = section.levels[-1], section.margin
        far = (abs(across) > 1 + margin) | (abs(up - height / 2) > height / 2 + margin)
        absorbs = ((centres < surround.start[0]) | (centres > surround.start[1])).any(axis=-1)
        tags = 1 + parts + count * np.where(absorbs, 2, far)

        # Each quadrilateral is cut along its shorter diagonal, and a rectangle clear of the corner.
        corners = ids[np.ix_(abs(x) == 1, np.isin(y, section.levels[-2:]))].ravel()
        z, quads = nodes.ravel(), quads.reshape(-1, 4)
        diagonals = abs(z[quads[:, :2]] - z[quads[:, 2:]])
        toward = abs(z[quads][..., None] - z[corners]).min(axis=2).argmin(axis=1) % 2
        longer = np.where(np.isclose(*diagonals.T), toward, diagonals.argmax(axis=1))
        quads = np.where(longer[:, None], quads, np.roll(quads, -1, axis=1))
        triangles, tags = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), np.repeat(tags, 2)
        for ratio, corner in product(self._rings(error), corners):
            z, triangles, tags = _ringed(z, triangles, tags, corner, ratio)

        zones = "", " (surround)", " (pml)"
        names = dict(enumerate([name + zone for zone in zones for name in guide.names], start=1))
        points, no_facets = np.c_[z.real, z.imag], np.zeros((0, 3), np.int64)
        tagged = np.c_[triangles, tags]
        draft = Draft(points, triangles, Shape.straight(2), tagged, no_facets, names, {})
        return mirrors.sector(draft, guide.mirrors) if guide.mirrors else draft

    def _wall(self, vertices: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        (_, low), (right, high) = vertices.min(axis=0) + 1e-9, vertices.max(axis=0) - 1e-9
        return lambda x: (x[0] > right) | (x[1] < low) | (x[1] > high)

    def _rings(self, error: float) -> np.ndarray:
        """The ratios of a corner's rings, for this error in Z^2. The loop adds what they lack."""
        guide = self.guide
        core, cladding = guide.cutoff - guide.potentials[[0, -1]]
        contrast = abs(core - cladding) / (abs(core) + abs(cladding))
        share = min(1, guide.section.levels[-1] / 2)  # of the mode, that is near the corners
        ungraded = UNGRADED * guide.vector * share * contrast**2 * min(abs(core), abs(cladding))
        sizes = SHRINK ** (np.arange(MAX_RINGS + 1) ** STEEPENING)
        return (sizes[1:] / sizes[:-1])[ungraded * sizes[:-1] ** EXPONENT > error]


def _ringed(
    z: np.ndarray, cells: np.ndarray, tags: np.ndarray, corner: int, ratio: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, cells and tags after shrinking the cells at a corner, and filling the gap."""
    rows, places = np.nonzero(cells == corner)
    a, b = (cells[rows, (places + step) % 3] for step in (1, 2))
    outer, inner = np.unique([a, b], return_inverse=True)
    near_a, near_b = len(z) + inner.reshape(2, -1)
    z = np.r_[z, z[corner] + ratio * (z[outer] - z[corner])]
    first = abs(z[a] - z[corner]) < abs(z[b] - z[corner])
    new = [
        np.c_[np.full(len(a), corner), near_a, near_b],
        np.c_[near_a, a, np.where(first, near_b, b)],
        np.c_[np.where(first, a, near_a), b, near_b],
    ]
    cells = np.vstack([np.delete(cells, rows, axis=0), *new])
    return z, cells, np.r_[np.delete(tags, rows), np.tile(tags[rows], 3)]
