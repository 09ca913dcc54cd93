"""From a request to its modes: survey, choose the surround, and refine. Collective."""

import math
from dataclasses import replace

import numpy as np

from eigcluster._domains.domain import Domain
from eigcluster._errors import InputError
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import REACH, TWINS, WEAKER, Run, follow, leading
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import SPAN, Solver, Trail
from eigcluster._fibers.search.survey import survey

LEAKY_SPAN = 5  # in place of SPAN, since the PML's modes lie to the side of leaky ones
CROWD = 25  # modes of all kinds between the first and the last of one run


def search(
    model: Model, request: Request, solver: Solver
) -> tuple[Model, Request, list[Run], str, str]:
    """The model and the request as meant, their runs, why those fall short, and a note."""
    model = replace(model, guide=model.guide.within(request.n_eff_tol))
    if request.all_guided:
        model = _all_core(model)
    guide, runs, asked = model.guide, [], request
    targets, dropped = survey(model, solver, request)
    fences = [-np.inf, np.inf]
    if request.all_guided:
        request = asked = replace(request, count=len(targets))
    elif request.near is not None and len(targets):
        targets, fences = _nearest(guide, request, targets)
        request = replace(request, count=max(len(targets), request.count))
    for caution in (1, 2) if len(targets) else ():
        targets = leading(guide, targets, request.count)
        if caution > 1 or not (solver.trail and solver.trail.serves(guide.wavelength, targets)):
            surround = model.surround(targets, caution * _decay(guide, request, targets))
            error = float(request.allowed(guide, targets)[0].min())
            domain = model.domain(surround, targets.real.max() + REACH * guide.ground, error=error)
            solver.trail = Trail(guide.wavelength, targets, surround, domain)
        runs = _refine(model, request, solver, targets, fences)
        stopped = solver.seconds_left() == 0 or any(run.cut_short for run in runs)
        if stopped or not any(run.echoes(guide, request) for run in runs):
            break
    if request.count > asked.count:
        runs = _without_twins(guide, asked, runs)
    reason = _reason(guide, asked, solver, runs)
    note = "" if asked.all_guided else _note(guide, asked, dropped)
    return model, asked, runs, reason, note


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


def _without_twins(guide: Guide, request: Request, runs: list[Run]) -> list[Run]:
    """The runs with only the modes nearest to the request's index."""
    distances = [abs(guide.n_eff(run.values).real - request.near) for run in runs]
    ranks = np.argsort(np.argsort(np.concatenate(distances), kind="stable"))
    kept = np.split(ranks < request.count, np.cumsum([len(d) for d in distances]))
    return [
        replace(run, picks=run.picks[k], shifts=run.shifts[k])
        for run, k in zip(runs, kept, strict=False)
    ]


def _note(guide: Guide, request: Request, dropped: int) -> str:
    """What the fibre guides beside the core modes."""
    outside = guide.potentials.real[~guide.core & ~guide.binds(guide.potentials)]
    if outside.min(initial=0) < min(guide.bottom, 0):
        highest = guide.n_eff(outside.min(keepdims=True)).real.item()
        what = (
            f"Outside the core the index reaches {highest:.6g}, so more modes can be guided there"
        )
    elif dropped:
        what = f"Guided modes with under {request.least:g} of their power in the core were left out"
    else:
        return ""
    return what + ". count=None returns every guided mode."


def _refine(
    model: Model,
    request: Request,
    solver: Solver,
    targets: np.ndarray,
    ends: list[float],
) -> list[Run]:
    """One run for each group of targets. Each refines the mesh of the next."""
    assert solver.trail
    surround, domain = solver.trail.surround, solver.trail.domain
    solver.choose_degree(domain, len(targets))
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
        if runs[0].result.status == "signal":
            # Without the modes that come before these, they would be taken for the first.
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


def _reason(guide: Guide, request: Request, solver: Solver, runs: list[Run]) -> str:
    """Why the runs fall short of the request; empty if they do not."""
    reasons, found = [], sum(len(run.picks) for run in runs)
    if found < request.count:
        causes = [run.result.reason for run in runs if run.cut_short]
        causes += ["The search reached max_seconds."] * (solver.seconds_left() == 0)
        stopped = f"Found {found} of the {request.count} modes asked for. "
        reasons.append(stopped + causes[0] if causes else request.shortfall(guide, found))
    faults = (_fault(guide, request, run) for run in runs)
    if request.all_guided and not reasons and solver.seconds_left() == 0:
        reasons.append("The search reached max_seconds, and more modes may be guided.")
    return " ".join([*reasons, next(filter(None, faults), "")]).strip()


def _fault(guide: Guide, request: Request, run: Run) -> str:
    """The first tolerance that a run's modes miss, and why."""
    on_index, on_loss = run.misses(guide, request)
    if not (on_index | on_loss).any():
        return ""
    i = np.argmax(on_index | on_loss)
    mode = f"The mode at n_eff = {guide.n_eff(run.values[i]).real:.7g}"
    cause = run.result.reason
    if not run.cut_short:
        cause = "It keeps changing with the mesh or the PML, as a mode does close to cut-off."
    if on_index[i]:
        return f"{mode} misses n_eff_tol = {request.n_eff_tol:g}. {cause}"
    if run.result.status == "stalled":
        most = guide.n_eff_errors(
            run.values, run.imag_errors + abs(run.shifts.imag) + abs(run.values.imag)
        )
        cause = f"Its loss is below {guide.decibels(most[i]):.1e} dB/m, too little to resolve."
    return f"{mode} misses loss_tol = {request.loss_tol:g}. {cause}"
