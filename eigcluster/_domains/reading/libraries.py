"""Read a clean copy of a mesh file with meshio or with Gmsh, silently.

Both skip what they do not know, and Gmsh reads on past the end of a file. So their callers check
that the file is whole, and that all of it has arrived.
"""

import io
import warnings
from contextlib import redirect_stderr
from typing import Any
from unittest.mock import patch

import gmsh
import numpy as np

from eigcluster._domains.meshing.kinds import Kind, kind_of
from eigcluster._domains.meshing.session import options, scratch_model
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import damaged
from eigcluster._errors import InputError

# Gmsh's number for a type of meshio, and where its nodes are in meshio's order if that differs.
_HEXAHEDRON = [*range(9), 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14]
_PRISM = [*range(7), 8, 12, 7, 13, 14, 9, 11, 10]
_TYPES: dict[str, tuple[int, list[int] | None]] = {
    "vertex": (15, None),
    "line": (1, None),
    "line3": (8, None),
    "triangle": (2, None),
    "triangle6": (9, None),
    "pixel": (3, [0, 1, 3, 2]),
    "quad": (3, None),
    "quad8": (16, None),
    "quad9": (10, None),
    "tetra": (4, None),
    "tetra10": (11, [*range(8), 9, 8]),
    "pyramid": (7, None),
    "pyramid13": (19, [*range(6), 8, 9, 6, 10, 7, 11, 12]),
    "wedge": (6, None),
    "wedge15": (18, _PRISM),
    "wedge18": (13, [*_PRISM, 15, 17, 16]),
    "hexahedron": (5, None),
    "hexahedron20": (17, _HEXAHEDRON),
    "hexahedron27": (12, [*_HEXAHEDRON, 24, 22, 20, 21, 23, 25, 26]),
}
# Up to the second order, VTK's Lagrange cells have the nodes of its plain ones.
_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": {2: "line", 3: "line3"},
    "VTK_LAGRANGE_TRIANGLE": {3: "triangle", 6: "triangle6"},
    "VTK_LAGRANGE_QUADRILATERAL": {4: "quad", 9: "quad9"},
    "VTK_LAGRANGE_TETRAHEDRON": {4: "tetra", 10: "tetra10"},
    "VTK_LAGRANGE_HEXAHEDRON": {8: "hexahedron", 27: "hexahedron27"},
}


def with_meshio(module: str, path: str) -> Any:
    """The ``meshio.Mesh`` in a file."""
    import meshio

    # It reads these types, and then fails to find their dimension.
    missing = patch.dict(meshio._mesh.topological_dimension, wedge15=3, pyramid13=3, pixel=2)
    with missing, redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            return getattr(meshio, module).read(path)
        except Exception as error:
            raise damaged(f"meshio stopped with {error!r}") from error


def cells_of(mesh: Any) -> list[tuple[Kind, np.ndarray]]:
    """The blocks of a ``meshio.Mesh`` in Gmsh's terms."""
    cells = []
    for block in mesh.cells:
        width = block.data.shape[-1] if isinstance(block.data, np.ndarray) else 0
        name = _LAGRANGE.get(block.type, {}).get(width, block.type)
        number, order = _TYPES.get(name, (0, None))
        if not number or width != len(kind_of(number).reference):
            raise InputError(
                f"The mesh has cells of the type {name} with {width} nodes, which cannot be read. "
                "Save complete cells of the first or second order, or a .msh file."
            )
        cells.append((kind_of(number), block.data[:, order or slice(None)]))
    return cells


def with_gmsh(path: str) -> tuple[Listing, np.ndarray, np.ndarray, np.ndarray]:
    """The mesh in a file, the numbers of its nodes and of its elements, and those's entities."""
    reading = {"Mesh.ReadGroupsOfElements": 0, "Mesh.SwitchElementTags": 0}
    with scratch_model(), options(reading):
        try:
            gmsh.merge(path)
        except Exception as error:
            raise damaged(f"Gmsh stopped with {str(error).replace(path, 'it')!r}") from error
        nodes, x, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
        order, cells, numbers, entities = np.argsort(nodes), [], [], []
        for dim, entity in gmsh.model.getEntities():
            for kind, own, rows in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
                rows = np.searchsorted(nodes[order], rows).reshape(len(own), -1)
                cells.append((kind_of(int(kind)), rows))
                numbers.append(own)
                entities.append(np.full(len(own), float(entity)))
    listing = Listing(x.reshape(-1, 3)[order], cells)
    return listing, nodes[order], np.concatenate(numbers), np.concatenate(entities)
