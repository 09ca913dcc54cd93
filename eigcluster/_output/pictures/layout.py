"""Rows of panels as a file, without pyplot and its global state. Not collective."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from eigcluster._errors import InputError
from eigcluster._output.files import replacing
from eigcluster._output.pictures import panels

Panel = Callable[[Any], None]


def draw(described: list[list[Any]], kind: str, title: str, path: Path) -> None:
    """Each panel is the name of a function in `panels`, and its arguments."""
    picture_format(path)
    rows: Any = [[partial(getattr(panels, f), **given) for f, given in row] for row in described]
    figure = _stacked(*rows) if kind == "spectrum" else _grid(rows, kind == "summary")
    figure.suptitle(title, fontsize="medium")
    store(figure, path)


def picture_format(path: Path) -> str:
    """The format that a name asks for, if there is such a one."""
    if (suffix := path.suffix[1:].lower()) not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"A picture's name must end in .png, .pdf, .svg or the like: {path}")
    return suffix


def store(figure: Figure, path: Path) -> None:
    """Write a figure, or leave an earlier file whole."""
    suffix = picture_format(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=suffix, dpi=130 if suffix in ("png", "jpg") else 200)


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
