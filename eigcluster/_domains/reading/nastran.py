"""Nastran's bulk data, through meshio."""

import re

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.reading.libraries import cells_of, with_meshio
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import Source, damaged
from eigcluster._errors import InputError

_CELLS = "CTRIA|CTRAX|CQUAD|CSHEAR|CPLST|CTETRA|CPYRA|CPENTA|CHEXA"
# The format has no names for properties, so HyperMesh, ANSA and Femap put them in comments.
_NAMES = (
    r'^\$HMNAME PROP\s+(\d+)\s*"([^"\n]*)"',
    r"^\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]*);",
    r"^\$ Femap.* Property (\d+) : (.*)",
)


def read(source: Source) -> Elements:
    """The mesh, tagged by its elements' properties."""
    lines = source.with_includes(r"^INCLUDE\s+(.*)")
    bulk = re.sub(r"\$.*", "", lines).upper().expandtabs(8)
    bulk, end, _ = re.split(r"(?m)^ *BEGIN +BULK.*", bulk, maxsplit=1)[-1].partition("ENDDATA")
    if not end:
        raise damaged("it does not end with ENDDATA")
    cards = re.split(r"\n(?=[A-Z])", f"\n{bulk}")
    wanted = [_free(card) for card in cards if re.match(f"GRID|CBAR|CBEAM|CROD|{_CELLS}", card)]
    if not wanted:
        raise damaged("it has no GRID cards")
    text = "\n".join(["BEGIN BULK", *wanted, "ENDDATA\n"])
    mesh = with_meshio("nastran", source.copy(".bdf", text))
    if len(wanted) != len(mesh.points) + sum(map(len, mesh.cells)):
        raise InputError(
            "Some elements are of a type that cannot be read. Use CTRIA3, CTRIA6, CQUAD4, CQUAD8, "
            "CTETRA, CPYRAM, CPENTA and CHEXA."
        )
    if np.any(mesh.point_data.get("nastran:ref", 0)) or "\nGRDSET" in bulk:
        raise InputError(
            "Some nodes are in a local coordinate system. Export them in the basic one."
        )
    listing = Listing(mesh.points, cells_of(mesh))
    names = {int(n): name for pattern in _NAMES for n, name in re.findall(pattern, lines, re.M)}
    listing.add_values({"property": np.concatenate(mesh.cell_data["nastran:ref"]) * 1.0}, names)
    return listing.elements()


def _free(card: str) -> str:
    """A card on one line with commas, which is the one layout that meshio always gets right."""
    fields: list[str] = []
    for line in filter(str.strip, card.split("\n")):
        count = 4 if "*" in line[:8] else 8
        columns = [line[start : start + 64 // count] for start in range(8, 72, 64 // count)]
        head, *own = line.split(",") if "," in line else [line[:8], *columns]
        if len(own) <= count + 1:  # The last would be a mark of continuation.
            own = [*own, *[""] * count][:count]
        fields += own if fields else [head.replace("*", ""), *own]
    name, number, second, *rest = (field.strip() for field in fields)
    # What follows a plane element's nodes is its thickness and the like.
    plane = re.fullmatch(r"C(?:TRIA|QUAD)(\d)", name)
    rest = [field or "0." for field in rest[:3]] if name == "GRID" else rest
    rest = [field.replace("D", "E") for field in rest[: int(plane[1]) if plane else None]]
    return ",".join([name, number, second or "0", *rest])
