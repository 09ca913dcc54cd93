"""The figures, from the files of the runs. Collective: all ranks sample, and rank 0 draws."""

from pathlib import Path

import numpy as np
import problems
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter
from mpi4py import MPI
from PIL import Image

import eigcluster as ec

STYLES = {
    "residual": ("Galerkin, residual", "#0072b2", "s"),
    "dwr": ("Galerkin, DWR", "#e69f00", "^"),
    "dpg": ("DPG", "#000000", "o"),
    "fosls": ("FOSLS", "#009e73", "D"),
    "dpg-bulk": ("DPG, θ = 0.3", "#d55e00", "o"),
    "fosls-bulk": ("FOSLS, θ = 0.3", "#009e73", "D"),
}


def draw(folder: Path) -> None:
    """Draw each figure for which the folder holds the runs."""
    for case in "single", "cluster", "bragg":
        if tables := _tables(folder, case):
            _save(convergence(case, tables), folder / f"paper-{case}.png")
    drums = [folder / f"{name}.npz" for name in ("single-dpg-last", "cluster-dpg-last")]
    if all(path.exists() for path in drums):
        first, single, cluster = map(ec.load, [folder / "cluster-dpg-first.npz", *drums])
        _save(drum_modes(cluster), folder / "paper-drum-modes.png")
        _save(drum_meshes(first, single, cluster), folder / "paper-drum-meshes.png")
    for name in "bragg-dpg-bulk", "bragg-dpg":
        if (folder / f"{name}-last.npz").exists():
            first, last = (ec.load(folder / f"{name}-{end}.npz") for end in ("first", "last"))
            _save(bragg_meshes(first, last), folder / "paper-bragg-meshes.png")
            _save(bragg_modes(last), folder / "paper-bragg-modes.png")
            break


def convergence(case: str, tables: dict[str, np.ndarray]) -> Figure:
    """The error d and the estimator; on the drum, their ratio and a ratio that should be flat."""
    figure, axes = _figure(1, 2 if case == "bragg" else 3, height=3.9, width=10.4)
    for name, table in tables.items():
        label, color, marker = STYLES[name]
        n, d, eta = table["ndofs"], table["hausdorff"], table["l2_eta"]
        style = {"color": color, "marker": marker, "markersize": 3, "linewidth": 1}
        if case == "bragg":
            if name == "dpg":  # whose few meshes would hide under the longer run's first
                label, style["zorder"], style["markersize"] = "DPG, θ = 0.9", 3, 5
            axes[0].loglog(n, d, label=label, **style)
            axes[1].loglog(n, eta, **style)
            continue
        if case == "cluster":  # the published values have ten decimals
            d = np.where(d < 0.5e-10, np.nan, d)
        axes[0].loglog(n, d, label=label, **style)
        axes[0].loglog(n, eta, linestyle="--", markerfacecolor="white", **style)
        axes[1].loglog(n, d / eta, **style)
        axes[2].loglog(n, table["gap"] / eta if case == "single" else d / eta**2, **style)
    titles = {
        "single": ["error d (filled), estimator η (open)", "efficiency d / η", "H¹ gap / η"],
        "cluster": ["error d (filled), estimator η (open)", "efficiency d / η", "d / η²"],
        "bragg": ["error d", "estimator η"],
    }
    if case == "cluster":
        axes[0].axhline(1e-10, color="tab:red", linestyle=":", label="accuracy of the reference")
    for ax, title in zip(axes, titles[case], strict=True):
        ax.set(title=title, xlabel="unknowns")
        steps = (1, 2, 3, 4, 5) if case == "bragg" else (1, 2, 5)
        ax.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter=EngFormatter(sep=""))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.grid(color="0.9")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def drum_modes(result: ec.Result) -> Figure:
    """The three eigenfunctions, each on its own scale."""
    figure, axes = _figure(1, 3, height=3.7)
    modes = zip(axes, ["₈", "₉", "₁₀"], result.eigenvalues, _sampled(result, 3, 300), strict=True)
    for ax, index, value, mode in modes:
        _field(ax, mode, 3, np.nanmax(abs(mode)), f"λ{index} = {value.real:.6f}")
        ax.add_patch(Polygon(problems.DRUM, fill=False, clip_on=False))
    return figure


