"""What samples of the coefficients tell: whether they are sound, symmetries, and wavelengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._domains.faults import spell
from eigcluster._domains.simplices import quadrature
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.evaluation import CellData, CellExpression
from eigcluster._problems.spectrum import Symmetry

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Medium:
    """The coefficients before any PML, sampled in the owned cells: shape (cells, points).

    ``diffusion`` is the least in any direction, ``stiffest`` the largest, and ``drift`` the length
    of the convection.
    ``scale`` is diffusion / (weight diameter^2), the size of the lowest eigenvalues.
    """

    diffusion: np.ndarray
    stiffest: np.ndarray
    drift: np.ndarray
    potential: np.ndarray
    weight: np.ndarray
    symmetry: Symmetry
    scale: float

    def wavenumbers(self, center: complex, radius: float) -> np.ndarray:
        """In each cell, how fast a mode with its eigenvalue in this disc can oscillate."""
        square = (center * self.weight - self.potential) / self.diffusion
        square = square + radius * abs(self.weight / self.diffusion)
        rate = np.sqrt(square + 0j).real + self.drift / (2 * abs(self.diffusion))
        return rate.max(axis=1)


class Sampler:
    """Samples a problem's coefficients on any of its meshes, and refuses unsound ones."""

    def __init__(
        self, diffusion: Any, convection: Any, potential: Any, weight: Any, robin: list[Any]
    ) -> None:
        self.dim = dim = diffusion.ufl_shape[0]
        self._parts = {
            "diffusion": [diffusion[i] for i in np.ndindex(dim, dim)],
            "convection": [0 if convection is None else convection[i] for i in range(dim)],
            "potential": [potential],
            "weight": [weight],
        }
        components = [(name, c) for name, part in self._parts.items() for c in part]
        self._cells = CellExpression(
            [c for _, c in components],
            quadrature(dim, 6, False)[0][0],
            [name for name, _ in components],
        )
        points = quadrature(dim, 6, True)[0].reshape(-1, dim)
        self._robin = [CellExpression([alpha], points, ["robin"]) for alpha in robin]

    def __call__(self, data: CellData, has_pml: bool) -> Medium:
        """The medium on one mesh. Collective."""
        triangulation, dim = data.triangulation, self.dim
        with shared_errors(triangulation.comm):
            values = self._cells(data, np.arange(triangulation.num_cells))
            ends = np.cumsum([len(part) for part in self._parts.values()])
            a, b, potential, weight = np.split(values, ends[:-1], axis=2)
            a = a.reshape(*a.shape[:2], dim, dim)
            potential, weight = potential[..., 0], weight[..., 0]
            least, most = np.moveaxis(np.linalg.eigvalsh(a + a.conj().mT)[..., [0, -1]] / 2, 2, 0)
            size = abs(a).max(axis=(2, 3))
            _refuse(
                data,
                least <= _ROUNDING * size,
                "diffusion is not elliptic (its Hermitian part is not positive definite)",
            )
            _refuse(data, weight == 0, "weight is zero")
            alphas = [
                alpha(data, np.flatnonzero((data.robin == side).any(axis=1)))
                for side, alpha in enumerate(self._robin, start=1)
            ]
        lower_real = not has_pml and not any(v.imag.any() for v in (potential, weight, *alphas))
        flags = [
            lower_real and not a.imag.any() and not b.imag.any(),
            not b.any() and _equal(a, a.mT, size),
            lower_real and not b.any() and _equal(a, a.conj().mT, size) and (weight.real > 0).all(),
        ]
        symmetry = Symmetry(*map(bool, total(triangulation.comm, np.array(flags, int), MPI.MIN)))
        volumes = triangulation.volumes
        resistance, mass, volume = total(
            triangulation.comm,
            [volumes @ (1 / least).mean(axis=1), volumes @ abs(weight).mean(axis=1), volumes.sum()],
        )
        scale = volume**2 / (resistance * mass * triangulation.diameter**2)
        trace = np.trace(a, axis1=2, axis2=3)
        diffusion = least * trace / trace.real
        return Medium(
            diffusion, most, np.linalg.norm(b, axis=2), potential, weight, symmetry, scale
        )


def _equal(a: np.ndarray, b: np.ndarray, size: np.ndarray) -> bool:
    return bool((abs(a - b).max(axis=(2, 3)) <= _ROUNDING * size).all())


def _refuse(data: CellData, bad: np.ndarray, fault: str) -> None:
    if bad.any():
        where = data.triangulation.vertices[np.argmax(bad.any(axis=1))].mean(axis=0)
        raise InputError(f"{fault} in the cell around {spell(where)}.")
