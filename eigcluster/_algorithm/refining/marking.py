"""Which cells to refine, and how often. Indicators here are squared, and all calls collective."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import total

_TIES = 1 - 1e-6  # equal indicators are marked together, whatever round-off did to them
_OVERRATED = 1.6  # by how much two coarse meshes may misjudge an exponent
DEEPEST = 30  # steps at a singularity between two solves


def greedy(comm: MPI.Intracomm, indicators: np.ndarray, theta: float) -> np.ndarray:
    """The cells with eta_K >= theta max eta_K."""
    return indicators >= _TIES * theta**2 * total(comm, indicators.max(initial=0), MPI.MAX)


def doerfler(comm: MPI.Intracomm, indicators: np.ndarray, theta: float) -> np.ndarray:
    """The fewest cells that hold the share theta of the sum."""
    wanted = _TIES * theta * total(comm, indicators.sum())

    def enough(threshold: float) -> bool:
        return bool(total(comm, indicators[indicators >= threshold].sum()) >= wanted)

    return indicators >= _TIES * _highest(comm, indicators, enough, 40)


@dataclass(frozen=True)
class Corners:
    """How the error around each vertex of the first mesh falls with its patch's size.

    ``exponents`` is the power of the size that was last seen, and infinite where none was.
    """

    errors: np.ndarray
    sizes: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, mesh: Triangulation, errors: np.ndarray, before: "Corners | None") -> "Corners":
        """Observe the cells' ``errors`` on one more mesh."""
        count = len(mesh.root.x)
        cells, corners = np.nonzero(mesh.vertex_ids < count)
        vertices = mesh.vertex_ids[cells, corners]
        sums = [np.bincount(vertices, values[cells], count) for values in (errors, mesh.volumes)]
        errors, volumes = total(mesh.comm, np.array(sums, float)) + 1e-300
        sizes = volumes ** (1 / mesh.dim)
        if before is None:
            return cls(errors, sizes, np.full(count, np.inf))
        shrunk = sizes < 0.8 * before.sizes
        exponents = before.exponents.copy()
        exponents[shrunk] = np.log(errors / before.errors)[shrunk]
        exponents[shrunk] /= np.log(sizes / before.sizes)[shrunk]
        return cls(errors, sizes, exponents)

    def guided(self, mesh: Triangulation, expected: np.ndarray, hot: np.ndarray) -> "Corners":
        """With the exponents that are ``expected`` at the cells' vertices, or 0 if none is.

        They stand in for those that are a little higher, and for any among ``hot`` cells alone.
        """
        known, ids = np.zeros((len(self.errors) + 1, 2)), mesh.vertex_ids.clip(max=len(self.errors))
        np.maximum.at(known, ids, np.dstack(np.broadcast_arrays(expected, ~hot[:, None])))
        expected, cool = total(mesh.comm, known, MPI.MAX)[:-1].T
        fits = (expected > 0) & ((cool == 0) | (self.exponents < _OVERRATED * expected))
        return replace(self, exponents=np.minimum(self.exponents, np.where(fits, expected, np.inf)))

    def singular(self, mesh: Triangulation, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's singular corner, and its exponent; infinite if the cell has none.

        A smooth function's error falls like h^(2 degree + 2).
        """
        ids = np.minimum(mesh.vertex_ids, len(self.errors))
        exponents = np.append(self.exponents, np.inf)[ids]
        slow = (exponents > 0.05) & (exponents < 1.5 * degrees[:, None])
        # A coarse mesh overrates a weak singularity's exponent, and extra levels are cheap.
        exponents = np.minimum(exponents, 3)
        corner = np.argmax(slow * np.append(self.errors, 0)[ids], axis=1)
        return corner, np.where(slow, exponents, np.inf)[np.arange(len(ids)), corner]


def needles(mesh: Triangulation) -> np.ndarray:
    """The cells that are over five times as long as wide. Not collective."""
    if mesh.dim < 3:
        return (mesh.dim == 2) & (10 * mesh.volumes < mesh.sizes**2)
    edges = mesh.vertices[:, 1:] - mesh.vertices[:, :1]
    return (
        5 * np.linalg.norm(np.cross(edges, edges[:, [1, 2, 0]]), axis=2).max(axis=1) < mesh.sizes**2
    )


def predicted(
    mesh: Triangulation,
    indicators: np.ndarray,
    degrees: np.ndarray,
    exponents: np.ndarray,
    reduction: float,
    growth: float,
    most: int,
) -> np.ndarray:
    """Each cell's steps of refinement, which should divide the indicators' sum by ``reduction``.

    A cell's error falls like h^exponent at a singularity. A step there halves the cells at the
    vertex, and bisects those at the edge in 3D. Any other cell is bisected as a whole, up to
    ``most`` times. The steps aim at equal indicators, and multiply the cells by about ``growth`` at
    most.
    """
    comm, logs, singular = mesh.comm, np.log2(indicators + 1e-300), np.isfinite(exponents)
    # The bits by which a step lowers a cell's error, and raises the number of cells that share it.
    halvings = 1 if mesh.dim < 3 else 1 / 3
    gains = np.where(singular, 0.95 * exponents * halvings, 0.9 * 2 * degrees / mesh.dim)
    sharing = np.where(singular, (mesh.dim == 3) / 3, 1)
    limit, target = np.where(singular, DEEPEST, most), total(comm, indicators.sum()) / reduction
    # One bisection only shortens a needle, whose error lies across it. Its width takes dim.
    stride = np.where(~singular & needles(mesh), mesh.dim, 1)
    limit = np.maximum(limit, stride * (mesh.dim == 3))

    def steps(threshold: float) -> np.ndarray:
        excess = np.maximum(logs - np.log2(_TIES * threshold), 0)
        return stride * np.ceil(excess / (gains + sharing) / stride)

    def enough(threshold: float) -> bool:
        n = steps(threshold)
        made = np.minimum(n, limit)
        # In 3D, conformity surrounds each new cell at an edge with dozens of others.
        graded = 1 + mesh.dim * made if mesh.dim < 3 else 1 + 45 * (2 ** (made / 3) - 1)
        cells = np.where(singular, graded, 2**made).sum()
        left, cells = total(comm, [(indicators * 2 ** (-gains * n)).sum(), cells])
        return bool(left <= target or cells >= growth * mesh.num_cells_global)

    return np.minimum(steps(_highest(comm, indicators, enough, 16)), limit).astype(np.int64)


def _highest(
    comm: MPI.Intracomm, indicators: np.ndarray, enough: Callable[[float], bool], halvings: int
) -> float:
    """The highest threshold that is low ``enough``, by bisection."""
    top = max(float(total(comm, indicators.max(initial=0), MPI.MAX)), 1e-250)
    low, high = -80.0, 0.0
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if enough(top * 2**middle) else (low, middle)
    return top * 2**low
