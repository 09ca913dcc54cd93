"""The size of a waveguide mode's correction. Not collective.

A correction (e, phi) moves the eigenvalue by a - lambda b of it with itself. That is indefinite, so
each of its terms is bounded, and the product of e and grad phi is split evenly in each cell.
"""

import numpy as np

from eigcluster._discretizations.blocks import squares
from eigcluster._discretizations.jets import Quadrature
from eigcluster._discretizations.level import Level
from eigcluster._parallel.memory import chunks
from eigcluster._problems.pml import jacobians


def modal_coordinates(level: Level, near: complex, block: np.ndarray) -> np.ndarray:
    """Weighted values at quadrature points, for a block of the rich element."""
    rich, pml, cutoff = level.forms.rich, level.pencil.pml, level.pencil.cutoff
    well, found = level.medium.means[0, :, 0, 0], []
    assert cutoff
    for cells in chunks(len(block), 8 * block.shape[1] * block.shape[2]):
        at = Quadrature(level.triangulation, 2 * rich.embedded_superdegree - 2, cells)
        e, curl, phi, slope = at.jets(rich, block[cells])
        weights = at.weights
        if pml:
            J = jacobians(pml, at.points())
            det, inverse = abs(np.linalg.det(J)), np.linalg.inv(J)
            e, slope = (np.einsum("cpij,jcpm->icpm", inverse, x) for x in (e, slope))
            curl, weights = curl / det[..., None], weights * det
        found.append([_rows(np.sqrt(weights)[..., None] * x) for x in (e, curl, phi, slope)])
    e, curl, phi, slope = (np.concatenate(rows) for rows in zip(*found, strict=True))
    ratios = np.log(squares(slope) + 1e-290) - np.log(squares(e) + 1e-290)
    split = np.exp(ratios.sum(axis=1) / (2 * max(block.shape[2], 1))).clip(level.scale, 1e50)
    sizes = abs(well - near) + split, 1, abs(1 - well / cutoff), 1 / split + 1 / cutoff
    pieces = zip(sizes, (e, curl, phi, slope), strict=True)
    return np.hstack([np.sqrt(np.reshape(size, (-1, 1, 1))) * rows for size, rows in pieces])


def _rows(jets: np.ndarray) -> np.ndarray:
    components, cells, points, m = jets.shape
    return jets.swapaxes(0, 1).reshape(cells, components * points, m)
