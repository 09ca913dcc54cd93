"""STEP, IGES and BREP files, through Gmsh's OpenCASCADE."""

import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np

from eigcluster._domains.meshing.session import options, scratch_model
from eigcluster._domains.reading.joints import cavities, fragmented, sewn
from eigcluster._domains.reading.source import Source, damaged
from eigcluster._errors import InputError

occ = gmsh.model.occ
_IMPORT = {"Geometry.OCCImportLabels": 1, "Geometry.OCCScaling": 1, "Geometry.OCCSewFaces": 0}
_IMPORT |= {f"Geometry.OCCFix{fault}": 0 for fault in ("Degenerated", "SmallEdges", "SmallFaces")}
_IMPORT |= {"Geometry.OCCMakeSolids": 0, "Geometry.ToleranceBoolean": 0}
_IMPORT |= {"Geometry.OCCBooleanPreserveNumbering": 0}
# The axis and angle that turn a plane x, or y, = constant so that the other two are x and y.
_TURNS = (1, 1, 1, -2 * np.pi / 3), (1, 0, 0, -np.pi / 2)


def step(source: Source) -> str:
    """The path of a clean copy, if the file is whole."""
    text = source.text.strip()
    if "ISO-10303-21" not in text[:1000] or "END-ISO-10303-21" not in text:
        raise damaged("a STEP file starts with ISO-10303-21, and ends with END-ISO-10303-21")
    if other := re.search(r"(?i)DOCUMENT_FILE\s*\(\s*'([^']*\.ste?p)'", text):
        raise InputError(
            f"Its parts are in other files, such as {other[1]}. Export it as one file."
        )
    # OpenCASCADE would leave out the faces or solids that lack something.
    code = re.sub(r"'[^']*'|/\*.*?\*/|\n", "", text, flags=re.DOTALL)
    if lost := set(re.findall(r"#(\d+)", code)) - set(re.findall(r"#(\d+)\s*=", code)) - {"0"}:
        raise damaged(f"it refers to the entity #{min(lost)}, which it does not hold")
    return source.copy(".step", text + "\n")


def iges(source: Source) -> str:
    """The same. The last line counts the lines of each section."""
    *lines, last = source.lines.splitlines() or [""]
    counts = {key: int(count) for key, count in re.findall(r"([SGDP]) *(\d+)", last[:32])}
    if not re.search(r"T *0*1$", last) or Counter(line[-8:-7] for line in lines) != Counter(counts):
        raise damaged("it lacks its last line, or the lines that this counts")
    # Columns count, and a letter beyond ASCII stands in one of them, or in one for each byte.
    rows = [line.encode("ascii", "replace") if len(line) == 80 else line.encode() for line in lines]
    return source.copy(".iges", b"\n".join([*rows, last.encode(), b""]))


def brep(source: Source) -> str:
    """The same. The last line names the shape that holds all others."""
    text = re.sub(r"(?m)[ \t]+$", "", source.text).strip()
    count = re.search(r"\bTShapes\s+(\d+)", text)
    shapes = len(re.findall(r"(?m)^\s*(?:Ve|Ed|Wi|Fa|Sh|So|CS|Co)\s*$", text))
    if not (
        count and int(count[1]) == shapes and re.search(r"\*\s+[-+ie]\d+\s+\d+[\s\d]*\Z", text)
    ):
        raise damaged("it is no BREP file in text form, or lacks some of the shapes it announces")
    return source.copy(".brep", text + "\n")


@contextmanager
def imported(path: str) -> Iterator[None]:
    """Make a file's geometry Gmsh's current model, in millimetres, with its pieces joined.

    Each solid, face or curve is a physical group, with the number that Gmsh gives it.
    """
    with scratch_model(), options(_IMPORT):
        unit = gmsh.option.getString("Geometry.OCCTargetUnit")
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        try:
            with _silenced():
                _build(path)
        except InputError:
            raise
        except Exception as error:
            raise damaged(f"OpenCASCADE stopped with {str(error).replace(path, 'it')!r}") from error
        finally:
            gmsh.option.setString("Geometry.OCCTargetUnit", unit)
        yield


def _build(path: str) -> None:
    try:
        occ.importShapes(path)
    except Exception as error:
        if "target unit" not in str(error):
            raise
        # IGES, as the first file of a process, has no unit to set yet. It gets millimetres.
        gmsh.option.setString("Geometry.OCCTargetUnit", "")
        occ.importShapes(path)
    occ.synchronize()
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise InputError("The file has no faces or solids. Export more than its curves.")
    names = {e: _name(e) for e in occ.getEntities()}
    sew = dim == 2 and not _laid_flat()
    dim += sew
    originals = (
        sewn(Path(path).parent)
        if sew
        else {e: e for d in (dim, dim - 1) for e in occ.getEntities(d)}
    )
    pieces = fragmented(sorted(set(originals.values()), reverse=True), dim)
    groups = {entity: pieces[shape] for entity, shape in originals.items()}
    if sew:
        occ.remove(cavities([found for (d, _), found in groups.items() if d == 3]))
        groups = {e: found for e, found in groups.items() if e[0] == 2}
        groups |= {(3, number): [solid] for number, solid in enumerate(occ.getEntities(3), 1)}
    occ.synchronize()
    _make_groups(groups, names)


def _name(entity: tuple[int, int]) -> str:
    """A part's own name. Gmsh puts its assemblies before it, and its material after."""
    label = gmsh.model.getEntityName(*entity)
    return re.sub(r" & (.* )?& [\d.e+-]+$", "", label).rpartition("/")[2]


def _laid_flat() -> bool:
    """Whether the faces lie in a plane of two axes. If so, those are made the x and y axes."""
    faces = occ.getEntities(2)
    bounds = [gmsh.model.getParametrizationBounds(*face) for face in faces]
    grid = np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1).T
    points = [
        gmsh.model.getValue(*face, (low + grid * (high - low)).ravel())
        for face, (low, high) in zip(faces, bounds, strict=True)
    ]
    extent = np.ptp(np.reshape(points, (-1, 3)), axis=0)
    if extent.min() > 1e-9 * extent.max():
        return False
    if extent.argmin() < 2:
        occ.rotate(faces, 0, 0, 0, *_TURNS[extent.argmin()])
    return True


def _make_groups(
    groups: dict[tuple[int, int], list[tuple[int, int]]], names: dict[tuple[int, int], str]
) -> None:
    """A group for each entity. Those that share a name are also one group with that name."""
    named = defaultdict(list)
    for (dim, number), pieces in groups.items():
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in pieces], number)
        if names.get((dim, number)):
            named[dim, names[dim, number]].append(number)
    for (dim, name), numbers in named.items():
        tags = [tag for number in numbers for _, tag in groups[dim, number]]
        number = numbers[0] if len(numbers) == 1 else gmsh.model.addPhysicalGroup(dim, tags)
        gmsh.model.setPhysicalName(dim, number, name)


@contextmanager
def _silenced() -> Iterator[None]:
    """OpenCASCADE prints its statistics, whatever Gmsh's options say."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
