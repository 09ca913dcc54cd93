"""A sweep's branches as curves, without pyplot and its global state. Not collective."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from eigcluster._errors import InputError
from eigcluster._output.files import replacing
from eigcluster._sweeps.values import text

_COLOURS = 10  # in matplotlib's cycle. With more branches a legend would be ambiguous.
_STRAIGHT = 0.999  # the cosine between two steps of a path, under which it has a corner
_MOST_TICKS = 12  # beyond which their labels run into each other


def draw(
    path: Path,
    values: np.ndarray,
    converged: np.ndarray,
    panels: dict[str, np.ndarray],
    name: str = "value",
    logarithmic: Collection[str] = (),
) -> None:
    """A panel for each real array (values, branches), by its label. ``name`` is the values'."""
    if (suffix := path.suffix[1:].lower()) not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"A picture's name must end in .png, .pdf, .svg or the like: {path}")
    figure = Figure(figsize=(7.2, 1.8 + 2.8 * len(panels)), layout="constrained")
    stack = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    x = _abscissa(stack[-1], values, name)
    for axes, (label, table) in zip(stack, panels.items(), strict=True):
        for branch, curve in enumerate(table.T):
            axes.plot(x, curve, ".-", label=f"branch {branch}" if len(table.T) <= _COLOURS else "")
        if not converged.all():
            marks = x[~converged], np.full((~converged).sum(), 0.02)
            axes.plot(*marks, "kx", transform=axes.get_xaxis_transform(), label="not converged")
        axes.update_datalim(np.c_[x, x], updatey=False)  # values with no mode too
        axes.autoscale()
        axes.set(ylabel=label, yscale="log" if label in logarithmic else "linear")
        axes.grid(alpha=0.3)
    if (legend := stack[0].get_legend_handles_labels())[0]:
        figure.legend(*legend, loc="outside right upper", fontsize="small", frameon=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=suffix, dpi=130)


def _abscissa(axes: Any, values: np.ndarray, name: str) -> np.ndarray:
    """Real numbers stand for themselves, points at their path length, and others are counted."""
    if values.dtype.kind in "iuf" and values.ndim == 1:
        axes.set_xlabel(name)
        return values
    if values.dtype == object:
        x = ticks = np.arange(len(values))
        axes.set_xlabel(name)
    else:
        steps = np.diff(values.reshape(len(values), -1) + 0j, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        x = np.r_[0, np.cumsum(lengths)]
        turns = np.vecdot(steps[1:], steps[:-1]).real < _STRAIGHT * lengths[1:] * lengths[:-1]
        ticks = np.unique(np.r_[0, 1 + np.flatnonzero(turns), len(x) - 1])
        axes.set_xlabel(f"path through the {name}s")
    if len(ticks) <= _MOST_TICKS:
        axes.set_xticks(x[ticks], [text(value, 3) for value in values[ticks]])
    return x
