"""Refine the mesh for some modes, and find what their PML does to them. Collective."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from eigcluster._algorithm.settings.goal import Goal, Stop
from eigcluster._discretizations.level import Level
from eigcluster._domains.domain import Domain
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.echo import echoes
from eigcluster._fibers.search.listing import TWINS
from eigcluster._fibers.search.measures import Integrator, block_of
from eigcluster._fibers.search.probe import eigenpairs, ritz_pairs
from eigcluster._fibers.search.selection import Request, wanted_modes
from eigcluster._fibers.search.solver import Followed, Solver
from eigcluster._fibers.surround import Surround
from eigcluster._output.result import Result
from eigcluster._problems.pencil import Problem
from eigcluster._spectral.regions import Circle
from eigcluster._spectral.schur import match

ATTEMPTS = 4
REACH = 0.05  # how far a mode is followed from its last value, over the spacing of modes
WEAKER = 0.75  # the second PML's strength over the first's
SHARE = 0.7  # of a tolerance that the mesh may use; the rest is the PML's
FAINT = 0.1  # of a tolerance, under which a bound on the echo spares the second solve
EXACTLY = 1e-7  # the residual of the second solve, whose square is below round-off


@dataclass(frozen=True)
class Run:
    """A result, the indices of its wanted modes, and how far the PML may have moved each.

    The shifts include what smoothing a profile may have done. ``pml`` is the result's own. A run
    that was unfolded has its ``pieces``, and the order that their modes were put in. One of twins
    has the run of the modes that they were turned from as its ``source``. A sweep may
    have found the modes' ``derivatives`` along with them.
    """

    result: Result
    picks: np.ndarray
    shifts: np.ndarray
    pml: Any
    pieces: Any = None
    source: "Run | None" = None
    derivatives: np.ndarray | None = None

    @property
    def values(self) -> np.ndarray:
        """The modes' Z^2."""
        return self.result.eigenvalues[self.picks]

    @property
    def errors(self) -> np.ndarray:
        """Their bars, for the first PML."""
        return self.result.errors[self.picks]

    @property
    def imag_errors(self) -> np.ndarray:
        """Those of their imaginary parts."""
        own = self.result._imag_errors
        return (
            self.errors if own is None else np.where(self.errors < np.inf, own[self.picks], np.inf)
        )

    @property
    def disc(self) -> Circle:
        """The one in which the modes were sought."""
        return cast(Circle, self.result._region)

    def disc_at(self, values: np.ndarray) -> Circle:
        """That disc, moved as the result's eigenvalues would be to these."""
        return Circle(
            self.disc.center + (values - self.result.eigenvalues).mean(), self.disc.radius
        )

    @property
    def cut_short(self) -> bool:
        """Whether the solver met a limit or a floor, so that trying again is of no use."""
        return self.result.status not in ("converged", "running")

    def first(self, count: int) -> "Run":
        """The same with no more than so many modes."""
        return replace(self, picks=self.picks[:count], shifts=self.shifts[:count])

    def misses(self, guide: Guide, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """Which modes miss the tolerance on n_eff, and which that on the loss."""
        for_index, for_loss = request.allowed(guide, self.values)
        shifts = self.shifts
        return self.errors + abs(shifts) > for_index, self.imag_errors + abs(shifts.imag) > for_loss

    def echoes(self, guide: Guide, request: Request) -> bool:
        """Whether the PML or the wall, and not the mesh, makes a mode miss a tolerance."""
        on_index, on_loss = self.misses(guide, request)
        on_index &= abs(self.shifts) > 2 * self.errors
        return bool((on_index | on_loss & (abs(self.shifts.imag) > 2 * self.imag_errors)).any())


def follow(
    model: Model,
    solver: Solver,
    request: Request,
    surround: Surround,
    domain: Domain,
    targets: np.ndarray,
    fences: list[float],
) -> Run:
    """The first ``request.count`` core modes near the targets, which are on one side of cut-off.

    Beyond the two ``fences`` on Re Z^2, modes belong to other runs.
    """
    guide, share = model.guide, SHARE
    gap = abs(targets[:, None] - np.r_[guide.threshold, guide.edges]).min()
    farthest = guide.ground if guide.curvature else 0.6 * gap
    if not guide.leaks(targets[0]):
        surround = surround.for_guided()
    reach = min(REACH * guide.ground, farthest)
    for _ in range(ATTEMPTS):
        targets = leading(guide, targets, request.count)
        region = Followed(tuple(targets.tolist()), reach)
        goal = _goal(guide, request, targets, share)
        problem = model.problem(domain, surround.pml())
        for result in solver.refine(problem, region, goal):
            picks = _picks(model, result, request)
            if len(picks) < np.isfinite(result.errors).sum():
                break
        result, domain = replace(result, _region=region.circle()), result.domain()
        run = Run(result, picks, np.full(len(picks), complex(np.inf, np.inf)), surround.pml())
        if result.status in ("signal", "memory") or (
            run.cut_short and not np.isfinite(run.errors).any()
        ):
            break

        lost = len(picks) < min(len(targets), request.count)
        reach = min(4 * reach, farthest) if lost else reach
        disc = replace(region, reach=reach).circle()
        late = solver.seconds_left() == 0
        if (late or not lost) and (moves := faint_echoes(model, request, run, late)) is not None:
            ends = late or run.cut_short
            run.shifts[:] = moves
            seen = run.values if ends else _beside(model, solver, request, problem, run)
        else:
            got = solver.in_time(
                partial(_second_solve, model, solver, request, surround, disc, run)
            )
            if isinstance(got, Stop):
                reason = f"{got.reason} The echo of the PML was not measured."
                run = replace(run, result=replace(result, status=got.status, reason=reason))
                break
            seen = got
        smoothing = guide.profile.allowance if guide.profile else 0
        run.shifts[:] += np.copysign(smoothing, run.shifts.real)
        seen = seen[(seen.real > fences[0]) & (seen.real < fences[1])]
        if run.cut_short or solver.seconds_left() == 0:
            break
        if not lost and not _outranked(run.first(request.count), run.values, seen):
            wanted = run.first(request.count)
            if not np.any(wanted.misses(guide, request)) or wanted.echoes(guide, request):
                break
            share /= 2
        targets = seen if len(seen) else targets
    return run.first(request.count)


def faint_echoes(model: Model, request: Request, run: Run, late: bool = False) -> np.ndarray | None:
    """Bounds on the wall's shifts of both parts, if they hardly count or it is too ``late``."""
    if run.result.status == "running" or not len(run.picks):
        return None
    bounds = echoes(model, run.result, run.pml)[run.picks]
    allowed = np.minimum(*request.allowed(model.guide, run.values))
    return (1 + 1j) * bounds if (bounds < (np.inf if late else FAINT * allowed)).all() else None


def _beside(
    model: Model, solver: Solver, request: Request, problem: Problem, run: Run
) -> np.ndarray:
    """The core modes in the disc of the solver's last run, which lists all eigenvalues there."""
    seed, disc = solver.seed, run.disc
    assert seed
    if (abs(seed.start.values - disc.center) <= disc.radius).sum() <= len(run.picks):
        return run.values
    level = solver.level(problem, disc).on(seed.mesh)
    return _wanted(model, request, level, *ritz_pairs(level, disc, seed.start.blocks[0]))


def _second_solve(
    model: Model, solver: Solver, request: Request, surround: Surround, disc: Circle, run: Run
) -> np.ndarray:
    """Fill in the run's shifts by a weaker PML, and give the core modes that it has in the disc."""
    # The wall is free this time, which reverses the sign of its echo.
    problem = model.problem(run.result.domain(), surround.pml(weakening=WEAKER), fixed=False)
    level, fields = solver.level(problem, disc), run.result._fields
    values, block = eigenpairs(level, disc, fields.placed(fields.basis), EXACTLY)
    now, then = match(run.values, values)
    run.shifts[now] = values[then] - run.values[now]
    return _wanted(model, request, level, values, block)


def _wanted(
    model: Model, request: Request, level: Level, values: np.ndarray, block: np.ndarray
) -> np.ndarray:
    integrator = Integrator(model, level.triangulation, level.element)
    return values[wanted_modes(model.guide, integrator, values, block, request)]


def leading(guide: Guide, values: np.ndarray, count: int) -> np.ndarray:
    """The first values and any twins of the last, rounded so that a resumed run has the same."""
    values = values[guide.order(values)]
    twins = abs(values - values[:count][-1]) < TWINS * guide.ground
    values = values[(np.arange(len(values)) < count) | twins]
    return np.array([complex(round(z.real, 6), float(f"{round(z.imag, 12):.3g}")) for z in values])


def _picks(model: Model, result: Result, request: Request) -> np.ndarray:
    if len(result.eigenvalues) == 0:
        return np.zeros(0, int)
    integrator, block = block_of(model, result)
    return wanted_modes(model.guide, integrator, result.eigenvalues, block, request)


def _goal(guide: Guide, request: Request, values: np.ndarray, share: float) -> Goal:
    """The solver's goal that meets the request."""
    relative = (request.allowed(guide, values)[0] / abs(values)).min()
    relative = float(f"{share * np.clip(relative, 1e-14, 1e-3):.2g}")
    lossless = guide.is_lossless(values).all()
    return Goal("eigenvalues", relative, None if lossless else share * request.loss_tol)


def _outranked(run: Run, known: np.ndarray, seen: np.ndarray) -> bool:
    """Whether a finer mesh has revealed a core mode that comes before the run's last."""
    new = np.delete(seen, match(known, seen)[1])
    return bool((new.real < run.values[-1].real - 2 * (run.errors + abs(run.shifts))[-1]).any())
