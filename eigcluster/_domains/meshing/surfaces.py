"""How far a solid's bent faces are from Gmsh's current model, and what brings them closer.

Nothing here is collective.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import gmsh
import numpy as np

from eigcluster._domains.correction import Correction
from eigcluster._domains.meshing.bends import Bend, inner_points, placed
from eigcluster._domains.meshing.projection import off_poles, projected
from eigcluster._domains.shape import ROUND_OFF
from eigcluster._domains.simplices import (
    edge_lengths,
    entities,
    facets_of,
    first_of_each,
    lattice,
    match,
    row_numbers,
)

DEGREE = 12  # of the correction: it draws a sphere of 12 edges to a turn to 11 digits
MARGIN = 1.5  # of the largest distance to the model over the largest that the samples show
SMOOTH = 1e-3  # of its size: a face that is further off, as at an apex, no polynomial mends
NEWTON = 6  # steps, after which a point that still moves is left to Gmsh
TANGENT = 0.05  # surfaces that meet at a smaller angle do not tell where their common curve is


def closest(dim: int, tag: int, points: np.ndarray) -> np.ndarray:
    """The nearest points on a curve or surface to those (patches, n, 3) of small patches."""
    if dim == 2 and _is_spline(tag):
        return _feet(tag, points)[0]
    return projected(dim, tag, points)


def is_discrete(dim: int, tag: int) -> bool:
    """Whether an entity of the model is only a mesh."""
    return gmsh.model.getType(dim, tag).startswith(("Discrete", "Partition"))


def _is_spline(surface: int) -> bool:
    return bool(re.search("BSpline|Bezier|Revolution|Extrusion", gmsh.model.getType(2, surface)))


def _feet(surface: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `closest` points on a surface, and their parameters.

    On a spline Gmsh searches anew for each, which takes thirty times as long as Newton's method
    from the middle of the patch.
    """
    model, flat = gmsh.model, points.reshape(-1, 3)
    parameters, lost = np.empty((len(flat), 2)), np.ones(len(flat), bool)
    if _is_spline(surface):
        starts = model.getClosestPoint(2, surface, points.mean(axis=1).ravel())[1].reshape(-1, 2)
        parameters = np.repeat(starts, points.shape[1], axis=0)
        for _ in range(NEWTON):
            misses = flat - model.getValue(2, surface, parameters.ravel()).reshape(-1, 3)
            tangents = model.getDerivative(2, surface, parameters.ravel()).reshape(-1, 2, 3)
            metric = tangents @ tangents.mT
            metric += (ROUND_OFF * metric.max(axis=(1, 2), keepdims=True) + 1e-300) * np.eye(2)
            steps = np.linalg.solve(metric, tangents @ misses[..., None])
            parameters = np.clip(
                parameters + steps[..., 0], *model.getParametrizationBounds(2, surface)
            )
        lost = ~(np.linalg.norm(tangents.mT @ steps, axis=(1, 2)) < 1e-10 * np.ptp(flat))
    if lost.any():
        parameters[lost] = model.getClosestPoint(2, surface, flat[lost].ravel())[1].reshape(-1, 2)
    feet = off_poles(surface, flat, model.getValue(2, surface, parameters.ravel()).reshape(-1, 3))
    return feet.reshape(points.shape), parameters.ravel()


def _on_surfaces(curve: int, points: np.ndarray) -> np.ndarray:
    """Where the surfaces beside a curve meet. The curve is often only a spline close to that."""
    normals, offsets, flat = [], [], points.reshape(-1, 3)
    for tag in np.unique(gmsh.model.getAdjacencies(1, curve)[0]):
        if not is_discrete(2, tag):
            near, parameters = _feet(tag, points)
            normals.append(np.nan_to_num(gmsh.model.getNormal(tag, parameters)).reshape(-1, 3))
            offsets.append(np.vecdot(near.reshape(-1, 3) - flat, normals[-1]))
    if not normals:
        return points
    steps = np.linalg.pinv(np.stack(normals, axis=1), TANGENT) @ np.transpose(offsets)[..., None]
    return points + steps.reshape(points.shape)


