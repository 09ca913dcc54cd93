"""Borrow Gmsh, which is one global state, and hand it back as it was. Nothing is collective."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import gmsh

QUIET = {"General.Terminal": 0, "General.Verbosity": 1, "General.AbortOnError": 2}

# Gmsh's defaults for what a user may have set with another model in mind.
DEFAULTS = {
    "Geometry.AutoCoherence": 1,
    "Geometry.Tolerance": 1e-8,
    "Geometry.OldCircle": 0,
    "Geometry.ScalingFactor": 1,
    "Mesh.Algorithm": 6,
    "Mesh.LcIntegrationPrecision": 1e-9,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumLineNodes": 2,
    "Mesh.RandomFactor": 1e-9,
    "Mesh.RandomSeed": 1,
    "Mesh.SmoothRatio": 1.8,
    "Mesh.Smoothing": 1,
    "Mesh.ToleranceEdgeLength": 0,
}


@contextmanager
def options(values: Mapping[str, float]) -> Iterator[None]:
    """Set numeric options for the length of the block."""
    before = {name: gmsh.option.getNumber(name) for name in values}
    try:
        for name, value in values.items():
            gmsh.option.setNumber(name, value)
        yield
    finally:
        for name, value in reversed(before.items()):
            gmsh.option.setNumber(name, value)


@contextmanager
def session() -> Iterator[None]:
    """A silent Gmsh: the user's if it is running, or else one that ends with the block."""
    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        with options(QUIET):
            yield
    finally:
        if not borrowed:
            gmsh.finalize()


@contextmanager
def scratch_model() -> Iterator[None]:
    """An empty current model with default options, in a silent `session`."""
    with session(), options(DEFAULTS):
        current = gmsh.model.getCurrent() if gmsh.model.list() else None
        box = gmsh.model.getBoundingBox(-1, -1) if gmsh.model.getEntities() else None
        gmsh.model.add(f"eigcluster-{uuid.uuid4()}")
        try:
            yield
        finally:
            gmsh.model.remove()
            if box is not None:
                _set_scale(box)
            if current is not None:
                gmsh.model.setCurrent(current)


def _set_scale(box: tuple[float, ...]) -> None:
    """Gmsh takes default mesh sizes and tolerances from whichever model it synchronized last."""
    gmsh.model.add(f"eigcluster-{uuid.uuid4()}")
    gmsh.model.geo.addPoint(*box[:3])
    gmsh.model.geo.addPoint(*box[3:])
    gmsh.model.geo.synchronize()
    gmsh.model.remove()
