"""The nearest points on the curves and surfaces of Gmsh's current model. Not collective.

Gmsh moves a point that is within an absolute 1e-7 of a curve's end, or of a sphere's pole, onto
that. For a body of micrometres that is drawn in metres, this is a part of its size.
"""

import gmsh
import numpy as np

SNAP = 2e-7  # twice that distance
NEWTON = 6  # steps, which reach round-off from a tenth of the radius of curvature
_NOISE = 1e-12  # of the coordinates: a foot that is no further off keeps Gmsh's digits


def projected(dim: int, tag: int, points: np.ndarray) -> np.ndarray:
    """The feet of points (..., 3) on a curve or a surface."""
    flat = points.reshape(-1, 3)
    feet = gmsh.model.getClosestPoint(dim, tag, flat.ravel())[0].reshape(-1, 3)
    mend = _off_ends if dim == 1 else off_poles
    return mend(tag, flat, feet).reshape(points.shape)


def off_poles(tag: int, points: np.ndarray, feet: np.ndarray) -> np.ndarray:
    """The true feet of points (n, 3) on a surface, given Gmsh's."""
    if gmsh.model.getType(2, tag) != "Sphere":
        return feet
    poles = gmsh.model.getValue(2, tag, [0, -np.pi / 2, 0, np.pi / 2]).reshape(2, 3)
    rays = points - (center := poles.mean(axis=0))
    true = center + rays * (_lengths(poles[0] - center) / (_lengths(rays) + 1e-300))[:, None]
    moves = _lengths(true - feet)[:, None]
    return np.where((moves > _NOISE * abs(poles).max()) & (moves < SNAP), true, feet)


def _off_ends(tag: int, points: np.ndarray, feet: np.ndarray) -> np.ndarray:
    for end in np.ravel(gmsh.model.getParametrizationBounds(1, tag)):
        near = np.flatnonzero(_lengths(feet - gmsh.model.getValue(1, tag, [end])) < SNAP)
        if len(near):
            others = _along_curve(tag, points[near], end)
            nearer = _lengths(others - points[near]) < _lengths(feet[near] - points[near])
            feet[near[nearer]] = others[nearer]
    return feet


def _along_curve(tag: int, points: np.ndarray, start: float) -> np.ndarray:
    model, parameters = gmsh.model, np.full(len(points), start)
    for _ in range(NEWTON):
        misses = points - model.getValue(1, tag, parameters).reshape(-1, 3)
        tangents = model.getDerivative(1, tag, parameters).reshape(-1, 3)
        steps = np.vecdot(misses, tangents) / (np.vecdot(tangents, tangents) + 1e-300)
        parameters = np.clip(parameters + steps, *model.getParametrizationBounds(1, tag))
    return model.getValue(1, tag, parameters).reshape(-1, 3)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)
