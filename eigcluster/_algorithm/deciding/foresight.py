"""The degree and the mesh that many short waves call for, before any solve. All is collective.

Many modes fill the domain alike, so their error is that of plane waves, and can be foreseen. The
bars still decide: a forecast that falls short only costs another mesh.
"""

import math

import numpy as np
from scipy.special import spherical_jn

from eigcluster._algorithm.finding.choice import MANY, may_slice
from eigcluster._algorithm.finding.survey import window
from eigcluster._algorithm.finding.weyl import expected_count, expected_edge
from eigcluster._algorithm.settings.goal import Job
from eigcluster._algorithm.settings.limits import Limits, halvings_left
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.directory import Directory

_WIDTHS = {1: 1.05, 2: 0.9, 3: 0.85}  # of a cell over its longest edge, as the bars of waves show
_COARSEST = 3e-3  # a relative bar that is still trusted
_FINEST = 0.35  # the radians across a cell for each degree, under which adaptivity takes over
_CORNER = 20.0  # a bar over the model of a corner's error, which is 5 to 17 in polygons
_LOWEST = 20.0  # about the least squared wavenumber of a mode, times its area
_SMOOTH = 4.0  # the exponent from which a corner does not matter
_LAYER = 2.5  # the cells that a halving toward a corner makes of each one there
_CLOSURE = 1.4  # the cost of the cells that join split ones to the rest


def many_edge(level: Level, job: Job) -> np.ndarray | None:
    """What stands in for the known values of a region that has many; None if it has few."""
    none = np.zeros(0, complex)
    if not may_slice(level, job) or expected_count(level, job.region, none) < MANY:
        return None
    return expected_edge(level, job.region)


def cheapest_degree(level: Level, job: Job, known: np.ndarray, degrees: range) -> int:
    """The one that meets the goal with the fewest coefficients, on the mesh that it needs."""
    dim = level.triangulation.dim

    def cost(degree: int) -> float:
        halvings = _halvings(level, job, known, degree, 0)
        # In 3D the loop refines, in smaller steps than a halving, and a higher degree spares it.
        if dim == 3:
            return degree if not anywhere(level.comm, halvings) else 100 - degree
        cells, mean = level.sum(np.c_[2.0 ** (dim * halvings), halvings])
        mixed = mean % level.triangulation.num_cells_global > 0
        layers = (_grading(level, job, known, degree) - halvings[:, None]).clip(0).sum(axis=1)
        return (cells * _CLOSURE**mixed + _LAYER * level.sum(layers)) * math.comb(degree + dim, dim)

    return min(degrees, key=cost)


def foreseen(level: Level, job: Job, known: np.ndarray, limits: Limits) -> Level:
    """The level refined for the goal. Triangles keep their shape, or they would gain far less."""
    mesh = level.triangulation
    while mesh.dim < 3:
        halvings = _halvings(level, job, known, level.degree, _FINEST)
        if not anywhere(level.comm, halvings):
            break
        mesh = mesh.refine(mesh.dim * (halvings > 0), 0, mesh.dim == 2)
        if limits.refuses(finer := level.on(mesh)):
            break
        level = finer
    if anywhere(level.comm, steps := _grading(level, job, known, level.degree)):
        graded = level.on(level.triangulation.refine(0, steps))
        return level if limits.refuses(graded) else graded
    return level


def _allowed(job: Job) -> float:
    return min((job.goal.tol or 1) ** (2 if job.goal.kind == "gap" else 1), _COARSEST)


def _grading(level: Level, job: Job, known: np.ndarray, degree: int) -> np.ndarray:
    """How often to halve the triangles at each of their vertices, for the corners' sake.

    Near a corner a mode goes like (k r)^a. What a polynomial misses of that goes like
    (k h / p^2)^(2 a), and counts for a square wavelength of the mode's whole area.
    """
    mesh, (center, radius) = level.triangulation, window(level, job.region, known)
    if mesh.dim != 2 or job.goal.tol is None:
        return np.zeros(mesh.vertex_ids.shape)
    exponents = corner_exponents(level)
    waves = [level.medium.waves(center + s * radius, 0).typical for s in (-1, 1)]
    area = level.sum(mesh.volumes * (waves[1] > 0)) + 1e-300
    squares = np.maximum(np.square(waves), _LOWEST / area)[..., None]
    missed = (squares * (mesh.sizes[:, None] / degree**2) ** 2) ** exponents
    errors = _CORNER * np.sin(np.pi * exponents) ** 2 * (missed / (squares * area)).max(axis=0)
    excess = np.maximum(errors * (waves[1] > 0)[:, None] / _allowed(job), 1)
    return np.minimum(np.ceil(np.log2(excess) / (2 * exponents)), halvings_left(level)[:, None])


def corner_exponents(level: Level) -> np.ndarray:
    """Laplace's at each triangle's vertices; 1 for those in no corner between straight sides."""
    mesh, x = level.triangulation, level.triangulation.vertices @ [1, 1j]
    angles = abs(np.angle((np.roll(x, 1, axis=1) - x) / (np.roll(x, 2, axis=1) - x)))
    facets = np.dstack([mesh.exterior, mesh.exterior & level.data.dirichlet.any(axis=2)])
    # A vertex lies on all facets of its cell but the one opposite.
    own = np.dstack([angles, facets.sum(axis=1, keepdims=True) - facets, 0 * angles])
    own[mesh.curved, :, 3] = 1
    angles, sides, held, curved = (
        Directory(mesh.comm, mesh.vertex_ids).reduce(np.add, own).transpose(2, 0, 1)
    )
    exponents = np.pi / angles / np.where(held == 1, 2, 1)
    return np.where((sides == 2) & (curved == 0), np.minimum(exponents, _SMOOTH), 1)


def _halvings(level: Level, job: Job, known: np.ndarray, degree: int, finest: float) -> np.ndarray:
    """How often to halve each cell, so that the mean error over the waves' area meets the goal."""
    waves, allowed = level.medium.waves(*window(level, job.region, known)), _allowed(job)
    mesh = level.triangulation
    phases, shares = _WIDTHS[mesh.dim] * level.widths * waves.typical, mesh.volumes
    shares = shares * (phases > 0) / (level.sum(shares * (phases > 0)) + 1e-300)
    halvings = np.zeros(len(phases), int)
    while True:
        own = phases / 2.0**halvings
        errors = _wave_error(own, degree) * (own > finest * degree)
        if (mean := level.sum(shares * errors)) <= allowed:
            return halvings
        halvings += errors > max(allowed, 0.01 * mean)


def _wave_error(phases: np.ndarray, degree: int) -> np.ndarray:
    """The share of a wave's energy that polynomials miss, by its Legendre series in a cell."""
    halves = np.minimum(phases / 2, degree)
    return sum((2 * n + 1) * spherical_jn(n, halves) ** 2 for n in (degree, degree + 1))
