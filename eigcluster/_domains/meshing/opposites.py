"""Give opposite sides of the current model's periodic cell the same mesh. Nothing is collective.

Gmsh's own periodic meshing would change the model, and needs sides that are cut into the same
curves and faces. A seam of a sphere, or an inclusion that ends at a side, is on one side only.
"""

import gmsh
import numpy as np
from scipy.spatial import KDTree

from eigcluster._domains.faults import cells_near
from eigcluster._domains.joining import ALIKE, lattice_steps
from eigcluster._domains.meshing import cad
from eigcluster._domains.meshing.elements import current_elements
from eigcluster._domains.shape import Shape
from eigcluster._domains.simplices import determinants

_CROWDED = 0.6  # of its shortest edge: a node gives way to another side's that is this near
_SAME = 1e-13  # of the model's size: nodes that need not be moved
_SAMPLES = 64  # points on a curve, from the nearest of which Newton's method starts


def match_curves(periods: np.ndarray) -> None:
    """Put the same nodes on curves as on their images: all corners, and the finer side's others."""
    elements = current_elements()
    x, curves = elements.x, cad.model_curves(elements)
    vectors, size = _vectors(periods, x), np.ptp(x, axis=0).max()
    edges, spacing = np.vstack([curve.nodes for curve in curves]), np.full(len(x), np.inf)
    np.minimum.at(spacing, edges, np.linalg.norm(np.diff(x[edges], axis=1), axis=2))
    nodes = np.unique(edges)
    images, sources = (x[nodes] + vectors[:, None]).reshape(-1, 3), np.tile(nodes, len(vectors))
    offered = {}  # for each curve that has images on it: nodes, and their parameters and places
    for curve in curves:
        found, parameters = _on_curve(curve.tag, images, ALIKE * size)
        if len(found):
            own, first = np.unique(curve.nodes, return_index=True)
            parameters = np.r_[curve.parameters.flat[first], parameters]
            offered[curve.tag] = (
                np.r_[own, sources[found]],
                parameters,
                np.r_[x[own], images[found]],
            )

    kept = np.isin(np.arange(len(x)), elements.rows(gmsh.model.mesh.getNodes(0)[0]))
    shared = np.unique(np.concatenate([nodes[:0], *(own for own, _, _ in offered.values())]))
    # Of two sides that are as fine, the first wins as a whole.
    for node in shared[np.argsort(np.float32(spacing[shared] / size).round(6), kind="stable")]:
        gaps = [
            np.linalg.norm(at[own == node, None] - at[kept[own]], axis=2).min(initial=np.inf)
            for own, _, at in offered.values()
        ]
        kept[node] |= min(gaps) > _CROWDED * spacing[node]
    for curve in (curve for curve in curves if curve.tag in offered):
        own, parameters, _ = offered[curve.tag]
        _replace_nodes(curve, parameters[kept[own]], size)


def _replace_nodes(curve: cad.Curve, parameters: np.ndarray, size: float) -> None:
    """Mesh a curve at these parameters, some of which are the same point."""
    before = np.unique(curve.parameters)
    parameters = np.unique(np.r_[before[[0, -1]], parameters])
    points, old = _points(curve.tag, parameters), _points(curve.tag, before)
    apart = np.linalg.norm(np.diff(points, axis=0), axis=1) > ALIKE * size
    inner = 1 + np.flatnonzero(apart)[:-1]
    if len(inner) != len(old) - 2 or (abs(points[inner] - old[1:-1]) > _SAME * size).any():
        cad.set_nodes(curve.tag, np.r_[before[0], parameters[inner], before[-1]])


def _points(curve: int, parameters: np.ndarray) -> np.ndarray:
    return gmsh.model.getValue(1, curve, parameters).reshape(-1, 3)


