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
BOUND = 0.3  # the same where no share in the core is asked for


@dataclass(frozen=True)
class Request:
    """The number of modes, their ``least`` share in the core, and the tolerances.

    ``all_guided`` modes have no ``count`` until they are surveyed. With ``near``, an index, the
    nearest ones are meant.
    """

    count: Any
    least: float
    n_eff_tol: float
    loss_tol: float
    near: float | None = None
    all_guided: bool = False

    @classmethod
    def of(
        cls, count: Any, least: Any, n_eff_tol: Any = 1, loss_tol: Any = 1, near: Any = None
    ) -> "Request":
        """Check the user's arguments."""
        if not 0 <= _checks.real("min_core_fraction", least) <= 1:
            raise InputError(f"min_core_fraction must be from 0 to 1, not {least}.")
        tolerances = (
            _checks.positive("n_eff_tol", n_eff_tol),
            _checks.positive("loss_tol", loss_tol),
        )
        if count is None:
            if near is not None:
                raise InputError("count=None gives every guided mode, so near needs a count.")
            return cls(None, 0.0, *tolerances, all_guided=True)
        near = near if near is None else _checks.positive("near", _checks.finite("near", near).real)
        return cls(_checks.whole("count", count, 1, MAX_COUNT), float(least), *tolerances, near)

    def span(self, guide: Guide) -> tuple[float, float, float]:
        """The lowest Re Z^2 of the search, that at which it starts, and the highest."""
        if self.all_guided:
            return guide.bottom, guide.bottom, min(guide.threshold, guide.cutoff)
        top = guide.ceiling(self.count)
        if self.near is None:
            return guide.bottom, guide.bottom, top
        start = max(guide.squared(self.near), guide.bottom)
        return (
            guide.bottom,
            start,
            min(max(top, start + 2 * guide.walled(self.count)), guide.cutoff),
        )

    def allowed(self, guide: Guide, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors in Z^2 that meet the tolerance on n_eff, and those that meet the other."""
        per_error = guide.n_eff_errors(values, np.ones(len(values)))
        for_loss = self.loss_tol * abs(guide.n_eff(values).imag) / per_error
        return self.n_eff_tol / per_error, np.where(guide.is_lossless(values), np.inf, for_loss)

    def shortfall(self, guide: Guide, found: int) -> str:
        """Why fewer modes come back than were asked for."""
        lowest = guide.n_eff(np.array(self.span(guide)[2])).real
        return (
            f"Found {found} of the {self.count} modes asked for: no more have at least "
            f"{self.least:g} of their |u|^2 in the core, down to n_eff = {lowest:.7g}."
        )


def wanted_modes(
    guide: Guide, integrator: Integrator, values: np.ndarray, block: np.ndarray, request: Request
) -> np.ndarray:
    """The indices of the core modes in a block, or of all, by falling Re n_eff. Collective."""
    kept = margins(guide, integrator, values, block, request) >= 0
    return np.flatnonzero(kept)[guide.order(values[kept])]


def margins(
    guide: Guide, integrator: Integrator, values: np.ndarray, block: np.ndarray, request: Request
) -> np.ndarray:
    """By what share each mode passes the nearest test of a core mode, or fails it. Collective."""
    if request.all_guided and not guide.binds(guide.bottom):
        return np.ones(len(values))
    measures, binds = integrator.measures(block, values), guide.binds(values)
    exposed = measures.exposed >= np.where(binds, BOUND * guide.leaks(values), EXPOSED)
    ends = guide.bottom, guide.threshold if request.all_guided else np.inf
    tests = (
        1 - leakiness(guide, values),
        np.where(binds, 1, measures.core_fraction / (request.least + 1e-300) - 1),
        1 - measures.slope / guide.steepest(values).clip(1e-9),
    )
    possible = exposed & (ends[0] < values.real) & (values.real < ends[1])
    return np.where(possible, np.min(tests, axis=0), -np.inf)


def leakiness(guide: Guide, values: np.ndarray) -> np.ndarray:
    """What modes lose beyond the core's absorption, over the most with which they would last."""
    return (-values.imag - guide.absorption) / (guide.depth(values.real) - guide.absorption + 1e-99)
