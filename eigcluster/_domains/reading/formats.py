"""From a path to a checked mesh, by the reader for the file's format."""

import os
import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gmsh

from eigcluster._checks import one_of
from eigcluster._domains.joining import checked_periods, joined
from eigcluster._domains.meshing import sizes
from eigcluster._domains.meshing.model import model_draft, volume_of
from eigcluster._domains.reading import abaqus, geometry, medit, msh, nastran, unv, vtk, xdmf
from eigcluster._domains.reading.source import Source
from eigcluster._domains.root import Root
from eigcluster._errors import InputError

MESHES = {
    ".msh": msh.read,
    ".xdmf .xmf": xdmf.read,
    ".inp": abaqus.read,
    ".vtk": vtk.read_legacy,
    ".vtu": vtk.read_xml,
    ".unv": unv.read,
    ".bdf .nas .fem .dat": nastran.read,
    ".mesh": medit.read,
}
GEOMETRIES = {".step .stp": geometry.step, ".iges .igs": geometry.iges, ".brep .brp": geometry.brep}
MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6, "in": 25.4, "ft": 304.8}

_SCRIPT = re.compile(rb"(?m)^\s*(SetFactory\s*\(|(Point|Disk|Rectangle|Box|Sphere)\s*\(\w+\)\s*=)")


def read_root(
    path: str | os.PathLike, h: float | None, unit: str | None, periods: Any
) -> tuple[Root, float | None]:
    """The mesh of a file, and the size to bisect it to. Every message names the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    sizes.check_size(h)
    if unit is not None:
        one_of("unit", unit, *MILLIMETRES)
    try:
        with TemporaryDirectory() as folder:
            return _read(Source(Path(path).expanduser(), Path(folder)), h, unit, periods)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _read(
    source: Source, h: float | None, unit: str | None, periods: Any
) -> tuple[Root, float | None]:
    suffixes = _suffixes(source)
    states_unit = suffixes in (".step .stp", ".iges .igs")
    if unit is not None and not states_unit:
        raise InputError(
            f"Only STEP and IGES files state their unit, so this one cannot be put in {unit!r}. "
            "Leave unit= out, and its numbers stay as they are."
        )
    if suffixes in MESHES:
        draft = MESHES[suffixes](source).draft()
        root = joined(Root.from_draft(draft), periods)
        least = sizes.least_size(volume_of(draft), draft.x.shape[1], sizes.BISECTED)
        sizes.check_count(h, least)
        return root, h
    length = MILLIMETRES[unit or "mm"]
    with geometry.imported(GEOMETRIES[suffixes](source)):
        lattice = checked_periods(periods, gmsh.model.getDimension())
        draft = model_draft(h and h * length, length * lattice)[0]
    draft = replace(draft, x=draft.x / length, shape=draft.shape.scaled(1 / length))
    root = joined(Root.from_draft(draft), periods)
    return replace(root, unit=(unit or "mm") if states_unit else None), None


def _suffixes(source: Source) -> str:
    """The key of the file's format. A Gmsh mesh may have any name."""
    head, suffix = source.data[:4096].lstrip(), source.path.suffix.lower()
    known = [key for key in (*MESHES, *GEOMETRIES) if suffix in key.split()]
    if head.startswith((b"$MeshFormat", b"$Comments")):
        return ".msh"
    if suffix in (".geo", ".geo_unrolled") or _SCRIPT.search(head):
        raise InputError(
            "This is not a Gmsh mesh file but a Gmsh script, which could run any command, so it is "
            "not run. If you trust it, call gmsh.open(path) and then Domain.from_gmsh(gmsh.model), "
            "or mesh it with the gmsh program and read the .msh file."
        )
    if known == [".msh"]:
        raise InputError(
            "This is not a Gmsh mesh file, which starts with $MeshFormat. "
            "Save the mesh from Gmsh in format 4.1 or 2.2."
        )
    if not known:
        raise InputError(
            f"This is not a Gmsh mesh file, and {suffix!r} is not the suffix of a format that "
            f"can be read: {' '.join([*MESHES, *GEOMETRIES])}."
        )
    return known[0]
