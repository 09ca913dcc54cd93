"""Thin layers of cells where a mode dies out within a barrier or a metal. All is collective.

Behind a jump in the coefficients, a mode may fall off in a small part of a cell, and vary slowly
along the jump. No wave is shorter for that, so the cells may stay as long as they are.
"""

import numpy as np

from eigcluster._algorithm.finding.survey import window
from eigcluster._algorithm.settings.limits import Limits
from eigcluster._discretizations.fluxes import over_facets
from eigcluster._discretizations.level import Level
from eigcluster._domains.layers import in_layers, split
from eigcluster._domains.simplices import entities, inverse_heights
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.directory import Directory
from eigcluster._spectral.regions import Region

_JUMP = 10  # the rate of decay behind a front, over that before it
_STEEP = 3  # the decay lengths across a cell, for each degree, from which layers beat bisection
_DEPTHS = np.array([24.0, 10.0, 3.0])  # in decay lengths. Beyond the last, the mode is round-off.
_THINNEST = 1e-6  # a decay length over its cell's size, under which round-off would show


def with_skins(level: Level, region: Region, known: np.ndarray, limits: Limits) -> Level:
    """The level with layers behind each such jump, if it has any and the limits allow."""
    first, pencil = level.triangulation, level.pencil
    if first.dim == 1 or first.root.periodicity or not pencil.operator or pencil.long_cells:
        return level
    squares = level.medium.branches.squares(*window(level, region, known))
    rates = np.minimum(np.sqrt(-squares.max(axis=1).clip(max=0)), 1 / (_THINNEST * first.sizes))
    steep = rates * first.sizes > _STEEP * level.degree
    if not anywhere(level.comm, steep):
        return level
    own = np.tile(np.sqrt(abs(squares).max(axis=1))[:, None], first.dim + 1)
    across = over_facets(level.data, own) - own
    fronts = steep[:, None] & (rates[:, None] > _JUMP * across) & ~first.exterior
    fronts &= ~level.data.dirichlet[..., 0]
    if not anywhere(level.comm, fronts):
        return level

    mesh = split(first, _chords(first, fronts) & steep[:, None])
    rates, inner = (
        mesh.inherit(first, rates * steep),
        _on(mesh, mesh.inherit_facets(first, 1 * fronts), 0),
    )
    heights = 1 / np.transpose([inverse_heights(mesh.vertices, i) for i in range(mesh.dim + 1)])
    behind = (rates > 0) & inner.any(axis=1)
    sums = np.dstack([heights * rates[:, None], np.ones(heights.shape)]) * behind[:, None, None]
    depths, counts = np.moveaxis(Directory(mesh.comm, mesh.vertex_ids).reduce(np.add, sums), 2, 0)
    depths = np.where(inner, 0, (depths + 1e-9) / counts.clip(1))
    finer = level.on(in_layers(mesh, inner, depths, _DEPTHS))
    return level if limits.refuses(finer) else finer


def _on(mesh: Triangulation, facets: np.ndarray, dim: int) -> np.ndarray:
    """Which of each cell's vertices or edges lie on one of these facets, of any cell."""
    local = entities(mesh.dim, dim)
    # Facet i has all that do not have vertex i.
    apart = (local[..., None] != np.arange(mesh.dim + 1)).all(axis=1)
    keys = np.sort(mesh.vertex_ids[:, local], axis=2)
    return Directory(mesh.comm, keys, rows=True).reduce(np.logical_or, (facets > 0) @ apart.T)


def _chords(mesh: Triangulation, fronts: np.ndarray) -> np.ndarray:
    """The edges that leave a front and come back to one. Layers need a vertex in between."""
    return _on(mesh, fronts, 0)[:, entities(mesh.dim, 1)].all(axis=2) & ~_on(mesh, fronts, 1)
