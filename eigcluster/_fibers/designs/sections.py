"""Mesh a cross-section with Gmsh. Nothing here is collective."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import gmsh
import numpy as np

from eigcluster._domains.faults import spell
from eigcluster._domains.meshing.model import SEGMENTS, SIMPLICES, model_draft
from eigcluster._domains.meshing.session import options, scratch_model
from eigcluster._domains.root import Draft
from eigcluster._errors import InputError
from eigcluster._fibers.guide import Guide

PHASE = 8.0  # radians of a wave along one edge
GRADING = 1.5  # the growth of the cells' size with the distance from a finer part
ALONG_MIRROR = 0.6, 0.9  # the largest size beside fine and coarse parts: more makes slivers
SHRINK = 0.98
MAX_CELLS = 500_000
SIZES = {
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromCurvature": SEGMENTS,
    "Mesh.MeshSizeFromPoints": 0,
}

Surfaces = list[tuple[int, int]]


def mesh_section(draw: Callable[[], dict[int, Surfaces]], guide: Guide, top: float) -> Draft:
    """The disc inside the guide's rim, or its sector, for modes with Z^2 up to ``top``.

    ``draw`` adds OpenCASCADE surfaces, in units of the core radius, and lists them by cell tag.
    Where surfaces overlap the smallest counts, and what they leave is the background.
    """
    with scratch_model():
        _fill(draw(), guide)
        if _marks_a_grazing_core(guide):
            gmsh.model.removePhysicalGroups()
            gmsh.model.occ.remove(gmsh.model.occ.getEntities(2), recursive=True)
            _fill(_with_smaller_core(draw(), guide), guide)
        wavenumbers = np.sqrt(np.maximum(top - guide.potentials.real, 0))
        sizes = PHASE / np.maximum(wavenumbers, PHASE / guide.rim)
        _limit_sizes(sizes, _keep_sector(guide.mirrors))
        with options(SIMPLICES | SIZES):
            draft = (sound := _as_sized(guide)) or model_draft(None)[0]
    if not sound and len(folded := _folded(draft, 0)):
        where = spell(guide.length * draft.x[draft.cells[folded[0]]].mean(axis=0))
        raise InputError(
            f"The cross-section cannot be meshed near {where} metres. If two surfaces touch there "
            "in one point, move them apart or let them overlap a little."
        )
    return replace(draft, facet_tags=draft.facet_tags[:0])


def _as_sized(guide: Guide) -> Draft | None:
    """The mesh with just these sizes, whose cells in thin walls are long; None if it is unsound."""
    with suppress(Exception):  # Gmsh raises nothing more specific
        gmsh.model.mesh.generate(2)
        draft, _ = model_draft(None)
        if len(_folded(draft, 0.1)) == 0 and draft.shape.error < 1e-10 * guide.rim:
            return draft
    gmsh.model.mesh.clear()
    return None


def _folded(draft: Draft, least: float) -> np.ndarray:
    """The curved cells whose Jacobian falls to this part of the straight cell's."""
    return draft.shape.curved[~(draft.shape.least_jacobians(draft.x[draft.cells]) > least)]


def _marks_a_grazing_core(guide: Guide) -> bool:
    """Whether the core only marks some of the background, and touches other parts in points.

    A disc drawn to fit between holes or tubes does, and the cusps there would take most cells.
    """
    if (guide.potentials[guide.core] != guide.potentials[-1]).any():
        return False
    curves: list[set[int]] = [set(), set()]
    for _, tag in gmsh.model.getPhysicalGroups(2):
        for surface in gmsh.model.getEntitiesForPhysicalGroup(2, tag):
            if tag < len(guide.names):
                curves[int(guide.core[tag - 1])].update(gmsh.model.getAdjacencies(2, surface)[1])
    points = [{p for c in own for p in gmsh.model.getAdjacencies(1, c)[1]} for own in curves]
    return not curves[0] & curves[1] and bool(points[0] & points[1])


def _with_smaller_core(drawn: dict[int, Surfaces], guide: Guide) -> dict[int, Surfaces]:
    occ = gmsh.model.occ
    for tag, surfaces in drawn.items():
        for surface in surfaces if guide.core[tag - 1] else ():
            occ.dilate([surface], *occ.getCenterOfMass(*surface), SHRINK, SHRINK, SHRINK)
    return drawn


def disc(center: complex, radius: float) -> Surfaces:
    """A disc whose outline starts at the point nearest the origin, away from most neighbours."""
    start = -center if center else 1
    axes = {"zAxis": [0, 0, 1], "xAxis": [start.real, start.imag, 0]}
    return [(2, gmsh.model.occ.addDisk(center.real, center.imag, 0, radius, radius, **axes))]


