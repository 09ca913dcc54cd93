"""The modes as one VTK file of Lagrange cells, which hold them at their full degree.

DOLFINx's own writers leave a file for each rank, and take only Lagrange and DG functions.
"""

import base64
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import basix
import numpy as np
from dolfinx import cpp
from mpi4py import MPI

from eigcluster._output import pieces
from eigcluster._output.fields import Fields
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._parallel.collective import anywhere, from_all, offsets
from eigcluster._parallel.failures import shared_errors

_CELL_TYPES = {1: 68, 2: 69, 3: 71}  # VTK_LAGRANGE_CURVE, _TRIANGLE and _TETRAHEDRON
_NUMBER_TYPES = {"f8": "Float64", "i8": "Int64", "u1": "UInt8"}
_CLOSING = b"</DataArray>\n"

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
        x, values = mapped(mesh.mesh, cells, nodes)[0], sampler(cells, nodes)
    modes = values.reshape(x.shape[0] * x.shape[1], sampler.components, sampler.count)
    parts = ("real", "imag") if anywhere(comm, modes.imag) else ("real",)
    spectrum = {f"eigenvalues_{p}": getattr(eigenvalues, p) for p in ("real", "imag")}
    names = ((i, p) for i in range(sampler.count) for p in parts)
    at_points = {f"mode_{i}_{p}": getattr(modes[..., i], p) for i, p in names}
    in_cells = {"eta": eta, "tag": tags}
    write_grid(path, x, spectrum if len(eigenvalues) else {}, at_points, in_cells, comm)


def write_grid(
    path: Path,
    x: np.ndarray,
    whole: Arrays,
    at_points: Arrays,
    in_cells: Arrays,
    comm: MPI.Intracomm = MPI.COMM_SELF,
) -> None:
    """Each rank's cells, with the `grid_nodes` x (cells, nodes, dim), and data. Collective."""
    (count, size, dim), starts = x.shape, offsets(comm, len(x))
    topology = {
        "connectivity": size * starts[comm.rank] + np.arange(count * size),
        "offsets": size * (starts[comm.rank] + np.arange(1, count + 1)),
        "types": np.full(count, _CELL_TYPES[dim], np.uint8),
    }
    contents = [
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n',
        *_group("FieldData", {name: a[:0] if comm.rank else a for name, a in whole.items()}),
        f'<Piece NumberOfPoints="{starts[-1] * size}" NumberOfCells="{starts[-1]}">\n',
        *_group("Points", {"Points": np.pad(x.reshape(-1, dim), [(0, 0), (0, 3 - dim)])}),
        *_group("Cells", topology),
        *_group("PointData", at_points),
        *_group("CellData", in_cells),
        "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
    ]
    arrays = [item[1] for item in contents if not isinstance(item, str)]
    shares = from_all(comm, [(len(a), _bytes(a[:2])[:2]) for a in arrays])
    pieces.write(comm, path, _pieces(comm.rank, contents, zip(*shares, strict=True)))


def grid_nodes(mesh: Any, element: Any) -> np.ndarray:
    """Reference points (1, nodes, dim) that hold both an element and the cells' shape."""
    return _nodes(mesh, max(element.embedded_superdegree, mesh.geometry.cmap.degree))[None]


def _nodes(mesh: Any, degree: int) -> np.ndarray:
    """The equally spaced nodes of the reference cell, in VTK's order."""
    variant = basix.LagrangeVariant.equispaced
    points = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), degree, variant).points
    return points[np.argsort(cpp.io.perm_vtk(mesh.topology.cell_type, len(points)))]


def _group(tag: str, arrays: Arrays) -> list[Any]:
    return [f"<{tag}>\n", *arrays.items(), f"</{tag}>\n"]


def _pieces(rank: int, contents: list[Any], shares: Iterator[Any]) -> Iterator[tuple[int, bytes]]:
    """A rank's parts of texts and named arrays, given each rank's rows and first bytes of those."""
    end = 0
    for item in contents:
        if isinstance(item, str):
            yield from [(end, item.encode())] * (rank == 0)
            end += len(item)
            continue
        (name, array), (counts, firsts) = item, zip(*next(shares), strict=True)
        components = _columns(array[:0]).shape[1]
        opening = (
            f'<DataArray Name="{name}" type="{_NUMBER_TYPES[array.dtype.str[1:]]}" '
            f'NumberOfComponents="{components}" NumberOfTuples="{sum(counts)}" format="binary">'
        )
        start, size = (components * array.itemsize * sum(c) for c in (counts[:rank], counts))
        data = size.to_bytes(8, "little") * (rank == 0) + _bytes(array)
        start += 8 * (rank > 0)
        # Base64 takes three bytes at a time, and a rank encodes the triples that begin with it.
        if len(own := data[-start % 3 :]):
            own += b"".join(firsts[rank + 1 :])[: -len(own) % 3]
            yield end + len(opening) + 4 * math.ceil(start / 3), base64.b64encode(own)
        closing = end + len(opening) + 4 * math.ceil((8 + size) / 3)
        yield from [(end, opening.encode()), (closing, _CLOSING)] * (rank == 0)
        end = closing + len(_CLOSING)


def _columns(array: np.ndarray) -> np.ndarray:
    """ParaView takes only three components for a vector."""
    array = array.reshape(len(array), math.prod(array.shape[1:]))
    return np.pad(array, [(0, 0), (0, 1)]) if array.shape[1] == 2 else array


def _bytes(array: np.ndarray) -> bytes:
    return _columns(array).astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
