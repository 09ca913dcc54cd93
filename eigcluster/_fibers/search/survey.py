"""Find the core modes roughly, in windows of Z^2 from the core's index downward. Collective."""

import numpy as np

from eigcluster._algorithm.settings.goal import Goal
from eigcluster._algorithm.settings.options import Options
from eigcluster._choices import first_level
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.measures import Integrator
from eigcluster._fibers.search.probe import probe
from eigcluster._fibers.search.selection import Request, core_modes
from eigcluster._fibers.search.solver import SPAN, Solver
from eigcluster._fibers.surround import SLOWEST, Surround
from eigcluster._parallel.runtime import working
from eigcluster._spectral.regions import Circle
from eigcluster._spectral.schur import match

DEGREE = 6
DECAY = 4.0  # enough to tell what a mode is
CROWD = 300  # modes of all kinds in one window
OVERLAP = 0.01  # of a window's width, by which it may disagree with the next on a value


def survey(model: Model, solver: Solver, request: Request) -> np.ndarray:
    """The Z^2 of at least ``request.count`` core modes, if there are so many."""
    guide, found = model.guide, np.zeros(0, complex)
    low, ceiling = guide.bottom, guide.ceiling(request.count)
    cut_off = (SLOWEST / guide.radius) ** 2
    while len(found) < request.count and low < ceiling:
        low = max(low, 0) if low >= -cut_off else low
        high = min(
            max(guide.bottom + 0.85 * guide.walled(request.count), low + guide.ground), ceiling
        )
        # The background's modes crowd around cut-off, where a guided mode turns leaky.
        if guide.bottom < 0:
            high = min(high, low / SPAN if low < 0 else SPAN * max(low, SPAN * cut_off))
        values, high = _window(model, request, low, high)
        new, old = match(values, found)
        margin = min(OVERLAP * (high - low), OVERLAP * guide.ground)
        values = np.delete(values, new[abs(values[new] - found[old]) < margin])
        found = np.r_[found, values[(values.real > low - margin) & (values.real < high + margin)]]
        ends = guide.n_eff(np.array([low, high])).real
        solver.say(f"n_eff from {ends[0]:.8f} to {ends[1]:.8f}, core modes so far: {len(found)}")
        low = high
        if solver.seconds_left() == 0:
            break
    return found


def _window(model: Model, request: Request, low: float, high: float) -> tuple[np.ndarray, float]:
    """The core modes in and near a window, and its end, which moves if the window is crowded."""
    guide = model.guide
    surround = Surround.serving(guide, np.array([low or high / SPAN, high]), DECAY)
    domain = model.domain(surround, high)
    high = min(high, low + CROWD / (model.density(domain, high) + 1e-300))
    disc, problem = _around(guide, low, high), model.problem(domain, surround.pml())
    with working({}):
        level = first_level(problem, disc, Goal("eigenvalues", None), DEGREE, Options())
        integrator = Integrator(model, level.triangulation, level.element)
        # A leaky mode has much of its |u|^2 outside the rim.
        share = max(request.least, 0.01) / 10
        values, block = probe(level, integrator.core, disc, 2 + min(request.count, 4), share)
        return values[core_modes(guide, integrator, values, block, request.least)], high


def _around(guide: Guide, low: float, high: float) -> Circle:
    """A disc that holds the window down to the guide's depth, clear of the PML's modes."""
    middle, ends = -0.5j * guide.absorption, np.array([low, high])
    # A guided mode loses no more than the most absorbing material does.
    depths = np.minimum(guide.depth(ends), np.inf if low >= 0 else -guide.potentials.imag.min())
    corners = ends - 1j * np.maximum(depths, guide.absorption) - middle
    center = min(low + np.diff(abs(corners - low) ** 2).item() / (2 * (high - low)), high)
    return Circle(center + middle, (1 + 2 * OVERLAP) * float(abs(corners - center).max()))
