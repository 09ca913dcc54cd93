"""One search for each wavelength, on the sweeps' driver. All is collective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.settings.limits import Deadline
from eigcluster._fibers.model import Model
from eigcluster._fibers.results.collect import modes_of
from eigcluster._fibers.search.driver import search
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver, Trail
from eigcluster._fibers.sweeps.dispersion import dispersion
from eigcluster._fibers.sweeps.result import Spectrum
from eigcluster._parallel.collective import agreed
from eigcluster._sweeps.driver import Plan, drive, warn_of_failures
from eigcluster._sweeps.record import Record
from eigcluster._sweeps.samples import Samples

POINTS = 3000  # at which modes are compared, which leaves 2% of noise in an overlap
KEPT = "n_eff", "n_eff_errors", "loss", "loss_errors", "group_index"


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
        arrays = {name: table.array(name) for name in (*KEPT, "dispersion")}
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
        solver = Solver(comm, self.options | own, model.guide.vector, trail)
        found = search(model, self.request, solver)
        modes, runs = modes_of(*found), [run for run in found[2] if len(run.picks)]
        arrays = {name: getattr(modes, name) for name in KEPT}
        arrays |= {"eigenvalues": modes.n_eff, "errors": modes.n_eff_errors}
        stop = self.deadline.stop(comm) if modes.reason else None
        arrays["dispersion"] = np.concatenate([[], *(dispersion(model, solver, r) for r in runs)])
        status = stop.status if stop else "stalled" if modes.reason else "converged"
        samples = _samples(model, runs) if runs else None
        record = Record(arrays, samples, status, modes.reason, self._asked(model))
        return record, solver.trail if modes.converged else None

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


def _samples(model: Model, runs: list[Run]) -> Samples:
    """The transverse fields, at points that are evenly spread in the radius and the angle."""
    along, around = (np.arange(POINTS) + 0.5) / POINTS, np.arange(POINTS) * (np.sqrt(5) - 1) / 2
    rim = 0.98 * model.guide.rim
    points = rim * along[:, None] * np.c_[np.cos(2 * np.pi * around), np.sin(2 * np.pi * around)]
    fields = np.concatenate([np.atleast_3d(r.result.evaluate(points))[r.picks] for r in runs])
    fields = np.nan_to_num(fields[..., :2]).transpose(1, 2, 0).astype(np.complex64)
    return Samples(points, along, fields, model.guide.radius * np.array([[-1, -1], [1, 1]]))
