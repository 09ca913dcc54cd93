"""Functions on an interval as arrays to draw, from left to right, on rank 0. All is collective."""

import numpy as np

from eigcluster._domains.triangulation import Triangulation
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.rows import gathered

_POINTS = 20_000  # in a picture, if each cell can then have from 2 to 100


def curves(mesh: Triangulation, sampler: Sampler) -> tuple[np.ndarray, np.ndarray]:
    """Points, and there the values (points, components, functions). A jump has two points."""
    count = int(np.clip(_POINTS // mesh.num_cells_global, 2, 100))
    cells, reference = np.arange(mesh.num_cells), np.linspace(1e-9, 1 - 1e-9, count)[None, :, None]
    with shared_errors(mesh.comm):
        columns = mapped(mesh.mesh, cells, reference)[0], sampler(cells, reference)
    x, values = (gathered(mesh.comm, column) for column in columns)
    order = np.argsort(x, axis=None)
    return x.ravel()[order], values.reshape(x.size, *values.shape[2:])[order]


def steps(mesh: Triangulation, cell_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each cell, and its value at both."""
    ends, values = (gathered(mesh.comm, a) for a in (np.sort(mesh.vertices[..., 0]), cell_values))
    order = np.argsort(ends[:, 0])
    return ends[order].ravel(), values[order].repeat(2)
