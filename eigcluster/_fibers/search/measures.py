"""Integrals of modes over the parts of a fibre.

A survey measures dozens of modes on a mesh that is used once. Tabulating the geometry once is far
cheaper for that than assembling six forms for each mode.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._discretizations.jets import Quadrature
from eigcluster._domains.triangulation import Triangulation
from eigcluster._fibers.model import Model
from eigcluster._output.result import Result
from eigcluster._parallel.collective import total

CORNER = 0.03  # smaller cells count less in a slope, since that of E has no bound at a corner


@dataclass(frozen=True)
class Measures:
    """For each mode, in units of the core radius. In the vector model u is the transverse E.

    Attributes
    ----------
    core_fraction, area, diameter, along_x
        Over the whole plane for a guided mode, and inside the guide's rim for a leaky one.
        The diameter is Petermann's second, and ``along_x`` is the share of |u|^2 along x.
    slope
        The integral of |grad u|^2 over that of |u|^2, both in the core.
    exposed
        The share of |u|^2 that lies outside the PML.
    """

    core_fraction: np.ndarray
    area: np.ndarray
    slope: np.ndarray
    exposed: np.ndarray
    diameter: np.ndarray
    along_x: np.ndarray


class Integrator:
    """Quadrature for blocks of modes, whose shape is (owned cells, n, modes). All is collective.

    ``core`` says which cells are in the core, and ``within`` which are inside the guide's rim.
    """

    def __init__(self, model: Model, mesh: Triangulation, element: Any) -> None:
        tags, self._guide = mesh.cell_tags.values[: mesh.num_cells], model.guide
        self._comm, self.core = mesh.comm, np.isin(tags, 1 + np.flatnonzero(model.guide.core))
        self.within, self._exposed = tags < model.surround_tag, tags < model.pml_tag
        self._element, self._at = element, Quadrature(mesh, 2 * element.embedded_superdegree + 6)
        self._in_core = Quadrature(mesh, 2 * element.embedded_superdegree + 6, self.core)
        self._counts = np.minimum(mesh.sizes[self.core] / CORNER, 1)

    def measures(self, block: np.ndarray, values: np.ndarray) -> Measures:
        """Measure the modes with these Z^2."""
        sums, weights, guide = np.zeros((len(values), 8)), self._at.weights, self._guide
        for i, value in enumerate(values):
            jets = self._at.jets(self._element, block[..., i : i + 1])
            power, slope, *axial = ((abs(jet[..., 0]) ** 2).sum(axis=0) for jet in jets[:3])
            slope = slope + sum(axial) * abs(1 - value / guide.cutoff) ** 2
            mass, fourth, energy = ((weights * f).sum(axis=1) for f in (power, power**2, slope))
            # The PML turns the phase of a guided mode's tail, and hardly changes its size.
            counted = self.within | (value.real < guide.threshold)
            steep = self._steepness(jets[0][..., 0]) if guide.vector else energy[self.core]
            pieces = mass[self.core], mass[counted], fourth[counted], mass[self._exposed], mass
            x = (weights * abs(jets[0][0, ..., 0]) ** 2).sum(axis=1)[counted]
            sums[i] = [piece.sum() for piece in (*pieces, steep, energy[counted], x)]
        core, mass, fourth, exposed, whole, inner, energy, x = total(self._comm, sums).T + 1e-300
        shape = np.sqrt(8 * mass / energy), x / mass
        return Measures(core / mass, mass**2 / fourth, inner / core, exposed / whole, *shape)

    def _steepness(self, field: np.ndarray) -> np.ndarray:
        """The integral of |grad E|^2 in the core's cells. Curl and div miss a steep tail."""
        degree = self._element.embedded_superdegree
        squares = sum(abs(self._in_core.gradient(part[self.core], degree)) ** 2 for part in field)
        return (self._in_core.weights * np.sum(squares, axis=0)).sum(axis=1) * self._counts

    def core_disc(self) -> tuple[np.ndarray, float]:
        """The core's centroid, and about the radius around it that holds the core."""
        x, weights = self._at.points()[self.core], self._at.weights[self.core]
        moments = total(self._comm, [*np.einsum("cp,cpi->i", weights, x), weights.sum()])
        radii = np.linalg.norm(x - (centre := moments[:2] / moments[2]), axis=2)
        return centre, float(total(self._comm, radii.max(initial=0), MPI.MAX))


def block_of(model: Model, result: Result) -> tuple[Integrator, np.ndarray]:
    """The modes of a result that has some, as a block with its quadrature. Collective."""
    fields = result._fields
    return Integrator(model, fields.mesh, fields.element), fields.placed(
        fields.basis @ fields.modes
    )
