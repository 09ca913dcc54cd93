"""Bend a straight mesh onto the curves and surfaces of Gmsh's current model. Not collective."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import gmsh
import numpy as np
from scipy.spatial import KDTree

from eigcluster._domains.faults import check_shape
from eigcluster._domains.joining import ALIKE, lattice_steps
from eigcluster._domains.meshing.bends import Bend, bubbles, inner_points, joined, placed
from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.meshing.projection import projected
from eigcluster._domains.meshing.strips import bend_strips
from eigcluster._domains.meshing.surfaces import MARGIN, Patches, closer, is_discrete
from eigcluster._domains.shape import ROUND_OFF, Shape
from eigcluster._domains.simplices import (
    barycentric,
    edge_lengths,
    entities,
    first_of_each,
    lagrange,
    lattice,
    match,
    row_numbers,
)

DEGREES = {2: 8, 3: 6}  # of curved cells, by dimension
LONG_ARCS = 12  # the degree that draws a quarter of a circle to round-off

# Distances to the model, over its diameter. Two splits bring an analytic curve to round-off, but
# at the knots of a spline each split gains only a digit.
ANALYTIC, PIECEWISE = 1e-13, 1e-10

FOLDING = 0.1  # det J over that of the straight cell, under which a cell's bends are eased
EASINGS = 8  # by a half each, of which the last leaves next to nothing


@dataclass(frozen=True)
class Curve:
    """The mesh of a model curve, with the nodes (edges, 2) of its edges."""

    tag: int
    straight: bool
    nodes: np.ndarray
    elements: Elements

    @cached_property
    def parameters(self) -> np.ndarray:
        """Of the nodes. Ask before the curve's mesh changes."""
        return _parameters(self.elements, self.tag, self.nodes)

    @cached_property
    def fit(self) -> tuple[Bend, np.ndarray]:
        """The `fit_curve` of the usual degree."""
        return fit_curve(self, DEGREES[self.elements.dim])

    def points(self, weights: np.ndarray) -> np.ndarray:
        """The points (edges, n, 3) at the barycentric coordinates (n, 2) of each edge."""
        parameters = self.parameters @ weights.T
        return gmsh.model.getValue(1, self.tag, parameters.ravel()).reshape(*parameters.shape, 3)


def model_curves(elements: Elements) -> list[Curve]:
    """The meshed curves that have a CAD description."""
    curves = []
    for _, tag in gmsh.model.getEntities(1):
        nodes = elements.simplices(1, tag)
        nodes = nodes[nodes[:, 0] != nodes[:, 1]]
        if len(nodes) and not is_discrete(1, tag):
            straight = gmsh.model.getType(1, tag) == "Line"
            curves.append(Curve(tag, straight, nodes, elements))
    return curves


def set_nodes(curve: int, parameters: np.ndarray) -> None:
    """Mesh a curve anew at these rising parameters, of which the outermost are its ends."""
    mesh, points = gmsh.model.mesh, gmsh.model.getValue(1, curve, parameters).reshape(-1, 3)
    mesh.clear([(1, curve)])
    ends, places, _ = mesh.getNodes(1, curve, True, False)
    gaps = np.linalg.norm(places.reshape(-1, 1, 3) - points[[0, -1]], axis=2)
    first, last = ends[gaps.argmin(axis=0)].tolist()
    inner = mesh.getMaxNodeTag() + np.arange(1, len(points) - 1)
    mesh.addNodes(1, curve, inner, points[1:-1].ravel(), parameters[1:-1])
    chain = np.r_[first, inner, last]
    mesh.addElementsByType(curve, 1, [], np.c_[chain[:-1], chain[1:]].ravel())


