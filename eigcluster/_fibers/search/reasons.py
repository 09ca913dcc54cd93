"""What a search tells the user of the modes that it misses or leaves out."""

import numpy as np

from eigcluster._fibers.guide import Guide
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver


def note_on(guide: Guide, request: Request, dropped: int) -> str:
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


def reason_for(guide: Guide, request: Request, solver: Solver, runs: list[Run]) -> str:
    """Why the runs fall short of the request; empty if they do not."""
    reasons, found = [], sum(len(run.picks) for run in runs)
    if found < request.count:
        # A run that has stalled on the modes that it found has not lost any.
        ended = (
            r for r in runs if r.cut_short and (r.result.status != "stalled" or not len(r.picks))
        )
        causes = [run.result.reason for run in ended]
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
