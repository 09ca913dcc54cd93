"""The panels of a picture, each drawn on Matplotlib axes from plain data. Not collective."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import Ellipse as EllipsePatch
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.tri import Triangulation

from eigcluster._output.outcome import Record
from eigcluster._output.pictures.sections import Section
from eigcluster._spectral.regions import Circle, Ellipse, Interval, Nearest, Region

_BLUE, _ORANGE = "#1f5fa8", "#d9730d"


def mode(axes: Axes, section: Section, column: int, value: complex) -> None:
    """A real scalar mode with its sign, any other by its modulus; enlarged if it is narrow."""
    u = np.concatenate(
        [p.values[..., column].reshape(-1, p.values.shape[2]) for p in section.patches]
    )
    size = np.linalg.norm(u, axis=1)
    x, y, triangles = _triangles(section)
    top = size.max() or 1.0
    if u.shape[1] > 1:  # a vector field may be unbounded at a corner
        corners = np.c_[x, y][triangles]
        areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        means = size[triangles].mean(axis=1)
        power = areas * means**2 + 1e-300
        top = np.quantile(means, 0.9, weights=power, method="inverted_cdf") or top
    signed = u.shape[1] == 1 and abs(u.imag).max() <= 1e-4 * top
    shown, colours, low = (u[:, 0].real, "RdBu_r", -top) if signed else (size, "magma", 0)
    style: Any = {"cmap": colours, "vmin": low, "vmax": top, "shading": "gouraud"}
    axes.tripcolor(Triangulation(x, y, triangles), shown, rasterized=True, **style)
    _frame(axes, section, f"{'u' if signed else '|u|'}, λ = {_number(value)}")
    seen = np.c_[x, y][size >= 0.05 * top]
    whole = max(np.ptp(x), np.ptp(y))
    if len(seen) and 0 < (half := 0.8 * np.ptp(seen, axis=0).max()) < whole / 4:
        middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
        axes.set(
            xlim=(middle[0] - half, middle[0] + half), ylim=(middle[1] - half, middle[1] + half)
        )
        axes.title.set_text(f"{axes.get_title()}\nenlarged {whole / (2 * half):.2g} times")


def curve(axes: Axes, x: np.ndarray, u: np.ndarray, value: complex) -> None:
    """A mode on an interval: each component's real part, and dashed any imaginary part."""
    size = abs(u).max(axis=1)
    for i, component in enumerate(u.T):
        name, colour = (
            f"$u_{{{i}}}$" if u.shape[1] > 1 else "u",
            (_BLUE, _ORANGE, f"C{i}")[min(i, 2)],
        )
        is_complex = abs(component.imag).max() > 1e-4 * size.max()
        axes.plot(x, component.real, color=colour, label="Re " * int(is_complex) + name)
        if is_complex:
            axes.plot(x, component.imag, "--", color=colour, linewidth=1, label=f"Im {name}")
    if len(axes.lines) > 1:
        axes.legend(fontsize="small")
    seen = x[size >= 0.01 * size.max()]
    margin = 0.3 * np.ptp(seen) or np.inf
    axes.set(xlabel="x", xlim=(max(x[0], seen[0] - margin), min(x[-1], seen[-1] + margin)))
    axes.set_title(f"λ = {_number(value)}", fontsize="medium")
    axes.grid(alpha=0.3)


def stairs(axes: Axes, steps: tuple[np.ndarray, np.ndarray], title: str) -> None:
    """A value for each cell of an interval, on a logarithmic scale."""
    axes.plot(*steps, ".-" if len(steps[0]) < 400 else "-", color=_BLUE, linewidth=1, markersize=3)
    if len(shown := steps[1][steps[1] > 0]):
        axes.set(yscale="log", ylim=(shown.min() / 4, 4 * shown.max()))
    axes.set(xlabel="x", title=title)
    axes.grid(alpha=0.3)


def mesh(axes: Axes, section: Section, cells: int) -> None:
    """The cells' edges."""
    edges = [line for patch in section.patches for line in patch.edges]
    width = float(np.clip(20 / np.sqrt(len(edges)), 0.1, 0.6))
    axes.add_collection(LineCollection(edges, colors="0.2", linewidths=width, rasterized=True))
    _frame(axes, section, f"mesh of {cells:,} cells")


def indicators(axes: Axes, section: Section) -> None:
    """The cells' values on a logarithmic scale of six decades at most."""
    eta = np.concatenate([np.repeat(p.cell_values, len(p.triangles)) for p in section.patches])
    if not (top := eta.max()):
        _frame(axes, section, "all indicators are zero")
        return
    low = float(np.clip(eta.min(), 1e-6 * top, 0.1 * top))
    style: Any = {"norm": LogNorm(low, top), "cmap": "viridis", "rasterized": True}
    colours = axes.tripcolor(*_triangles(section), facecolors=np.maximum(eta, low), **style)
    axes.figure.colorbar(colours, ax=axes, shrink=0.8)
    _frame(axes, section, r"indicators $\eta_K$")