def fit_curve(curve: Curve, degree: int) -> tuple[Bend, np.ndarray]:
    """The displacements of a curve's edges, and each edge's distance from the curve."""
    inner, ends = inner_points(2, degree), curve.points(np.eye(2))
    bend = Bend.through(degree, curve.nodes, curve.points(inner) - inner @ ends)
    samples = lattice(1, 5 * degree)
    true = curve.points(samples)
    chords = samples @ curve.elements.x[curve.nodes]
    gaps = chords + bubbles(degree, samples) @ bend.coefficients - true
    # A gap along the curve changes only its parametrisation, to first order.
    parameters = (curve.parameters @ samples.T).ravel()
    tangents = gmsh.model.getDerivative(1, curve.tag, parameters).reshape(true.shape)
    speeds = np.maximum(np.linalg.norm(tangents, axis=2), np.finfo(float).tiny)
    across = np.linalg.norm(np.cross(gaps, tangents), axis=2) / speeds
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1, keepdims=True)
    return bend, MARGIN * (across + (gaps**2).sum(axis=2) / lengths).max(axis=1)


def fit_model(
    elements: Elements,
    cells: np.ndarray,
    curves: list[Curve],
    periods: Any,
    ease: float = 0,
    least: float = 0,
) -> Shape:
    """The shape of these cells in the model.

    In a solid, cells under the size ``ease`` that would fold are straightened until they do not.
    A shape whose det J is still under ``least`` is refused, before the time goes into measuring it.
    """
    x, bent = elements.x, [curve for curve in curves if not curve.straight]
    bends, error = _worst([curve.fit for curve in bent])
    settled = np.vstack([np.zeros((0, 2), np.int64), *(curve.nodes for curve in curves)])
    if elements.dim == 3:
        rims = Patches.of(1, {curve.tag: curve.nodes for curve in bent})
        return _fit_solid(elements, cells, rims, joined(bends), settled, periods, ease, least)
    if error > ANALYTIC * np.ptp(x, axis=0).max():
        longer = _worst([fit_curve(curve, LONG_ARCS) for curve in bent])
        if longer[1] < 0.01 * error:
            bends, error = longer
    if not bends:
        return Shape.straight(2)
    bends = joined(bends)
    shapes = [_extended(x[:, :2], cells, bends, error)]
    if strips := bend_strips(x, cells, bends[0], settled):
        shapes.insert(0, _extended(x[:, :2], cells, joined([*bends, strips[0]]), error, strips[1]))
    return max(shapes, key=lambda shape: shape.least_jacobians(x[cells, :2]).min(initial=0.5))


def _fit_solid(
    elements: Elements,
    cells: np.ndarray,
    rims: Patches,
    on_rims: list[Bend],
    settled: np.ndarray,
    periods: Any,
    ease: float,
    least: float,
) -> Shape:
    """The same in three dimensions, given the bends of the curves' edges."""
    x = elements.x
    with_images = partial(_with_images, x=x, periods=periods) if len(periods) else None
    on_rims = list(map(with_images, on_rims)) if with_images else on_rims
    surfaces = {
        tag: faces
        for _, tag in gmsh.model.getEntities(2)
        if len(faces := elements.simplices(2, tag))
        and gmsh.model.getType(2, tag) != "Plane"
        and not is_discrete(2, tag)
    }
    fits = (_fit_surface(tag, x, faces, settled, on_rims) for tag, faces in surfaces.items())
    if not (bends := joined(on_rims + [bend for fit in fits for bend in fit])):
        return Shape.straight(3)
    shape = _extended(x, cells, bends, 0.0)
    for _ in range(EASINGS if ease else 0):
        folded = cells[shape.curved[shape.least_jacobians(x[cells]) <= FOLDING]]
        if not len(folded := folded[edge_lengths(x[folded]).max(axis=1) < ease]):
            break
        for index, bend in enumerate(bends):
            count = bend.nodes.shape[1]
            eased = match(folded[:, entities(3, count - 1)].reshape(-1, count), bend.nodes) >= 0
            bends[index] = bend.scaled(np.where(eased, 0.5, 1))
        shape = _extended(x, cells, bends, 0.0)
    check_shape(x[cells], shape, least)
    gaps, correction = closer(x, cells, bends, rims, Patches.of(2, surfaces), with_images)
    return replace(shape, error=float(gaps.max()), gaps=gaps, correction=correction)


def _worst(fits: list[tuple[Bend, np.ndarray]]) -> tuple[list[Bend], float]:
    return [bend for bend, _ in fits], max((float(errors.max()) for _, errors in fits), default=0.0)


