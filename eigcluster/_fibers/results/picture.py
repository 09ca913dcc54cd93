"""The index, and each mode's intensity and polarisation, in micrometres. Not collective."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from eigcluster._fibers.results.data import ModeData, headline, waves_of
from eigcluster._fibers.results.waves import Waves, poynting
from eigcluster._output.pictures.layout import picture_format, store
from eigcluster._output.pictures.sections import lattice
from eigcluster._output.sampling import mapped

MOST_MODES = 24  # which with the index fill five rows of five
TRIANGLES = 25_000  # in a panel: about one for every four pixels
VISIBLE = 0.02  # of a mode's peak intensity, down to which the frame holds it
PEAK = 0.99  # of a mode's power is at intensities below its peak, which leaves out sharp corners
MARKS = 15  # of polarisation, across a panel


def plot(modes: ModeData, path: Path) -> None:
    """Write the picture."""
    picture_format(path)
    waves, count = waves_of(modes), min(len(modes), MOST_MODES)
    unit, (low, high), cells = 1e6 * waves.length, *_frame(waves)
    weights, triangles, sides = lattice(int(np.clip(math.sqrt(TRIANGLES / len(cells)), 2, 32)))
    x = mapped(waves.mesh.mesh, cells, weights[None, :, 1:])[0]
    triangles = len(weights) * np.arange(len(cells))[:, None, None] + triangles
    grid = Triangulation(
        unit * x[..., 0].ravel(), unit * x[..., 1].ravel(), triangles.reshape(-1, 3)
    )
    outline = unit * x[:, sides[::-1]][_interfaces(waves)[cells]]
    outermost = np.linalg.norm(x, axis=2).argmax()
    intensity = _intensity(waves, cells, weights).reshape(-1, len(modes))

    columns = count + 1 if count < 4 else math.ceil(math.sqrt(count + 1))
    rows, (width, height) = math.ceil((count + 1) / columns), high - low
    size = 3 * columns + 1, (2.6 * np.clip(height / width, 0.4, 1.5) + 0.6) * rows + 0.5
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(headline(modes) + f" The first {count}:" * (count < len(modes)), size="medium")

    def panel(number: int, values: np.ndarray, title: str, ink: str, **colours: Any) -> Any:
        axes = figure.add_subplot(rows, columns, number + 1, aspect="equal")
        shades = axes.tripcolor(grid, values, rasterized=True, **colours)
        axes.set(facecolor=shades.to_rgba(values[outermost]))  # the mesh may end within the frame
        axes.add_collection(LineCollection(list(outline), colors=ink, linewidths=0.5, snap=False))
        axes.set(xlim=(unit * low[0], unit * high[0]), ylim=(unit * low[1], unit * high[1]))
        axes.set(xlabel="x (µm)", ylabel="y (µm)" * (number % columns == 0))
        axes.set_title(title, size="medium")
        return axes

    axes = panel(0, waves.index_at(cells, x).ravel(), "index", "0.2", cmap="Blues")
    figure.colorbar(axes.collections[0], axes.inset_axes((1.03, 0, 0.04, 1)), format="%.5g")
    marks = _ellipses(waves, low, high) if modes.model == "vector" else None
    for i in range(count):
        title = f"{modes.labels[i] or f'mode {i}'}: n_eff = {modes.n_eff[i].real:.7g}"
        title += f"\n{modes.loss[i]:.3g} dB/m" * bool(modes.loss.any())
        colours = {"cmap": "inferno", "shading": "gouraud", "vmin": 0, "vmax": 1}
        axes = panel(i + 1, intensity[:, i], title, "0.6", **colours)
        if marks is not None:
            axes.add_collection(LineCollection(unit * marks[i], colors="cyan", linewidths=0.8))
    store(figure, path)


def _intensity(waves: Waves, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The flow of power at barycentric points, over its peak: shape (cells, points, modes)."""
    flow = abs(poynting(waves.in_cells(cells, points[None, :, 1:])))
    power = flow * (waves.mesh.volumes[cells, None] * waves.counted(cells))[:, None]
    flat, power = (a.reshape(-1, flow.shape[2]) for a in (flow, power))
    return flow / np.quantile(flat, PEAK, axis=0, weights=power, method="inverted_cdf")


def _frame(waves: Waves) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a box around the structure and the modes, and the cells that reach into it."""
    cells, weights = np.arange(waves.mesh.num_cells), lattice(4)[0]
    x = mapped(waves.mesh.mesh, cells, weights[None, :, 1:])[0]
    bright = (_intensity(waves, cells, weights) > VISIBLE) & waves.counted(cells)[:, None]
    shown = bright.any(axis=2) | waves.within[waves.rows, None]
    low, high = x[shown].min(axis=0), x[shown].max(axis=0)
    margin = 0.1 * np.ptp(x, axis=1)  # a curved cell may bulge between the samples
    reach = (x.max(axis=1) + margin > low) & (x.min(axis=1) - margin < high)
    return np.array([low, high]), cells[reach.all(axis=1)]


def _interfaces(waves: Waves) -> np.ndarray:
    """Which facets (cells, 3) lie between two materials."""
    ends = np.sort(waves.mesh.vertex_ids[:, [[1, 2], [0, 2], [0, 1]]], axis=2).reshape(-1, 2)
    facets = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
    index = np.repeat(waves.index[waves.rows], 3)
    return (index > (np.bincount(facets, index) / np.bincount(facets))[facets]).reshape(-1, 3)


def _ellipses(waves: Waves, low: np.ndarray, high: np.ndarray) -> Any:
    """For each mode, the paths of the tip of E_t over a period, around the points of a grid."""
    step = (high - low).max() / MARKS
    halves = (high - low) / step // 2
    offsets = np.meshgrid(*(np.arange(-half, half + 1) for half in halves))
    x = (low + high) / 2 + step * np.stack(offsets, axis=2).reshape(-1, 2)
    E = waves.at(x)[:, :2].transpose(2, 0, 1)
    sizes = np.linalg.norm(E, axis=2)
    peaks = sizes.max(axis=1) + 1e-300
    tips = (E[:, :, None] * np.exp(2j * np.pi * np.linspace(0, 1, 17))[:, None]).real
    paths = x[:, None] + 0.42 * step * tips / peaks[:, None, None, None]
    return [p[s**2 > VISIBLE * peak**2] for p, s, peak in zip(paths, sizes, peaks, strict=True)]
