"""Medit's .mesh files, as Mmg, FreeFEM and TetGen write them too."""

import re

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.reading.libraries import cells_of, with_gmsh, with_meshio
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import Source, damaged
from eigcluster._errors import InputError

_CELLS = "Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra|Hexaedra"
_SIMPLICES = "(Edges|Triangles|Tetrahedra)P[2-4]"


def read(source: Source) -> Elements:
    """The mesh, tagged by its elements' references."""
    _, *words = re.split(r"(?<!\S)([A-Z]\w+)(?!\S)", re.sub(r'#.*|".*"', "", source.text))
    if "End" not in words[::2] or "Dimension" not in words[::2]:
        raise damaged("a Medit file has the keyword Dimension, and ends with End")
    text, curved = "MeshVersionFormatted 2\n", False
    for keyword, body in zip(words[::2], words[1::2], strict=True):
        if re.fullmatch(rf"({_CELLS})[PQ]\d", keyword) and not re.fullmatch(_SIMPLICES, keyword):
            raise InputError(f"{keyword} cannot be read. Save the mesh as a .msh file.")
        if keyword == "Dimension":
            text += f"Dimension {body.strip()}\n"
        elif re.fullmatch(f"Vertices|{_CELLS}|{_SIMPLICES}", keyword):
            text += f"{keyword}\n{_rows(keyword, body)}"
            curved |= keyword[-1].isdigit()
    path = source.copy(".mesh", text + "End\n")
    if curved:  # Only Gmsh knows these, and only meshio knows prisms and pyramids.
        listing, *_, references = with_gmsh(path)
    else:
        mesh = with_meshio("medit", path)
        listing = Listing(mesh.points, cells_of(mesh))
        references = np.concatenate(mesh.cell_data["medit:ref"]).astype(float)
    listing.add_values({"reference": references})
    return listing.elements()


def _rows(keyword: str, body: str) -> str:
    """A section with its count on one line, and then as many lines as that says."""
    count, *rest = body.split(maxsplit=1) or [""]
    rows = [row for row in map(str.strip, "".join(rest).split("\n")) if row]
    if count != str(len(rows)) or len({len(row.split()) for row in rows}) > 1:
        raise damaged(f"its section {keyword} does not hold the lines that it announces")
    return "\n".join([count, *rows, ""])
