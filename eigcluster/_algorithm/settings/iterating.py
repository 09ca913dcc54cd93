"""Whether a mesh is surveyed by a preconditioned iteration, and what that takes. Collective."""

import math

import numpy as np

from eigcluster._discretizations.free_level import is_definite
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.multigrid import is_stretched
from eigcluster._parallel.collective import anywhere
from eigcluster._spectral.regions import Nearest, Region

MOST_VALUES = 100  # up to the region's far edge, since the iteration carries them all
_DOFS_A_COLUMN = 2000  # from which iterating is faster than factoring


def columns_for(level: Level, region: Region, known: np.ndarray, cells: float) -> float | None:
    """About how many functions it would carry on so many cells; None if factoring is better."""
    if not is_definite(level):
        return None
    center, radius = region._disc(known)
    # At the low end, Weyl's law counts about twice too many.
    count = level.expected_count(level.medium.lower_bound, center.real + radius) / 2
    count = max(count, region.count if isinstance(region, Nearest) else 1)
    dofs = level.ndofs * cells / level.triangulation.num_cells_global
    return (
        1.2 * count + 3 if count <= MOST_VALUES and dofs >= _DOFS_A_COLUMN * (count + 4) else None
    )


def bytes_a_cell(level: Level, columns: float) -> float:
    """At the peak, which the residuals make: a few of their blocks, and any stored matrices."""
    mesh, n, rich = level.triangulation, level.element.dim, level.forms.rich.dim
    varies = anywhere(level.comm, level.medium.samples[0].values.shape[1] > 1)
    stored = 1 if varies else float(level.sum(mesh.curved)) / mesh.num_cells_global
    if level.pencil.operator:
        lifting = 1.2 * (4 * math.comb(level.degree + 1, 2)) ** 2
    else:
        lifting = 4 * stored * rich**2
    if is_stretched(mesh, level.ndofs):  # and so factored, with the little fill of lines or sheets
        lifting += 8 * n**2 if level.pencil.operator else rich**2
    numbers = 4 * stored * n**2 + lifting + 4.5 * (n + rich) * columns + 12 * n
    return 8 * (numbers * (2 - level.symmetry.real) + 400)
