"""The medium of a scalar operator, whose waves have a closed form."""

from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from eigcluster._domains.faults import spell
from eigcluster._domains.simplices import quadrature
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.evaluation import CellData, CellExpression
from eigcluster._problems.media.medium import Medium, Symmetry, weyl_density
from eigcluster._problems.operator import Coefficients, Operator
from eigcluster._problems.terms import Term

_ROUNDING = 1e-14
_SAMPLERS: WeakKeyDictionary[Coefficients, tuple[CellExpression, list[Term]]] = WeakKeyDictionary()


class ScalarMedium(Medium):
    """The coefficients before any PML, sampled in the owned cells: shape (cells, points).

    ``diffusion`` is the least in any direction, ``stiffest`` the largest, and ``drift`` the length
    of the convection. The ``scale`` is diffusion / (weight diameter^2).
    """

    def __init__(self, operator: Operator, data: CellData) -> None:
        self.mesh = mesh = data.triangulation
        with shared_errors(mesh.comm):
            a, b, self.potential, self.weight, alphas = _samples(operator.given, data)
            spectrum = np.linalg.eigvalsh(a + a.conj().mT) / 2
            least, self.stiffest, size = (
                spectrum[..., 0],
                spectrum[..., -1],
                abs(a).max(axis=(2, 3)),
            )
            fault = "diffusion is not elliptic (its Hermitian part is not positive definite)"
            self._refuse(least <= _ROUNDING * size, fault)
        trace = np.trace(a, axis1=2, axis2=3)
        self.diffusion, self.drift = least * trace / trace.real, np.linalg.norm(b, axis=2)

        def equals(other: np.ndarray) -> bool:
            return bool((abs(a - other).max(axis=(2, 3)) <= _ROUNDING * size).all())

        real = not any(c.imag.any() for c in (self.potential, self.weight, alphas))
        real &= not operator.has_pml
        flags = [
            real and not a.imag.any() and not b.imag.any(),
            not b.any() and equals(a.mT),
            real and not b.any() and equals(a.conj().mT) and (self.weight.real > 0).all(),
        ]
        self.symmetry = Symmetry(*map(bool, total(mesh.comm, np.array(flags, int), MPI.MIN)))
        means = [(1 / least).mean(axis=1), abs(self.weight).mean(axis=1), np.ones(len(a))]
        resistance, mass, volume = total(mesh.comm, np.array(means) @ mesh.volumes)
        self.scale = volume**2 / (resistance * mass * mesh.diameter**2 or 1)
        bottom = (self.potential / np.where(self.weight, self.weight, 1)).real.min(initial=np.inf)
        bottom = -np.inf if operator.robin else float(total(mesh.comm, bottom, MPI.MIN))
        self.lower_bound = bottom - 0.1 * abs(bottom)  # the samples may miss the minimum

    def check_weight(self) -> None:
        """Refuse a weight that vanishes. Collective."""
        with shared_errors(self.mesh.comm):
            self._refuse(self.weight == 0, "weight is zero")

    def _refuse(self, bad: np.ndarray, fault: str) -> None:
        if bad.any():
            where = self.mesh.vertices[np.argmax(bad.any(axis=1))].mean(axis=0)
            raise InputError(f"{fault} in the cell around {spell(where)}.")

    def wavenumbers(self, center: complex, radius: float) -> np.ndarray:
        square = (center * self.weight - self.potential) / self.diffusion
        square = square + radius * abs(self.weight / self.diffusion)
        return (np.sqrt(square + 0j).real + self.drift / (2 * abs(self.diffusion))).max(axis=1)

    def density(self, value: float) -> np.ndarray:
        squares = (value * self.weight - self.potential) / self.stiffest
        return weyl_density(squares, self.mesh.dim).mean(axis=1)


def _samples(given: Coefficients, data: CellData) -> tuple[np.ndarray, ...]:
    """The diffusion, convection, potential and weight in the cells, and the alphas on facets."""
    dim = data.triangulation.dim
    if given not in _SAMPLERS:
        convection = [0] * dim if given.convection is None else list(given.convection)
        diffusion = [given.diffusion[i] for i in np.ndindex(dim, dim)]
        names = ["diffusion"] * dim**2 + ["convection"] * dim + ["potential", "weight"]
        entries = [*diffusion, *convection, given.potential, given.weight]
        _SAMPLERS[given] = (
            CellExpression(entries, quadrature(dim, 6, False)[0][0], names),
            [Term.of("robin", {(0, 0): alpha}, side) for side, alpha in enumerate(given.robin)],
        )
    (in_cells, robin), points = _SAMPLERS[given], quadrature(dim, 6, True)[0]
    values = in_cells(data, np.arange(data.triangulation.num_cells))
    a, b = values[..., : dim**2].reshape(*values.shape[:2], dim, dim), values[..., dim**2 : -2]
    alphas = [
        term(data, data.within(term.side, slice(None), facet), points, facet).ravel()
        for term in robin
        for facet in range(dim + 1)
    ]
    return a, b, values[..., -2], values[..., -1], np.concatenate([[], *alphas])
