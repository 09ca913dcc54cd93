"""One search for each wavelength, on the sweeps' driver. All is collective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.settings.limits import Deadline
from eigcluster._fibers.model import Model
from eigcluster._fibers.results.collect import indices_of
from eigcluster._fibers.search.driver import search
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver, Trail
from eigcluster._fibers.sweeps.dispersion import derivatives
from eigcluster._fibers.sweeps.gliding import glided
from eigcluster._fibers.sweeps.result import Spectrum
from eigcluster._fibers.sweeps.samples import samples_of
from eigcluster._parallel.collective import agreed
from eigcluster._sweeps.driver import Plan, drive, warn_of_failures
from eigcluster._sweeps.record import Record

KEPT = "n_eff", "n_eff_errors", "loss", "loss_errors", "group_index", "dispersion"


@dataclass(frozen=True)
class Steps:
    """``posed`` gives the model for a wavelength and a communicator."""

    posed: Callable[[float, MPI.Intracomm], Model]
    request: Request
    options: dict[str, Any]
    deadline: Deadline

    def sweep(self, wavelengths: np.ndarray, comm: MPI.Intracomm, design: str) -> Spectrum:
        """``design`` is a fingerprint of all that a checkpoint must share, but for the indices."""
        plan = Plan(self._step, self.deadline, {"kind": "fibre", "design": design}, self._review)
        shown = self.options.get("progress", True)
        table = drive(plan, wavelengths, comm, self.options.get("checkpoint"), shown)
        warn_of_failures(table, stacklevel=3)
        arrays = {name: table.array(name) for name in KEPT}
        reasons = tuple(record.reason for record in table.records)
        return Spectrum(
            wavelengths=table.values, converged=table.converged, reasons=reasons, **arrays
        )

    def _step(
        self, wavelength: float, comm: MPI.Intracomm, trail: Trail | None
    ) -> tuple[Record, Any]:
        model = self.posed(wavelength, comm)
        own = {
            "checkpoint": None,
            "progress": False,
            "max_seconds": agreed(comm, self.deadline.seconds_left()),
        }
        solver = Solver(comm, self.options | own, model.guide.vector, trail, brief=True)
        runs, reason = glided(model, self.request, solver), ""
        if not runs:
            _, _, runs, reason, _ = search(model, self.request, solver)
        runs = [run for run in runs if len(run.picks)]
        arrays = indices_of(model.guide, runs)
        arrays |= {"eigenvalues": arrays["n_eff"], "errors": arrays["n_eff_errors"]}
        stop = self.deadline.stop(comm) if reason else None
        rows = np.hstack([np.zeros((2, 0)), *(derivatives(model, solver, run) for run in runs)])
        arrays["group_index"], arrays["dispersion"] = rows
        status = stop.status if stop else "stalled" if reason else "converged"
        samples = samples_of(model, runs) if runs else None
        record = Record(arrays, samples, status, reason, self._asked(model))
        return record, None if reason else solver.trail

    def _asked(self, model: Model) -> dict[str, Any]:
        guide, request = model.guide, self.request
        wells = guide.potentials if guide.axes is None else guide.axes.ravel()
        wells = np.r_[guide.cutoff, wells, guide.profile.potentials if guide.profile else []]
        return {"wells": wells, "tolerances": np.array([request.n_eff_tol, request.loss_tol])}

    def _review(self, wavelength: float, comm: MPI.Intracomm, record: Record) -> bool | str:
        """A stored wavelength stands if it has converged, to these tolerances or tighter ones."""
        then, now = record.notes, self._asked(self.posed(wavelength, comm))
        if not np.allclose(then["wells"], now["wells"], rtol=1e-11, atol=0):
            return f"indices at the wavelength {wavelength:g}"
        return record.status == "converged" and bool(
            (then["tolerances"] <= now["tolerances"]).all()
        )
