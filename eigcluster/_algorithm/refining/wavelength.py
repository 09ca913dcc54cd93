"""Refinement to the local wavelength. Before that, spurious values drift through any region."""

import numpy as np

from eigcluster._algorithm.finding.survey import window
from eigcluster._algorithm.settings.limits import MAX_DOFS, Limits
from eigcluster._discretizations.level import Level
from eigcluster._errors import InputError
from eigcluster._spectral.regions import Region


def coarseness(level: Level, region: Region, known: np.ndarray) -> np.ndarray:
    """Each cell's size over the largest that resolves the region's waves there. Not collective."""
    return level.phases(*window(level, region, known)) / (1.5 * level.degree - 1)


def resolving(level: Level, region: Region, known: np.ndarray, limits: Limits) -> Level:
    """The level refined until it resolves the waves, or as far as the limits allow. Collective."""
    while True:
        mesh, ratio = level.triangulation, coarseness(level, region, known)
        if not level.sum(ratio > 1):
            return level
        needed = (
            level.sum(np.clip(ratio, 1, 1e30) ** mesh.dim) * level.ndofs / mesh.num_cells_global
        )
        if needed > 8 * MAX_DOFS and limits.max_dofs is None:
            raise InputError(
                f"Resolving the wavelength in this region would take about {needed:.0e} dofs, and "
                f"the limit is {MAX_DOFS:,}. Check the region and the units of the coefficients."
            )
        # A little less than needed, since the coefficients may be milder in part of a cell.
        steps = np.clip(np.floor(mesh.dim * np.log2(np.maximum(ratio, 1))) - 1, 1, mesh.dim + 1)
        finer = level.on(mesh.refine(np.where(ratio > 1, steps, 0)))
        if limits.refuses(finer) or finer.ndofs == level.ndofs:
            return level
        level = finer
