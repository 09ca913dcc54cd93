"""From a request to its modes: survey, refine, and check against a second PML. Collective."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eigcluster._output.result import Result
from eigcluster._spectral.schur import match
from eigcluster.fibers.guide import Guide
from eigcluster.fibers.model import Model
from eigcluster.fibers.modes import Modes, modes_of
from eigcluster.fibers.selection import core_modes, shortfall
from eigcluster.fibers.solver import Followed, Solver
from eigcluster.fibers.surround import Surround
from eigcluster.fibers.survey import survey

ATTEMPTS = 5
REACH = 0.05  # how far a mode is followed from its last value, over the spacing of modes
WEAKER = 0.75  # the second PML's strength over the first's


@dataclass(frozen=True)
class Request:
    """The arguments of `Fiber.modes`, and the ``share`` of a tolerance that the mesh may use."""

    count: int
    least: float
    n_eff_tol: float
    loss_tol: float
    share: float = 0.7

    def allowed(self, guide: Guide, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors in Z^2 that meet the tolerance on n_eff, and those that meet the other."""
        for_index = self.n_eff_tol / guide.n_eff_errors(values, np.ones(len(values)))
        for_loss = self.loss_tol * np.maximum(-values.imag, 0)
        return for_index, np.where(guide.is_lossless(values), np.inf, for_loss)


def find_modes(model: Model, request: Request, solver: Solver) -> Modes:
    """The modes, converged or with the reason why not."""
    guide = model.guide
    targets, result = survey(model, solver, request.count, request.least)
    picks, shifts = np.zeros(0, int), np.zeros(0, complex)
    reach, caution, domain = REACH * guide.ground, 1.0, None
    for _ in range(ATTEMPTS if len(targets) else 0):
        region = Followed(_leading(targets, request.count, guide), reach)
        values = np.array(region.targets)
        if domain is None:
            surround = Surround.serving(guide, values, caution * _decay(guide, request, values))
            domain = model.domain(surround, values.real.max() + reach)
        problem = model.problem(domain, surround.pml())
        for result in solver.refine(problem, region, *_goal(guide, request, values)):
            picks = core_modes(model, result, request.least)
            if len(picks) < len(values):
                break
        result, domain = replace(result, _region=region.circle()), result.domain()
        shifts = np.full(len(picks), complex(np.inf, np.inf))
        if result.status in ("signal", "memory"):
            break

        lost = len(picks) < len(values)
        reach *= 4 if lost else 1
        targets, shifts = _second_opinion(
            model, solver, surround, replace(region, reach=reach), result, picks, request.least
        )
        # A finer mesh can reveal a core mode that was mixed with one of the cladding.
        missed = len(targets) > len(picks) and _outranks(targets, result, picks, request, guide)
        if result.status not in ("converged", "running") or solver.seconds_left() == 0:
            break
        if len(targets) == 0:
            targets = values
        elif not (lost or missed):
            found, moved = result.eigenvalues[picks], abs(shifts)
            allowed = np.minimum(*request.allowed(guide, found))
            if _fault(guide, request, result, picks, shifts) is None:
                break
            if (moved > result.errors[picks] + 0.3 * allowed).any():
                caution, domain = 1.5 * caution, None
            else:
                request = replace(request, share=request.share / 2)

    picks, shifts = picks[: request.count], shifts[: request.count]
    reason = _fault(guide, request, result, picks, shifts)
    if len(picks) < request.count:
        late = solver.seconds_left() == 0
        missing = shortfall(guide, len(picks), request.count, request.least)
        if late:
            missing = f"Found {len(picks)} of the {request.count} modes within max_seconds."
        reason = f"{missing} {reason or ''}".strip()
    return modes_of(model, result, picks, shifts, reason or "")


def _leading(values: np.ndarray, count: int, guide: Guide) -> tuple[complex, ...]:
    """The first values and any twins of the last, rounded so that a resumed run has the same."""
    values = values[np.argsort(-guide.n_eff(values).real, kind="stable")]
    last = values[:count][-1]
    values = values[(np.arange(len(values)) < count) | (abs(values - last) < 1e-4 * guide.ground)]
    return tuple(complex(round(z.real, 5), float(f"{round(z.imag, 11):.4g}")) for z in values)


def _decay(guide: Guide, request: Request, values: np.ndarray) -> float:
    """The decay that leaves even the weaker PML's echo far inside both tolerances."""
    for_index, _ = request.allowed(guide, values)
    # A full echo would move a leaky value by its imaginary part.
    stakes = np.where(values.real < 0, guide.ground, abs(values.imag))
    ratio = max((stakes / for_index).max(), 1 / request.loss_tol)
    return float(np.clip(math.ceil(math.log(200 * ratio) / (2 * WEAKER)), 6, 22))


def _goal(guide: Guide, request: Request, values: np.ndarray) -> tuple[str, float]:
    """The solver's goal and tolerance that meet both of the request's."""
    for_index, for_loss = request.allowed(guide, values)
    if (for_loss <= for_index).all():
        return "imag", request.share * request.loss_tol
    tol = (np.minimum(for_index, for_loss) / abs(values)).min()
    return "eigenvalues", float(f"{request.share * np.clip(tol, 1e-14, 1e-3):.2g}")


def _second_opinion(
    model: Model,
    solver: Solver,
    surround: Surround,
    region: Followed,
    result: Result,
    picks: np.ndarray,
    least: float,
) -> tuple[np.ndarray, np.ndarray]:
    """All core modes near the region on the same mesh, and how far the picked ones have moved.

    The PML is weaker and the wall behind it is free, which reverses the sign of its echo.
    """
    problem = model.problem(result.domain(), surround.pml(weakening=WEAKER), fixed=False)
    second = solver.repeat(problem, region.circle())
    shifts = np.full(len(picks), complex(np.inf, np.inf))
    now, then = match(result.eigenvalues[picks], second.eigenvalues)
    shifts[now] = second.eigenvalues[then] - result.eigenvalues[picks][now]
    return second.eigenvalues[core_modes(model, second, least)], shifts


def _outranks(
    others: np.ndarray, result: Result, picks: np.ndarray, request: Request, guide: Guide
) -> bool:
    """Whether some of the other core modes belong among the first, and were not picked."""
    new = np.delete(others, match(result.eigenvalues[picks], others)[1])
    if len(picks) < request.count:
        return len(new) > 0
    last = result.eigenvalues[picks[request.count - 1]]
    return bool((new.real < last.real - 1e-4 * guide.ground).any())


def _fault(
    guide: Guide, request: Request, result: Result, picks: np.ndarray, shifts: np.ndarray
) -> str | None:
    """Which tolerance the modes miss, and why."""
    picks, shifts = picks[: request.count], shifts[: request.count]
    values, errors = result.eigenvalues[picks], result.errors[picks]
    for_index, for_loss = request.allowed(guide, values)
    cause = result.reason
    if result.status in ("converged", "running"):
        cause = "It keeps changing with the mesh or the PML, as a mode does close to cut-off."
    for i in np.flatnonzero(errors + abs(shifts) > for_index):
        return f"The n_eff of mode {i} misses n_eff_tol = {request.n_eff_tol:g}. {cause}"
    for i in np.flatnonzero(errors + abs(shifts.imag) > for_loss):
        if result.status == "stalled":
            most = guide.n_eff_errors(values, errors + abs(shifts.imag) + abs(values.imag))[i]
            cause = f"It is below {guide.decibels(most):.1e} dB/m, and round-off hides its digits."
        return f"The loss of mode {i} misses loss_tol = {request.loss_tol:g}. {cause}"
    return None
