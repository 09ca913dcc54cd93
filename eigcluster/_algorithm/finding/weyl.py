"""How many eigenvalues a region holds, by Weyl's law: a guide, and no count. All is collective."""

import math

import numpy as np

from eigcluster._algorithm.finding.survey import window
from eigcluster._discretizations.level import Level
from eigcluster._spectral.regions import Nearest, Region

# By dimension: a compact shape's Dirichlet boundary holds back so many times N^(1 - 1/dim) of N.
_BOUNDARY = {1: 0.5, 2: 1.2, 3: 2.0}
_HALVINGS = 26  # of the range of a radius's logarithm, which is 2^-20 to 2^60 times the scale


def weyl_count(level: Level, center: complex, radius: float) -> float:
    """The plane waves whose values lie in a disc. A PML turns its own away, and is left out."""
    branches, mesh = level.medium.branches, level.triangulation
    middle = branches.slope * center + branches.intercept
    half = np.sqrt((abs(radius * branches.slope) ** 2 - middle.imag**2).clip(0))
    low, high = ((middle.real + x).clip(0) ** (mesh.dim / 2) for x in (-half, half))
    ball = (4 * np.pi) ** (-mesh.dim / 2) / math.gamma(mesh.dim / 2 + 1)
    density = np.median((high - low).sum(axis=3).min(axis=2), axis=1)
    if level.pencil.pml:
        density *= level.medium.damped(center, radius).min(axis=1) > 0
    return ball * float(level.sum(mesh.volumes * density))


def expected_count(level: Level, region: Region, known: np.ndarray) -> float:
    """Of the values in the region's disc: those that are ``known``, and else Weyl's estimate."""
    if isinstance(region, Nearest):
        return region.count
    center, radius = window(level, region, known)
    if len(known):
        return int((abs(known - center) <= radius).sum())
    return weyl_count(level, center, radius)


def expected_edge(level: Level, region: Region) -> np.ndarray | None:
    """A value on the edge of a `Nearest`, or None if the law knows none. Others need no value."""
    if not isinstance(region, Nearest):
        return np.zeros(0, complex)
    dim, (low, high) = level.triangulation.dim, (-20.0, 60.0)
    wanted = region.count + _BOUNDARY[dim] * region.count ** (1 - 1 / dim)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = weyl_count(level, region.target, level.scale * 2**middle) >= wanted
        low, high = (low, middle) if enough else (middle, high)
    return np.array([region.target + level.scale * 2**high + 0j]) if high < 60 else None