@dataclass(frozen=True)
class Patches:
    """Edges or faces of the mesh, and the curve or surface of the model that each lies on."""

    dim: int
    nodes: np.ndarray
    tags: np.ndarray

    @classmethod
    def of(cls, dim: int, nodes: dict[int, np.ndarray]) -> "Patches":
        """From those on each curve or surface."""
        rows = np.vstack([np.zeros((0, dim + 1), np.int64), *nodes.values()])
        return cls(dim, rows, np.repeat(np.array([*nodes], int), list(map(len, nodes.values()))))

    def __getitem__(self, rows: np.ndarray) -> "Patches":
        return Patches(self.dim, self.nodes[rows], self.tags[rows])

    def misses(self, points: np.ndarray) -> np.ndarray:
        """From points (patches, n, 3) to the model."""
        near = np.empty(points.shape)
        for tag in np.unique(self.tags):
            own = closest(self.dim, tag, points[self.tags == tag])
            near[self.tags == tag] = _on_surfaces(tag, own) if self.dim == 1 else own
        return near - points

    def gaps(self, x: np.ndarray, bends: list[Bend]) -> np.ndarray:
        """A bound on each one's distance from the model."""
        # No node of either fit is among these points.
        samples = lattice(self.dim, 9 if self.dim == 2 else 13, boundary=False)
        misses = self.misses(placed(x, self.nodes, samples, bends))
        return MARGIN * np.linalg.norm(misses, axis=2).max(axis=1)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """The longest edge of each."""
        return edge_lengths(x[self.nodes]).max(axis=1)

    def correction(self, x: np.ndarray, bends: list[Bend]) -> Bend:
        """What brings them from there onto the model."""
        inner = inner_points(self.nodes.shape[1], DEGREE)
        return Bend.through(DEGREE, self.nodes, self.misses(placed(x, self.nodes, inner, bends)))


def closer(
    x: np.ndarray,
    cells: np.ndarray,
    bends: list[Bend],
    rims: Patches,
    faces: Patches,
    with_images: Callable[[Bend], Bend] | None,
) -> tuple[np.ndarray, Correction | None]:
    """The `Shape.gaps` that these bends leave, and their correction, if that gains anything.

    ``rims`` are the edges on curves that are not straight, and ``faces`` those on curved surfaces.
    A periodic cell gives each rim's bend to its images too.
    """
    rim_gaps, face_gaps = rims.gaps(x, bends), faces.gaps(x, bends)
    gaps, noise = _on_facets(cells, rims, rim_gaps, faces, face_gaps), ROUND_OFF * abs(x).max()
    if gaps.max() <= 100 * noise:
        return gaps, None
    smooth = face_gaps < SMOOTH * faces.sizes(x)
    rough = _edges(faces[~smooth]).nodes
    mended = rims[(rim_gaps < SMOOTH * rims.sizes(x)) & (match(rough, rims.nodes) < 0)]
    shifts = np.zeros(x.shape)
    if with_images is None:  # The vertices of joined sides must stay opposite each other.
        shifts[mended.nodes] = mended.misses(x[mended.nodes])
        shifts[abs(shifts).max(axis=1) < 10 * noise] = 0
    x, on_rims = x + shifts, mended.correction(x + shifts, bends)
    on_rims = with_images(on_rims) if with_images else on_rims
    # An edge on a curve is bent already, or is straight.
    inner = _edges(faces[smooth])
    inner = inner[match(np.vstack([rough, on_rims.nodes, _borders(faces)]), inner.nodes) < 0]
    on_edges = on_rims.joined(inner.correction(x, bends))
    on_faces = faces[smooth].correction(x, [*bends, on_edges])
    bends = [*bends, on_edges, on_faces]
    left = _on_facets(cells, rims, rims.gaps(x, bends), faces, faces.gaps(x, bends))
    if np.log(left + noise).sum() > np.log(gaps + noise).sum() - np.count_nonzero(gaps > noise):
        return gaps, None
    bent = np.isin(cells, np.r_[on_edges.nodes.ravel(), on_faces.nodes.ravel()]).sum(axis=1) >= 2
    roots = np.flatnonzero(bent | shifts[cells].any(axis=(1, 2)))
    return gaps, Correction(roots, cells[roots], shifts[cells[roots]], (on_edges, on_faces), left)


def _edges(faces: Patches) -> Patches:
    """The edges of some faces, each once, with the surface of one face beside it."""
    edges = np.sort(faces.nodes[:, entities(2, 1)].reshape(-1, 2), axis=1)
    first = first_of_each(row_numbers(edges))
    return Patches(2, edges[first], faces.tags[first // 3])


def _borders(faces: Patches) -> np.ndarray:
    """The edges at which a surface ends."""
    edges = np.sort(faces.nodes[:, entities(2, 1)].reshape(-1, 2), axis=1)
    numbers = row_numbers(np.c_[edges, np.repeat(faces.tags, 3)])
    return edges[np.bincount(numbers)[numbers] == 1]


def _on_facets(
    cells: np.ndarray, rims: Patches, rim_gaps: np.ndarray, faces: Patches, face_gaps: np.ndarray
) -> np.ndarray:
    """For each facet of the cells, the largest gap of itself and of its edges."""
    facets = facets_of(cells)
    edges = facets[:, entities(2, 1)].reshape(-1, 2)
    of_edges = np.append(rim_gaps, 0)[match(rims.nodes, edges)].reshape(-1, 3).max(axis=1)
    own = np.append(face_gaps, 0)[match(faces.nodes, facets)]
    return np.maximum(of_edges, own).reshape(cells.shape)
