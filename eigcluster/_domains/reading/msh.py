"""Read Gmsh's mesh files, formats 2.2, 4.0 and 4.1, ASCII or binary. Nothing here is collective.

Gmsh itself never sees the file. It would run one that looks like a script, and any options file
beside it, and it allocates whatever a damaged header asks for.
"""

import re
from collections.abc import Iterator

import numpy as np

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.meshing.kinds import Block, kind_of
from eigcluster._domains.reading.msh_sections import Numbers, sections
from eigcluster._domains.reading.source import Source, damaged, decoded
from eigcluster._errors import InputError

_NAME = re.compile(rb'(\d+)\s+(-?\d+)\s+"([^\r\n]*)"')
_SAVE_AGAIN = "Save the mesh from Gmsh in format 4.1 or 2.2."

Groups = dict[tuple[int, int], tuple[int, ...]]


def read(source: Source) -> Elements:
    """The mesh, with its physical groups."""
    version, binary, size = 0.0, None, 8
    names: dict[tuple[int, int], str] = {}
    groups: Groups = {}
    nodes: list[tuple[np.ndarray, np.ndarray]] = []
    blocks: list[Block] = []
    # Groups come first, wherever the file has them.
    for name, body in sorted(sections(source.data), key=lambda section: section[0] == "Elements"):
        if name == "MeshFormat":
            version, binary, size = _format(body)
        elif name == "PhysicalNames":
            names |= {(int(d), abs(int(n))): decoded(text) for d, n, text in _NAME.findall(body)}
        elif name == "ParametricNodes":
            nodes += _parametric_nodes_2(*_counted(name, body, binary))
        elif name in ("Entities", "PartitionedEntities") and version >= 4:
            groups |= _entities(Numbers(name, body, binary, size), version)
        elif name in ("Nodes", "Elements"):
            if version < 4:
                count, numbers = _counted(name, body, binary)
            else:
                numbers = Numbers(name, body, binary, size)
            if name == "Nodes":
                nodes += [_nodes_2(count, numbers)] if version < 4 else _nodes_4(numbers, version)
            elif version < 4:
                blocks += _elements_2(numbers, count)
            else:
                blocks += _elements_4(numbers, groups, version)
            numbers.finish()
    if not nodes:
        raise damaged("it has no nodes; generate the mesh before saving it")
    tags, x = map(np.concatenate, zip(*nodes, strict=True))
    return Elements(tags, x.astype(float), blocks, names)


def _format(body: bytes) -> tuple[float, str | None, int]:
    """The version, the byte order if the file is binary, and the bytes of a count."""
    found = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])\s*(.{0,4})", body, re.DOTALL)
    if not found:
        raise damaged("its section $MeshFormat is malformed")
    version = found[1].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4", "4.0", "4.1"):
        raise InputError(f"Format {version} is not supported. {_SAVE_AGAIN}")
    binary = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(found[4])
    if found[2] == b"1" and binary is None:
        raise damaged("it claims to be binary, but has no mark of its byte order")
    if binary and float(version) == 4:
        raise InputError(
            f"Format 4.0 is read only as ASCII, and this file is binary. {_SAVE_AGAIN}"
        )
    return float(version), binary, int(found[3])


def _counted(name: str, body: bytes, binary: str | None) -> tuple[int, Numbers]:
    """A section of format 2, whose count is text even in a binary file."""
    found = re.match(rb"\s*(\d{1,18})[ \t]*(?:\r\n|\n|\r)", body)
    if not found:
        raise damaged(f"${name} does not start with a count")
    return int(found[1]), Numbers(name, body[found.end() :], binary)


