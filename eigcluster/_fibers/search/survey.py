"""Find the wanted modes roughly, in windows of Z^2 that spread from an index. Collective."""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.settings.goal import Goal
from eigcluster._algorithm.settings.options import Options
from eigcluster._choices import first_level
from eigcluster._discretizations.level import Level
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.listing import Listing
from eigcluster._fibers.search.measures import Integrator
from eigcluster._fibers.search.probe import RESIDUAL, eigenpairs, probe
from eigcluster._fibers.search.selection import EXPOSED, Request, leakiness, margins
from eigcluster._fibers.search.solver import SPAN, Solver
from eigcluster._fibers.surround import SLOWEST
from eigcluster._parallel.runtime import working
from eigcluster._spectral.regions import Circle
from eigcluster._spectral.schur import match


@dataclass(frozen=True)
class Look:
    """A way to solve a window: the ``degrees`` of both models, and the surround's ``decay``.

    It cannot judge a mode whose margin is under ``doubt``, nor place one that is ``leakier``: such
    a mode fills the cladding, which the mesh is not made for.
    """

    degrees: tuple[int, int]
    decay: float
    doubt: float
    leakier: float = np.inf


LOOKS = Look((6, 4), 4.0, 0.2, 0.3), Look((8, 7), 9.0, 0.01), Look((10, 9), 14.0, 0.0)
CROWD = 300  # modes of all kinds in one window
SLICE = 30  # the same if all must be found, whose cost grows with the square of their number
FAINT = 1e-4  # the least share near the core of a lossy mode that needs none in it
OVERLAP = 0.01  # of a window's width, by which it may disagree with the next on a value
RIVAL = 0.5  # the margin by which a mode fails, that may yet pass at a nearby wavelength

Judged = tuple[np.ndarray, np.ndarray]  # values of Z^2, and their margins


def survey(model: Model, solver: Solver, request: Request) -> Listing:
    """For each class the Z^2 of its wanted modes or more."""
    classes = [np.zeros(0, complex) for _ in model.classes()]
    guide, found, dropped, rivals = model.guide, *np.zeros((3, 0), complex)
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
            judged, ends[1] = _window(model, request, low, high, (found.real < low).sum())
            high = ends[1]
        else:
            low, high = _downward(guide, request, ends[0], bottom)
            judged, _ = _window(model, request, low, high, 0, whole=True)
            ends[0] = low
        slack = min(OVERLAP * (high - low), OVERLAP * guide.ground)
        for i, ((values, margin), known) in enumerate(zip(judged, classes, strict=True)):
            own, others = values[margin >= 0], values[(margin < 0) & ~guide.leaks(values)]
            new, old = match(own, known)
            fresh = np.delete(own, new[abs(own[new] - known[old]) < slack])
            classes[i] = np.r_[
                known, fresh[(fresh.real > low - slack) & (fresh.real < high + slack)]
            ]
            dropped = np.r_[dropped, others[(others.real > low) & (others.real < high)]]
            rivals = np.r_[rivals, values[abs(margin) < RIVAL]]
        found = np.concatenate(classes)
        n_eff = guide.n_eff(np.array([low, high])).real
        solver.say(f"n_eff from {n_eff[0]:.8f} to {n_eff[1]:.8f}, modes so far: {len(found)}")
    last = np.sort(found.real)[: request.count].max() if len(found) >= (request.count or 1) else top
    settled = rivals.real.min(initial=ends[1])
    return Listing(guide, classes, int((dropped.real < last).sum()), settled)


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
    model: Model, request: Request, low: float, high: float, known: int, whole: bool = False
) -> tuple[list[Judged], float]:
    """Each class's modes in and near a window, and its end. So many are ``known`` before it.

    Unless the window must stay ``whole``, its end moves if it is crowded. A class is solved again,
    more finely, while one of its modes is in doubt.
    """
    guide, classes = model.guide, model.classes()
    values = np.array([low + (high - low) / SPAN * (low in np.r_[guide.edges, 0]), high])
    judged: dict[int, Judged] = {}
    pending = list(range(len(classes)))
    for look in LOOKS:
        surround = model.surround(values, look.decay)
        domain = model.domain(surround, values[1])
        if not whole and not judged:
            most = SLICE if request.all_guided else CROWD
            high = min(high, low + most / (model.density(domain, high) + 1e-300))
        # A finer look must settle the modes that the first has seen just under its disc.
        wider, matrices = _around(guide, low, high, LOOKS[0].doubt), None
        disc = wider if judged else _around(guide, low, high, 0)
        degree = max(look.degrees[guide.vector], model.least_degree)
        for i in pending:
            problem = classes[i].problem(domain, surround.pml())
            with working({}):
                level = first_level(problem, disc, Goal("eigenvalues", None), degree, Options())
                # The classes differ only in their boundary conditions.
                level.matrices = matrices = matrices or level.matrices
                judged[i] = _listed(classes[i], request, level, (disc, wider), high)
        last = min(_last(request, look, list(judged.values()), low, known), high)
        spread = look.doubt * guide.ground
        pending = [
            i for i in pending if _doubts(guide, look, judged[i], low - spread, last + spread)
        ]
        if not pending:
            break
    return list(judged.values()), high


