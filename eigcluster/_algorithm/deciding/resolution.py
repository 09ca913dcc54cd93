"""Whether a mesh is fine enough that no mode of the region can hide from it.

A mode can hide only where a - lambda b is not definite on the functions that the mesh cannot
represent. See "Settling the count" in docs/method.md.
"""

from typing import Any

import numpy as np
from scipy.special import gamma

from eigcluster._algorithm.finding.survey import window
from eigcluster._algorithm.settings.limits import MAX_DOFS, Limits, halvings_left
from eigcluster._discretizations.level import Level
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.interrupts import poll
from eigcluster._spectral.regions import Region

_UNSEEN_PHASE = 2.0  # radians across a cell, of a well between its samples. A mode needs pi.
_STEEP, _SLIGHT_PHASE = 1.1, 0.25  # a cell's largest wavenumber over its typical one; radians
_AT_ONCE = 4  # the most that one round divides a triangle's size by
_WIDTH = 0.85  # a well-shaped simplex's width in most directions, over its longest edge


def coarseness(
    level: Level, region: Region, known: np.ndarray, *, counting: bool = True, degrees: Any = None
) -> np.ndarray:
    """Each cell's size over the largest that will do for the region's modes. Not collective.

    Without ``counting`` that is for the waves alone. With it, a mode's discrete value must also
    stay among the ``known`` ones, which are all those in a disc around the region. ``degrees``
    stand in for the level's own, and a column of them gives a row for each.
    """
    center, radius = window(level, region, known)
    p = level.facet_degrees.min(axis=1) if degrees is None else degrees
    waves, sizes = level.medium.waves(center, radius), level.widths
    ratio = sizes * np.maximum(waves.largest / _resolved_phase(p), waves.unseen / _UNSEEN_PHASE)
    gap = abs(known - center).max(initial=0) - radius
    if not counting or gap <= 0 or level.pencil.long_cells is not None:
        return ratio
    # Ainsworth's dispersion error of degree p, relative to the energy, is this times (k h)^(2 p).
    constant = (gamma(p + 1) / gamma(2 * p + 1)) ** 2 / (2 * p + 1)
    shifts = _WIDTH * sizes * waves.largest * (constant * waves.energy / gap) ** (0.5 / p)
    # Toward a pole the energy grows without bound, in cells that hold ever less of any mode.
    at_pole = (waves.largest > _STEEP * waves.typical) & (sizes * waves.largest < _SLIGHT_PHASE)
    return np.maximum(ratio, shifts * ~at_pole)


def cells_needed(level: Level, region: Region, known: np.ndarray) -> np.ndarray:
    """For each cell, about how many would resolve most of it. A well may need more in one part."""
    phases = level.widths * level.medium.waves(*window(level, region, known)).typical
    return np.clip(phases / _resolved_phase(level.degrees), 1, 1e30) ** level.triangulation.dim


def _resolved_phase(degree: np.ndarray) -> np.ndarray:
    """The radians across a cell at which a wave's energy is right to 1 or 2%."""
    return 1.5 * degree - 1


def resolving(
    level: Level, region: Region, known: np.ndarray, limits: Limits, *, counting: bool = True
) -> Level:
    """The level refined until no mode can hide, or as far as the limits allow. Collective."""
    while anywhere(level.comm, (ratio := coarseness(level, region, known, counting=counting)) > 1):
        poll(level.comm)
        mesh, cells = level.triangulation, cells_needed(level, region, known)
        needed = level.sum(cells) * level.ndofs / mesh.num_cells_global
        if needed > 8 * MAX_DOFS and limits.max_dofs is None:
            raise InputError(
                f"Resolving the wavelength in this region would take about {needed:.0e} dofs, and "
                f"the limit is {MAX_DOFS:,}. Check the region and the units of the coefficients."
            )
        # Less than needed, since conformity adds more. In 3D it adds dozens of cells to each.
        steps = np.clip(np.floor(np.log2(cells)) - 1, 1, mesh.dim + 1)
        steps = np.maximum(steps, 2 * (ratio > 2))
        coarse = (ratio > 1) & (halvings_left(level) > 0)
        # Bisections leave long edges, so they would make more triangles than the waves need.
        even = coarse & _is_even(level, region, known)
        steps = np.where(even, 2 * (ratio > _AT_ONCE), steps * coarse)
        longest = np.where(even & (ratio <= _AT_ONCE), mesh.sizes / ratio.clip(1), np.inf)
        finer = level.on(mesh.refine(steps, 0, even, longest))
        if limits.refuses(finer) or finer.ndofs == level.ndofs:
            break
        level = finer
    return level


def _is_even(level: Level, region: Region, known: np.ndarray) -> np.ndarray:
    """The triangles in which the waves are about as short everywhere."""
    waves = level.medium.waves(*window(level, region, known))
    is_plain = level.triangulation.dim == 2 and level.pencil.long_cells is None
    return (waves.largest <= _STEEP * waves.typical) & (waves.unseen == 0) & is_plain
