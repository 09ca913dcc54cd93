"""XDMF files through meshio, which takes one grid at a time. DOLFINx puts tags in further grids."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.reading.libraries import cells_of, with_meshio
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import Source, damaged
from eigcluster._domains.reading.vtk import markers
from eigcluster._errors import InputError


def read(source: Source) -> Elements:
    """The mesh, with the tags of its cells and facets. Functions on it are left out."""
    try:
        root = ElementTree.fromstring(source.text.lstrip())
    except ElementTree.ParseError as error:
        raise damaged(f"its XML breaks off, with {error}") from error
    grids = root.findall("Domain/Grid[Topology]") or root.findall(".//Grid[Topology]")[:1]
    if not grids or (geometry := grids[0].find("Geometry")) is None:
        raise InputError("The file has no grid with nodes. Write the mesh to it before the tags.")
    for number, item in enumerate(root.iter("DataItem")):
        _prepare(source, item, number)
    meshes = [with_meshio("xdmf", _alone(source, grid, geometry)) for grid in grids]
    if not all(np.array_equal(mesh.points, meshes[0].points) for mesh in meshes):
        raise InputError("The file holds several meshes. Write the one you need to a file alone.")
    listing = Listing(meshes[0].points, [block for mesh in meshes for block in cells_of(mesh)])
    arrays: dict[str, np.ndarray] = {}
    start = 0
    for mesh in meshes:
        # As text, DOLFINx's tags do not say that they are integers.
        for name, values in markers(mesh, "iuf" if start else "iu").items():
            whole = arrays.setdefault(name, np.full(listing.starts[-1], np.nan))
            whole[start : start + len(values)] = values
        start += sum(map(len, mesh.cells))
    listing.add_values(arrays)
    return listing.elements()


def _prepare(source: Source, item: Element, number: int) -> None:
    """Let a copy of the file find an array, and read text with all its digits."""
    if item.get("Format", "XML") == "XML":
        item.attrib |= {"Format": "XML", "Precision": "8"}
        return
    name, colon, place = (item.text or "").strip().partition(":")
    link = source.folder / f"data{number}"
    link.symlink_to((source.path.parent / name).resolve())
    item.text = f"{link}{colon}{place}"
    item.set("Name", name)


def _alone(source: Source, grid: Element, geometry: Element) -> str:
    """A file with this grid only. ``geometry`` stands in where it refers to the mesh's own."""
    single = Element("Grid")
    single.extend([*grid.findall("Topology"), *grid.findall("Attribute[@Center='Cell']")])
    single.extend(grid.findall("Geometry[DataItem]") or [geometry])
    for item in single.findall(".//DataItem[@Format='HDF']"):
        if not (source.path.parent / item.attrib["Name"]).is_file():
            raise InputError(f"Its numbers are in {item.get('Name')}, which is not beside it.")
    topology = single[0]
    for key in {"TopologyType", "Type"} & topology.attrib.keys():
        topology.set(key, topology.attrib[key].capitalize())
    text = ElementTree.tostring(single, encoding="unicode")
    return source.copy(".xdmf", f'<Xdmf Version="3.0"><Domain>{text}</Domain></Xdmf>')
