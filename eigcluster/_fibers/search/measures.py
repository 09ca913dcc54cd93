"""Integrals of modes over the parts of a fibre.

A survey measures dozens of modes on a mesh that is used once. Tabulating the geometry once is far
cheaper for that than assembling six forms for each mode.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eigcluster._discretizations.jets import Quadrature
from eigcluster._domains.triangulation import Triangulation
from eigcluster._fibers.model import Model
from eigcluster._output.result import Result
from eigcluster._parallel.collective import on_root, total
from eigcluster._spectral.schur import takagi


@dataclass(frozen=True)
class Measures:
    """For each mode, in units of the core radius. In the vector model u is the transverse E.

    Attributes
    ----------
    core_fraction, area
        Over the whole plane for a guided mode, and inside the guide's rim for a leaky one.
    slope
        The integral of |grad u|^2 over that of |u|^2, both in the core. For a vector,
        |curl u|^2 + |div u|^2 stands for the first.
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
        tags, self._guide = mesh.cell_tags.values[: mesh.num_cells], model.guide
        self._comm, self.core = mesh.comm, np.isin(tags, 1 + np.flatnonzero(model.guide.core))
        self._within, self._exposed = tags < model.surround_tag, tags < model.pml_tag
        self._element, self._at = element, Quadrature(mesh, 2 * element.embedded_superdegree + 6)

    def measures(self, block: np.ndarray, values: np.ndarray) -> Measures:
        """Measure the modes with these Z^2."""
        sums, weights, guide = np.zeros((len(values), 6)), self._at.weights, self._guide
        for i, value in enumerate(values):
            jets = self._at.jets(self._element, block[..., i : i + 1])
            power, slope, *axial = ((abs(jet[..., 0]) ** 2).sum(axis=0) for jet in jets[:3])
            slope = slope + sum(axial) * abs(1 - value / guide.cutoff) ** 2
            mass, fourth, energy = ((weights * f).sum(axis=1) for f in (power, power**2, slope))
            # The PML turns the phase of a guided mode's tail, and hardly changes its size.
            counted = self._within | (value.real < guide.threshold)
            pieces = mass[self.core], mass[counted], fourth[counted], mass[self._exposed], mass
            sums[i] = [piece.sum() for piece in (*pieces, energy[self.core])]
        core, mass, fourth, exposed, whole, energy = total(self._comm, sums).T + 1e-300
        return Measures(core / mass, mass**2 / fourth, energy / core, exposed / whole)

    def standing(self, block: np.ndarray) -> np.ndarray:
        """The unitary mix of degenerate modes that makes them most nearly real in the core.

        It turns exp(+-i m angle), or any mix of them, into cos and sin, and so fixes their area.
        """
        u, weights = self._at.jets(self._element, block)[0], self._at.weights * self.core[:, None]
        S = total(self._comm, np.einsum("kcpi,cp,kcpj->ij", u, weights, u))
        return on_root(self._comm, lambda: takagi(S))


def block_of(model: Model, result: Result) -> tuple[Integrator, np.ndarray]:
    """The modes of a result that has some, as a block with its quadrature. Collective."""
    fields = result._fields
    return Integrator(model, fields.mesh, fields.element), fields.placed(
        fields.basis @ fields.modes
    )
