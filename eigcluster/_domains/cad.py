"""Bend a straight mesh onto the curves and surfaces of Gmsh's current model. Not collective.

An edge or face with barycentric coordinates l is displaced by prod(l) g(l), with a polynomial g
that interpolates the model. The same formula, extended into the cells around it, vanishes on
their other edges or faces and is as smooth as the model, so high degrees converge at full rate.
"""

from dataclasses import dataclass

import gmsh
import numpy as np

from eigcluster._domains.elements import Elements, kind_of
from eigcluster._domains.shape import ROUND_OFF, Shape
from eigcluster._domains.simplices import (
    barycentric,
    entities,
    first_of_each,
    lagrange,
    lattice,
    match,
    polynomials,
    row_numbers,
)

DEGREES = {2: 8, 3: 6}  # of curved cells, by dimension

MARGIN = 1.5  # of the largest distance to the model over the largest that the samples show


@dataclass(frozen=True)
class Curve:
    """The mesh of a model curve: the nodes (edges, 2) of its edges, and their parameters."""

    tag: int
    straight: bool
    nodes: np.ndarray
    parameters: np.ndarray

    def points(self, weights: np.ndarray) -> np.ndarray:
        """The points (edges, n, 3) at the barycentric coordinates (n, 2) of each edge."""
        parameters = self.parameters @ weights.T
        return gmsh.model.getValue(1, self.tag, parameters.ravel()).reshape(*parameters.shape, 3)


