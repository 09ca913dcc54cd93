"""The survey of a mesh: all Galerkin eigenpairs in and around the region, from one factorisation.

It settles the cluster's dimension, places the contour and starts the filtered iteration.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from eigcluster._algorithm.finding.krylov import Task, dominant_subspace
from eigcluster._algorithm.finding.long_waves import long_waves
from eigcluster._discretizations.blocks import squares
from eigcluster._discretizations.condensation import Solver
from eigcluster._discretizations.level import Level
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.regions import Nearest, Region

MAX_LOCKED = 500  # from one shift, whose work grows like the cube of that
_KERNEL_NOISE = 1e-4  # of the scale: round-off in the smallest cells spreads a kernel less far


@dataclass(frozen=True)
class Survey:
    """Blocks with (shift B - A) U = B F, where F is nearly U (shift - L) for a triangular L.

    ``values`` is the diagonal of L, by distance from the shift. The first ``locked`` columns of U
    span an invariant subspace, up to the residual ``slack``. The others are guards. A slice
    of a region may have none, and then no other value is nearer to its shift than ``beyond``.
    """

    shift: complex
    values: np.ndarray
    locked: int
    U: np.ndarray
    F: np.ndarray
    slack: np.ndarray
    complete: bool
    beyond: float = np.inf


class Columns:
    """Blocks as the columns of a matrix, whose norm is the lumped mass times some ``weights``."""

    def __init__(self, level: Level, weights: np.ndarray | float = 1.0) -> None:
        self._level, self._root = level, level.packed(np.sqrt(weights * level.lumped_mass))

    def of(self, block: np.ndarray) -> np.ndarray:
        """A block's columns."""
        return np.multiply(self._root, self._level.packed(block), order="F")

    def block(self, columns: np.ndarray) -> np.ndarray:
        """The inverse."""
        return self._level.unpacked(np.multiply(columns, 1 / self._root, order="C"))

    def noise(self, columns: int, seed: int) -> np.ndarray:
        """As in `Space`."""
        return np.asfortranarray(self._level.packed(self._level.space.noise(columns, seed)))

    @contextmanager
    def inverses(self, shifts: Sequence[complex]) -> Iterator[Solver]:
        """As in `Level`, between columns."""
        with self._level.packed_inverses(shifts, "eigcluster_survey_") as solve:
            yield lambda matrices: [
                np.multiply(self._root, X, order="F")
                for X in solve([np.multiply(X, 1 / self._root, order="C") for X in matrices])
            ]


def window(level: Level, region: Region, values: np.ndarray) -> tuple[complex, float]:
    """A disc around the part of the region where eigenvalues can be. Not collective."""
    center, radius = region._disc(values)
    if not level.symmetry.hermitian:
        return center, radius
    half = np.sqrt(max(radius**2 - center.imag**2, 0))
    low, high = (max(center.real + step, level.medium.lower_bound) for step in (-half, half))
    return complex(low + high) / 2, (high - low) / 2


def shift_for(level: Level, center: complex, radius: float) -> complex:
    """A point near the centre that is unlikely to be an eigenvalue, though the centre may be."""
    step = max(0.05 * radius, 0.05 * level.scale, 1e-9 * abs(center))
    # A real shift keeps real cells real.
    if _stays_real(level) or (len(level.tiers) > 1 and abs(center.imag) < step):
        return float(center.real - np.sin(1) * step)
    return center + step * (1j if level.symmetry.hermitian else np.exp(1.1j))


def _stays_real(level: Level) -> bool:
    """Whether all modes are real, and neither `long_waves` nor `regularised` is needed."""
    is_plain = not (level.medium.has_kernel or level.medium.has_multipliers)
    return level.symmetry.real and level.symmetry.hermitian and is_plain


def tightness(level: Level, region: Region, known: np.ndarray) -> float:
    """The farthest value's distance from the shift over the edge's. Not collective."""
    center, radius = window(level, region, known)
    if (farthest := abs(known - center).max(initial=0)) <= radius:
        return np.inf
    return 1 + (farthest - radius) / (radius + abs(shift_for(level, center, radius) - center))


