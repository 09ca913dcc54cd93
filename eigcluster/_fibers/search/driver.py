"""From a request to its modes: survey, choose the surround, and refine. Collective."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from eigcluster._domains.domain import Domain
from eigcluster._errors import InputError
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import REACH, WEAKER, Run, follow, leading
from eigcluster._fibers.search.listing import TWINS, Listing
from eigcluster._fibers.search.reasons import note_on, reason_for
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import SPAN, Solver, Trail
from eigcluster._fibers.search.survey import survey
from eigcluster._fibers.search.twins import twins
from eigcluster._fibers.search.unfolding import Piece, unfolded
from eigcluster._spectral.schur import match

FEW = 8  # modes
LEAKY_SPAN = 5  # in place of SPAN, since the PML's modes lie to the side of leaky ones
CROWD = 25  # modes of all kinds between the first and the last of one run


Found = tuple[Model, Request, list[Run], str, str]


def search(model: Model, request: Request, solver: Solver) -> Found:
    """The model and the request as meant, their runs, why those fall short, and a note."""
    model = replace(model, guide=model.guide.within(request.n_eff_tol))
    if request.all_guided:
        model = _all_core(model)
    folded = replace(model, guide=replace(model.guide, mirrors=_mirrors(model, request, solver)))
    found = _continued(folded, request, solver)
    if not found and folded.guide.mirrors:
        # A mirror that touches a curve may leave cusps that cannot be meshed.
        with suppress(InputError):
            found = _search(folded, request, solver, survey(folded, solver, request))
    found = found or _search(model, request, solver, survey(model, solver, request))
    assert found
    return model, *found[1:]


def _mirrors(model: Model, request: Request, solver: Solver) -> tuple[int, ...]:
    """The design's, if they save more than their classes cost. A bend leaves only that in y.

    A checkpoint is of the whole cross-section, as in every release.
    """
    guide = model.guide
    axes = tuple(axis for axis in model.symmetry.mirrors if axis or not guide.curvature)
    if solver.keeps_checkpoint or not axes:
        return ()
    # One class of a round fibre's few scalar modes is so small that setting it up costs as much.
    slight = model.symmetry.concentric and not (guide.vector or solver.brief)
    return () if slight and (request.count or FEW) < FEW else axes


def _continued(model: Model, request: Request, solver: Solver) -> Found | None:
    """From the survey of a nearby wavelength, if the modes show that it still holds."""
    if not (trail := solver.trail) or not trail.listing.holds(model.guide, request, []):
        return None
    before, runs = trail.last
    if trail.listing.drift(before, [run.values for run in runs]) > REACH * before.ground / 2:
        return None  # The modes are leaving the reach of the listed values.
    if not (found := _search(model, request, solver, trail.listing)):
        return None
    _, _, runs, reason, _ = found
    holds = trail.listing.holds(model.guide, request, [run.values for run in runs])
    return found if holds and not reason else None


def _search(model: Model, request: Request, solver: Solver, listing: Listing) -> Found | None:
    """With mirrors, None if refining has changed which modes come first."""
    guide, runs, asked, classes = model.guide, [], request, listing.moved(model.guide)
    targets, fences = np.concatenate(classes), [-np.inf, np.inf]
    if request.all_guided:
        request = asked = replace(request, count=len(targets))
    elif request.near is not None and len(targets):
        targets, fences = _nearest(guide, request, targets)
        request = replace(request, count=max(len(targets), request.count))
    for caution in (1, 2) if len(targets) else ():
        targets, solver.seeds = leading(guide, targets, request.count), []
        if caution > 1 or not (solver.trail and solver.trail.serves(guide, targets)):
            surround = model.surround(targets, caution * _decay(guide, request, targets))
            error = float(request.allowed(guide, targets)[0].min())
            domain = model.domain(surround, targets.real.max() + REACH * guide.ground, error=error)
            solver.trail = Trail(guide, targets, surround, domain, listing)
        domain = solver.trail.domain
        solver.choose_degree(model, len(targets))
        if not guide.mirrors:
            runs = _refine(model, request, solver, domain, targets, fences)
        elif (folded := _by_class(model, request, solver, classes, targets, fences)) is None:
            return None
        else:
            runs = folded
        solver.trail = solver.trail.extended(listing, solver.seeds, guide, runs)
        stopped = solver.seconds_left() == 0 or any(run.cut_short for run in runs)
        if stopped or not any(run.echoes(guide, request) for run in runs):
            break
    runs = without_twins(guide, asked, runs) if runs else runs
    note = "" if asked.all_guided else note_on(guide, asked, listing.dropped)
    return model, asked, runs, reason_for(guide, asked, solver, runs), note


def _by_class(
    model: Model,
    request: Request,
    solver: Solver,
    classes: list[np.ndarray],
    targets: np.ndarray,
    fences: list[float],
) -> list[Run] | None:
    """The whole fibre's runs, from each class's on the sector; None if a target was not kept."""
    assert solver.trail
    kinds = np.repeat(np.arange(len(classes)), [len(values) for values in classes])
    kinds, domain = kinds[match(targets, np.concatenate(classes))[1]], solver.trail.domain
    pieces: list[Piece] = []
    for kind in np.unique(kinds):
        own, wanted = model.classes()[kind], targets[kinds == kind]
        part = replace(request, count=len(wanted))
        runs = twins(own, solver, part, domain, pieces)
        runs = runs or _refine(own, part, solver, domain, wanted, fences)
        values = np.concatenate([run.values for run in runs])
        lost = len(values) < len(wanted) or abs(values - wanted).max() > REACH * model.guide.ground
        if runs[0].result.status == "signal" or (lost and solver.seconds_left() == 0):
            return [runs[0].first(0)]
        if lost:
            return None
        domain = domain if runs[0].source else runs[0].result.domain()
        pieces += [(own, run) for run in reversed(runs)]
    return unfolded(pieces, with_fields=not solver.brief)


def _all_core(model: Model) -> Model:
    """The model in which all that has a higher index than the background is core."""
    guide = model.guide
    if guide.curvature:
        raise InputError("A bent fibre guides no mode without loss, so give a count.")
    if guide.binds(guide.bottom):
        return model
    core = guide.core | (guide.potentials.real < 0)
    return replace(model, guide=replace(guide, core=core), strays=())


def _nearest(guide: Guide, request: Request, values: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The values nearest to the request's index, with their twins, and fences around them."""
    distances = abs(guide.n_eff(values).real - request.near)
    chosen = values[np.argsort(distances)[: request.count]]
    kept = abs(values[:, None] - chosen).min(axis=1) < TWINS * guide.ground
    first = values[kept].real.min()
    before = values.real[values.real < first].max(initial=first - 2 * REACH * guide.ground)
    return values[kept], [(before + first) / 2, np.inf]


