"""Find the core modes roughly, in windows of Z^2 from the core's index downward. Collective."""

import numpy as np

from eigcluster._output.result import Result
from eigcluster._spectral.regions import Circle
from eigcluster.fibers.guide import Guide
from eigcluster.fibers.model import Model
from eigcluster.fibers.selection import core_modes
from eigcluster.fibers.solver import Solver
from eigcluster.fibers.surround import SLOWEST, Surround

CROWD = 50  # modes of all kinds in one window
DECAY = 3.0  # enough to tell what a mode is
OVERLAP = 1e-3  # of the spacing of modes, by which neighbouring windows may disagree on a value


def survey(model: Model, solver: Solver, count: int, least: float) -> tuple[np.ndarray, Result]:
    """The Z^2 of at least ``count`` core modes if there are so many, and the last result."""
    guide, found = model.guide, np.zeros(0, complex)
    low, ceiling, cut_off = guide.bottom, guide.ceiling(count), (SLOWEST / guide.radius) ** 2
    while True:
        low = max(low, 0) if low >= -1.01 * cut_off else low
        high = max(guide.bottom + 0.85 * guide.walled(count), low + guide.ground)
        # Guided modes need no PML, whose own modes crowd around cut-off.
        high = min(high, ceiling, -cut_off if low < 0 else np.inf)
        high = max(high, low + cut_off / 2)
        slowest = min(max(low, 0.1 * guide.ground if guide.bottom >= 0 else 0.1), high)
        served = np.array([low, high] if low < 0 else [slowest, high])
        surround = Surround.serving(guide, served, DECAY)
        domain = model.domain(surround, high)
        high = min(high, low + CROWD / (model.density(domain, high) + 1e-300))
        result = solver.survey(model.problem(domain, surround.pml()), _around(guide, low, high))
        values = result.eigenvalues[core_modes(model, result, least)]
        # The window ends in a gap, so that the next neither repeats nor skips a value.
        margin = OVERLAP * guide.ground
        while low >= 0 or high < -1.01 * cut_off:
            near = values.real[abs(values.real - high) < margin]
            if len(near) == 0 or near.min() - 2 * margin <= low:
                break
            high = near.min() - 2 * margin
        found = np.r_[found, values[(values.real >= low) & (values.real < high)]]
        ends = guide.n_eff(np.array([low, high])).real
        solver.say(f"n_eff from {ends[0]:.7f} to {ends[1]:.7f}, core modes so far: {len(found)}")
        if len(found) >= count or high >= ceiling - 10 * margin or solver.seconds_left() == 0:
            return found, result
        low = high


def _around(guide: Guide, low: float, high: float) -> Circle:
    """A disc that holds the window down to the guide's depth, and keeps clear of the PML's modes."""
    middle = -0.5j * guide.absorption
    if high < 0 and not guide.potentials.imag.any():
        return Circle((low + high) / 2, (high - low) / 2)
    corners = np.array([low, high]) - 1j * guide.depth(np.array([low, high])) - middle
    level = np.diff(abs(corners - low) ** 2).item() / (2 * (high - low)) + low
    center = min(level, high)
    return Circle(center + middle, float(abs(corners - center).max()))