def drum_meshes(*results: ec.Result) -> Figure:
    """The first mesh, and DPG's last for the single eigenvalue and for the cluster."""
    figure, axes = _figure(1, 3, height=3.7)
    for ax, result, title in zip(
        axes, results, ("first", "for λ₉", "for the cluster"), strict=True
    ):
        _mesh(ax, result, title, 0.4)
    return figure


def bragg_meshes(first: ec.Result, last: ec.Result) -> Figure:
    """The fibre to scale, and its first and last meshes."""
    figure, (sketch, *axes) = _figure(1, 3, height=4.2, width=11.4)
    radii = [problems.PML_END, problems.PML_START, problems.RING, problems.CORE]
    layers = [("PML", "0.85", 6.2), ("air", "white", 3.9), ("glass", "#9ecae1", 3), ("air", "w", 0)]
    for radius, (name, color, height) in zip(radii, layers, strict=True):
        sketch.add_patch(Circle((0, 0), radius, facecolor=color, edgecolor="black", linewidth=0.5))
        sketch.text(0, height, name, ha="center", va="center", fontsize=8)
    sketch.set_title("radii " + ", ".join(f"{radius:.3f}" for radius in radii[::-1]))
    sketch.set(aspect=1)
    sketch.autoscale()
    sketch.set_axis_off()
    for ax, result, title in zip(axes, (first, last), ("first", "last"), strict=True):
        _mesh(ax, result, title, 0.15)
    return figure


def bragg_modes(result: ec.Result) -> Figure:
    """The pair of modes, and again on a scale that shows the waves in the glass."""
    figure, axes = _figure(2, 2, height=7.8, width=7.2)
    modes = _sampled(result, 3.7, 400)
    for number, (mode, whole, faint) in enumerate(zip(modes, axes[::2], axes[1::2], strict=False)):
        top = np.nanmax(abs(mode))
        _field(whole, mode, 3.7, top, f"mode {number + 1}, real part")
        _field(faint, mode, 3.7, top / 25, "colours cut off at 4% of the peak")
    return figure


def _tables(folder: Path, case: str) -> dict[str, np.ndarray]:
    paths = {name: folder / f"{case}-{name}.csv" for name in STYLES}
    return {
        name: np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
        for name, path in paths.items()
        if path.exists()
    }


def _figure(rows: int, columns: int, height: float, width: float = 10) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    figure.get_layout_engine().set(h_pad=0.12)
    return figure, figure.subplots(rows, columns).ravel()


def _sampled(result: ec.Result, reach: float, pixels: int) -> np.ndarray:
    """The modes on a square grid, each turned so that its peak is positive."""
    line = np.linspace(-reach, reach, pixels)
    values = result.evaluate(np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2))
    peaks = np.take_along_axis(values, np.nanargmax(abs(values), axis=1, keepdims=True), axis=1)
    return (values / peaks).real.reshape(-1, pixels, pixels)


def _field(ax: Axes, values: np.ndarray, reach: float, top: float, title: str) -> None:
    extent = (-reach, reach, -reach, reach)
    ax.imshow(values, "RdBu_r", origin="lower", extent=extent, vmin=-top, vmax=top)
    ax.set_title(title)
    ax.set_axis_off()


def _mesh(ax: Axes, result: ec.Result, title: str, width: float) -> None:
    """Draw the cells, a curved one by its chords."""
    mesh = result.domain().mesh
    owned = mesh.geometry.dofmap[: mesh.topology.index_map(2).size_local, :3]
    cells = np.concatenate(mesh.comm.allgather(mesh.geometry.x[owned, :2]))
    ax.add_collection(PolyCollection(cells, facecolor="none", edgecolor="black", linewidth=width))
    ax.set(title=f"{title}: {len(cells):,} cells", aspect=1)
    ax.autoscale()
    ax.set_axis_off()


def _save(figure: Figure, path: Path) -> None:
    """Write with a palette, which makes the file a third as large."""
    if MPI.COMM_WORLD.rank == 0:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        print(f"wrote {path}", flush=True)
