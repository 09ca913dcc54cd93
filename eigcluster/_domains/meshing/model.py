"""Mesh Gmsh's current model, as coarsely as its geometry allows. Nothing here is collective."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

import gmsh
import numpy as np

from eigcluster._domains.joining import checked_periods
from eigcluster._domains.meshing import cad, opposites, sizes
from eigcluster._domains.meshing.elements import current_elements
from eigcluster._domains.meshing.session import options, session
from eigcluster._domains.root import Draft
from eigcluster._domains.shape import ROUND_OFF
from eigcluster._domains.simplices import determinants, edge_lengths, facets_of, match
from eigcluster._errors import InputError

SEGMENTS = 12  # edges to a full turn, with which degree 8 draws a circle to round-off
ROUNDS = 14  # of splitting edges in two dimensions
BUDGET = 20_000  # cells, beyond which only folded triangles are a reason for more
THIN_BUDGET = 3_000  # cells, beyond which thin ones stay: a cusp would take any number
THIN = 0.4  # a triangle's height over its longest edge; 0.5 is half a square
SQUEEZED = 0.3  # det J over that of the straight cell

SIMPLICES = {
    "General.NumThreads": 1,
    "Mesh.MaxNumThreads1D": 1,
    "Mesh.MaxNumThreads2D": 1,
    "Mesh.MaxNumThreads3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshOnlyEmpty": 0,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
}


def volume_of(draft: Draft) -> float:
    """The area or volume of the straight cells."""
    return np.abs(determinants(draft.x[draft.cells])).sum() / (2 if draft.x.shape[1] == 2 else 6)


def model_draft(h: float | None, periods: Any = None) -> tuple[Draft, bool]:
    """The current model's mesh, and whether the model had it already. The model does not change."""
    if not gmsh.isInitialized():
        raise InputError("Gmsh is not running on rank 0. Finalize it only after Domain.from_gmsh.")
    with session():
        dim = gmsh.model.getDimension()
        if dim < 2:
            raise InputError(
                "The Gmsh model has no surface or volume. Build it on rank 0, and call "
                "gmsh.model.occ.synchronize() or gmsh.model.geo.synchronize()."
            )
        parts = gmsh.model.getEntities(dim)
        bare = [tag for _, tag in parts if len(gmsh.model.mesh.getElementTypes(dim, tag)) == 0]
        if len(bare) == len(parts):
            with _mesh_put_aside():
                extent = _extent(dim)
                _check_sizes(h, extent, dim)
                fixed = _transfinite_curves(extent) if dim == 2 else ()
                return generate(h, extent, fixed, periods), False
        bare = [tag for tag in bare if not cad.is_discrete(dim, tag)]
        if bare:
            raise InputError(
                f"The Gmsh model is only partly meshed: entity {bare[0]} of dimension {dim} has no "
                "cells. Mesh all of it, or call gmsh.model.mesh.clear()."
            )
        draft = _current_draft(checked_periods(periods, dim))[0]
        sizes.check_count(h, sizes.least_size(volume_of(draft), dim, sizes.BISECTED))
        return draft, True


def generate(
    h: float | None, extent: np.ndarray, fixed: Collection[int] = (), periods: Any = None
) -> Draft:
    """Mesh the current model, which has no mesh, with sizes of at most about h and its own.

    ``extent`` has the sides of its bounding box. The ``fixed`` curves keep the edges that Gmsh
    gives them. Sides that the ``periods`` join get the same mesh.
    """
    dim = gmsh.model.getDimension()
    periods = checked_periods(periods, dim)
    diameter = float(np.linalg.norm(extent))
    size = min(diameter / (4 if dim == 2 else 3), np.inf if h is None else h)
    if dim == 2:
        with options(SIMPLICES | sizes.size_options(size, SEGMENTS)):
            return _triangulate(diameter, fixed, periods)
    # Gmsh offers no local control over a surface's mesh that would leave the model unchanged. Cells
    # that no finer mesh unfolds are eased: at once at an apex or in a large mesh, and else at last.
    tiny = size / SEGMENTS * sizes.has_apex()
    for ease, finer in product((tiny, np.inf), (1, 1.3, 1.7, 2.2, 3)):
        try:
            with options(SIMPLICES | sizes.size_options(size, finer * SEGMENTS)):
                _generate_solids(periods)
            if len(gmsh.model.mesh.getElementsByType(4)[0]) >= BUDGET:
                return _current_draft(periods, np.inf)[0]
            return _current_draft(periods, ease, cad.FOLDING * (finer < 3))[0]
        except InputError as error:
            failure = error
    raise failure