def _last(request: Request, look: Look, judged: list[Judged], low: float, known: int) -> float:
    """The Re Z^2 by which a window surely has the rest of the modes asked for."""
    if request.all_guided or request.near is not None:
        return np.inf
    sure = np.concatenate([values.real[margin >= look.doubt] for values, margin in judged])
    return np.sort(sure[sure > low])[max(request.count - known, 1) - 1 :].min(initial=np.inf)


def _doubts(guide: Guide, look: Look, judged: Judged, low: float, high: float) -> bool:
    """Whether the look is too rough for a mode in this range of Re Z^2."""
    values, margin = judged
    unsure = (abs(margin) < look.doubt) | (margin > 0) & (leakiness(guide, values) > look.leakier)
    return bool((unsure & (low < values.real) & (values.real < high)).any())


def _listed(
    model: Model, request: Request, level: Level, discs: tuple[Circle, Circle], high: float
) -> Judged:
    """The modes of one class in the discs of a window that ends at ``high``."""
    guide, integrator = model.guide, Integrator(model, level.triangulation, level.element)
    if _lists_all(guide, request, high):
        values, block = eigenpairs(level, discs[0], level.space.noise(0, 0), RESIDUAL)
    else:
        # A leaky mode may have nearly all of its |u|^2 in the PML.
        share = max(request.least, 0.01) * EXPOSED / 2
        # Mirrors part the copies of a double mode, so a class needs no spare columns.
        width = max(min(request.count or 4, 4) + 2 - len(guide.mirrors), 2)
        core, share = (integrator.within, FAINT) if guide.binds(high) else (integrator.core, share)
        values, block = probe(level, core, discs[0], width, share, discs[1])
    return values, margins(guide, integrator, values, block, request)


def _lists_all(guide: Guide, request: Request, high: float) -> bool:
    """Whether to list all modes of a window. Leaks and absorption bring in the surround's."""
    if not guide.binds(high):
        return request.all_guided
    clear = guide.absorption < guide.threshold - high
    return clear and (request.all_guided or not guide.leaks(high))


def _around(guide: Guide, low: float, high: float, deeper: float) -> Circle:
    """A disc that holds the window down to the guide's depth, or by a share ``deeper``."""
    ends, lossiest = np.array([low, high]), abs(guide.potentials.imag).max()
    middle = 0j if guide.amplifies else -0.5j * guide.absorption
    # A guided mode loses no more than the most absorbing material does.
    depths = guide.depth(ends) + deeper * (guide.depth(ends) - guide.absorption)
    depths = np.minimum(depths, np.inf if guide.leaks(low) else lossiest)
    corners = ends - 1j * np.maximum(depths, guide.absorption) - middle
    center = min(low + np.diff(abs(corners - low) ** 2).item() / (2 * (high - low)), high)
    return Circle(center + middle, (1 + 2 * OVERLAP) * float(abs(corners - center).max()))
