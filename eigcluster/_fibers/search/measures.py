"""Integrals of modes over the parts of a fibre.

A survey measures dozens of modes on a mesh that is used once. Tabulating the geometry once is far
cheaper for that than assembling six forms for each mode.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eigcluster._discretizations.geometry import Geometry, rule, table
from eigcluster._domains.triangulation import Triangulation
from eigcluster._fibers.model import Model
from eigcluster._output.result import Result
from eigcluster._parallel.collective import on_root, total
from eigcluster._problems.parts import parts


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

    def __init__(self, model: Model, mesh: Triangulation, element: Any) -> None:
        tags, (part,) = mesh.cell_tags.values[: mesh.num_cells], parts(element)
        self._comm, self.core = mesh.comm, np.isin(tags, 1 + np.flatnonzero(model.guide.core))
        self._within, self._exposed = tags < model.surround_tag, tags < model.pml_tag
        at = rule(2, 2 * element.degree + 6)
        geometry, self._table = Geometry(mesh, np.arange(mesh.num_cells), at), table(part, at, 0).mT
        self._weights = at.weights * geometry.measure
        self._slopes = geometry.piola(part)[1][:, :, self.core]

    def measures(self, block: np.ndarray, guided: np.ndarray) -> Measures:
        """Measure the modes, of which some are ``guided``."""
        sums = np.zeros((len(guided), 6))
        for i in range(len(guided)):
            coefficients = np.ascontiguousarray(block[..., i])
            power = abs(coefficients @ self._table[0]) ** 2
            mass, fourth = ((self._weights * f).sum(axis=1) for f in (power, power**2))
            gradient = (self._slopes * (coefficients[self.core] @ self._table[1:])).sum(axis=1)
            energy = (self._weights[self.core] * abs(gradient) ** 2).sum()
            # The PML turns the phase of a guided mode's tail, and hardly changes its size.
            counted = self._within | guided[i]
            pieces = mass[self.core], mass[counted], fourth[counted], mass[self._exposed], mass
            sums[i] = [*(piece.sum() for piece in pieces), energy]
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
    fields = result._fields
    return Integrator(model, fields.mesh, fields.element), fields.placed(
        fields.basis @ fields.modes
    )