def polygon(corners: np.ndarray) -> Surfaces:
    """The polygon with these complex corners."""
    occ = gmsh.model.occ
    points = [occ.addPoint(z.real, z.imag, 0) for z in corners]
    sides = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))]


def _fill(drawn: dict[int, Surfaces], guide: Guide) -> None:
    """Join the surfaces and the background, and make a physical group of each part."""
    occ, background = gmsh.model.occ, len(guide.names)
    layers = [(surface, tag) for tag, surfaces in drawn.items() for surface in surfaces]
    layers.append((disc(0j, guide.rim)[0], background))
    layers.sort(key=lambda layer: -occ.getMass(*layer[0]))
    areas = [occ.getMass(*surface) for surface, _ in layers]
    ends = (np.outer([-1, 1], np.eye(3)[1 - axis]) * guide.rim for axis in guide.mirrors)
    lines = [(1, occ.addLine(*(occ.addPoint(*end) for end in both))) for both in ends]
    pieces = occ.fragment([surface for surface, _ in layers], lines)[1][: len(layers)]
    occ.synchronize()
    owner: dict[int, int] = {}
    for layer, own in enumerate(pieces):
        below = {owner.get(piece, layer) for _, piece in own}
        tag = layers[layer][1]
        for other in below - {layer}:
            inside = set(own) <= set(pieces[other]) and areas[layer] < areas[other] * (1 - 1e-9)
            if not inside and layers[other][1] != tag:
                raise InputError(
                    f"The surfaces of {guide.names[layers[other][1] - 1]!r} and "
                    f"{guide.names[tag - 1]!r} overlap, and neither lies inside the other. "
                    "Cut one out of the other."
                )
        owner |= {piece: layer for _, piece in own}
    for tag in sorted({layers[layer][1] for layer in owner.values()}):
        members = [piece for piece, layer in owner.items() if layers[layer][1] == tag]
        gmsh.model.addPhysicalGroup(2, members, tag)


def _keep_sector(axes: tuple[int, ...]) -> list[int]:
    """Remove what lies beyond the mirrors, and give the curves on them."""
    model = gmsh.model
    groups = {
        tag: model.getEntitiesForPhysicalGroup(2, tag) for _, tag in model.getPhysicalGroups(2)
    }
    beyond = [
        s for s in model.getEntities(2) if any(model.occ.getCenterOfMass(*s)[i] < 0 for i in axes)
    ]
    if beyond:
        model.removePhysicalGroups()
        model.occ.remove(beyond, recursive=True)
        model.occ.synchronize()
        for tag, members in groups.items():
            if kept := [s for s in members.tolist() if (2, s) not in beyond]:
                model.addPhysicalGroup(2, kept, tag)
    centres = {tag: model.occ.getCenterOfMass(1, tag) for _, tag in model.getEntities(1) if axes}
    return [tag for tag, x in centres.items() if any(abs(x[i]) < 1e-9 for i in axes)]


def _limit_sizes(sizes: np.ndarray, on_mirrors: list[int]) -> None:
    """Give each part its own size of cells, and let them grow away from each curve."""
    model, field = gmsh.model, gmsh.model.mesh.field
    limits, cells = [], 0.0
    for _, tag in model.getPhysicalGroups(2):
        surfaces = model.getEntitiesForPhysicalGroup(2, tag).tolist()
        cells += 2.3 * sum(model.occ.getMass(2, s) for s in surfaces) / sizes[tag - 1] ** 2
        limits.append(field.add("Constant"))
        field.setNumbers(limits[-1], "SurfacesList", surfaces)
        field.setNumber(limits[-1], "VIn", sizes[tag - 1])
    if cells > MAX_CELLS:
        raise InputError(
            f"The cross-section is so many wavelengths wide that it needs {cells:.1g} cells, and "
            f"the limit is {MAX_CELLS:.0g}. Draw less of its outer glass, or make that the "
            "background."
        )
    if on_mirrors:
        limits.append(field.add("Constant"))
        field.setNumbers(limits[-1], "CurvesList", on_mirrors)
        field.setNumber(limits[-1], "VIn", float(np.clip(4 * sizes.min(), *ALONG_MIRROR)))
    limits.append(field.add("Extend"))
    field.setNumbers(limits[-1], "CurvesList", [tag for _, tag in model.getEntities(1)])
    field.setNumber(limits[-1], "SizeMax", sizes.max())
    field.setNumber(limits[-1], "DistMax", sizes.max() / GRADING)
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", limits)
    field.setAsBackgroundMesh(least)