def _nodes_2(count: int, numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    rows = numbers.take_records(numbers.layout(tag=("int", 1), x=("real", 3)), count)
    return numbers.whole(rows["tag"][:, 0]), rows["x"]


def _parametric_nodes_2(count: int, numbers: Numbers) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Nodes that go on with their entity's dimension and number, and their place on it."""
    fields = {"tag": ("int", 1), "x": ("real", 3), "entity": ("int", 2)}
    while count > 0:
        dim = numbers.peek_records(numbers.layout(**fields), 1)["entity"][:, 0].tolist()
        layout = numbers.layout(**fields, place=("real", int(dim[0]) if dim in ([1], [2]) else 0))
        alike = np.isin(numbers.peek_records(layout, count)["entity"][:, 0], dim)
        rows = numbers.take_records(layout, max(1, int(np.append(alike, False).argmin())))
        count -= len(rows)
        yield numbers.whole(rows["tag"][:, 0]), rows["x"]
    numbers.finish()


def _elements_2(numbers: Numbers, count: int) -> Iterator[Block]:
    while count > 0:
        header = numbers.peek("int", 3).tolist()
        if len(header) < 3:
            raise damaged("$Elements announces more than it holds")
        number, repeats, num_tags = header if numbers.binary else (header[1], 1, header[2])
        if num_tags < 0 or not 0 < repeats <= count:
            raise damaged("$Elements has a negative or impossible count")
        kind = kind_of(number)
        width = num_tags + len(kind.reference)
        if numbers.binary:
            rows = numbers.run(3 + repeats * (1 + width), slice(0, 3), count // repeats)
            rows = rows[:, 3:].reshape(-1, 1 + width)[:, 1:]
        else:
            rows = numbers.run(3 + width, slice(1, 3), count)[:, 3:]
        count -= len(rows)
        physical = np.abs(rows[:, 0]) if num_tags else np.zeros(len(rows), int)
        for group in np.unique(physical).tolist():
            yield Block(kind, rows[physical == group, num_tags:], (group,) if group else ())


def _entities(numbers: Numbers, version: float) -> Groups:
    """The physical groups of each entity of the model."""
    partitioned = numbers.name == "PartitionedEntities"
    if partitioned:
        numbers.take("size", 1)
        numbers.take("int", 2 * numbers.count())
    groups = {}
    for dim, count in enumerate([numbers.count() for _ in range(4)]):
        for _ in range(count):
            tag, parent_dim = int(numbers.take("int", 1)[0]), dim
            if partitioned:
                parent_dim = numbers.take("int", 2)[0]
                numbers.take("int", numbers.count())
            numbers.take("real", 6 if dim or version == 4 else 3)
            physical = np.abs(numbers.take("int", numbers.count())).tolist()
            # A cut between partitions carries the groups of the entity that it cuts.
            groups[dim, tag] = tuple(physical) if parent_dim == dim else ()
            if dim:
                numbers.take("int", numbers.count())
    return groups


def _blocks(numbers: Numbers, version: float) -> Iterator[tuple[int, int, int, int]]:
    """The header of each block: its entity's dimension and number, its type, and its count."""
    num_blocks, _ = numbers.count(), numbers.count()
    numbers.take("size", 0 if version == 4 else 2)
    for _ in range(num_blocks):
        dim, entity, kind = numbers.take("int", 3).tolist()
        if version == 4:
            dim, entity = entity, dim
        if dim not in range(4):
            raise damaged(f"${numbers.name} has a block of dimension {dim}")
        yield dim, entity, kind, numbers.count()


def _nodes_4(numbers: Numbers, version: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for dim, _, parametric, count in _blocks(numbers, version):
        width = 3 + (dim if parametric else 0)
        if version == 4:
            rows = numbers.take("real", count * (1 + width)).reshape(count, 1 + width)
            yield numbers.whole(rows[:, 0]), rows[:, 1:4]
        else:
            tags = numbers.take("size", count)
            yield tags, numbers.take("real", count * width).reshape(count, width)[:, :3]


def _elements_4(numbers: Numbers, groups: Groups, version: float) -> Iterator[Block]:
    for dim, entity, number, count in _blocks(numbers, version):
        kind = kind_of(number)
        width = 1 + len(kind.reference)
        rows = numbers.take("size", count * width).reshape(count, width)
        yield Block(kind, rows[:, 1:], groups.get((dim, entity), ()))
