"""The loop's state on a mesh as a document, whatever fields its dataclasses have."""

import sys
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from eigcluster._output.storage.archive import Rows

_HOME = "eigcluster._algorithm."


def encode(node: Any, by_cell: bool = False) -> Any:
    """Dataclasses of the algorithm, lists, tuples, arrays and plain values. Not collective."""
    if is_dataclass(node):
        name = type(node).__name__
        parts = {
            f.name: encode(getattr(node, f.name), _by_cell(name, f.name)) for f in fields(node)
        }
        return {"class": [type(node).__module__, name], "fields": parts}
    if isinstance(node, list | tuple):
        items = [encode(item, by_cell) for item in node]
        return items if isinstance(node, list) else {"tuple": items}
    if isinstance(node, dict):
        return {"dict": [[encode(key), encode(value, by_cell)] for key, value in node.items()]}
    if isinstance(node, np.ndarray):
        return Rows(node) if by_cell else node.copy()
    return node


def _by_cell(owner: str, name: str) -> bool:
    """Whether a field's arrays run over the owned cells. All others are the same on every rank."""
    listed = ("Start", "blocks"), ("Cluster", "basis"), ("Cluster", "indicators")
    return owner == "Solution" or (owner, name) in listed


def decode(node: Any, place: Any) -> Any:
    """The inverse of `encode`, with ``place(rows)`` for arrays over the cells. Collective.

    Raises `LookupError` if the classes have changed since.
    """
    if isinstance(node, Rows):
        return place(node.array)
    if isinstance(node, list):
        return [decode(item, place) for item in node]
    if not isinstance(node, dict):
        return node
    if "tuple" in node:
        return tuple(decode(node["tuple"], place))
    if "dict" in node:
        return dict(decode(node["dict"], place))
    module, name = node["class"]
    kind: Any = vars(sys.modules[module])[name] if module.startswith(_HOME) else None
    if not is_dataclass(kind) or {f.name for f in fields(kind)} != node["fields"].keys():
        raise LookupError(name)
    return kind(**{key: decode(value, place) for key, value in node["fields"].items()})  # type: ignore[operator]
