"""The degree of each cell: higher where that lowers the error for less work than refining does.

No degree falls once it has been solved with. All calls are collective.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from eigcluster._algorithm.deciding.resolution import coarseness
from eigcluster._algorithm.finding.choice import MANY, is_tight
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.hp_level import with_degrees
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed, total
from eigcluster._parallel.directory import Directory
from eigcluster._spectral.regions import Region

_LADDER = 3, 4, 6, 8, 10, 12, 14  # few, since a coefficient that varies compiles kernels for each
_TIERS = 4  # the most degrees on one mesh
# A bisection leaves most edges as long as they were, and conformity adds cells. So it gains as much
# as this many ideal cells would, and refinement makes so many times the ideal number.
_ONE_BISECTION, _CONFORMITY = 1.3, 1.7
_OVERHEAD = 60_000  # what one more degree on a mesh costs, in the unit of `_work`
_PADDING = 9  # and each dof that a cell lacks of the highest degree, which all blocks have
_WORTH_A_PILOT = 6 * _OVERHEAD


def _dofs(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 1) * (degrees + 2) / 2


def _work(degrees: np.ndarray) -> np.ndarray:
    """The microseconds, roughly, that a solve spends on a triangle."""
    return 30 + _dofs(degrees) ** 1.7


def is_costly(level: Level) -> bool:
    """Whether a solve takes much longer than its overhead."""
    return bool(level.sum(_work(level.degrees)) > _OVERHEAD)


def varies_degrees(level: Level, job: Job, count: float, known: np.ndarray) -> bool:
    """Whether the solver chooses each cell's degree.

    Many modes would fill all cells alike, and the inertia of a tight cluster needs one degree.
    """
    chooses = level.triangulation.dim == 2 and level.ladder is not None
    chooses &= job.method is None and count < MANY
    chooses = chooses and not is_tight(level, job, known)
    return chooses and job.options.marking == "predicted" and job.options.resolve_wavelength


def pilot(level: Level, region: Region, known: np.ndarray) -> Level:
    """A costly first mesh with just the degrees that resolve its waves, to learn the rest from."""
    if level.sum(_work(level.degrees)) < _WORTH_A_PILOT:
        return level
    ladder = np.array([*(degree for degree in _LADDER if degree < level.degree), level.degree])
    resolves = coarseness(level, region, known, degrees=ladder[:, None]).T <= 1
    # A wave that a cell barely resolves reaches into its neighbours, though it dies out there.
    mesh, short = level.triangulation, np.repeat(~resolves[:, None], 3, axis=1)
    near = Directory(mesh.comm, mesh.vertex_ids).reduce(np.logical_or, short).any(axis=1)
    costs = np.where(near & (ladder < level.degree), np.inf, _work(ladder))
    # Beside costly cells a higher degree is nearly free, and tells more.
    mean = level.sum(costs.min(axis=1)) / mesh.num_cells_global
    costs[:, :-1][:, _work(ladder[1:]) < mean / 2] = np.inf
    return with_degrees(level, ladder[_cheapest(level, ladder, costs)])


@dataclass(frozen=True)
class Plan:
    """A level's squared indicators, the factor that they must fall by, and the largest growth."""

    level: Level
    indicators: np.ndarray
    reduction: float
    growth: float


@dataclass(frozen=True)
class Planner:
    """Weighs higher degrees against smaller cells, by the error that each leaves for its work.

    ``rates`` is as in `smoothness`, and ``exponents`` as in `predicted`.
    """

    job: Job
    known: np.ndarray
    rates: np.ndarray
    exponents: np.ndarray

    def __call__(self, plan: Plan, first: bool) -> Plan:
        """The level with its new degrees, and what is left for refinement to do."""
        level, indicators, now = plan.level, plan.indicators, plan.level.degrees[:, None]
        singular = np.isfinite(self.exponents)[:, None]
        rough = (self.rates == 1) | singular[:, 0]
        unseen = rough & ~singular[:, 0] & first
        whole, unknown = level.sum(np.c_[indicators, indicators * unseen])
        if unknown > whole / 2:  # An exponent takes two meshes to learn, and the rest can wait.
            return replace(plan, indicators=indicators * rough) if is_costly(level) else plan
        ladder = _ladder(level)
        rates = np.where(rough, 1, self.rates)[:, None]
        errors = indicators[:, None] * rates ** (ladder - now).clip(0)
        least = coarseness(level, self.job.region, self.known, degrees=ladder[:, None]).T.clip(1)
        work, orders = _work(ladder), 0.9 * np.where(rough[:, None], now, ladder)
        exponents = np.where(singular, self.exponents[:, None], 1)

        def outcome(price: float) -> tuple[np.ndarray, ...]:
            """For each cell and degree: the total cost, the cells that it becomes, their error."""
            worth = price * errors / work
            layers = np.log2(np.maximum(worth * exponents / 3, 1)) / exponents
            split = np.maximum((worth * orders / _CONFORMITY) ** (1 / (orders + 1)), least**2)
            split = np.maximum(split, _ONE_BISECTION)
            split[(least == 1) & (worth * (1 - split**-orders) < _CONFORMITY * split - 1)] = 1
            cells = np.where(singular, least**2 + 2 * layers, _CONFORMITY ** (split > 1) * split)
            left = errors * np.where(singular, 2 ** (-exponents * layers), split**-orders)
            return np.where(ladder < now, np.inf, work * cells + price * left), cells, left

        rows, low, high = np.arange(len(now)), 0.0, 100.0
        for _ in range(12):
            costs, cells, left = outcome(2 ** (middle := (low + high) / 2) / whole)
            best = costs.argmin(axis=1)
            dofs = cells[rows, best] * ladder[best] ** 2 / 2
            error, dofs = level.sum(np.c_[left[rows, best], dofs])
            enough = error <= whole / plan.reduction or dofs >= plan.growth * level.ndofs
            low, high = (low, middle) if agreed(level.comm, enough) else (middle, high)
        best = _cheapest(level, ladder, outcome(2**high / whole)[0])
        after, more, before = level.sum(np.c_[errors[rows, best], ladder[best] ** 2, now**2])
        raised, reduction = with_degrees(level, ladder[best]), plan.reduction * after / whole
        return Plan(raised, errors[rows, best], reduction, plan.growth * before / more)


def _ladder(level: Level) -> np.ndarray:
    """The degrees to choose from."""
    used = [tier.forms.degree for tier in level.tiers]
    return np.unique([*used, *(degree for degree in _LADDER if degree >= used[0])])


def _cheapest(level: Level, ladder: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Each cell's best column of the costs, among the few degrees that are worth their overhead."""
    choices = np.array(
        [c for c in product([False, True], repeat=len(ladder)) if 0 < sum(c) <= _TIERS]
    )

    def cost(choice: np.ndarray) -> float:
        padding = _PADDING * (_dofs(ladder[choice][-1]) - _dofs(ladder[choice]))
        return (costs[:, choice] + padding).min(axis=1).sum()

    fresh = ~np.isin(ladder, [tier.forms.degree for tier in level.tiers])
    sums = total(level.comm, [*map(cost, choices)]) + _OVERHEAD * (choices @ (1 + fresh))
    best = agreed(level.comm, np.argmin(sums))
    return np.where(choices[best], costs, np.inf).argmin(axis=1)
