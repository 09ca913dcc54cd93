"""What a request for modes may say, and the answer when there are too few."""

from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster.fibers.guide import Guide

MAX_COUNT = 200


def check_request(count: Any, min_core_fraction: Any) -> tuple[int, float]:
    """The number of modes and their least share in the core, as plain numbers."""
    least = _checks.real("min_core_fraction", min_core_fraction)
    if not 0 <= least <= 1:
        raise InputError(f"min_core_fraction must be from 0 to 1, not {min_core_fraction}.")
    return _checks.whole("count", count, 1, MAX_COUNT), least


def shortfall(guide: Guide, found: int, count: int, least: float) -> str:
    """Why fewer modes come back than were asked for."""
    lowest = guide.n_eff(np.array(guide.ceiling(count))).real
    return (
        f"Found {found} of the {count} modes asked for: no more have at least {least:g} of their "
        f"|u|^2 in the core, down to n_eff = {lowest:.7g}."
    )
