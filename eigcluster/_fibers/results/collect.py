"""From the runs of a search to its `Modes`. Collective."""

import numpy as np

from eigcluster._fibers.model import Model
from eigcluster._fibers.results.group import group_indices, stencil
from eigcluster._fibers.results.modes import Modes
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.measures import Integrator, block_of
from eigcluster._fibers.search.selection import Request
from eigcluster._output.result import Result
from eigcluster._parallel.collective import on_root
from eigcluster._spectral.schur import coinciding


def modes_of(model: Model, request: Request, runs: list[Run], reason: str, note: str) -> Modes:
    """The picked modes of some runs, of which the first has the finest mesh. Collective."""
    guide, sources = model.guide, []
    columns = [np.zeros((6, 0), complex)]
    nearby = on_root(model.comm, lambda: stencil(model))
    for run in (run for run in runs if len(run.picks)):
        integrator, block = block_of(model, run.result)
        mixing = _standing(integrator, run.result, block)
        group = group_indices(model, nearby, run, block @ mixing)[run.picks]
        mixing = mixing[:, run.picks]
        measures = integrator.measures(block @ mixing, run.values)
        sources.append((run.result, mixing))
        bars = run.errors + abs(run.shifts), run.imag_errors + abs(run.shifts.imag)
        columns.append(np.array([run.values, *bars, measures.core_fraction, measures.area, group]))
    values, *rest = np.hstack(columns)
    errors, imag_errors, fractions, areas, groups = np.real(rest)
    lossless, n_eff = guide.is_lossless(values), guide.n_eff(values)
    n_eff.imag = np.where(lossless, 0, n_eff.imag if guide.amplifies else n_eff.imag.clip(0))
    return Modes(
        wavelength=guide.wavelength,
        model="vector" if guide.vector else "scalar",
        note=note,
        n_eff=n_eff,
        # A double holds n_eff less finely than it holds Z^2.
        n_eff_errors=guide.n_eff_errors(values, errors) + 2 * np.spacing(abs(n_eff)),
        loss=guide.decibels(n_eff.imag),
        loss_errors=np.where(lossless, 0, guide.decibels(guide.n_eff_errors(values, imag_errors))),
        core_fraction=fractions,
        effective_area=areas * guide.length**2,
        group_index=groups,
        reason=reason,
        result=sources[0][0] if sources else None,
        _sources=sources,
        _length=guide.length,
    )


def _standing(integrator: Integrator, result: Result, block: np.ndarray) -> np.ndarray:
    """The mix of a result's modes that turns each degenerate set into standing waves."""
    values, errors = result.eigenvalues, np.nan_to_num(result.errors, posinf=0)
    mixing = np.eye(len(values), dtype=complex)
    for members in coinciding(values, errors):
        if len(members) > 1 and values[members].imag.any():
            mixing[np.ix_(members, members)] = integrator.standing(block[..., members])
    return mixing
