"""The container of stored results: a zip file of one JSON document and the arrays that it names.

A document is made of dicts, lists, plain values, arrays, and `Rows`. Rank 0 alone touches the
file. Nothing in it is executed, and the zip format's checksums cover all of it.
"""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._errors import InputError
from eigcluster._output.files import replacing
from eigcluster._parallel.collective import agreed, on_root
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.rows import gathered, scattered

FORMAT_VERSION = 1
_INDEX = "eigcluster.json"


@dataclass(frozen=True)
class Rows:
    """This rank's rows of an array over the cells. All of a file's are sliced alike."""

    array: np.ndarray


def write(comm: MPI.Intracomm, path: Path, document: dict[str, Any]) -> None:
    """Replace the file by this document, or leave it as it is. Collective."""
    arrays: dict[str, np.ndarray] = {}

    def pack(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: pack(node[key]) for key in node}
        if isinstance(node, list | tuple):
            return [pack(item) for item in node]
        if isinstance(node, Rows | np.ndarray):
            name, split = f"{len(arrays)}.npy", isinstance(node, Rows)
            arrays[name] = gathered(comm, node.array) if isinstance(node, Rows) else node
            return {"$rows" if split else "$array": name}
        if isinstance(node, complex):
            return {"$complex": [node.real, node.imag]}
        return node.item() if isinstance(node, np.generic) else node

    def store() -> None:
        with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as file:
            file.writestr(_INDEX, json.dumps(index))
            for name, array in arrays.items():
                with file.open(name, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    try:
        index = {"format_version": FORMAT_VERSION, "document": pack(document)}
        on_root(comm, store)
    finally:
        arrays.clear()  # pack refers to itself, and would hold them until a collection


def read(comm: MPI.Intracomm, path: Path) -> dict[str, Any]:
    """The document in a file, with an equal share of the `Rows` on each rank. Collective."""
    text = ""
    arrays: dict[str, np.ndarray] = {}
    with shared_errors(comm):
        if comm.rank == 0:
            text, arrays = _contents(path)

    def unpack(kind: str, name: str) -> Any:
        array = arrays.get(name)
        return Rows(scattered(comm, array)) if kind == "$rows" else agreed(comm, array)

    return _parse(agreed(comm, text), unpack)["document"]


def damaged(path: Path, cause: Any) -> InputError:
    """The refusal of a file."""
    return InputError(f"{path} is damaged, or is not a result that eigcluster saved: {cause}")


def _parse(text: str, array: Callable[[str, str], Any]) -> Any:
    def hook(node: dict[str, Any]) -> Any:
        for kind in node.keys() & {"$rows", "$array"}:
            return array(kind, node[kind])
        return complex(*node["$complex"]) if "$complex" in node else node

    return json.loads(text, object_hook=hook)


def _contents(path: Path) -> tuple[str, dict[str, np.ndarray]]:
    """The index and all arrays, checked, so that the ranks can unpack them without failing."""
    if not path.is_file():
        raise InputError(f"Cannot read {path}: {'not a' if path.exists() else 'no such'} file.")
    arrays: dict[str, np.ndarray] = {}
    lengths: set[int] = set()

    def load(kind: str, name: str) -> None:
        member = io.BytesIO(file.read(name))
        arrays[name] = array = np.lib.format.read_array(member, allow_pickle=False)
        if kind == "$rows":
            lengths.add(len(array))

    try:
        with zipfile.ZipFile(path) as file:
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
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # a damaged zip file fails in a dozen ways
        raise damaged(path, error) from None
    return text, arrays