def _generate_solids(periods: np.ndarray) -> None:
    gmsh.model.mesh.clear()
    if len(periods):
        _generate(1)
        _generate_surfaces(periods)
        opposites.match_faces(periods)
    _generate(3)


def _check_sizes(h: float | None, extent: np.ndarray, dim: int) -> None:
    """Refuse sizes that would give too many cells, before Gmsh starts on them."""
    own = sizes.model_size(float(np.linalg.norm(extent)))
    if min(own, h or own) < sizes.least_size(extent[:dim].prod(), dim):
        # The model may fill little of its box.
        with options(sizes.UNSIZED):
            least = sizes.least_size(volume_of(generate(None, extent)), dim)
        gmsh.model.mesh.clear()
        sizes.check_count(h, least)
        sizes.check_count(own, least, "the model's points or Gmsh's options")


def _extent(dim: int) -> np.ndarray:
    """The sides of the model's bounding box."""
    if dim == 3:
        boxes = [gmsh.model.getBoundingBox(*volume) for volume in gmsh.model.getEntities(3)]
        return np.ptp(np.reshape(boxes, (-1, 3)), axis=0)
    # OpenCASCADE pads its boxes by an absolute 1e-7, which would make sizes depend on the unit.
    return np.ptp(np.vstack([sizes.points_on(tag) for _, tag in gmsh.model.getEntities(1)]), axis=0)


def _generate(dim: int) -> None:
    try:
        # After an exception of its own, Gmsh would never mesh again in this session.
        with options({"General.AbortOnError": 1}):
            gmsh.model.mesh.generate(dim)
        failure = gmsh.logger.getLastError()
    except Exception as error:
        failure = str(error)
    if failure:
        raise InputError(f"Gmsh could not mesh the model: {failure}")
    for _, tag in gmsh.model.getEntities(dim) if dim > 1 else ():
        if len(gmsh.model.mesh.getElementTypes(dim, tag)) == 0:
            raise InputError(f"Gmsh could not mesh the model's entity {tag} of dimension {dim}.")


def _generate_surfaces(periods: np.ndarray) -> None:
    """From the mesh of the curves."""
    if len(periods):
        opposites.match_curves(periods)
    _generate(2)


def _current_draft(
    periods: Any = (), ease: float = 0, least: float = 0
) -> tuple[Draft, list[cad.Curve]]:
    """The model's mesh in its true shape, and its curves."""
    elements = current_elements()
    draft, curves = elements.draft(), cad.model_curves(elements)
    boundaries = gmsh.model.getEntities(elements.dim - 1)
    described = not any(cad.is_discrete(*entity) for entity in boundaries)
    # Nodes that were moved after meshing have left the model behind.
    tolerance = 1e-4 * np.ptp(elements.x, axis=0).max()
    attached = all(
        np.abs(curve.points(np.eye(2)) - elements.x[curve.nodes]).max() <= tolerance
        for curve in curves
        if not curve.straight
    )
    if attached and ((described and boundaries) or draft.shape.degree == 1):
        draft = replace(
            draft, shape=cad.fit_model(elements, draft.cells, curves, periods, ease, least)
        )
    return draft, curves


def _triangulate(diameter: float, fixed: Collection[int], periods: np.ndarray) -> Draft:
    """Mesh the surfaces, and again with the edges of curves split wherever the mesh is poor."""
    with sizes.graded():
        _generate(1)
        _generate_surfaces(periods)
    draft, curves = _current_draft()
    noise = 4 * ROUND_OFF * np.abs(draft.x).max()
    for level in range(ROUNDS):
        tolerance = diameter * (cad.ANALYTIC if level < 2 else cad.PIECEWISE)
        marks = _edges_to_split(draft, curves, tolerance + noise)
        marks = [mark & (c.tag not in fixed) for c, mark in zip(curves, marks, strict=True)]
        if not any(mark.any() for mark in marks):
            break
        _split_curves(curves, marks)
        try:
            with sizes.graded():
                _generate_surfaces(periods)
        except InputError:
            # A transfinite or periodic surface admits only the edges that it had.
            break
        draft, curves = _current_draft()
    return draft


