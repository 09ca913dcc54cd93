"""What the outer wall does to an eigenvalue, from the mode's own flux there. Collective.

A PML is exact up to its wall. Where a mode falls like exp(-kappa r), Green's formula gives the
wall's shift as the integral of the flux squared over 2 kappa. That needs one rate all around, so a
bend or a substrate takes a second solve.
"""

import numpy as np

from eigcluster._discretizations.jets import Quadrature
from eigcluster._fibers.model import Model
from eigcluster._output.result import Result
from eigcluster._parallel.collective import total
from eigcluster._problems.pml import RadialPML, factors

MARGIN = 100  # for the mode's condition number, and for a flux that wide cells resolve poorly


def echoes(model: Model, result: Result, pml: RadialPML | None) -> np.ndarray:
    """A bound on that shift for each of a result's modes; infinite where none is known."""
    guide, fields, values = model.guide, result._fields, result.eigenvalues
    # Beside a metal a mode may carry next to no power, so that anything moves it far.
    if not model.round_wall or guide.curvature or (guide.potentials.real > guide.cutoff).any():
        return np.full(len(values), np.inf)
    mesh, block = fields.mesh, fields.placed(fields.basis @ fields.modes)
    wall = np.linalg.norm(mesh.root.x, axis=1).max()
    across, along = np.abs(factors(pml, wall)) if pml else (1, 1)
    rates, found = np.sqrt(abs(values - guide.potentials[-1])), np.zeros(len(values))
    for facet in np.flatnonzero(mesh.exterior.any(axis=0)).tolist():
        cells = mesh.exterior[:, facet]
        at = Quadrature(mesh, 2 * result.degree, cells, facet)
        off_mirrors = (abs(at.points()[..., guide.mirrors]) > 1e-9).all(axis=2)
        jets = [(abs(jet) ** 2).sum(axis=0) for jet in at.jets(fields.element, block[cells])]
        squares = jets[1] / rates
        if guide.vector:  # The two terms are those of H_z and of the H along the wall.
            squares = squares / across**2 + rates * (jets[0] + jets[3] / guide.cutoff**2)
        found += np.einsum("cp,cpm->m", at.weights * off_mirrors, squares)
    return MARGIN * total(model.comm, found) * across / along**2
