"""From the runs of a search to its `Modes`. Collective."""

from dataclasses import replace
from typing import Any

import numpy as np

from eigcluster._discretizations.elements import prolong
from eigcluster._domains.triangulation import Snapshot
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.results.group import group_indices, stencil
from eigcluster._fibers.results.harmonics import Harmonics
from eigcluster._fibers.results.modes import Modes
from eigcluster._fibers.results.waves import Waves
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.measures import Integrator, block_of
from eigcluster._fibers.search.selection import Request
from eigcluster._parallel.collective import agreed, from_all, on_root
from eigcluster._spectral.schur import coinciding

POLARISED = 2 / 3  # the share of |E_t|^2 along one axis, from which a mode is called after it


def modes_of(model: Model, request: Request, runs: list[Run], reason: str, note: str) -> Modes:
    """The picked modes of some runs, of which the first has the finest mesh."""
    guide, runs = model.guide, [run for run in runs if len(run.picks)]
    nothing: Any = np.zeros((5, 0)), None, []
    columns, waves, labels = _measured(model, request, runs) if runs else nothing
    fractions, areas, diameters, along_x, groups = columns
    polarised = np.array([along_x, 1 - along_x]) >= POLARISED
    kinds = np.select(list(polarised & guide.vector), ["TE-like", "TM-like"], "")
    return Modes(
        wavelength=guide.wavelength,
        model="vector" if guide.vector else "scalar",
        note=note,
        **indices_of(guide, runs),
        core_fraction=fractions,
        effective_area=areas * guide.length**2,
        mode_field_diameter=diameters * guide.length,
        te_fraction=along_x,
        group_index=groups,
        labels=np.array([name or kind for name, kind in zip(labels, kinds, strict=True)], str),
        reason=reason,
        result=runs[0].result if runs else None,
        _waves=waves,
        _comm=model.comm,
    )


def indices_of(guide: Guide, runs: list[Run]) -> dict[str, Any]:
    """The effective indices and the losses of the picked modes, with their bars."""
    columns = [
        (r.values, r.errors + abs(r.shifts), r.imag_errors + abs(r.shifts.imag)) for r in runs
    ]
    values, *bars = np.hstack([np.zeros((3, 0), complex), *columns])
    errors, imag_errors = guide.n_eff_errors(values, np.real(bars))
    lossless, n_eff = guide.is_lossless(values), guide.n_eff(values)
    n_eff.imag = np.where(lossless, 0, n_eff.imag if guide.amplifies else n_eff.imag.clip(0))
    return {
        "n_eff": n_eff,
        # A double holds n_eff less finely than it holds Z^2.
        "n_eff_errors": errors + 2 * np.spacing(abs(n_eff)),
        "loss": guide.decibels(n_eff.imag),
        "loss_errors": np.where(lossless, 0, guide.decibels(imag_errors)),
    }


def _measured(
    model: Model, request: Request, runs: list[Run]
) -> tuple[np.ndarray, Waves, list[str]]:
    """A column of numbers for each picked mode, their fields, and any labels of a round fibre."""
    comm, guide = model.comm, model.guide
    integrators, blocks = zip(*(block_of(model, run.result) for run in runs), strict=True)
    values = np.concatenate([run.result.eigenvalues for run in runs])
    starts = np.cumsum([0, *(block.shape[2] for block in blocks)])
    picks = np.concatenate([start + run.picks for start, run in zip(starts, runs, strict=False)])
    waves = _waves(model, runs, integrators[0], blocks, values)
    centre, radius = integrators[0].core_disc()

    def orient() -> tuple[np.ndarray, list[str]]:
        rate = np.sqrt(abs(values - guide.bottom).max())
        harmonics, mixing = (
            Harmonics.of(waves, centre, radius, guide.rim, rate),
            np.eye(len(values)) + 0j,
        )
        for start, run in zip(starts, runs, strict=False):
            for members in (start + members for members in _degenerate(run)):
                own = replace(harmonics, values=harmonics.values[..., members])
                mixing[np.ix_(members, members)] = own.standing(
                    values[members], model.symmetry.concentric
                )
        mixing *= harmonics.mixed(mixing).phases()
        complete = request.near is None and not guide.curvature
        labels = harmonics.mixed(mixing[:, picks]).labels(complete)
        return mixing, labels if model.symmetry.concentric else [""] * len(picks)

    mixing, labels = on_root(comm, orient)
    nearby, columns = on_root(comm, lambda: stencil(model)), []
    for i, run in enumerate(runs):
        mix = mixing[starts[i] : starts[i + 1], starts[i] : starts[i + 1]]
        m = integrators[i].measures(blocks[i] @ mix[:, run.picks], run.values)
        group = group_indices(model, nearby, run, mix)[run.picks]
        columns.append([m.core_fraction, m.area, m.diameter, m.along_x, group])
    picked: Any = {"n_eff": waves.n_eff[picks], "bound": waves.bound[picks]}
    waves = replace(waves, block=waves.block @ mixing[:, picks], **picked)
    return agreed(comm, np.hstack(columns)), waves, labels


def _degenerate(run: Run) -> list[np.ndarray]:
    """The sets of a result's modes that its bars cannot part, each with the picked ones first."""
    values, errors = run.result.eigenvalues, np.nan_to_num(run.result.errors, posinf=0)
    order = np.r_[run.picks, np.delete(np.arange(len(values)), run.picks)]
    return [order[same] for same in coinciding(values[order], errors[order]) if len(same) > 1]


def _waves(
    model: Model, runs: list[Run], integrator: Integrator, blocks: Any, values: np.ndarray
) -> Waves:
    """All modes of the runs' results on the first mesh, of which the ``integrator`` is."""
    guide, (finest, *coarser) = model.guide, (run.result._fields for run in runs)
    mesh, element = finest.mesh, finest.element
    others = zip(coarser, blocks[1:], strict=True)
    block = np.dstack([blocks[0], *(prolong(element, f.mesh, mesh, b) for f, b in others)])
    tags, snapshot = mesh.cell_tags.values[: mesh.num_cells], mesh.snapshot()
    index = guide.n_eff(guide.potentials[model.part(tags)]).real
    profile = guide.profile

    def whole(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(from_all(model.comm, rows))

    return Waves(
        Snapshot({name: whole(rows) for name, rows in snapshot.cells.items()}, snapshot.shared),
        element,
        block=whole(block),
        tags=whole(tags),
        index=whole(index),
        within=whole(integrator.within),
        table=np.array([profile.radii, guide.n_eff(profile.potentials).real] if profile else []),
        n_eff=guide.n_eff(values),
        bound=values.real < guide.threshold,
        wavelength=guide.wavelength,
        length=guide.length,
        cutoff=guide.cutoff,
        curvature=guide.curvature,
    )
