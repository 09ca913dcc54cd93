"""The container of stored results: a zip file of one JSON document and the arrays that it names.

A document is made of dicts, lists, plain values, arrays, and `Rows`. Each rank writes and reads
its own rows, and rank 0 the rest. Nothing in the file is executed, and checksums cover all of it.
"""

import io
import json
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from eigcluster._errors import InputError
from eigcluster._output import pieces
from eigcluster._output.storage.members import Member, laid_out
from eigcluster._parallel.collective import agreed
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.rows import scattered

FORMAT_VERSION = 1
_INDEX = "eigcluster.json"


@dataclass(frozen=True)
class Rows:
    """This rank's rows of an array over the cells. All of a file's are sliced alike."""

    array: np.ndarray


def write(comm: MPI.Intracomm, path: Path, document: dict[str, Any]) -> None:
    """Replace the file by this document, or leave it as it is. Collective."""
    arrays: dict[str, np.ndarray] = {}
    rows: dict[str, np.ndarray] = {}

    def pack(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: pack(node[key]) for key in node}
        if isinstance(node, list | tuple):
            return [pack(item) for item in node]
        name = f"{len(arrays) + len(rows)}.npy"
        if isinstance(node, Rows):
            rows[name] = node.array
            return {"$rows": name}
        if isinstance(node, np.ndarray):
            arrays[name] = node
            return {"$array": name}
        if isinstance(node, complex):
            return {"$complex": [node.real, node.imag]}
        return node.item() if isinstance(node, np.generic) else node

    def finish(scratch: Path) -> None:
        with scratch.open("r+b") as raw:
            raw.seek(end)
            with zipfile.ZipFile(raw, "w") as file:
                file.infolist().extend(entries)
                file.writestr(_INDEX, json.dumps(index))
                for name, array in arrays.items():
                    with file.open(name, "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)

    try:
        with shared_errors(comm):
            index = {"format_version": FORMAT_VERSION, "document": pack(document)}
            own, entries, end = laid_out(comm, rows)
        pieces.write(comm, path, own, finish)
    finally:  # pack refers to itself, and would hold them until a collection
        arrays.clear()
        rows.clear()


def read(comm: MPI.Intracomm, path: Path) -> dict[str, Any]:
    """The document in a file, with an equal share of the `Rows` on each rank. Collective."""
    text, file = "", None
    arrays: dict[str, np.ndarray] = {}
    members: dict[str, Member] = {}

    def unpack(kind: str, name: str) -> Any:
        if kind == "$array":
            return agreed(comm, arrays.get(name))
        if name not in members:
            return Rows(scattered(comm, arrays.get(name)))
        if (rows := members[name].share(comm, reader)) is None:
            raise damaged(path, f"the checksum of {name} is wrong")
        return Rows(rows)

    with ExitStack() as stack, shared_errors(comm):
        if comm.rank == 0:
            file = stack.enter_context(_opened(path))
            text, arrays, members = _contents(path, file)
        text, members = agreed(comm, (text, members))
        with pieces.reading(comm, path, file) as reader:
            return _parse(text, unpack)["document"]


def damaged(path: Path, cause: Any) -> InputError:
    """The refusal of a file."""
    return InputError(f"{path} is damaged, or is not a result that eigcluster saved: {cause}")


def _parse(text: str, array: Callable[[str, str], Any]) -> Any:
    def hook(node: dict[str, Any]) -> Any:
        for kind in node.keys() & {"$rows", "$array"}:
            return array(kind, node[kind])
        return complex(*node["$complex"]) if "$complex" in node else node

    return json.loads(text, object_hook=hook)


def _opened(path: Path) -> IO[bytes]:
    if not path.is_file():
        raise InputError(f"Cannot read {path}: {'not a' if path.exists() else 'no such'} file.")
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _contents(path: Path, raw: IO[bytes]) -> tuple[str, dict[str, np.ndarray], dict[str, Member]]:
    """The index, the arrays that rank 0 must read, and the places of the others; all checked."""
    arrays: dict[str, np.ndarray] = {}
    members: dict[str, Member] = {}
    lengths: set[int] = set()

    def load(kind: str, name: str) -> None:
        if kind == "$rows" and (member := Member.of(raw, file, name)):
            members[name] = member
        else:
            arrays[name] = np.lib.format.read_array(io.BytesIO(file.read(name)), allow_pickle=False)
        if kind == "$rows":
            lengths.add((members.get(name) or arrays[name]).shape[0])

    try:
        with zipfile.ZipFile(raw) as file:
            text = file.read(_INDEX).decode()
            version = json.loads(text)["format_version"]
            if version != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release of eigcluster reads "
                    f"version {FORMAT_VERSION}. Upgrade eigcluster."
                )
            if not isinstance(_parse(text, load)["document"], dict) or len(lengths) > 1:
                raise ValueError("its parts do not fit together")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged zip file fails in a dozen ways
        raise damaged(path, error) from None
    return text, arrays, members