@dataclass(frozen=True)
class Bend:
    """Displacements of edges or faces: their nodes, and the coefficients (n, basis, 3) of g."""

    degree: int
    nodes: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def through(cls, degree: int, nodes: np.ndarray, moves: np.ndarray) -> "Bend":
        """Interpolate the ``moves`` (n, points, 3) of the `_inner_points`."""
        table = _bubbles(degree, _inner_points(nodes.shape[1], degree))
        return cls(degree, nodes, np.linalg.inv(table) @ moves)

    def at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The displacements (cells, n, 3) at barycentric ``points`` of any simplices.

        Both ``self.nodes`` and ``cells`` may list their vertices in any order.
        """
        moves = np.zeros((len(cells), len(points), 3))
        for local in entities(cells.shape[1] - 1, self.nodes.shape[1] - 1):
            found = match(self.nodes, cells[:, local])
            hit = np.flatnonzero(found >= 0)
            places = (self.nodes[found[hit], :, None] == cells[hit, None, :]).argmax(axis=2)
            for place in np.unique(places, axis=0):
                alike = hit[(places == place).all(axis=1)]
                table = _bubbles(self.degree, points[:, place])
                moves[alike] += table @ self.coefficients[found[alike]]
        return moves


def is_discrete(dim: int, tag: int) -> bool:
    """Whether an entity of the model is only a mesh."""
    return gmsh.model.getType(dim, tag).startswith(("Discrete", "Partition"))


def model_curves(elements: Elements) -> list[Curve]:
    """The meshed curves that have a CAD description."""
    curves = []
    for _, tag in gmsh.model.getEntities(1):
        nodes = _simplices(elements, 1, tag)
        nodes = nodes[nodes[:, 0] != nodes[:, 1]]
        if len(nodes) and not is_discrete(1, tag):
            straight = gmsh.model.getType(1, tag) == "Line"
            curves.append(Curve(tag, straight, nodes, _parameters(elements, tag, nodes)))
    return curves


def fit_curve(curve: Curve, x: np.ndarray, degree: int) -> tuple[Bend, np.ndarray]:
    """The displacements of a curve's edges, and each edge's distance from the curve."""
    inner, ends = _inner_points(2, degree), curve.points(np.eye(2))
    bend = Bend.through(degree, curve.nodes, curve.points(inner) - inner @ ends)
    samples = lattice(1, 5 * degree)
    true = curve.points(samples)
    gaps = samples @ x[curve.nodes] + _bubbles(degree, samples) @ bend.coefficients - true
    # A gap along the curve changes only its parametrisation, to first order.
    parameters = (curve.parameters @ samples.T).ravel()
    tangents = gmsh.model.getDerivative(1, curve.tag, parameters).reshape(true.shape)
    speeds = np.maximum(np.linalg.norm(tangents, axis=2), np.finfo(float).tiny)
    across = np.linalg.norm(np.cross(gaps, tangents), axis=2) / speeds
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1, keepdims=True)
    return bend, MARGIN * (across + (gaps**2).sum(axis=2) / lengths).max(axis=1)


def fit_model(elements: Elements, cells: np.ndarray, curves: list[Curve]) -> Shape:
    """The shape of these cells in the model."""
    x, dim = elements.x, elements.dim
    degree = DEGREES[dim]
    fits = [fit_curve(curve, x, degree) for curve in curves if not curve.straight]
    bends = [bend for bend, _ in fits]
    error = max((errors.max() for _, errors in fits), default=0.0)
    if dim == 3:
        settled = np.vstack([np.zeros((0, 2), np.int64), *(curve.nodes for curve in curves)])
        rims = _joined(bends)
        for _, tag in gmsh.model.getEntities(2):
            faces = _simplices(elements, 2, tag)
            if len(faces) and gmsh.model.getType(2, tag) != "Plane" and not is_discrete(2, tag):
                more, distance = _fit_surface(tag, x, faces, settled, rims)
                bends, error = bends + more, max(error, distance)
    if not bends:
        return Shape.straight(dim)
    bent = np.concatenate([bend.nodes.ravel() for bend in bends])
    near = np.flatnonzero(np.isin(cells, bent).sum(axis=1) >= 2)
    points = barycentric(lagrange(dim, degree).points)
    moves = sum(bend.at(cells[near], points) for bend in _joined(bends))
    largest = np.abs(moves).max(axis=(1, 2), initial=0)
    curved = largest > ROUND_OFF * np.abs(x[cells]).max()
    if not curved.any():
        return Shape.straight(dim, error)
    return Shape(degree, near[curved], np.asarray(moves)[curved, :, :dim], float(error))


def _fit_surface(
    tag: int, x: np.ndarray, faces: np.ndarray, settled: np.ndarray, rims: list[Bend]
) -> tuple[list[Bend], float]:
    """Bend a surface's faces and those edges that no curve has settled; also give the error."""

    def closest(points: np.ndarray) -> np.ndarray:
        return gmsh.model.getClosestPoint(2, tag, points.ravel())[0].reshape(points.shape)

    def placed(simplices: np.ndarray, points: np.ndarray, bends: list[Bend]) -> np.ndarray:
        return points @ x[simplices] + sum(bend.at(simplices, points) for bend in bends)

    def fitted(simplices: np.ndarray, known: list[Bend]) -> Bend:
        # Chords projected straight onto the surface are parametrised too unevenly to interpolate
        # well. Projecting a fit of lower degree instead gains digits.
        guess: list[Bend] = []
        for degree in (3, DEGREES[3]):
            inner = _inner_points(simplices.shape[1], degree)
            base = placed(simplices, inner, known)
            start = placed(simplices, inner, known + guess)
            guess = [Bend.through(degree, simplices, closest(start) - base)]
        return guess[0]

    edges = np.sort(faces[:, entities(2, 1)].reshape(-1, 2), axis=1)
    edges = edges[first_of_each(row_numbers(edges))]
    edges = edges[match(settled, edges) < 0]
    bends = [fitted(edges, [])] if len(edges) else []
    bends.append(fitted(faces, rims + bends))
    samples = placed(faces, lattice(2, DEGREES[3] + 1), rims + bends)
    return bends, MARGIN * float(np.linalg.norm(closest(samples) - samples, axis=2).max())


def _inner_points(num_vertices: int, degree: int) -> np.ndarray:
    return lattice(num_vertices - 1, degree, boundary=False)


def _bubbles(degree: int, weights: np.ndarray) -> np.ndarray:
    """A basis of the functions prod(l) g(l), given an edge's or face's own coordinates l."""
    count = weights.shape[1]
    projected = weights + (1 - weights.sum(axis=1, keepdims=True)) / count
    return weights.prod(axis=1, keepdims=True) * polynomials(degree - count, projected)


def _joined(bends: list[Bend]) -> list[Bend]:
    """The same displacements as one bend of edges and one of faces."""
    kinds = ([bend for bend in bends if bend.nodes.shape[1] == count] for count in (2, 3))
    return [
        Bend(
            alike[0].degree,
            np.concatenate([bend.nodes for bend in alike]),
            np.concatenate([bend.coefficients for bend in alike]),
        )
        for alike in kinds
        if alike
    ]


def _simplices(elements: Elements, dim: int, tag: int) -> np.ndarray:
    """The vertices of the elements of a curve or surface."""
    types, _, nodes = gmsh.model.mesh.getElements(dim, tag)
    if len(types) == 0:
        return np.zeros((0, dim + 1), np.int64)
    return elements.rows(nodes[0].reshape(-1, len(kind_of(int(types[0])).reference))[:, : dim + 1])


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
