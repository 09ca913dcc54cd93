"""Draw the fibre designs with their dimensions: python docs/draw_fibers.py."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle, Polygon

GLASS, OTHER, AIR, CORE, EDGE = "#b9d3e6", "#7fa6c4", "white", "#f7d9a0", "#47647a"
BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
IMAGES = Path(__file__).parent / "images"


def xy(z):
    return np.real(z), np.imag(z)


def panel(ax, title, reach, background=AIR):
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], aspect="equal")
    ax.set(title=title, facecolor=background)


def disc(ax, center, radius, color, edge=EDGE):
    ax.add_patch(Circle(xy(center), radius, facecolor=color, edgecolor=edge, linewidth=0.7))


def core_polygon(ax, corners):
    ax.add_patch(Polygon(np.c_[xy(corners)], facecolor=CORE, edgecolor="none"))


def label(ax, place, text):
    ax.text(*xy(place), text, ha="center", va="center", family="monospace", size=9, bbox=BOX)


def dimension(ax, start, end, text, place):
    style = {"arrowstyle": "<|-|>", "shrinkA": 0, "shrinkB": 0, "color": "black", "lw": 0.9}
    ax.annotate("", xy(start), xy(end), arrowprops=style | {"mutation_scale": 7})
    label(ax, place, text)


def step_index(ax):
    panel(ax, "StepIndex", 2, GLASS)
    disc(ax, 0, 1, CORE)
    dimension(ax, 0, 1, "core_radius", 0.48 + 0.16j)
    label(ax, -0.5j, "n_core")
    label(ax, -1.55j, "n_cladding")


def bragg(ax):
    panel(ax, "Bragg", 2.7)
    for radius, color in (2.2, GLASS), (1.85, OTHER), (1.4, GLASS), (1.1, CORE):
        disc(ax, 0, radius, color)
    dimension(ax, 0, 1.1, "core_radius", 0.4 + 0.2j)
    for i, (inner, outer) in enumerate([(1.1, 1.4), (1.4, 1.85), (1.85, 2.2)]):
        dimension(ax, 1j * inner, 1j * outer, f"layers[{i}]", 0.72 + 0.5j * (inner + outer))
    label(ax, -0.5j, "n_core")
    label(ax, -2.48j, "n_background")


def holey(ax):
    panel(ax, "Holey, rings=2", 2.7, GLASS)
    turns = np.exp(1j * np.pi / 3 * np.arange(6))
    core_polygon(ax, turns)
    for center in np.r_[turns, 2 * turns, turns + np.roll(turns, 1)]:
        disc(ax, center, 0.33, AIR)
    dimension(ax, 1, 2, "pitch", 1.5 + 0.22j)
    dimension(ax, 0, -0.67, "core_radius", -0.25 + 0.22j)
    dimension(ax, 2 * turns[2], 2 * turns[2] + 0.33j, "hole_radius", 2 * turns[2] + 0.55j)
    label(ax, -np.sqrt(3) * 1j, "n_holes")
    label(ax, -2.45j, "n_background")


def anti_resonant(ax, title, reach):
    panel(ax, title, reach)
    radius, wall, overlap, jacket = 0.72, 0.11, 0.055, 0.45
    bore, centers = 1 + 2 * radius - overlap, (1 + radius) * np.exp(1j * np.pi / 3 * np.arange(6))
    disc(ax, 0, bore + jacket, GLASS, "none")
    disc(ax, 0, bore, AIR, "none")
    core_polygon(ax, centers)
    for center in centers:
        disc(ax, center, radius, GLASS, "none")
        disc(ax, center, radius - wall, AIR, "none")
    return centers, radius, wall, overlap, bore, jacket


def whole_tubes(ax):
    centers, radius, _, _, bore, jacket = anti_resonant(ax, "AntiResonant, tubes=6", 3.3)
    dimension(ax, 0, 1, "core_radius", 0.1 + 0.25j)
    dimension(ax, centers[3], centers[3] + 1j * radius, "tube_radius", centers[3] - 0.2j)
    dimension(ax, 1j * bore, 1j * (bore + jacket), "jacket_thickness", 3.07j)
    label(ax, -2.6j, "n_glass")
    label(ax, -3.08j, "n_background")


def junction(ax):
    centers, radius, wall, overlap, bore, _ = anti_resonant(ax, "Where a tube meets the jacket", 1)
    ax.set(xlim=(1.6, 2.8), ylim=(-0.3, 0.9))
    for center, size in (centers[0], radius), (0, bore):
        ax.add_patch(Circle(xy(center), size, fill=False, edgecolor=EDGE, linestyle="--", lw=0.8))
    dimension(ax, bore, bore + overlap, "overlap", bore + 0.2)
    top = centers[0] + 1j * radius
    dimension(ax, top - 1j * wall, top, "wall_thickness", top + 0.12 + 0.06j)


for name, drawings in {
    "fibers_layered": (step_index, bragg),
    "fibers_holey": (holey,),
    "fibers_antiresonant": (whole_tubes, junction),
}.items():
    size = 4.2 * len(drawings), 4.6
    figure, axes = plt.subplots(1, len(drawings), figsize=size, layout="constrained", squeeze=False)
    for draw, ax in zip(drawings, axes.flat, strict=True):
        draw(ax)
    figure.savefig(IMAGES / f"{name}.png", dpi=100)
