"""A sweep's table in other programs' formats. Not collective."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from eigcluster._errors import InputError
from eigcluster._output.files import replacing
from eigcluster._sweeps.values import text

JSON_VERSION = 1


def export(
    path: Path,
    values: np.ndarray,
    by_value: dict[str, Any],
    by_branch: dict[str, np.ndarray],
    name: str = "value",
) -> None:
    """Write the values, and arrays of shape (values,) and (values, branches), by their names."""
    if (suffix := path.suffix.lower()) not in (".csv", ".json"):
        raise InputError(
            f"Cannot export to {path.name}: the name must end in .csv or .json. For pictures see "
            "plot."
        )
    if values.dtype.kind in "cO":
        values = np.array([text(value) for value in values])
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        if suffix == ".json":  # which has neither NaN nor infinity
            lists = {k: _listed(a) for k, a in ({name: values} | by_value | by_branch).items()}
            json.dump({"format_version": JSON_VERSION} | lists, file, indent=1, allow_nan=False)
            return
        parts = {f"{name}_{i}": a for i, a in enumerate(values.T)} if values.ndim > 1 else None
        columns = (parts or {name: values}) | by_value
        for branch in range(next(iter(by_branch.values())).shape[1]):
            columns |= {f"{key}_{branch}": array[:, branch] for key, array in by_branch.items()}
        rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
        csv.writer(file).writerows([list(columns), *rows])


def _listed(entries: Any) -> list[Any]:
    array = np.asarray(entries)
    finite = np.isfinite(array) if array.dtype.kind == "f" else True
    return np.where(finite, array.astype(object), np.array(None)).tolist()
