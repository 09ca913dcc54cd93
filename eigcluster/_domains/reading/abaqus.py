"""Abaqus and CalculiX input files.

meshio reads the nodes and the elements, from a deck that has nothing else. Left to itself it stops
at a comment, keeps only the last list of nodes, and gives sets to the wrong elements.
"""

import re
from collections import defaultdict
from unittest.mock import patch

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.meshing.kinds import Block
from eigcluster._domains.reading.abaqus_cards import Card, cards_of, members, named, placed
from eigcluster._domains.reading.abaqus_ending import check_ending
from eigcluster._domains.reading.libraries import cells_of, with_meshio
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import Source, damaged
from eigcluster._errors import InputError

# How the names of elements start, and meshio's type for the count of nodes that follows.
_PLANE = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLID |= {13: "pyramid13", 20: "hexahedron20", 27: "hexahedron27"}
_FAMILIES = {
    r"(?:D|A|EM)?C3D|F3D": _SOLID,
    r"CP[SE]G?|[DA]?CG?AX|ACAX|(?:D|A|EM)C2D|D?S|STRI|(?:SF)?[MR]3D": _PLANE,
}
_LINES = r"T[23]D|B[23]|[DA]C1D|R2D|RB|[SMR]AX"
_POINTS = "MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP"  # elements that fill no space
_FROM_C3D27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]


def read(source: Source) -> Elements:
    """The mesh, tagged by its sets of elements and of nodes, and by its surfaces."""
    cards = cards_of(source)
    nodes = [card for card in cards if card.keyword == "NODE"]
    cells = [c for c in cards if c.keyword == "ELEMENT" and not re.match(_POINTS, _type(c))]
    if not (nodes and cells and all(card.body for card in cells)):
        raise damaged("it lacks nodes or elements")
    listing = _listing(source, nodes, cells)
    try:
        listing.x = placed(listing.x, cards)
        sets = _sets(listing, cards, nodes, cells)
    except (ValueError, IndexError) as error:
        raise damaged(f"a set or an instance is malformed ({error})") from error
    for name, blocks in sets.items():
        listing.add(blocks, name)
    check_ending(source, listing, cards, sets)
    return listing.elements()


def _type(card: Card) -> str:
    return card.get("TYPE").upper()


def _shape(card: Card) -> str:
    """meshio's type for a card of elements."""
    if re.match(_LINES, _type(card)):
        return "line" if len(re.findall(r"\d+", card.body.partition("\n")[0])) == 3 else "line3"
    for start, shapes in _FAMILIES.items():
        if found := re.match(rf"(?:{start})({'|'.join(map(str, shapes))})", _type(card)):
            return shapes[int(found[1])]
    raise InputError(f"Elements of the type {_type(card)} cannot be read.")


def _listing(source: Source, nodes: list[Card], cells: list[Card]) -> Listing:
    from meshio.abaqus._abaqus import abaqus_to_meshio_type

    # A node may go on with a normal, and may leave out coordinates that are zero.
    lines = "".join(card.body for card in nodes).upper().replace("D", "E").splitlines()
    rows = ([word.strip() or "0" for word in f"{line},,,".split(",")[:4]] for line in lines)
    shapes = [_shape(card) for card in cells]
    deck = "*NODE\n" + "".join(",".join(row) + "\n" for row in rows)
    for card, shape in zip(cells, shapes, strict=True):
        deck += f"*ELEMENT, TYPE={shape}\n{card.body}"
    with patch.dict(abaqus_to_meshio_type, {shape: shape for shape in shapes}):
        mesh = with_meshio("abaqus", source.copy(".inp", deck))
    for block in mesh.cells:
        if block.type == "hexahedron27":
            block.data = block.data[:, _FROM_C3D27]
        elif block.type == "line3":  # Abaqus lists the middle node second, and meshio last.
            x = mesh.points[block.data]
            spans = np.linalg.norm(x - x.mean(axis=1, keepdims=True), axis=2)
            block.data = np.take_along_axis(block.data, np.argsort(-spans, axis=1), axis=1)
    return Listing(mesh.points, cells_of(mesh))


def _sets(
    listing: Listing, cards: list[Card], nodes: list[Card], cells: list[Card]
) -> dict[str, list[Block]]:
    """The cells and facets of each name. Names that differ only in case are one."""
    own = {card: [line.partition(",")[0] for line in card.body.splitlines()] for card in nodes}
    for card, count in zip(cells, np.diff(listing.starts), strict=True):
        own[card] = (words := card.words())[:: len(words) // count]
    numbers = {
        kind: np.array([word for card in which for word in own[card]], int)
        for kind, which in (("NSET", nodes), ("ELSET", cells))
    }
    known: dict[str, dict[str, np.ndarray]] = {"NSET": {}, "ELSET": {}}
    spelling: dict[str, str] = {}
    sides: dict[str, list[Block]] = defaultdict(list)
    for card in cards:
        kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
        name = card.get("NAME" if kind == "SURFACE" else kind)
        if kind in known and name:
            if kind != card.keyword:
                chosen = np.isin(numbers[kind], np.array(own.get(card, ()), int))
            else:
                chosen = members(card, numbers[kind], known[kind])
            known[kind][name.upper()] = chosen | known[kind].get(name.upper(), False)
        elif kind == "SURFACE" and _type(card) == "NODE":
            words = [line.partition(",")[0].strip() for line in card.body.splitlines()]
            known["NSET"][name.upper()] = named(words, numbers["NSET"], known["NSET"])
        elif kind == "SURFACE":
            pairs = re.findall(r'(?im)^[\s"]*([^,"]+?)[\s"]*,\s*S([1-6])\b', card.body)
            for side in sorted({side for _, side in pairs}):
                words = [word for word, its in pairs if its == side]
                chosen = named(words, numbers["ELSET"], known["ELSET"])
                sides[name.upper()] += listing.sides(np.flatnonzero(chosen), int(side) - 1)
        if kind in (*known, "SURFACE") and name and "INTERNAL" not in card.parameters:
            spelling.setdefault(name.upper(), name)
    return {
        name: listing.at(np.flatnonzero(known["ELSET"].get(key, ())))
        + (sides[key] or listing.on_nodes(np.flatnonzero(known["NSET"].get(key, ()))))
        for key, name in spelling.items()
    }
