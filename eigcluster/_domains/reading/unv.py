"""I-DEAS universal files, as Salome and NX write them, through Gmsh."""

import re

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.reading.libraries import with_gmsh
from eigcluster._domains.reading.source import Source, damaged

_NODES, _ELEMENTS, _GROUPS = "2411", "2412", ("2435", "2452", "2467", "2477")
_NODE, _ELEMENT = 7, 8  # the types of a group's members
_DELIMITER = "    -1\n"


def read(source: Source) -> Elements:
    """The mesh, tagged by its groups, or if it has none by its elements' physical properties."""
    parts = re.split(r"(?m)^ {0,5}-1\n", source.lines)
    if len(parts) < 3 or len(parts) % 2 == 0 or parts[-1]:
        raise damaged("its last dataset has no end")
    datasets = [(head.strip(), body) for head, _, body in (p.partition("\n") for p in parts[1::2])]
    nodes, cells = (
        "".join(b for n, b in datasets if n == wanted) for wanted in (_NODES, _ELEMENTS)
    )
    # Salome's parabolic beam has a number that Gmsh takes for a straight one's.
    cells = re.sub(r"(?m)^( *\d+ +)22((?: +\d+){3} +3)$", r"\g<1>24\2", cells)
    text = f"{_DELIMITER}  {_NODES}\n{nodes}{_DELIMITER * 2}  {_ELEMENTS}\n{cells}{_DELIMITER}"
    listing, node_numbers, numbers, properties = with_gmsh(source.copy(".unv", text))
    blocks = listing.at(np.arange(len(numbers)))
    words = sum(b.nodes.size + len(b.nodes) * (9 if b.kind.dim == 1 else 6) for b in blocks)
    if words != len(cells.split()):
        raise damaged("some of its elements are cut short, or are neither linear nor parabolic")
    groups = [group for n, body in datasets if n in _GROUPS for group in _groups(body)]
    for number, name, members in groups:
        own = members[members[:, 0] == _ELEMENT, 1]
        if not np.isin(own, numbers).all():
            raise damaged(f"its group {name} has elements, such as pyramids, that were not saved")
        found = listing.at(np.flatnonzero(np.isin(numbers, own)))
        if not found:
            chosen = np.isin(node_numbers, members[members[:, 0] == _NODE, 1])
            found = listing.on_nodes(np.flatnonzero(chosen))
        listing.add(found, name, number)
    if not groups:
        listing.add_values({"property": properties})
    return listing.elements()


def _groups(body: str) -> list[tuple[int, str, np.ndarray]]:
    """Each group's number, name and members. Gmsh drops nodes, and cuts names at a space."""
    lines, groups = iter(body.splitlines()), []
    try:
        for header in lines:
            number, *_, count = map(int, header.split())
            name = next(lines).strip()
            words = " ".join([next(lines) for _ in range((count + 1) // 2)]).split()
            groups.append((number, name, np.array(words, int).reshape(count, 4)))
    except (StopIteration, ValueError) as error:
        raise damaged("a group does not hold what it announces") from error
    return groups
