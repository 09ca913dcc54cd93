"""Integrals of modes over the parts of a fibre.

A survey measures dozens of modes on a mesh that is used once. Tabulating the geometry once is far
cheaper for that than assembling six forms for each mode.
"""

from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from eigcluster._domains.domain import Domain
from eigcluster._domains.simplices import det
from eigcluster._fibers.model import Model
from eigcluster._output.result import Result
from eigcluster._output.sampling import mapped
from eigcluster._parallel.collective import on_root, total


@dataclass(frozen=True)
class Measures:
    """For each mode, in units of the core radius.

    Attributes
    ----------
    core_fraction, area
        Over the whole plane for a guided mode, and inside the guide's rim for a leaky one.
    slope
        The integral of |grad u|^2 over that of |u|^2, both in the core.
    exposed
        The share of |u|^2 that lies outside the PML.
    """

    core_fraction: np.ndarray
    area: np.ndarray
    slope: np.ndarray
    exposed: np.ndarray


class Integrator:
    """Quadrature for blocks of modes, whose shape is (owned cells, n, modes). All is collective.

    ``core`` says which cells are in the core.
    """

    def __init__(self, model: Model, domain: Domain, element: Any) -> None:
        mesh = domain.mesh
        owned = mesh.topology.index_map(2).size_local
        tags = domain.cell_tags.values[:owned]
        self._comm, self.core = mesh.comm, np.isin(tags, 1 + np.flatnonzero(model.guide.core))
        self._within, self._exposed = tags < model.surround_tag, tags < model.pml_tag

        points, weights = basix.make_quadrature(basix.CellType.triangle, 2 * element.degree + 6)
        self._table = element.tabulate(1, points)[..., 0].mT
        jacobians = mapped(mesh, np.arange(owned), points[None])[1]
        self._weights = weights * abs(det(jacobians))
        self._inverses = np.linalg.inv(jacobians[self.core])

    def measures(self, block: np.ndarray, guided: np.ndarray) -> Measures:
        """Measure the modes, of which some are ``guided``."""
        sums = np.zeros((len(guided), 6))
        for i in range(len(guided)):
            coefficients = np.ascontiguousarray(block[..., i])
            power = abs(coefficients @ self._table[0]) ** 2
            mass, fourth = ((self._weights * f).sum(axis=1) for f in (power, power**2))
            reference = coefficients[self.core] @ self._table[1:]
            gradient = np.einsum("dcp,cpdx->cpx", reference, self._inverses)
            energy = (self._weights[self.core, :, None] * abs(gradient) ** 2).sum()
            # The PML turns the phase of a guided mode's tail, and hardly changes its size.
            counted = self._within | guided[i]
            parts = mass[self.core], mass[counted], fourth[counted], mass[self._exposed], mass
            sums[i] = [*(part.sum() for part in parts), energy]
        core, mass, fourth, exposed, whole, energy = total(self._comm, sums).T + 1e-300
        return Measures(core / mass, mass**2 / fourth, energy / core, exposed / whole)

    def standing(self, block: np.ndarray) -> np.ndarray:
        """The unitary mix of degenerate modes that makes them most nearly real in the core.

        It turns exp(+-i m angle), or any mix of them, into cos and sin, and so fixes their area.
        """
        values = np.moveaxis(block[self.core], 2, 0) @ self._table[0]
        S = total(self._comm, np.einsum("icp,cp,jcp->ij", values, self._weights[self.core], values))

        def takagi() -> np.ndarray:
            vectors = np.linalg.eigh(np.block([[S.real, -S.imag], [-S.imag, -S.real]]))[1]
            real, imag = np.split(vectors[:, len(S) :], 2)
            return real + 1j * imag

        return on_root(self._comm, takagi)


def block_of(model: Model, result: Result) -> tuple[Integrator, np.ndarray]:
    """The modes of a result that has some, as a block with its quadrature. Collective."""
    modes = result.modes()
    space = modes[0].function_space
    integrator = Integrator(model, result.domain(), space.element.basix_element)
    dofs = space.dofmap.list[: len(integrator.core)]
    return integrator, np.stack([mode.x.array[dofs] for mode in modes], axis=2)