def _transfinite_curves(extent: np.ndarray) -> set[int]:
    """The curves whose nodes the user has prescribed, which Gmsh shows only by its behaviour."""
    counts = []
    for least, size in (3, extent.max() / 2), (12, extent.max() / 6):
        values = {f"Mesh.Minimum{kind}Nodes": least for kind in ("Line", "Curve", "Circle")}
        with options(SIMPLICES | values | {"Mesh.MeshSizeMin": size, "Mesh.MeshSizeMax": size}):
            _generate(1)
        curves = gmsh.model.getEntities(1)
        counts.append({(tag, len(gmsh.model.mesh.getNodes(1, tag)[0])) for _, tag in curves})
        gmsh.model.mesh.clear()
    return {tag for tag, _ in counts[0] & counts[1]}


def _edges_to_split(draft: Draft, curves: list[cad.Curve], tolerance: float) -> list[np.ndarray]:
    """For each curve, which of its edges are too long."""
    vertices, shape = draft.x[draft.cells], draft.shape
    counts = [len(curve.nodes) for curve in curves]
    ends = np.vstack([curve.nodes for curve in curves])
    edges = match(ends, facets_of(draft.cells)).reshape(-1, 3)
    marked = np.zeros(len(ends), bool)
    wanted = np.zeros(edges.shape, bool)
    wanted[shape.curved[shape.least_jacobians(vertices) <= 0]] = True
    affordable = len(vertices) < BUDGET
    if affordable:
        wanted[shape.curved[shape.least_jacobians(vertices, margin=0.3) < SQUEEZED]] = True
    if len(vertices) < THIN_BUDGET:
        lengths = edge_lengths(vertices)
        longest = lengths.max(axis=1, keepdims=True)
        thin = np.abs(determinants(vertices))[:, None] < THIN * longest**2
        # No splitting widens the angle between two curves.
        wedge = ((edges >= 0) | (np.arange(3) == lengths.argmin(axis=1)[:, None])).all(axis=1)
        wanted |= thin & ~wedge[:, None] & (lengths > 0.7 * longest)
        # A thin cell that stands on a short edge goes once the edges next to that are short too.
        spans, shortest = edge_lengths(draft.x[ends])[:, 0], np.full(len(draft.x), np.inf)
        bases = edges[thin & (edges >= 0) & ~wedge[:, None]]
        np.minimum.at(shortest, ends[bases], spans[bases, None])
        marked = spans > 3 * shortest[ends].min(axis=1)
    marked[edges[wanted & (edges >= 0)]] = True
    marks = np.split(marked, np.cumsum(counts)[:-1])
    for curve, mark in zip(curves, marks, strict=True):
        if affordable and not curve.straight:
            mark |= curve.fit[1] > tolerance
    return marks


def _split_curves(curves: list[cad.Curve], marks: list[np.ndarray]) -> None:
    """Halve the marked edges in the model, and drop the triangles."""
    gmsh.model.mesh.clear(gmsh.model.getEntities(2))
    for curve, mark in zip(curves, marks, strict=True):
        if mark.any():
            middles = curve.parameters[mark].mean(axis=1)
            cad.set_nodes(curve.tag, np.unique(np.r_[curve.parameters.ravel(), middles]))


@contextmanager
def _mesh_put_aside() -> Iterator[None]:
    """Clear the mesh of the model's points, curves and surfaces, and put it back afterwards."""
    mesh = gmsh.model.mesh
    saved = [(e, mesh.getNodes(*e), mesh.getElements(*e)) for e in gmsh.model.getEntities()]
    mesh.clear()
    try:
        yield
    finally:
        mesh.clear()
        for entity, nodes, _ in saved:
            if len(nodes[0]) and len(mesh.getNodes(*entity)[0]) == 0:
                mesh.addNodes(*entity, *nodes)
        for entity, _, elements in saved:
            if len(elements[0]) and len(mesh.getElementTypes(*entity)) == 0:
                mesh.addElements(*entity, *elements)
