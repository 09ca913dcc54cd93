"""The modes as one VTK file of Lagrange cells, which hold them at their full degree.

DOLFINx's own writers leave a file for each rank, and take only Lagrange and DG functions.
"""

import base64
from pathlib import Path
from typing import IO, Any

import basix
import numpy as np
from dolfinx import cpp

from eigcluster._output.fields import Fields
from eigcluster._output.files import replacing
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.rows import gathered

_CELL_TYPES = {1: 68, 2: 69, 3: 71}  # VTK_LAGRANGE_CURVE, _TRIANGLE and _TETRAHEDRON
_NUMBER_TYPES = {"f8": "Float64", "i8": "Int64", "u1": "UInt8"}

Arrays = dict[str, np.ndarray]


def write_vtu(fields: Fields, eigenvalues: np.ndarray, path: Path) -> None:
    """Each cell has its own nodes, so that modes may jump between cells. Collective."""
    mesh, comm = fields.mesh, fields.comm
    sampler = Sampler(fields.space, fields.functions(fields.modes, "mode"))
    nodes, cells = grid_nodes(mesh.mesh, fields.element), np.arange(mesh.num_cells)
    eta, groups = fields.placed(fields.indicators), mesh.cell_tags
    tags, owned = np.zeros(mesh.num_cells, np.int64), groups.indices < mesh.num_cells
    tags[groups.indices[owned]] = groups.values[owned]
    with shared_errors(comm):
        columns = mapped(mesh.mesh, cells, nodes)[0], sampler(cells, nodes), eta, tags
    x, values, eta, tags = (gathered(comm, column) for column in columns)

    def write() -> None:
        modes = values.reshape(x.shape[0] * x.shape[1], sampler.components, sampler.count)
        parts = ("real", "imag") if modes.imag.any() else ("real",)
        spectrum = {f"eigenvalues_{p}": getattr(eigenvalues, p) for p in ("real", "imag")}
        names = ((i, p) for i in range(sampler.count) for p in parts)
        at_points = {f"mode_{i}_{p}": getattr(modes[..., i], p) for i, p in names}
        write_grid(
            path, x, spectrum if len(eigenvalues) else {}, at_points, {"eta": eta, "tag": tags}
        )

    on_root(comm, write)


def write_grid(
    path: Path, x: np.ndarray, whole: Arrays, at_points: Arrays, in_cells: Arrays
) -> None:
    """Cells with the `grid_nodes` x, of shape (cells, nodes, dim), and data. Not collective."""
    count, size, dim = x.shape
    topology = {
        "connectivity": np.arange(count * size),
        "offsets": size * np.arange(1, count + 1),
        "types": np.full(count, _CELL_TYPES[dim], np.uint8),
    }
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
        )
        _group(file, "FieldData", whole)
        file.write(f'<Piece NumberOfPoints="{count * size}" NumberOfCells="{count}">\n')
        _group(file, "Points", {"Points": np.pad(x.reshape(-1, dim), [(0, 0), (0, 3 - dim)])})
        _group(file, "Cells", topology)
        _group(file, "PointData", at_points)
        _group(file, "CellData", in_cells)
        file.write("</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def grid_nodes(mesh: Any, element: Any) -> np.ndarray:
    """Reference points (1, nodes, dim) that hold both an element and the cells' shape."""
    return _nodes(mesh, max(element.embedded_superdegree, mesh.geometry.cmap.degree))[None]


def _nodes(mesh: Any, degree: int) -> np.ndarray:
    """The equally spaced nodes of the reference cell, in VTK's order."""
    variant = basix.LagrangeVariant.equispaced
    points = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), degree, variant).points
    return points[np.argsort(cpp.io.perm_vtk(mesh.topology.cell_type, len(points)))]


def _group(file: IO[str], tag: str, arrays: Arrays) -> None:
    file.write(f"<{tag}>\n")
    for name, array in arrays.items():
        array = array.reshape(len(array), -1)
        if array.shape[1] == 2:  # ParaView takes only three components for a vector
            array = np.pad(array, [(0, 0), (0, 1)])
        data = array.astype(array.dtype.newbyteorder("<")).tobytes()
        text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
        file.write(
            f'<DataArray Name="{name}" type="{_NUMBER_TYPES[array.dtype.str[1:]]}" '
            f'NumberOfComponents="{array.shape[1]}" NumberOfTuples="{len(array)}" '
            f'format="binary">{text}</DataArray>\n'
        )
    file.write(f"</{tag}>\n")