def balance(right: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Weights w (cells, 1, 1) with which w |right|^2 = |left|^2 / w in each cell. Not collective.

    Errors are sums of products of left and right functions, cell by cell. Where those live apart,
    as under convection, only these weights make the product of their norms as small as that sum.
    """
    sizes = [np.sqrt(squares(block).sum(axis=1)) + 1e-75 for block in (right, left)]
    return (sizes[1] / sizes[0])[:, None, None]


def survey(
    level: Level,
    region: Region,
    known: np.ndarray,
    start: np.ndarray,
    accuracy: float,
    weights: np.ndarray | float = 1.0,
    count: int | None = None,
    limit: int = MAX_LOCKED,
    tightest: float = 1.0,
) -> Survey:
    """Survey a level, from the block ``start`` and the eigenvalues ``known`` so far. Collective.

    ``weights`` scale the cells in the iteration's norm, and ``count`` prescribes the number of
    locked columns. The iteration gives up beyond a ``limit`` of them, or if their `tightness`
    is under the ``tightest``.
    """
    shift = shift_for(level, *window(level, region, known))
    columns = Columns(level, weights)
    kind = np.real if _stays_real(level) else partial(np.asarray, dtype=complex)
    # Without selfadjointness, an empty region needs a neighbour whose condition number is known.
    # Where cells are long on purpose, that neighbour would be an artefact, and never settle.
    least = int(not level.symmetry.hermitian and not level.pencil.long_cells)
    rough = level.pencil.long_cells is not None

    def edge(images: np.ndarray) -> float:
        center, radius = window(level, region, shift - 1 / images)
        return 1 / (radius + abs(shift - center))

    def hopeless(images: np.ndarray) -> bool:
        return tightness(level, region, shift - 1 / images) < tightest

    if ignores := kernel_test(level, region, shift):
        kernel = level.kernels_near(shift)
        nearby = long_waves(level, shift, kernel, kernel_radii(level, region, kernel))
        start = np.dstack([start, nearby])

    with columns.inverses([shift]) as solve, phase("iterate"):
        schur = dominant_subspace(
            level.comm,
            lambda X: solve([X])[0] if X.shape[1] else X,
            columns.of(kind(start)),
            lambda *shape: kind(columns.noise(*shape)),
            Task(edge, accuracy, limit, level.space.free, least, count, ignores, rough, hopeless),
        )
        T, locked = schur.T, schur.locked
        inverse = scipy.linalg.solve_triangular(T, np.eye(len(T))) if len(T) else T
        U, F = schur.SX @ inverse, schur.X @ inverse
        slack, complete = (U - schur.X) @ inverse[:, :locked], schur.complete
        del schur
        # Far from normal, U's sum cancels. Its round-off would leave jumps between the cells,
        # which move the values at first order and show in no residual.
        if abs(np.triu(T, 1)).max(initial=0) > abs(T.diagonal()).max(initial=0):
            U = solve([F])[0]
    with phase("iterate"):
        U, F, slack = map(columns.block, (U, F, slack))
    return Survey(shift, shift - inverse.diagonal(), locked, U, F, slack, complete)


def kernel_test(level: Level, region: Region, shift: complex) -> Callable[..., Any] | None:
    """Which of the survey's images belong to a kernel beside the region. Collective.

    A kernel never runs out, so it would fill the survey and hide the true neighbours.
    """
    if not len(kernel := level.kernels_near(shift)):
        return None
    radii = kernel_radii(level, region, kernel)
    return lambda x: (abs(np.outer(x, shift - kernel) - 1) < np.outer(abs(x), radii)).any(axis=1)


def kernel_radii(level: Level, region: Region, kernel: np.ndarray) -> np.ndarray:
    """The distances within which values count as a kernel's. None of the region's is that near."""
    if isinstance(region, Nearest):
        return np.full(len(kernel), 0.5 * max(level.gap, _KERNEL_NOISE * level.scale))
    return np.minimum(0.5 * level.scale, 0.9 * region._distance(kernel, np.zeros(len(kernel))))
