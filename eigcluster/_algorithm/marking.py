"""Which cells to refine, and how often. Indicators here are squared, and all calls collective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import total

_TIES = 1 - 1e-6  # equal indicators are marked together, whatever round-off did to them
_DEEPEST = 24  # halvings at a singular vertex between two solves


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

    ``errors`` is the least in any cell of the patch, as the others may touch another singularity.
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
        vertices, least = mesh.vertex_ids[cells, corners], np.full(count, 1e300)
        np.minimum.at(least, vertices, errors[cells])
        errors = total(mesh.comm, least, MPI.MIN) + 1e-300
        volumes = total(mesh.comm, 1.0 * np.bincount(vertices, mesh.volumes[cells], count)) + 1e-300
        sizes = volumes ** (1 / mesh.dim)
        if before is None:
            return cls(errors, sizes, np.full(count, np.inf))
        shrunk = sizes < 0.8 * before.sizes
        exponents = before.exponents.copy()
        exponents[shrunk] = np.log(errors / before.errors)[shrunk]
        exponents[shrunk] /= np.log(sizes / before.sizes)[shrunk]
        return cls(errors, sizes, exponents)

    def singular(self, mesh: Triangulation, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's singular corner, and its exponent; infinite if the cell has none.

        A smooth function's error falls like h^(2 degree + 2). In 3D edges are singular too, and
        grading towards vertices would not help them.
        """
        ids = np.minimum(mesh.vertex_ids, len(self.errors))
        exponents = np.append(self.exponents, np.inf)[ids]
        slow = (exponents > 0.05) & (exponents < 1.4 * degree) & (mesh.dim == 2)
        # A coarse mesh overrates a weak singularity's exponent, and extra levels are cheap.
        exponents = np.minimum(exponents, 3)
        corner = np.argmax(slow * np.append(self.errors, 0)[ids], axis=1)
        return corner, np.where(slow, exponents, np.inf)[np.arange(len(ids)), corner]


def predicted(
    mesh: Triangulation,
    indicators: np.ndarray,
    degree: int,
    corners: Corners,
    reduction: float,
    growth: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The bisections and gradings that should divide the indicators' sum by ``reduction``.

    They aim at equal indicators. The cells grow by ``growth`` at most, before the mesh is made
    conforming, and none is bisected over ``most`` times.
    """
    comm, logs = mesh.comm, np.log2(indicators + 1e-300)
    corner, exponent = corners.singular(mesh, degree)
    singular = np.isfinite(exponent)
    # Per bisection a smooth error falls by 2^(2 degree / dim), and less before it is asymptotic.
    rate = np.where(singular, 0.95 * exponent, 0.9 * 2 * degree / mesh.dim)
    target = total(comm, indicators.sum()) / reduction

    def steps(threshold: float) -> np.ndarray:
        return np.ceil(np.maximum(logs - np.log2(_TIES * threshold), 0) / (rate + ~singular))

    def enough(threshold: float) -> bool:
        n = steps(threshold)
        cells = np.where(singular, 1 + 2 * np.minimum(n, _DEEPEST), 2 ** np.minimum(n, most))
        left, cells = total(comm, [(indicators * 2 ** (-rate * n)).sum(), cells.sum()])
        return bool(left <= target or cells >= growth * mesh.num_cells_global)

    n = steps(_highest(comm, indicators, enough, 16)).astype(np.int64)
    grading = np.zeros(mesh.vertex_ids.shape, np.int64)
    grading[singular, corner[singular]] = np.minimum(n[singular], _DEEPEST)
    return np.where(singular, 0, np.minimum(n, most)), grading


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
