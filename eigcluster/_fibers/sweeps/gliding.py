"""A sweep's short steps: the same modes on the same mesh, with no new estimate. Collective.

The error of a mode on a fixed mesh goes like a power of its local wavenumbers, unless another wave
comes into resonance with it. Where no index outside the core is higher than the core's, there are
no such short waves. So the bars of a nearby wavelength hold, once they are raised by that power.
"""

from dataclasses import replace

import numpy as np

from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.driver import without_twins
from eigcluster._fibers.search.following import Run, faint_echoes
from eigcluster._fibers.search.repeats import moved_by, near_modes, repeated
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver
from eigcluster._fibers.search.unfolding import unfolded
from eigcluster._fibers.sweeps.dispersion import derivatives
from eigcluster._output.fields import Fields

POWER = 4  # times the degree: twice that of the theory, for tails that reach into wider cells
LONGEST = 0.15  # step, in the logarithm of a wavenumber


def glided(model: Model, request: Request, solver: Solver) -> list[Run]:
    """The trail's last runs at this wavelength; none unless they meet the request."""
    if not (trail := solver.trail) or not model.round_wall:
        return []
    before, runs = trail.last
    guide = replace(model.guide.within(request.n_eff_tol), mirrors=before.mirrors)
    if not (guide.is_plain and before.is_plain and trail.listing.holds(guide, request, [])):
        return []
    pieces = [p for run in runs for p in (run.pieces[0] if run.pieces else [(model, run)])]
    pieces = [(replace(model, guide=guide, odd=own.odd), run) for own, run in pieces]
    moved: dict[int, Run] = {}
    solver.choose_degree(replace(model, guide=guide), len(trail.targets))
    for own, run in pieces:
        if run.source:
            moved[id(run)] = replace(moved[id(run.source)], source=moved[id(run.source)])
        elif new := _moved(own, request, solver, before, run):
            moved[id(run)] = new
        else:
            return []
    runs = [moved[id(run)] for _, run in pieces]
    if not trail.listing.holds(guide, request, [run.values for run in runs]):
        return []
    if guide.mirrors:
        runs = unfolded([(own, moved[id(run)]) for own, run in pieces], with_fields=False)
    solver.trail = replace(trail, last=(guide, runs))
    return without_twins(guide, request, runs)


def _moved(model: Model, request: Request, solver: Solver, before: Guide, run: Run) -> Run | None:
    guide, result, fields = model.guide, run.result, run.result._fields
    # The change of k alone may already spend what the bars have to spare.
    least = max(guide.wavelength / before.wavelength, before.wavelength / guide.wavelength)
    if (
        least ** (POWER * result.degree) * run.errors > request.allowed(guide, run.values)[0]
    ).any():
        return None
    modes = fields.placed(fields.basis @ fields.modes)
    level = solver.level(model.problem(result.domain(), run.pml), run.disc)
    guesses = moved_by(level, modes, result.eigenvalues)
    if _step(before, guide, result.eigenvalues, guesses) > LONGEST:
        return None
    with near_modes(level, run, guesses, modes) as (span, inverse):
        if not (found := repeated(model, request, level, run, guesses, span)):
            return None
        run = _with_raised_bars(before, guide, run, *found)
        if (shifts := faint_echoes(model, request, run)) is None:
            return None
        run = replace(run, shifts=shifts + (guide.profile.allowance if guide.profile else 0))
        if np.any(run.misses(guide, request)):
            return None
        return replace(run, derivatives=derivatives(model, solver, run, inverse))


def _with_raised_bars(
    before: Guide, guide: Guide, run: Run, values: np.ndarray, fields: Fields
) -> Run:
    """Modes of one run may have changed places, so each takes the largest bar."""
    old = run.result
    growth = np.full(
        len(values), np.exp(POWER * old.degree * _step(before, guide, old.eigenvalues, values))
    )
    lossier = abs(values.imag / (old.eigenvalues.imag + 1e-300)) * ~guide.is_lossless(values)
    result = replace(
        old,
        history=(replace(old.history[-1], eigenvalues=values, errors=growth * run.errors.max()),),
        _region=run.disc_at(values),
        _fields=fields,
        _imag_errors=growth * lossier.max(initial=1) * run.imag_errors.max(),
    )
    return replace(run, result=result, derivatives=None)


def _step(before: Guide, guide: Guide, then: np.ndarray, now: np.ndarray) -> float:
    """The largest change in the logarithm of k, or of a mode's wavenumber in any part."""
    old, new = (own.wells[:, None] - values for own, values in ((before, then), (guide, now)))
    sizes = abs(old)
    if guide.profile:  # A table passes through the mode's own index.
        sizes[len(guide.potentials) :] = sizes.max(axis=0)
    return max(
        abs(np.log(guide.wavelength / before.wavelength)), (abs(new - old) / sizes).max() / 2
    )
