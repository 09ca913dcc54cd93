"""Vertices at which stiff materials touch, where a richer element sees little of the error."""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eigcluster._discretizations.level import Level
from eigcluster._domains.simplices import entities, row_numbers
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import Exchange, route, total, transpose_counts
from eigcluster._parallel.directory import Directory

_CONTRAST = 4  # under it a cross point is milder than a crack, which the bars' margin covers
_COVERED = 1.2  # the shortfall of an estimate that the margin takes up


def shortfall(level: Level) -> np.ndarray:
    """For each cell, the true error's square over what the rich element can find. Collective.

    Where stiff sectors meet only in a vertex or an edge, or a soft one parts them from a Dirichlet
    side, Kellogg's exponent of the mode is 4 / pi arctan(sqrt(soft / stiff)). The error's square
    then falls with the degree only by four times that power.
    """
    mesh, medium, ids = level.triangulation, level.medium, level.triangulation.vertex_ids
    # A kernel's fields, such as the gradients in Maxwell's equations, feel b as their stiffness.
    own = abs(medium.means[1]).max(axis=(1, 2)) if medium.has_kernel else abs(medium.stiffness[0])
    own = np.log(own + 1e-100)
    if total(
        mesh.comm, [own.max(initial=-np.inf), -own.min(initial=np.inf)], MPI.MAX
    ).sum() < np.log(_CONTRAST):
        return np.ones(mesh.num_cells)
    facets = np.sort(ids[:, entities(mesh.dim, mesh.dim - 1)], axis=2)
    if mesh.root.periodicity:  # Sectors may meet across the cell's sides.
        ids, joined = mesh.orbits(0).least(ids), mesh.orbits(mesh.dim - 1).numbers[..., None]
        facets = np.where(joined < 0, facets, -1 - joined)
    vertices = Directory(mesh.comm, ids)
    extremes = vertices.reduce(np.maximum, np.c_[own, -own][:, None].repeat(ids.shape[1], axis=1))
    high, low = extremes[..., 0], -extremes[..., 1]
    jumps, held = high - low > np.log(_CONTRAST), level.data.dirichlet.max(axis=2)
    crossed = _crossed(mesh, jumps, ids, facets, jumps & (2 * own[:, None] > high + low), held)
    exponents = np.where(crossed, 4 / np.pi * np.arctan(np.exp((low - high) / 2)), np.inf)
    exponents = exponents.min(axis=1)
    left = (level.degree / (level.degree + level.forms.enrichment)) ** (4 * exponents)
    return np.maximum(1 / (_COVERED * (1 - left) + 1e-12), 1)


def _crossed(
    mesh: Triangulation, jumps: np.ndarray, ids: np.ndarray, *columns: np.ndarray
) -> np.ndarray:
    """Which of the cells' vertices have several sectors. Each rank looks at a range of them."""
    comm = mesh.comm
    starts = mesh.num_vertices_global * np.arange(comm.size + 1) // comm.size
    homes = starts.searchsorted(ids[jumps], side="right") - 1
    homes, cells = np.unique([homes, jumps.nonzero()[0]], axis=1)
    sent = np.bincount(homes, minlength=comm.size)
    counts = sent, transpose_counts(comm, sent)
    around, *rest = (route(comm, column[cells], *counts) for column in (ids, *columns))
    vertices, around = np.unique(around, return_inverse=True)
    several = vertices[_sectors(len(vertices), around, *rest) > 1]
    crossed = np.isin(np.arange(starts[comm.rank], starts[comm.rank + 1]), several)
    return Exchange(comm, starts, np.where(jumps, ids, -1)).gather(crossed)


def _sectors(
    count: int, cells: np.ndarray, facets: np.ndarray, stiff: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """At each vertex, the sets of stiff cells that facets join. Dirichlet facets count as one."""
    dim = cells.shape[1] - 1
    # The graph's nodes are the cells' corners, the facets' corners, and a ground for each vertex.
    local = entities(dim, dim - 1)
    corners, vertices = np.arange(cells.size).reshape(cells.shape)[:, local], cells[:, local]
    facets = row_numbers(facets.reshape(-1, dim)).repeat(dim)
    hinges = cells.size + row_numbers(np.c_[facets, vertices.ravel()]).reshape(vertices.shape)
    ground, joins = cells.size + hinges.size + vertices, stiff[:, local]
    links = np.c_[[corners[joins], hinges[joins]], [ground[held].ravel(), hinges[held].ravel()]]
    size = cells.size + hinges.size + count
    _, labels = connected_components(
        coo_array((np.ones(links.shape[1]), tuple(links)), (size, size))
    )
    at = np.r_[vertices[joins], vertices[held].ravel()]
    return np.bincount(at[np.unique(labels[links[0]], return_index=True)[1]], minlength=count)
