"""The survey of the low end of a selfadjoint problem in 3D, without factoring the mesh."""

import numpy as np

from eigcluster._algorithm.finding.lobpcg import Operators, lowest_pairs
from eigcluster._algorithm.finding.survey import Survey, window
from eigcluster._algorithm.settings.iterating import MOST_VALUES, columns_for
from eigcluster._discretizations.free_level import LEAST_SHIFT, MatrixFreeLevel
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.multigrid import preconditioner
from eigcluster._discretizations.unknowns import Unknowns
from eigcluster._parallel.collective import from_all
from eigcluster._parallel.runtime import note, phase
from eigcluster._spectral.regions import Region

_CLEAR = 0.02  # the shift's distance from the spectrum, over the height of the region's edge
_STALLED = "The preconditioned iteration is too slow on this problem, so a shift is factored."


def for_low_end(level: Level, region: Region, known: np.ndarray) -> Level:
    """The level, free of its matrices if `low_end_survey` suits it. Collective."""
    suits = columns_for(level, region, known, level.triangulation.num_cells_global)
    return MatrixFreeLevel(level) if suits and len(level.tiers) == 1 else level


def low_end_survey(
    level: Level, region: Region, known: np.ndarray, start: np.ndarray, accuracy: float
) -> Survey | None:
    """As `survey`, from the lowest value up; None if the level must be factored. Collective."""
    if not isinstance(level, MatrixFreeLevel):
        return None

    def edge(values: np.ndarray) -> float:
        center, radius = window(level, region, values)
        return center.real + radius

    feet, clearance = _shifts(level, known.real, edge(known))
    highest = max(from_all(level.comm, feet.max(initial=-np.inf)))

    def shift(values: np.ndarray) -> float:
        return float(values.min(initial=highest) - clearance)

    def images(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = unknowns.block(X)
        return unknowns.assembled(A @ block), unknowns.assembled(B @ block)

    def noise(columns: int, seed: int) -> np.ndarray:
        loads = unknowns.assembled(
            np.sqrt(level.lumped_mass) * level.space.noise(columns, seed).real
        )
        return loads.astype(X.dtype)

    unknowns = Unknowns(level.data, level.element)
    A, B = level.operators
    X = unknowns.vectors(start)
    if level.symmetry.real and np.iscomplexobj(start):  # A factorisation's modes have any phase.
        X = X * np.exp(-0.5j * np.angle(level.sum(X * X)))
    X = X.real.copy() if level.symmetry.real else X + 0j
    K = A.plus(clearance - feet, B)
    with preconditioner(unknowns, K, "eigcluster_survey_") as P, phase("iterate"):
        operators = Operators(level.comm, images, noise, P, shift)
        found = lowest_pairs(operators, X, edge, accuracy, 3 * MOST_VALUES // 2)
    if not found:
        note(_STALLED)
        return None

    # Values far under the region would say that none is missing as far above it.
    values, center = found.values, window(level, region, found.values)[0].real
    first = int((values[: found.locked] < 2 * center - values[-1]).sum())
    U, z, locked = unknowns.block(found.X[:, first:]), shift(values), found.locked - first
    # A residual moves its value as one of this size in L2 would, if all were the first guard's.
    sizes = found.residuals[first : found.locked] * np.sqrt(values[found.locked] - z)
    values = values[first:]
    return Survey(z, values + 0j, locked, U, U * (z - values), U[..., :locked] * sizes, True)


def _shifts(level: Level, known: np.ndarray, edge: float) -> tuple[np.ndarray, float]:
    """For each cell a value under which its form is definite, and how far to stay from those.

    One shift for all would lie at the bottom of the deepest well, far under any eigenvalue.
    """
    branches, bottom = level.medium.branches, level.medium.lower_bound
    feet = -(branches.intercept / np.where(branches.slope == 0, np.inf, branches.slope)).real
    feet = np.clip(feet.min(axis=(1, 2, 3)), bottom, max(known.min(initial=edge), bottom))
    highest = max(from_all(level.comm, feet.max(initial=-np.inf)))
    height = known.max(initial=edge) - highest or level.scale
    return feet, max(_CLEAR * height, LEAST_SHIFT * level.scale)
