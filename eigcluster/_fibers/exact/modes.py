"""Search each family of modes, and choose and name those that were asked for."""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np

from eigcluster._errors import ConvergenceWarning
from eigcluster._fibers.exact import windows
from eigcluster._fibers.exact.measures import Mode, measure
from eigcluster._fibers.exact.radial import Radial
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.search.selection import Request


@dataclass(frozen=True, eq=False)
class ExactModes:
    """Modes by falling Re n_eff. A mode of azimuthal ``order`` above 0 is listed twice.

    ``loss`` is in dB/m, and negative with gain. ``effective_area`` is in square metres. ``labels``
    are as "LP01", "HE11", "TE01" or "LP10,1", and their last number counts the listed modes of one
    family and order.
    """

    n_eff: np.ndarray
    loss: np.ndarray
    core_fraction: np.ndarray
    effective_area: np.ndarray
    order: np.ndarray
    labels: np.ndarray


def exact_modes(guide: Guide, radii: np.ndarray, request: Request) -> ExactModes:
    """The first core modes, or all guided modes, given the radii of the interfaces."""
    count: int | None = request.count
    if count is None:
        modes = _guided(guide, radii)
    else:
        modes = _of_the_core(guide, radii, count, request.least)
    rows = _listed(guide, modes)[:count]
    if count is not None and len(rows) < count:
        warnings.warn(request.shortfall(guide, len(rows)), ConvergenceWarning, stacklevel=3)
    n_eff = guide.n_eff(np.array([mode.value for mode, _ in rows], complex))
    return ExactModes(
        n_eff,
        guide.decibels(n_eff.imag),
        np.array([mode.core_fraction for mode, _ in rows]),
        np.array([mode.area for mode, _ in rows]) * guide.length**2,
        np.array([mode.order for mode, _ in rows], int),
        np.array([label for _, label in rows], str),
    )


def _guided(guide: Guide, radii: np.ndarray) -> list[Mode]:
    window, modes = windows.guided_window(guide, radii), []
    for order in range(windows.guided_orders(guide, radii, window) + guide.vector + 1):
        equations = _equations(guide, radii, order)
        found = [measure(equation, z) for equation in equations for z in window.zeros(equation)]
        # From order 1 on, each order is less bound than the one before.
        if order and not found:
            break
        modes += found
    return modes


def _of_the_core(guide: Guide, radii: np.ndarray, count: int, least: float) -> list[Mode]:
    """At least the first ``count`` core modes, if there are so many."""
    modes: list[Mode] = []
    for window in windows.core_windows(guide, count):
        zeros = [
            (z, equation)
            for order in range(windows.core_orders(guide, radii, window) + guide.vector + 1)
            for equation in _equations(guide, radii, order)
            for z in window.zeros(equation)
        ]
        values = np.array([z for z, _ in zeros], complex)
        lasting, n_eff = windows.lasts(guide, values), guide.n_eff(values).real
        for i in guide.order(values):
            if _number_above(guide, modes, n_eff[i]) >= count:
                break
            if lasting[i]:
                mode = measure(zeros[i][1], zeros[i][0])
                fills = guide.fills_core(np.array(mode.value), np.array(mode.slope))
                modes += [mode] * bool(fills and mode.core_fraction >= least)
        beyond = guide.n_eff(np.array(complex(window.high, window.height))).real
        if _number_above(guide, modes, beyond) >= count:
            break
    return modes


def _equations(guide: Guide, radii: np.ndarray, order: int) -> list[Radial]:
    kinds = ["LP"] if not guide.vector else ["hybrid"] if order else ["TE", "TM"]
    return [Radial(guide, radii, kind, order) for kind in kinds]


def _number_above(guide: Guide, modes: list[Mode], n_eff: np.ndarray) -> int:
    """How many modes have a larger Re n_eff, with multiplicity."""
    above = guide.n_eff(np.array([mode.value for mode in modes], complex)).real > n_eff
    return int(above @ np.array([2 if mode.order else 1 for mode in modes], int))


def _listed(guide: Guide, modes: list[Mode]) -> list[tuple[Mode, str]]:
    """The modes in order and with multiplicity, each with its label."""
    rows = []
    seen: Counter[tuple[str, int]] = Counter()
    for i in guide.order(np.array([mode.value for mode in modes], complex)):
        family, order = key = modes[i].family, modes[i].order
        seen[key] += 1
        label = f"{family}{order}{',' * (max(order, seen[key]) > 9)}{seen[key]}"
        rows += [(modes[i], label)] * (2 if order else 1)
    return rows
