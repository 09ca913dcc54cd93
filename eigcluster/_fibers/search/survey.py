"""Find the wanted modes roughly, in windows of Z^2 that spread from an index. Collective."""

from typing import Any

import numpy as np

from eigcluster._algorithm.settings.goal import Goal
from eigcluster._algorithm.settings.options import Options
from eigcluster._choices import first_level
from eigcluster._domains.domain import Domain
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.measures import Integrator
from eigcluster._fibers.search.probe import RESIDUAL, eigenpairs, probe
from eigcluster._fibers.search.selection import EXPOSED, Request, wanted_modes
from eigcluster._fibers.search.solver import SPAN, Solver
from eigcluster._fibers.surround import SLOWEST
from eigcluster._parallel.runtime import working
from eigcluster._spectral.regions import Circle
from eigcluster._spectral.schur import match

DEGREE, VECTOR_DEGREE = 6, 4
DECAY = 4.0  # enough to tell what a mode is
CROWD = 300  # modes of all kinds in one window
SLICE = 30  # the same if all must be found, whose cost grows with the square of their number
FAINT = 1e-4  # the least share near the core of a lossy mode that needs none in it
OVERLAP = 0.01  # of a window's width, by which it may disagree with the next on a value


def survey(model: Model, solver: Solver, request: Request) -> tuple[list[np.ndarray], int]:
    """For each class the Z^2 of its wanted modes or more, and the number of other guided ones."""
    classes = [np.zeros(0, complex) for _ in model.classes()]
    guide, found, dropped = model.guide, np.zeros(0, complex), np.zeros(0, complex)
    bottom, start, top = request.span(guide)
    ends = [start, start]
    while solver.seconds_left() != 0:
        reaches = np.where(
            [ends[0] > bottom, ends[1] < top], np.abs(np.subtract(ends, start)), np.inf
        )
        distances = np.sort(abs(found.real - start))
        if reaches.min() >= distances[(request.count or len(found) + 1) - 1 :].min(initial=1e300):
            break
        if reaches.argmin():
            low, high = _upward(guide, request, ends[1], top)
            if low >= top:
                break
            values, others, ends[1] = _window(model, request, low, high)
            high = ends[1]
        else:
            low, high = _downward(guide, request, ends[0], bottom)
            values, others, _ = _window(model, request, low, high, whole=True)
            ends[0] = low
        margin = min(OVERLAP * (high - low), OVERLAP * guide.ground)
        for i, (own, known) in enumerate(zip(values, classes, strict=True)):
            new, old = match(own, known)
            fresh = np.delete(own, new[abs(own[new] - known[old]) < margin])
            classes[i] = np.r_[
                known, fresh[(fresh.real > low - margin) & (fresh.real < high + margin)]
            ]
        found = np.concatenate(classes)
        dropped = np.r_[dropped, others[(others.real > low) & (others.real < high)]]
        n_eff = guide.n_eff(np.array([low, high])).real
        solver.say(f"n_eff from {n_eff[0]:.8f} to {n_eff[1]:.8f}, modes so far: {len(found)}")
    last = np.sort(found.real)[: request.count].max() if len(found) >= (request.count or 1) else top
    return classes, int((dropped.real < last).sum())


def _crowded(guide: Guide) -> tuple[list[float], float]:
    """The cut-offs around which the surround's modes crowd, and how near a window comes."""
    return [] if guide.curvature else guide.edges.tolist(), (SLOWEST / guide.radius) ** 2


def _upward(guide: Guide, request: Request, low: float, top: float) -> tuple[float, float]:
    """The window that follows ``low``."""
    edges, gap = _crowded(guide)
    for edge in edges:
        low = max(low, edge) if low - edge >= -gap else low
    high = top
    if not request.all_guided:
        first = guide.bottom + 0.85 * guide.walled(request.count)
        high = min(max(first, low + guide.stride(low)), top)
    for edge in edges:
        past = low - edge
        high = min(high, edge + (past / SPAN if past < 0 else SPAN * max(past, SPAN * gap)))
    return low, guide.edges[guide.edges > low].min(initial=high)


def _downward(guide: Guide, request: Request, high: float, bottom: float) -> tuple[float, float]:
    """The window that precedes ``high``."""
    edges, gap = _crowded(guide)
    for edge in reversed(edges):
        high = min(high, edge - gap) if high - edge <= SPAN * gap else high
    low = max(high - guide.stride(high), bottom)
    for edge in edges:
        past = high - edge
        low = max(low, edge + (past * SPAN if past < 0 else past / SPAN))
    return guide.edges[guide.edges < high].max(initial=low), high


def _window(
    model: Model, request: Request, low: float, high: float, whole: bool = False
) -> tuple[list[np.ndarray], np.ndarray, float]:
    """Each class's wanted modes in and near a window, the other guided ones seen, and its end.

    Unless the window must stay ``whole``, its end moves if it is crowded.
    """
    guide = model.guide
    inner = low + (high - low) / SPAN * (low in np.r_[guide.edges, 0])
    surround = model.surround(np.array([inner, high]), DECAY)
    domain = model.domain(surround, high)
    if not whole:
        most = SLICE if request.all_guided else CROWD
        high = min(high, low + most / (model.density(domain, high) + 1e-300))
    found = [_listed(own, request, domain, surround, low, high) for own in model.classes()]
    return [wanted for wanted, _ in found], np.concatenate([others for _, others in found]), high


def _listed(
    model: Model, request: Request, domain: Domain, surround: Any, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """The wanted modes of one class in a window, and its other guided ones."""
    guide = model.guide
    disc, problem = _around(guide, low, high), model.problem(domain, surround.pml())
    with working({}):
        degree = max(VECTOR_DEGREE if guide.vector else DEGREE, model.least_degree)
        level = first_level(problem, disc, Goal("eigenvalues", None), degree, Options())
        integrator = Integrator(model, level.triangulation, level.element)
        if _lists_all(guide, request, high):
            values, block = eigenpairs(level, disc, level.space.noise(0, 0), RESIDUAL)
        else:
            # A leaky mode may have nearly all of its |u|^2 in the PML.
            share, width = max(request.least, 0.01) * EXPOSED / 2, 2 + min(request.count or 4, 4)
            core, share = (
                (integrator.within, FAINT) if guide.binds(high) else (integrator.core, share)
            )
            values, block = probe(level, core, disc, width, share)
        picks = wanted_modes(guide, integrator, values, block, request)
    others = np.delete(values, picks)
    return values[picks], others[~guide.leaks(others)]


def _lists_all(guide: Guide, request: Request, high: float) -> bool:
    """Whether to list all modes of a window. Leaks and absorption bring in the surround's."""
    if not guide.binds(high):
        return request.all_guided
    clear = guide.absorption < guide.threshold - high
    return clear and (request.all_guided or not guide.leaks(high))


def _around(guide: Guide, low: float, high: float) -> Circle:
    """A disc that holds the window down to the guide's depth, clear of the PML's modes."""
    ends, lossiest = np.array([low, high]), abs(guide.potentials.imag).max()
    middle = 0j if guide.amplifies else -0.5j * guide.absorption
    # A guided mode loses no more than the most absorbing material does.
    depths = np.minimum(guide.depth(ends), np.inf if guide.leaks(low) else lossiest)
    corners = ends - 1j * np.maximum(depths, guide.absorption) - middle
    center = min(low + np.diff(abs(corners - low) ** 2).item() / (2 * (high - low)), high)
    return Circle(center + middle, (1 + 2 * OVERLAP) * float(abs(corners - center).max()))
