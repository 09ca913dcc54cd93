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
from eigcluster._algorithm.settings.limits import Limits
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import anywhere

_WIDTH = 0.9  # of a cell over its longest edge, with which the error of waves gives the bars
_COARSEST = 3e-3  # a relative bar that is still trusted
_FINEST = 0.35  # the radians across a cell for each degree, under which adaptivity takes over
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
        return cells * math.comb(degree + dim, dim) * _CLOSURE**mixed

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
    return level


def _halvings(level: Level, job: Job, known: np.ndarray, degree: int, finest: float) -> np.ndarray:
    """How often to halve each cell, so that the mean error over the waves' area meets the goal."""
    center, radius = window(level, job.region, known)
    waves, tol = level.medium.waves(center, radius), job.goal.tol or _COARSEST
    allowed = min(tol**2 if job.goal.kind == "gap" else tol, _COARSEST)
    phases, shares = _WIDTH * level.widths * waves.typical, level.triangulation.volumes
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