def _with_images(bend: Bend, x: np.ndarray, periods: np.ndarray) -> Bend:
    """The same bend on the edges opposite, where the model may have another curve, or none."""
    vectors = lattice_steps(periods, x) @ periods
    distances, images = KDTree(x).query(x[bend.nodes] + vectors[:, None, None])
    step, source = np.nonzero((distances <= ALIKE * np.ptp(x, axis=0).max()).all(axis=2))
    nodes = np.vstack([bend.nodes, images[step, source]])
    order = np.argsort(sources := np.r_[np.arange(len(bend.nodes)), source], kind="stable")
    chosen = order[first_of_each(row_numbers(np.sort(nodes[order], axis=1)))]
    return Bend(bend.degree, nodes[chosen], bend.coefficients[sources[chosen]])


def _extended(
    x: np.ndarray,
    cells: np.ndarray,
    bends: list[Bend],
    error: float,
    tips: np.ndarray | None = None,
) -> Shape:
    """The shape of the cells, given that of their edges and faces."""
    dim, degree = x.shape[1], bends[0].degree
    bent = np.concatenate([bend.nodes.ravel() for bend in bends])
    near = np.flatnonzero(np.isin(cells, bent).sum(axis=1) >= 2)
    points = barycentric(lagrange(dim, degree).points)
    tips = None if tips is None else tips[near]
    moves = np.sum([bend.at(cells[near], points, tips) for bend in bends], axis=0)
    curved = np.abs(moves).max(axis=(1, 2), initial=0) > ROUND_OFF * np.abs(x[cells]).max()
    if not curved.any():
        return Shape.straight(dim, error)
    return Shape(degree, near[curved], moves[curved, :, :dim], error)


def _fit_surface(
    tag: int, x: np.ndarray, faces: np.ndarray, settled: np.ndarray, rims: list[Bend]
) -> list[Bend]:
    """Bend a surface's faces, and those edges that no curve has settled."""

    def fitted(simplices: np.ndarray, known: list[Bend]) -> Bend:
        # Chords projected straight onto the surface are parametrised too unevenly to interpolate
        # well. Projecting a fit of lower degree instead gains digits.
        guess: list[Bend] = []
        for degree in (3, DEGREES[3]):
            inner = inner_points(simplices.shape[1], degree)
            base = placed(x, simplices, inner, known)
            start = placed(x, simplices, inner, known + guess)
            # Gmsh's own search, though slow on splines: stored checkpoints hash its digits.
            feet = projected(2, tag, start)
            guess = [Bend.through(degree, simplices, feet - base)]
        return guess[0]

    edges = np.sort(faces[:, entities(2, 1)].reshape(-1, 2), axis=1)
    edges = edges[first_of_each(row_numbers(edges))]
    edges = edges[match(settled, edges) < 0]
    bends = [fitted(edges, [])] if len(edges) else []
    return [*bends, fitted(faces, rims + bends)]


def _parameters(elements: Elements, tag: int, nodes: np.ndarray) -> np.ndarray:
    """The parameters on a curve of the ``nodes`` (edges, 2)."""
    numbers, x, known = gmsh.model.mesh.getNodes(1, tag)
    if len(known) != len(numbers):
        known = gmsh.model.getParametrization(1, tag, x)
    parameters = np.full(nodes.shape, np.nan)
    if len(numbers):
        found = match(elements.rows(numbers)[:, None], nodes.reshape(-1, 1)).reshape(nodes.shape)
        parameters[found >= 0] = known[found[found >= 0]]
    bounds = np.ravel(gmsh.model.getParametrizationBounds(1, tag))
    ends = gmsh.model.getValue(1, tag, bounds).reshape(2, 3)
    loose = np.argwhere(np.isnan(parameters))
    closed = len(np.unique(nodes[tuple(loose.T)])) == 1
    for edge, end in loose:
        if closed:
            # Both bounds give the same point, so the edge's other end decides.
            distances = np.abs(bounds - parameters[edge, 1 - end])
        else:
            distances = np.linalg.norm(ends - elements.x[nodes[edge, end]], axis=1)
        parameters[edge, end] = bounds[distances.argmin()]
    return parameters