def convergence(axes: Axes, history: tuple[Record, ...]) -> None:
    """The largest error bar and the square of the estimator, against the dofs."""
    dofs = np.array([record.ndofs for record in history])
    bars = np.array([record.errors.max(initial=0) for record in history])
    squares = np.array([record.eta**2 for record in history])
    axes.set(xlabel="dofs", title="convergence")
    for y, style, colour, label in (
        (bars, "o-", _BLUE, "largest error bar"),
        (squares, "s--", _ORANGE, r"estimator $\eta^2$"),
    ):
        if (shown := np.isfinite(y) & (y > 0)).any():
            axes.loglog(dofs[shown], y[shown], style, color=colour, label=label, markersize=4)
    if not axes.lines:
        axes.text(0.5, 0.5, "no error bars", ha="center", va="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    margin = 1.6 if dofs.max() > 4 * dofs.min() else 3  # a decade at least, for round ticks
    axes.set_xlim(dofs.min() / margin, dofs.max() * margin)
    steps = (1, 2, 5) if dofs.max() < 50 * dofs.min() else (1,)
    axes.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter=EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def spectrum(axes: Axes, region: Region, values: np.ndarray, errors: np.ndarray) -> None:
    """The region and the eigenvalues in the complex plane, with their bars to scale."""
    center, radius = region._disc(values)
    style: dict[str, Any] = {"facecolor": _BLUE + "18", "edgecolor": _BLUE, "label": "region"}
    if isinstance(region, Interval):
        axes.plot([region.low, region.high], [0, 0], "|-", color=_BLUE, ms=14, label="region")
        axes.set_ylim(-radius, radius)
    else:
        radii = (region.real_radius, region.imag_radius) if isinstance(region, Ellipse) else radius
        if isinstance(region, Nearest):
            axes.plot(center.real, center.imag, "+", color=_BLUE, label="target")
        elif not isinstance(region, Circle | Ellipse):
            style |= {"linestyle": "--", "label": "disc around the region"}
        axes.add_patch(EllipsePatch((center.real, center.imag), *np.full(2, 2.0) * radii, **style))
        if not isinstance(region, Ellipse):
            axes.set_aspect("equal", adjustable="datalim")
    known = np.isfinite(errors)
    if known.any():
        z, steps = values[known], np.array([[-1, 1], [-1j, 1j]])
        ends = (z[:, None, None] + errors[known, None, None] * steps).reshape(-1, 2)
        crosses = LineCollection(list(np.dstack([ends.real, ends.imag])), colors=_ORANGE)
        axes.add_collection(crosses, autolim=False)  # a long bar must not shrink the region
        axes.plot(z.real, z.imag, "o", color=_ORANGE, ms=4, label="eigenvalues")
    if not known.all():
        z = values[~known]
        axes.plot(z.real, z.imag, "o", color=_ORANGE, mfc="none", label="no bar yet")
    axes.margins(0.08, 0.15)
    axes.set(xlabel="Re λ", ylabel="Im λ", title="spectrum")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(fontsize="small", loc="upper right")


def bars(axes: Axes, values: np.ndarray, errors: np.ndarray) -> None:
    """The error bars on a scale of their own: beside the region, most are too small to see."""
    shown = np.isfinite(errors) & (errors > 0)
    axes.set(xlabel="Re λ", ylabel="error bar")
    if shown.any():
        axes.semilogy(values.real[shown], errors[shown], "o", color=_ORANGE, ms=4)
        axes.set_ylim(errors[shown].min() / 10, errors[shown].max() * 10)
        axes.grid(alpha=0.3)
    else:
        axes.set_yticks([])


def _number(value: complex) -> str:
    imaginary = f" {'+-'[int(value.imag < 0)]} {abs(value.imag):.3g}i" if value.imag else ""
    return f"{value.real:.8g}{imaginary}"


def _triangles(section: Section) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    triangles, start = [], 0
    for patch in section.patches:
        count, points, _ = patch.x.shape
        firsts = start + points * np.arange(count)
        triangles.append((firsts[:, None, None] + patch.triangles).reshape(-1, 3))
        start += count * points
    x, y = np.concatenate([patch.x.reshape(-1, 2) for patch in section.patches]).T
    return x, y, np.concatenate(triangles)


def _frame(axes: Axes, section: Section, title: str) -> None:
    outline = [line for patch in section.patches for line in patch.outline]
    axes.add_collection(LineCollection(outline, colors="black", linewidths=0.7))
    axes.margins(0.02)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.set_title(f"{title}\nat {section.place}" if section.place else title, fontsize="medium")
