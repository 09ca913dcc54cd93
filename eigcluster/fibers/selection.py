"""Which eigenvalues are core modes, and the answer when there are too few."""

from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._output.result import Result
from eigcluster.fibers.guide import Guide
from eigcluster.fibers.measures import Integrator
from eigcluster.fibers.model import Model

MAX_COUNT = 200
EXPOSED = 0.02  # the least share of a core mode's |u|^2 outside the PML


def check_request(count: Any, min_core_fraction: Any) -> tuple[int, float]:
    """The number of modes and their least share in the core, as plain numbers."""
    least = _checks.real("min_core_fraction", min_core_fraction)
    if not 0 <= least <= 1:
        raise InputError(f"min_core_fraction must be from 0 to 1, not {min_core_fraction}.")
    return _checks.whole("count", count, 1, MAX_COUNT), least


def core_modes(model: Model, result: Result, least: float) -> np.ndarray:
    """The indices of a result's core modes, by falling Re n_eff. Collective."""
    guide, values = model.guide, result.eigenvalues
    shallow = np.flatnonzero((-values.imag <= guide.depth(values.real)) & (values.real > guide.bottom))
    if len(shallow) == 0:
        return shallow
    values, modes = values[shallow], result.modes()
    integrator = Integrator(model, result.domain(), modes[0].function_space)
    columns = np.column_stack([modes[i].x.array for i in shallow])
    measures = integrator.measures(columns, values.real < 0)
    kept = (measures.core_fraction >= least) & (measures.exposed >= EXPOSED)
    kept &= guide.fills_core(values, measures.slope)
    return shallow[kept][np.argsort(-guide.n_eff(values[kept]).real, kind="stable")]


def shortfall(guide: Guide, found: int, count: int, least: float) -> str:
    """Why fewer modes come back than were asked for."""
    lowest = guide.n_eff(np.array(guide.ceiling(count))).real
    return (
        f"Found {found} of the {count} modes asked for: no more have at least {least:g} of their "
        f"|u|^2 in the core, down to n_eff = {lowest:.7g}."
    )
