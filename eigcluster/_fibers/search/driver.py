"""From a request to its modes: survey, choose the surround, and refine. Collective."""

import math
from dataclasses import replace

import numpy as np

from eigcluster._domains.domain import Domain
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import REACH, WEAKER, Run, follow, leading
from eigcluster._fibers.search.modes import Modes, modes_of
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import SPAN, Solver
from eigcluster._fibers.search.survey import survey
from eigcluster._fibers.surround import Surround

LEAKY_SPAN = 5  # in place of SPAN, since the PML's modes lie to the side of leaky ones
CROWD = 25  # modes of all kinds between the first and the last of one run


def find_modes(model: Model, request: Request, solver: Solver) -> Modes:
    """The modes, converged or with the reason why not."""
    guide, runs = model.guide, []
    targets = survey(model, solver, request)
    for caution in (1, 2) if len(targets) else ():
        targets = leading(guide, targets, request.count)
        surround = Surround.serving(guide, targets, caution * _decay(guide, request, targets))
        runs = _refine(model, request, solver, surround, targets)
        stopped = solver.seconds_left() == 0 or any(run.cut_short for run in runs)
        if stopped or not any(run.echoes(guide, request) for run in runs):
            break
    return modes_of(model, runs, _reason(guide, request, solver, runs))


def _refine(
    model: Model, request: Request, solver: Solver, surround: Surround, targets: np.ndarray
) -> list[Run]:
    """One run for each group of targets. Each refines the mesh of the next."""
    domain = model.domain(surround, targets.real.max() + REACH * model.guide.ground)
    starts = _starts(model, domain, targets.real[: request.count])
    fences = [-np.inf, *(targets.real[i - 1 : i + 1].mean() for i in starts[1:]), np.inf]
    runs: list[Run] = []
    for i, group in reversed(list(enumerate(np.split(targets, starts[1:])))):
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
    starts = [0]
    for i in range(1, len(values)):
        first, before, value = values[starts[-1]], values[i - 1], values[i]
        wide = first < SPAN * value if value < 0 else value > LEAKY_SPAN * first
        crowded = (value - first) * model.density(domain, value) > CROWD
        apart = value - before > min(0.02 * model.guide.ground, 0.3 * abs(value))
        if before < 0 <= value or (apart and (wide or crowded)):
            starts.append(i)
    return starts


def _decay(guide: Guide, request: Request, values: np.ndarray) -> float:
    """The decay that leaves even the weaker PML's echo far inside both tolerances."""
    for_index, _ = request.allowed(guide, values)
    # A full echo would move a leaky value by its imaginary part.
    stakes = np.where(values.real < 0, guide.ground, abs(values.imag))
    ratio = max((stakes / for_index).max(), 1 / request.loss_tol)
    return float(np.clip(math.ceil(math.log(200 * ratio) / (2 * WEAKER)), 6, 22))


def _reason(guide: Guide, request: Request, solver: Solver, runs: list[Run]) -> str:
    """Why the runs fall short of the request; empty if they do not."""
    reasons, found = [], sum(len(run.picks) for run in runs)
    if found < request.count:
        causes = [run.result.reason for run in runs if run.cut_short]
        causes += ["The search reached max_seconds."] * (solver.seconds_left() == 0)
        stopped = f"Found {found} of the {request.count} modes asked for. "
        reasons.append(stopped + causes[0] if causes else request.shortfall(guide, found))
    faults = (_fault(guide, request, run) for run in runs)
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
        most = guide.n_eff_errors(run.values, run.errors + abs(run.shifts) + abs(run.values.imag))
        cause = f"Its loss is below {guide.decibels(most[i]):.1e} dB/m, too little to resolve."
    return f"{mode} misses loss_tol = {request.loss_tol:g}. {cause}"