def _on_curve(curve: int, points: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Which points lie on a curve, and their parameters. Gmsh's own search is for single points."""
    (low,), (high,) = gmsh.model.getParametrizationBounds(1, curve)
    starts = low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    samples = _points(curve, starts)
    distances, nearest = KDTree(samples).query(points)
    near = np.flatnonzero(distances <= np.linalg.norm(np.diff(samples, axis=0), axis=1).max())
    t, points = starts[nearest[near]], points[near]
    if not len(near):
        return near, t
    for _ in range(6):
        tangents = gmsh.model.getDerivative(1, curve, t).reshape(-1, 3)
        steps = np.vecdot(points - _points(curve, t), tangents)
        t = np.clip(t + steps / (np.vecdot(tangents, tangents) + 1e-300), low, high)
    on = np.linalg.norm(points - _points(curve, t), axis=1) <= tolerance
    return near[on], t[on]


def match_faces(periods: np.ndarray) -> None:
    """Cover plane faces with the images of the triangles opposite, where the rims allow that."""
    elements = current_elements()
    x, faces = elements.x, {f: elements.simplices(2, f) for _, f in gmsh.model.getEntities(2)}
    vectors, tolerance = _vectors(periods, x), ALIKE * np.ptp(x, axis=0).max()
    triangles = np.vstack([*faces.values()])
    owners = np.repeat([*faces], [len(own) for own in faces.values()])
    areas = np.linalg.norm(_normals(x[triangles]), axis=1)
    copied: set[int] = set()
    replaced: list[int] = []
    # A large face may lie opposite several small ones.
    for face in sorted(faces, key=lambda face: -areas[owners == face].sum()):
        own = x[faces[face]]
        if face in copied or not len(own):
            continue
        frame = np.linalg.svd(own[0, 1:] - own[0, 0])[2].T  # two axes in the plane, and its normal
        flat, turned = (own - own[0, 0]) @ frame, (x - own[0, 0] + vectors[:, None]) @ frame
        if abs(flat[..., 2]).max() > tolerance:
            continue
        in_plane = (abs(turned[..., 2]) <= tolerance)[:, triangles].all(axis=2)
        step, source = np.nonzero(in_plane & ~np.isin(owners, replaced))
        moved = turned[step[:, None], triangles[source], :2]
        centres, flat = moved.mean(axis=1), flat[..., :2]
        point, cell, _ = cells_near(flat, Shape.straight(2), centres, 0)
        inside = np.unique(
            point[Shape.straight(2).distances(flat, cell, centres[point]) <= tolerance]
        )
        if np.isclose(areas[source[inside]].sum(), areas[owners == face].sum(), 100 * ALIKE, 0):
            corners = x[triangles[source[inside]]] + vectors[step[inside], None]
            flipped = determinants(moved[inside]) * determinants(flat[:1]) < 0
            corners[flipped] = corners[flipped, ::-1]
            # Gmsh refuses a face that it has made periodic itself, if its nodes are new ones.
            alike = KDTree(own.mean(axis=1)).query(corners.mean(axis=1))[0].max() <= tolerance
            if alike or _replace_triangles(face, corners, tolerance):
                copied.update(owners[source[inside]].tolist())
                replaced.append(face)


def _normals(corners: np.ndarray) -> np.ndarray:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _replace_triangles(face: int, corners: np.ndarray, tolerance: float) -> bool:
    """Mesh a face with these triangles (n, 3, 3), if they have all the nodes of its rim."""
    mesh, points = gmsh.model.mesh, corners.reshape(-1, 3)
    rim = np.setdiff1d(mesh.getElementsByType(2, face)[1], mesh.getNodes(2, face)[0])
    distances, nearest = KDTree([mesh.getNode(node)[0] for node in rim]).query(points)
    numbers, inner = rim[nearest].astype(np.int64), distances > tolerance
    if len(np.unique(numbers[~inner])) < len(rim):
        return False
    new, which = np.unique(points[inner], axis=0, return_inverse=True)
    first = mesh.getMaxNodeTag() + 1
    numbers[inner] = first + which.ravel()
    mesh.clear([(2, face)])
    if len(new):
        parameters = gmsh.model.getParametrization(2, face, new.ravel())
        mesh.addNodes(2, face, first + np.arange(len(new)), new.ravel(), parameters)
    mesh.addElementsByType(face, 2, [], numbers)
    return True


def _vectors(periods: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The lattice vectors (n, 3) that may take one of the points to another."""
    periods = np.pad(periods, [(0, 0), (0, 3 - periods.shape[1])])
    return lattice_steps(periods, x) @ periods