def without_twins(guide: Guide, request: Request, runs: list[Run]) -> list[Run]:
    """The runs with no more modes than were asked for: the first, or those nearest to an index."""
    near = request.near
    distances = [
        abs(guide.n_eff(run.values).real - near) if near else 0 * run.picks for run in runs
    ]
    ranks = np.argsort(np.argsort(np.concatenate(distances), kind="stable"))
    kept = np.split(ranks < request.count, np.cumsum([len(d) for d in distances]))
    return [
        replace(run, picks=run.picks[k], shifts=run.shifts[k])
        for run, k in zip(runs, kept, strict=False)
    ]


def _refine(
    model: Model,
    request: Request,
    solver: Solver,
    domain: Domain,
    targets: np.ndarray,
    ends: list[float],
) -> list[Run]:
    """One run for each group of targets. Each refines the mesh of the next."""
    assert solver.trail
    surround = solver.trail.surround
    starts = _starts(model, domain, targets.real[: request.count])
    fences = [ends[0], *(targets.real[i - 1 : i + 1].mean() for i in starts[1:]), ends[1]]
    runs: list[Run] = []
    for i, group in reversed(list(enumerate(np.split(targets, starts[1:])))):
        if i and solver.is_overdue():  # Later modes are of no use without those before them.
            runs = []
            continue
        part = replace(request, count=min(len(group), request.count - starts[i]))
        runs.insert(0, follow(model, solver, part, surround, domain, group, fences[i : i + 2]))
        domain = runs[0].result.domain()
        # Without the modes that come before them, later ones would be taken for the first.
        runs = runs[:1] if runs[0].cut_short and len(runs[0].picks) < part.count else runs
        if runs[0].result.status == "signal":
            return [runs[0].first(0)] if i else runs
    return runs


def _starts(model: Model, domain: Domain, values: np.ndarray) -> list[int]:
    """Split sorted values into groups, each in a disc that holds few other eigenvalues.

    The background's and the PML's fan out from cut-off, and the cladding's lie in between.
    """
    starts, zero, edges = [0], model.guide.threshold, model.guide.edges
    for i in range(1, len(values)):
        first, before, value = values[[starts[-1], i - 1, i]] - zero
        wide = first < SPAN * value if value < 0 else value > LEAKY_SPAN * first
        wide |= value - first > model.guide.breadth(values[i])
        crowded = (value - first) * model.density(domain, values[i]) > CROWD
        apart = value - before > min(0.02 * model.guide.ground, 0.3 * abs(value))
        parted = ((values[i - 1] < edges) & (edges <= values[i])).any()
        if before < 0 <= value or parted or (apart and (wide or crowded)):
            starts.append(i)
    return starts


def _decay(guide: Guide, request: Request, values: np.ndarray) -> float:
    """The decay that leaves even the weaker PML's echo far inside both tolerances."""
    for_index, _ = request.allowed(guide, values)
    # A full echo would move a leaky value by its imaginary part.
    stakes = np.where(values.real < 0, guide.ground, abs(values.imag))
    ratio = max((stakes / for_index).max(), 1 / request.loss_tol)
    decay = math.ceil(math.log(200 * ratio) / (2 * WEAKER))
    return float(np.clip(decay, guide.least_decay(values), 22))
