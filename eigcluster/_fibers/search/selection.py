"""What the user asks for, and which eigenvalues answer to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.search.measures import Integrator

MAX_COUNT = 200
EXPOSED = 0.02  # the least share of a core mode's |u|^2 outside the PML


@dataclass(frozen=True)
class Request:
    """The number of modes, their ``least`` share in the core, and the tolerances."""

    count: int
    least: float
    n_eff_tol: float
    loss_tol: float

    @classmethod
    def of(cls, count: Any, least: Any, n_eff_tol: Any = 1, loss_tol: Any = 1) -> "Request":
        """Check the user's arguments."""
        if not 0 <= _checks.real("min_core_fraction", least) <= 1:
            raise InputError(f"min_core_fraction must be from 0 to 1, not {least}.")
        tolerances = (
            _checks.positive("n_eff_tol", n_eff_tol),
            _checks.positive("loss_tol", loss_tol),
        )
        return cls(_checks.whole("count", count, 1, MAX_COUNT), float(least), *tolerances)

    def allowed(self, guide: Guide, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors in Z^2 that meet the tolerance on n_eff, and those that meet the other."""
        per_error = guide.n_eff_errors(values, np.ones(len(values)))
        for_loss = self.loss_tol * np.maximum(guide.n_eff(values).imag, 0) / per_error
        return self.n_eff_tol / per_error, np.where(guide.is_lossless(values), np.inf, for_loss)

    def shortfall(self, guide: Guide, found: int) -> str:
        """Why fewer modes come back than were asked for."""
        lowest = guide.n_eff(np.array(guide.ceiling(self.count))).real
        return (
            f"Found {found} of the {self.count} modes asked for: no more have at least "
            f"{self.least:g} of their |u|^2 in the core, down to n_eff = {lowest:.7g}."
        )


def core_modes(
    guide: Guide, integrator: Integrator, values: np.ndarray, block: np.ndarray, least: float
) -> np.ndarray:
    """The indices of the core modes in a block, by falling Re n_eff. Collective."""
    measures = integrator.measures(block, values.real < 0)
    kept = (-values.imag <= guide.depth(values.real)) & (values.real > guide.bottom)
    kept &= (measures.core_fraction >= least) & (measures.exposed >= EXPOSED)
    kept &= guide.fills_core(values, measures.slope)
    return np.flatnonzero(kept)[guide.order(values[kept])]
