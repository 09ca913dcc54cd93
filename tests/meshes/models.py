"""Gmsh models whose areas and volumes are known. Each function draws into the current model."""

from contextlib import contextmanager
from itertools import pairwise

import gmsh
import numpy as np

occ = gmsh.model.occ


@contextmanager
def user_session():
    """Gmsh as a user starts it, but silent."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("mine")
        yield gmsh.model
    finally:
        gmsh.finalize()


def discs(*radii):
    """Concentric layers, tagged "layer 0" and so on, whose outer circles are "circle 0"..."""
    parts = [(2, occ.addDisk(0, 0, 0, r, r)) for r in radii]
    occ.fragment(parts, [])
    occ.synchronize()
    for dim, name in (2, "layer"), (1, "circle"):
        entities = sorted(gmsh.model.getEntities(dim), key=lambda e: occ.getBoundingBox(*e)[3])
        for index, (_, tag) in enumerate(entities):
            gmsh.model.addPhysicalGroup(dim, [tag], 10 * dim + index, f"{name} {index}")


def stretched_ring(kernel, radii, along, across, arrangement="Left"):
    """A core, a ring of transfinite quarters and a jacket, tagged like `discs`."""
    factory = getattr(gmsh.model, kernel)
    centre, quarters = factory.addPoint(0, 0, 0), range(4)
    points = [[factory.addPoint(z.real, z.imag, 0) for z in r * 1j ** np.arange(4)] for r in radii]
    arcs = [[factory.addCircleArc(p[i - 1], centre, p[i]) for i in quarters] for p in points]
    spokes = [factory.addLine(a, b) for a, b in zip(*points[:2], strict=True)]
    loops = [factory.addCurveLoop(circle) for circle in arcs]
    sectors = [[arcs[0][i], spokes[i], -arcs[1][i], -spokes[i - 1]] for i in quarters]
    ring = [factory.addPlaneSurface([factory.addCurveLoop(sides)]) for sides in sectors]
    jacket = [factory.addPlaneSurface([outer, inner]) for inner, outer in pairwise(loops[1:])]
    layers = [factory.addPlaneSurface(loops[:1])], ring, jacket
    factory.synchronize()
    for curves, edges in (arcs[0] + arcs[1], along), (spokes, across):
        for curve in curves:
            gmsh.model.mesh.setTransfiniteCurve(curve, edges + 1)
    for sector in ring:
        gmsh.model.mesh.setTransfiniteSurface(sector, arrangement)
    for index, (layer, circle) in enumerate(zip(layers, arcs, strict=True)):
        gmsh.model.addPhysicalGroup(2, layer, 20 + index, f"layer {index}")
        gmsh.model.addPhysicalGroup(1, circle, 10 + index, f"circle {index}")
