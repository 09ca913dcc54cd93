"""What the quadrature misses of the coefficients, as an error of eigenvalues. Not collective."""

import numpy as np

from eigcluster._discretizations.cell_form import jet_maps
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.geometry import Geometry, natural_jets, rule
from eigcluster._discretizations.level import Level
from eigcluster._domains.simplices import inverse_heights
from eigcluster._problems.parts import parts


def unseen_errors(
    level: Level, left: np.ndarray, right: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The medium's spots between left and right modes, by first-order perturbation: (cells, m)."""
    mesh, errors = level.triangulation, np.zeros((len(left), len(values)))
    for samples in (own for own in level.medium.samples if len(own.spots.owner)):
        spots, (forms, rows, columns) = samples.spots, samples.probe.places
        cells = samples.cells[spots.owner]
        measures = spots.share * mesh.volumes[cells]
        if samples.probe.side is not None:
            measures *= mesh.dim * inverse_heights(mesh.vertices[cells], samples.facet)
        y, x = (
            abs(_jets(level, cells, spots.points, block[cells], samples.probe.jets))
            for block in (left, right)
        )
        sizes = spots.excess[..., None] * abs(values) ** forms[:, None]
        np.add.at(
            errors, cells, measures[:, None] * (sizes * y[:, rows] * x[:, columns]).sum(axis=1)
        )
    return errors


def _jets(
    level: Level, cells: np.ndarray, points: np.ndarray, block: np.ndarray, count: int
) -> np.ndarray:
    """At one reference point in each of the cells: shape (cells, jets, m)."""
    mesh, element = level.triangulation, level.element
    block = turned(element, orientations(mesh.vertex_ids[cells]), block, "to reference")
    natural = {p: natural_jets(p, points).swapaxes(0, 1) @ block[:, p.span] for p in parts(element)}
    jets = np.zeros((len(cells), count, block.shape[2]), complex)
    for jet, terms in jet_maps(element, Geometry(mesh, cells, rule(mesh.dim, None))).items():
        jets[:, jet] = sum(factor * natural[part][:, k] for part, k, factor in terms)
    return jets
