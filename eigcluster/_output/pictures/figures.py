"""A result's pictures. All ranks sample, and rank 0 draws, without pyplot and its global state."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._output.fields import Fields
from eigcluster._output.files import as_path, replacing
from eigcluster._output.pictures import panels
from eigcluster._output.pictures.sections import peak, section
from eigcluster._output.result import Result
from eigcluster._output.sampling import Sampler
from eigcluster._output.table import headline
from eigcluster._parallel.collective import on_root

_MOST_MODES = {"summary": 8, "modes": 36}

Panel = Callable[[Axes], None]


def plot(result: Result, path: Any, kind: str) -> None:
    """Write a picture of a `Result`. Collective."""
    _checks.one_of(
        "kind", kind, "summary", "modes", "mesh", "convergence", "indicators", "spectrum"
    )
    target, fields = as_path(path), result._fields
    suffix, formats = target.suffix[1:].lower(), FigureCanvasBase.get_supported_filetypes()
    if suffix not in formats:
        raise InputError(f"A picture's name must end in .png, .pdf, .svg or the like: {path}")
    values, errors, title = result.eigenvalues, result.errors, headline(result)
    spectrum = partial(panels.spectrum, region=result._region, values=values, errors=errors)
    convergence = partial(panels.convergence, history=result.history)
    rows: list[list[Panel]]
    if kind in _MOST_MODES:
        modes = _modes(fields, values[: _MOST_MODES[kind]])
        if len(modes) < len(values):
            title += f"\nthe first {len(modes)} modes"
        if kind == "summary":
            rows = [*_rows(modes, 4), [_mesh(fields), convergence, spectrum]]
        else:
            rows = _rows(modes, max(4, math.ceil(math.sqrt(len(modes))))) or [[_mesh(fields)]]
    elif kind == "spectrum":
        rows = [[spectrum], [partial(panels.bars, values=values, errors=errors)]]
    elif kind == "convergence":
        rows = [[convergence]]
    else:
        rows = [[_mesh(fields) if kind == "mesh" else _indicators(fields)]]

    def draw() -> None:
        figure = _stacked(*rows) if kind == "spectrum" else _grid(rows, kind == "summary")
        figure.suptitle(title, fontsize="medium")
        with replacing(target) as scratch:
            figure.savefig(scratch, format=suffix, dpi=130 if suffix in ("png", "jpg") else 200)

    on_root(fields.comm, draw)


def _modes(fields: Fields, values: np.ndarray) -> list[Panel]:
    """In 3D each mode gets the plane through its peak, since any fixed one may be nodal."""
    mesh, functions = fields.mesh, fields.functions(fields.modes[:, : len(values)], "mode")
    if mesh.dim == 2:
        whole = section(mesh, np.zeros(2), Sampler(fields.space, functions))
        return [
            partial(panels.mode, section=whole, column=i, value=z) for i, z in enumerate(values)
        ]
    drawn: list[Panel] = []
    inner = np.array([[0.15 + 0.4 * np.eye(4)[i, 1:] for i in range(4)]])
    for function, value in zip(functions, values, strict=True):
        sampler = Sampler(fields.space, [function])
        sizes = (abs(sampler(np.arange(mesh.num_cells), inner)) ** 2).sum(axis=(1, 2, 3))
        cut = section(mesh, peak(mesh, sizes), sampler)
        drawn.append(partial(panels.mode, section=cut, column=0, value=value))
    return drawn


def _mesh(fields: Fields) -> Panel:
    mesh = fields.mesh
    cut = section(mesh, peak(mesh, -mesh.volumes))
    return partial(panels.mesh, section=cut, cells=mesh.num_cells_global)


def _indicators(fields: Fields) -> Panel:
    mesh, eta = fields.mesh, fields.placed(fields.indicators)
    return partial(panels.indicators, section=section(mesh, peak(mesh, eta), cell_values=eta))


def _rows(drawn: list[Panel], most: int) -> list[list[Panel]]:
    """Rows of nearly equal length."""
    width = math.ceil(len(drawn) / math.ceil(len(drawn) / most)) if drawn else 1
    return [drawn[start : start + width] for start in range(0, len(drawn), width)]


def _grid(rows: list[list[Panel]], summary: bool) -> Figure:
    """In a ``summary`` the last row has columns of its own."""
    columns = max(map(len, rows))
    side = 6.4 if columns == 1 else 3.6 if columns < 4 else 3.0 if columns == 4 else 2.6
    figure = Figure(figsize=(side * columns, 0.92 * side * len(rows) + 0.4), layout="constrained")
    strips = figure.subfigures(len(rows), 1, squeeze=False)[:, 0]
    for strip, row in zip(strips, rows, strict=True):
        count = len(row) if summary and row is rows[-1] else len(rows[0])
        for i, panel in enumerate(row):
            panel(strip.add_subplot(1, count, i + 1))
    return figure


def _stacked(upper: list[Panel], lower: list[Panel]) -> Figure:
    figure = Figure(figsize=(6.4, 6.0), layout="constrained")
    both = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    for axes, (panel,) in zip(both, (upper, lower), strict=True):
        panel(axes)
    both[0].set_xlabel("")
    return figure
