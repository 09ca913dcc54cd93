"""Join the pieces of Gmsh's current model: faces into solids, and solids that touch."""

from pathlib import Path

import gmsh
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eigcluster._domains.meshing.session import scratch_model
from eigcluster._domains.shape import ROUND_OFF
from eigcluster._errors import InputError

occ = gmsh.model.occ
Entity = tuple[int, int]
ALIKE = 1e-5  # the distance, over the model's size, within which two curves are one
GAPS = 1e-7, 1e-5, 1e-4  # between faces, over the same, that sewing closes in turn


def fragmented(shapes: list[Entity], dim: int) -> dict[Entity, list[Entity]]:
    """Make the shapes share what they have in common. Gives the pieces of each."""
    if len(occ.getEntities(dim)) == 1:
        return {shape: [shape] for shape in shapes}
    marks = _marks(shapes)
    pieces = dict(zip(shapes, occ.fragment(shapes, [])[1], strict=True))
    # For a shape that stays whole, Gmsh gives the number that it had before.
    results = occ.getEntities(dim) + occ.getEntities(dim - 1)
    distances, nearest = KDTree(_marks(results)).query(marks)
    whole = np.flatnonzero(distances <= ROUND_OFF * abs(marks).max())
    return pieces | {shapes[i]: [results[nearest[i]]] for i in whole if marks[i].any()}


def sewn(folder: Path) -> dict[Entity, Entity]:
    """Replace the faces by a solid for each closed shell. Gives what stands for each of either."""
    faces = occ.getEntities(2)
    marks = _marks(faces)
    size = float(np.linalg.norm(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), 0)))
    shells, entities = _shells(faces, size), {}
    loose, closed = str(folder / "faces.brep"), str(folder / "solid.brep")
    gmsh.write(loose)
    occ.remove(faces, recursive=True)
    for number, shell in enumerate(np.unique(shells), start=1):
        own = np.flatnonzero(shells == shell)
        if not any(_closes(loose, own, closed, size, gap) for gap in GAPS):
            raise InputError(
                "Its faces neither lie in a plane x, y or z = constant, nor close up into solids. "
                "Export solids, best as STEP."
            )
        (entities[3, number],) = occ.importShapes(closed)
        sides = [(2, int(tag)) for tag in occ.getSurfaceLoops(entities[3, number][1])[1][0]]
        nearest = KDTree(_marks(sides)).query(marks[own])[1]
        entities |= {faces[i]: sides[j] for i, j in zip(own, nearest, strict=True)}
    return entities


def _closes(loose: str, own: np.ndarray, closed: str, size: float, gap: float) -> bool:
    """Whether some faces of one file make a solid, which is then saved in another.

    Gmsh sews all faces of a model at once, and drops those that it cannot attach.
    """
    with scratch_model():
        faces = occ.importShapes(loose)
        occ.remove([face for i, face in enumerate(faces) if i not in own], recursive=True)
        mend = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces"), False)
        occ.healShapes(tolerance=gap * size, **mend)
        if not occ.getEntities(3):
            occ.addVolume([occ.addSurfaceLoop([tag for _, tag in occ.getEntities(2)])])
        occ.synchronize()
        sides = gmsh.model.getBoundary(occ.getEntities(3)[:1], oriented=False)
        occ.remove([face for face in occ.getEntities(2) if face not in sides], recursive=True)
        uses = np.unique([tag for _, tag in _rims(sides, size)], return_counts=True)[1]
        gmsh.write(closed)
        return len(sides) == len(own) and not (uses % 2).any()


def cavities(solids: list[list[Entity]]) -> list[Entity]:
    """The pieces that are hollow, given those inside each shell.

    A cavity's shell lies wholly in one other, or in three. A core that fills it brings its own.
    """
    depth = {piece: sum(piece in pieces for pieces in solids) for own in solids for piece in own}
    least = [min(depth[piece] for piece in pieces) for pieces in solids]
    hollow = ((d, p) for d, pieces in zip(least, solids, strict=True) for p in pieces)
    return sorted({piece for d, piece in hollow if d % 2 == 0 and depth[piece] == d})


def _marks(entities: list[Entity]) -> np.ndarray:
    """Lengths that tell a shape from others: its centre, its size, and its moments of inertia."""
    marks = np.zeros((len(entities), 13))
    for row, (dim, tag) in zip(marks, entities, strict=True):
        if mass := abs(occ.getMass(dim, tag)):
            inertia = occ.getMatrixOfInertia(dim, tag)
            radius = np.sqrt(abs(inertia).max() / mass) + mass ** (1 / dim)
            row[:] = *occ.getCenterOfMass(dim, tag), mass ** (1 / dim), *inertia / (mass * radius)
    return marks


def _rims(faces: list[Entity], size: float) -> list[Entity]:
    """The curves around each face in turn, a seam twice, without those that have no length."""
    curves = gmsh.model.getBoundary(faces, combined=False, oriented=False)
    return [curve for curve in curves if occ.getMass(*curve) > ALIKE * size]


def _shells(faces: list[Entity], size: float) -> np.ndarray:
    """A number for each face, the same for those that hang together."""
    rims = [_rims([face], size) for face in faces]
    owners = np.repeat(np.arange(len(faces)), list(map(len, rims)))
    marks = _marks([curve for rim in rims for curve in rim])
    links = []
    for alike in {
        tuple(sorted(near)) for near in KDTree(marks).query_ball_point(marks, ALIKE * size)
    }:
        # Where solids touch, four faces meet. A file lists one solid's faces before the next's.
        ends = owners[list(alike)].tolist()
        # Faces may also cut a common edge differently, and then only sewing can pair them.
        links += np.reshape(ends + [len(faces)] * (len(ends) % 2), (-1, 2)).tolist()
    first, second = np.reshape(links, (-1, 2)).T
    graph = coo_array((np.ones(len(links)), (first, second)), shape=(len(faces) + 1,) * 2)
    return connected_components(graph, directed=False)[1][:-1]
