"""The loop's state on a mesh as a document, by the names of its fields."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from eigcluster._algorithm.deciding.demand import Demand
from eigcluster._algorithm.estimating.bars import Track
from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.refining.marking import Corners
from eigcluster._algorithm.settings.goal import Stop
from eigcluster._algorithm.solution import Solution, Start
from eigcluster._output.storage.archive import Rows

_BY_CELL = {
    "own",
    "others",
    "density",
    "blocks",
    "basis",
    "indicators",
    "degrees",
}  # the rest is on all ranks
_CLASSES = {
    kind.__name__.lower(): kind for kind in (Solution, Cluster, Stop, Demand, Start, Track, Corners)
}


def encode(node: Any, name: str = "") -> Any:
    """A copy of dataclasses, dicts, lists, arrays and plain values. Not collective."""
    if is_dataclass(node) or isinstance(node, dict):
        items = node if isinstance(node, dict) else vars(node)
        return {key: encode(value, key) for key, value in items.items()}
    if isinstance(node, list | tuple):
        return [encode(item, name) for item in node]
    if isinstance(node, np.ndarray):
        return Rows(node) if name in _BY_CELL else node.copy()
    return node


def decode(node: Any, place: Callable[[np.ndarray], np.ndarray], name: str = "") -> Any:
    """The inverse of `encode`, with ``place(rows)`` for arrays over the cells. Collective.

    Raises `LookupError` if a class has gained a field since, unless its default is None.
    """
    if isinstance(node, list):
        return [decode(item, place) for item in node]
    if not isinstance(node, dict):
        return place(node.array) if isinstance(node, Rows) else node
    known = fields(_CLASSES[name]) if name in _CLASSES else ()
    keys = [f.name for f in known if f.name in node or f.default is not None] or node
    return _CLASSES.get(name, dict)(**{key: decode(node[key], place, key) for key in keys})


def from_version_1(node: Any) -> Any:
    """That version named each class, had no `Demand`, and other words for the bars."""
    if isinstance(node, list):
        return [from_version_1(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "tuple" in node:
        return [*node["tuple"], np.inf]  # of a refiner's progress, which had no distance then
    renamed = {"reach": "radii", "mean_reach": "mean_radius"}
    items = dict(node.get("fields") or node["dict"]).items()
    plain = {renamed.get(key, key): from_version_1(value) for key, value in items}
    return plain | {"demand": plain} if "own" in plain else plain
