"""VTK's unstructured grids, legacy and XML, through meshio."""

import re
from typing import Any

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.reading.libraries import cells_of, with_meshio
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import Source, damaged
from eigcluster._errors import InputError

_BOOKKEEPING = re.compile("vtk|gmsh:geometrical")  # arrays that mark no regions


def read_legacy(source: Source) -> Elements:
    """The mesh in a .vtk file, tagged by its cells' integers."""
    data = source.data
    if not re.match(rb"\s*#[^\r\n]*\s+(?:[^\r\n]*\s+)?BINARY\s", data, re.IGNORECASE):
        header, _, rest = source.text.lstrip().partition("\n")
        # Otherwise meshio would round the digits that are written to single precision.
        data = re.sub(r"(?im)^(POINTS\s+\d+\s+)float", r"\1double", f"{header}\n{rest}\n").encode()
        # A block of metadata that lacks its last, blank line would swallow what follows.
        data = re.sub(rb"(?im)^METADATA\s+INFORMATION 0\s*", b"", data)
    mesh = with_meshio("vtk", source.copy(".vtk", data))
    announced = re.search(rb"(?i)\sCELL_TYPES\s+(\d+)", data)
    if announced and int(announced[1]) != sum(map(len, mesh.cells)):
        raise damaged("it announces cells that it does not hold, or that are of an unknown type")
    if re.search(rb"(?i)\sCELL_DATA[\s\d]*$", data):
        raise damaged("it announces data on its cells, and ends there")
    return _tagged(mesh)


def read_xml(source: Source) -> Elements:
    """The mesh in a .vtu file, tagged by its cells' integers."""
    if b"</VTKFile>" not in source.data:
        raise damaged("it does not end with </VTKFile>")
    counts = re.findall(rb"<Piece\s[^>]*NumberOfCells\s*=\s*.\s*(\d+)", source.data)
    if len(counts) > 1:
        raise InputError(
            "The grid is in several pieces. Join them, as ParaView's Clean to Grid filter does."
        )
    # meshio refuses later versions, which differ only for hexahedra of high order.
    data = re.sub(rb"(<VTKFile[^>]*\sversion=.)[\d.]+", rb"\g<1>1.0", source.data.lstrip(), count=1)
    mesh = with_meshio("vtu", source.copy(".vtu", data))
    if sum(map(int, counts)) != sum(map(len, mesh.cells)):
        raise damaged("it has cells of an unknown type")
    return _tagged(mesh)


def markers(mesh: Any, kinds: str = "iu") -> dict[str, np.ndarray]:
    """The cell data of a ``meshio.Mesh`` that are whole numbers, of these kinds of dtype."""
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    return {
        name: values.ravel().astype(float)
        for name, values in arrays.items()
        if values.dtype.kind in kinds
        and values.size == len(values)
        and (values % 1 == 0).all()
        and not _BOOKKEEPING.match(name)
    }


def _tagged(mesh: Any) -> Elements:
    listing = Listing(mesh.points, cells_of(mesh))
    listing.add_values(markers(mesh))
    return listing.elements()
