"""Modes in other programs' formats, in SI units. Not collective."""

import csv
import io
import json
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._fibers.results.data import COLUMNS, TEXTS, ModeData, waves_of
from eigcluster._output.export import by_suffix
from eigcluster._output.paraview import grid_nodes, write_grid
from eigcluster._output.sampling import mapped

JSON_VERSION = 1


def export(modes: ModeData, path: Path) -> None:
    """Write the format that the suffix names."""
    texts = {".csv": partial(_csv, modes), ".json": partial(_json, modes)}
    by_suffix(MPI.COMM_SELF, path, partial(_vtu, modes), texts, "table", "fibers.load")


def _vtu(modes: ModeData, path: Path) -> None:
    waves = waves_of(modes)
    nodes, cells = grid_nodes(waves.mesh.mesh, waves.element), np.arange(waves.mesh.num_cells)
    x = mapped(waves.mesh.mesh, cells, nodes)[0]
    fields = waves.in_cells(cells, nodes).reshape(-1, 2, 3, len(modes)) * waves.amplitudes
    at_points = {"index": waves.index_at(cells, x).ravel()} | {
        f"{name}_{i}_{part}": getattr(fields[:, k, :, i], part)
        for i in range(len(modes))
        for k, name in enumerate("EH")
        for part in ("real", "imag")
    }
    spectrum = {"n_eff_real": modes.n_eff.real, "n_eff_imag": modes.n_eff.imag}
    tags = waves.tags[waves.rows].astype(np.int64)
    write_grid(path, x * waves.length, spectrum, at_points, {"tag": tags})


def _table(modes: ModeData) -> dict[str, list[Any]]:
    labels, n_eff, *_ = (getattr(modes, name) for name in COLUMNS)
    first = {"labels": labels, "n_eff_real": n_eff.real, "n_eff_imag": n_eff.imag}
    columns = first | {name: getattr(modes, name) for name in COLUMNS[2:]}
    return {name: column.tolist() for name, column in columns.items()}


def _csv(modes: ModeData) -> str:
    table, text = _table(modes), io.StringIO()
    csv.writer(text).writerows([table, *zip(*table.values(), strict=True)])
    return text.getvalue()


def _json(modes: ModeData) -> str:
    table = {  # JSON has no infinity
        name: [x if isinstance(x, str) or math.isfinite(x) else None for x in column]
        for name, column in _table(modes).items()
    }
    plain = {name: getattr(modes, name) for name in (*TEXTS, "converged")}
    return json.dumps({"format_version": JSON_VERSION, **plain, **table}, indent=1) + "\n"
