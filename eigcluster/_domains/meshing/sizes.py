"""Mesh sizes: their limits, and Gmsh's options for them. Nothing here is collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

import gmsh
import numpy as np

from eigcluster._domains.meshing.session import options
from eigcluster._errors import InputError

MAX_CELLS = 10_000_000

# Cells in a square or cube of side h: as Gmsh makes them, and as bisection down to h does.
MESHED, BISECTED = {2: 2.3, 3: 4.7}, {2: 6.0, 3: 50.0}

GROWTH = 0.5  # of the size, per distance from a curve
APEX = 1 / 30  # of the smallest other cell. No polynomial draws an apex, so its cells are tiny.

# Options under which only the geometry sets the size.
UNSIZED = {"Mesh.MeshSizeFactor": 1, "Mesh.MeshSizeFromPoints": 0, "Mesh.MeshSizeMax": 1e22}


def check_size(h: object) -> None:
    """Refuse a mesh size that is neither None nor a positive number."""
    if h is not None and (isinstance(h, bool) or not isinstance(h, Real) or not float(h) > 0):
        raise InputError(f"The mesh size h must be a positive number, but it is {h!r}.")


def least_size(volume: float, dim: int, density: dict[int, float] = MESHED) -> float:
    """The size that fills this area or volume with the most cells allowed."""
    return (density[dim] * volume / MAX_CELLS) ** (1 / dim)


def check_count(h: float | None, least: float, source: str = "h") -> None:
    """Refuse a mesh size under the `least_size`."""
    if h is not None and h < least:
        raise InputError(
            f"The mesh size {float(h):g}, given by {source}, would make more than "
            f"{MAX_CELLS // 10**6} million cells. It is a length in the domain's own units, and "
            f"must exceed {least:.2g}; or leave it out, and the solver refines as needed."
        )


def model_size(diameter: float) -> float:
    """The largest size that the current model's points and Gmsh's options allow anywhere."""
    get, size = gmsh.option.getNumber, diameter
    if get("Mesh.MeshSizeFromPoints") and get("Mesh.MeshSizeExtendFromBoundary"):
        corners = gmsh.model.getBoundary(gmsh.model.getEntities(1), False, False)
        sizes = gmsh.model.mesh.getSizes(corners)
        if len(sizes) and sizes.all():
            size = min(size, sizes.max())
    size = min(max(size, get("Mesh.MeshSizeMin")), get("Mesh.MeshSizeMax"))
    return size * get("Mesh.MeshSizeFactor")


def size_options(size: float, segments: float) -> dict[str, float]:
    """Options that cap the mesh size, and keep whatever the user asked for below the cap."""
    get = gmsh.option.getNumber
    cap = size / get("Mesh.MeshSizeFactor")
    # Gmsh gives points without a size a tenth of the model, which is finer than needed.
    sized = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)).any()
    largest = min(get("Mesh.MeshSizeMax"), cap)
    return {
        "Mesh.MeshSizeMax": largest,
        "Mesh.MeshSizeMin": min(get("Mesh.MeshSizeMin") or _apex_size(largest, segments), cap),
        "Mesh.MeshSizeFromPoints": get("Mesh.MeshSizeFromPoints") if sized else 0,
        "Mesh.MeshSizeFromCurvature": max(get("Mesh.MeshSizeFromCurvature"), round(segments)),
        # The built-in kernel's curvature is noisy, and Gmsh would integrate it for minutes.
        "Mesh.LcIntegrationPrecision": max(get("Mesh.LcIntegrationPrecision"), 1e-4),
    }


def _apex_size(largest: float, segments: float) -> float:
    """A least size if the model has an apex, towards which Gmsh would refine for ever; else 0."""
    if not has_apex():
        return 0.0
    spans, collapsed = _spans()
    asked = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    return APEX * asked[asked > 0].min(initial=min(largest, spans[~collapsed].min()) / segments)


def has_apex() -> bool:
    """Whether a solid of the model has a tip, as a cone does."""
    if gmsh.model.getDimension() < 3:
        return False
    curves = np.compress(_spans()[1], [tag for _, tag in gmsh.model.getEntities(1)])
    around = [gmsh.model.getAdjacencies(1, tag)[0] for tag in curves]
    return any(gmsh.model.getType(2, tag) != "Sphere" for tags in around for tag in tags)


def _spans() -> tuple[np.ndarray, np.ndarray]:
    """The size of each curve, and which have none: there a surface shrinks to a point."""
    spans = np.array([np.ptp(points_on(t), axis=0).max() for _, t in gmsh.model.getEntities(1)])
    return spans, spans < 1e-6 * spans.max()


def points_on(curve: int) -> np.ndarray:
    """Points (n, 3) all along a curve of the model."""
    (low,), (high,) = gmsh.model.getParametrizationBounds(1, curve)
    return gmsh.model.getValue(1, curve, np.linspace(low, high, 17)).reshape(-1, 3)


@contextmanager
def graded() -> Iterator[None]:
    """Let triangles grow away from the curves, unless the user has said how sizes vary.

    Gmsh by itself fills all of a surface with cells as small as those on its outline.
    """
    get, field = gmsh.option.getNumber, gmsh.model.mesh.field
    if len(field.list()) or get("Mesh.MeshSizeFromPoints"):
        yield
        return
    tag = field.add("Extend")
    try:
        field.setNumbers(tag, "CurvesList", [curve for _, curve in gmsh.model.getEntities(1)])
        field.setNumber(tag, "SizeMax", get("Mesh.MeshSizeMax"))
        field.setNumber(tag, "DistMax", get("Mesh.MeshSizeMax") / GROWTH)
        field.setAsBackgroundMesh(tag)
        with options({"Mesh.MeshSizeExtendFromBoundary": 0}):
            yield
    finally:
        field.setAsBackgroundMesh(0)
        field.remove(tag)
