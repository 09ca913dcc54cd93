"""Vertices at which stiff materials touch, where a richer element sees little of the error."""

from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eigcluster._discretizations.level import Level
from eigcluster._domains.simplices import entities, row_numbers
from eigcluster._parallel.collective import from_all, total

_CONTRAST = 4  # under it a cross point is milder than a crack, which the bars' margin covers
_COVERED = 1.5  # the shortfall of an estimate that the margin takes up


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
    extremes = np.full((mesh.num_vertices_global, 2), -np.inf)
    np.maximum.at(extremes, ids, np.c_[own, -own][:, None])
    high, low = (total(mesh.comm, extremes, MPI.MAX) * [1, -1]).T
    jumps: Any = high - low > np.log(_CONTRAST)
    near: Any = jumps[ids].any(axis=1)
    stiff = jumps[ids] & (2 * own[:, None] > high[ids] + low[ids])
    columns = ids[near], facets[near], stiff[near], level.data.dirichlet[near].any(axis=2)
    around = map(np.concatenate, zip(*from_all(mesh.comm, columns), strict=True))
    crossed = jumps & (_sectors(len(jumps), *around) > 1)
    exponents = np.where(crossed, 4 / np.pi * np.arctan(np.exp((low - high) / 2)), np.inf)[ids].min(
        axis=1
    )
    left = (level.degree / (level.degree + level.forms.enrichment)) ** (4 * exponents)
    return np.maximum(1 / (_COVERED * (1 - left) + 1e-12), 1)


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
