"""The degree of each cell: higher where that lowers the error for less work than refining does.

No degree falls once it has been solved with. All calls are collective.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from eigcluster._algorithm.deciding.resolution import coarseness
from eigcluster._algorithm.finding.choice import MANY, is_tight
from eigcluster._algorithm.refining.smoothness import Smoothness
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.hp_level import with_degrees
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed, total
from eigcluster._parallel.directory import Directory
from eigcluster._spectral.regions import Region

# Few at first, since a coefficient that varies compiles kernels for each. Higher up, a degree that
# is not needed costs more than that.
_LADDER = 3, 4, 6, 8, 9, 10, 11, 12, 13, 14
_TIERS = 4  # the most degrees on one mesh
# A bisection leaves most edges as long as they were, and conformity adds cells. So it gains as much
# as this many ideal cells would, and refinement makes so many times the ideal number.
_ONE_BISECTION, _CONFORMITY = 1.3, 1.7
_OVERHEAD = 60_000  # what one more degree on a mesh costs, in the unit of `_work`
_PADDING = 9  # and each dof that a cell lacks of the highest degree, which all blocks have
_USUAL = 4  # the errors of like cells, over their mean
_HEDGE = 100  # by how much the error of a cell that stands out may exceed its forecast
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
    costs[:, _barred(level, ladder, costs)] = np.inf
    return with_degrees(level, ladder[costs.argmin(axis=1)])


@dataclass(frozen=True)
class Plan:
    """A level's squared indicators, the factor that they must fall by, and the largest growth.

    No cell is to have more ``bisections``, but at a singular vertex.
    """

    level: Level
    indicators: np.ndarray
    reduction: float
    growth: float
    bisections: int


@dataclass(frozen=True)
class Planner:
    """Weighs higher degrees against smaller cells, by the error that each leaves for its work.

    ``exponents`` is as in `predicted`.
    """

    job: Job
    known: np.ndarray
    smoothness: Smoothness
    exponents: np.ndarray

    def __call__(self, plan: Plan, first: bool) -> Plan:
        """The level with its new degrees, and what is left for refinement to do."""
        level, indicators, now = plan.level, plan.indicators, plan.level.degrees[:, None]
        singular = np.isfinite(self.exponents)[:, None]
        rough = (self.smoothness.rates == 1) | singular[:, 0]
        unseen = rough & ~singular[:, 0] & first
        whole, unknown = level.sum(np.c_[indicators, indicators * unseen])
        if unknown > whole / 2:  # An exponent takes two meshes to learn, and the rest can wait.
            return replace(plan, indicators=indicators * rough) if is_costly(level) else plan
        ladder = _ladder(level)
        own = (
            np.where(self.smoothness.echoes(indicators * ~rough) & ~rough, 1 / plan.reduction, 1)
            * indicators
        )
        # A forecast for a few cells may be far out, and to be safe with them costs little.
        excess = indicators * level.triangulation.num_cells_global / whole
        own *= np.where(rough, 1, ((excess / _USUAL) ** 2).clip(1, _HEDGE))
        errors = own[:, None] * np.where(rough[:, None], 1, self.smoothness.factors(ladder))
        least = coarseness(level, self.job.region, self.known, degrees=ladder[:, None]).T.clip(1)
        work, orders = _work(ladder), 0.9 * np.where(rough[:, None], now, ladder)
        finest = np.where(rough, np.inf, _ONE_BISECTION * 2 ** (plan.bisections - 1))[:, None]
        exponents = np.where(singular, self.exponents[:, None], 1)

        def outcome(price: float) -> tuple[np.ndarray, ...]:
            """For each cell and degree: the total cost, the cells that it becomes, their error."""
            worth = price * errors / work
            layers = np.log2(np.maximum(worth * exponents / 3, 1)) / exponents
            split = (worth * orders / _CONFORMITY) ** (1 / (orders + 1))
            split = np.maximum(np.minimum(split, finest), least**2).clip(_ONE_BISECTION)
            split[(least == 1) & (worth * (1 - split**-orders) < _CONFORMITY * split - 1)] = 1
            cells = np.where(singular, least**2 + 2 * layers, _CONFORMITY ** (split > 1) * split)
            left = errors * np.where(singular, 2 ** (-exponents * layers), split**-orders)
            return np.where(ladder < now, np.inf, work * cells + price * left), cells, left

        rows, allowed = np.arange(len(now)), whole / plan.reduction

        def priced(barred: np.ndarray) -> tuple[np.ndarray, ...]:
            """The `outcome` at the least price that is enough, without the ``barred`` degrees."""
            low, high = 0.0, 100.0
            for _ in range(12):
                costs, cells, left = outcome(2 ** (middle := (low + high) / 2) / whole)
                best = np.where(barred, np.inf, costs).argmin(axis=1)
                dofs = cells[rows, best] * ladder[best] ** 2 / 2
                error, dofs = level.sum(np.c_[left[rows, best], dofs])
                enough = error <= allowed or dofs >= plan.growth * level.ndofs
                low, high = (low, middle) if agreed(level.comm, enough) else (middle, high)
            costs, cells, left = outcome(2**high / whole)
            return np.where(barred, np.inf, costs), cells, left

        costs, cells, left = priced(_barred(level, ladder, priced(ladder < 0)[0]))
        best = costs.argmin(axis=1)
        errors, left, splits = errors[rows, best], left[rows, best], cells[rows, best] > 1
        sums = np.c_[errors * ~splits, errors * splits, left * splits, ladder[best] ** 2, now**2]
        kept, marked, aim, more, before = level.sum(sums)
        if more == before and not marked:
            return plan
        # Only the cells that are cheaper to split are left to refinement.
        reduction = marked / (max(allowed - kept, aim) + 1e-300) or 1
        raised = with_degrees(level, ladder[best])
        return Plan(
            raised, errors * splits, reduction, plan.growth * before / more, plan.bisections
        )


def _ladder(level: Level) -> np.ndarray:
    """The degrees to choose from."""
    used = [tier.forms.degree for tier in level.tiers]
    return np.unique([*used, *(degree for degree in _LADDER if degree >= used[0])])


def _barred(level: Level, ladder: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Which degrees are not worth their overhead, given each cell's costs with each."""
    counts = range(1, _TIERS + 1)
    choices = [list(c) for count in counts for c in combinations(range(len(ladder)), count)]
    padding = _PADDING * _dofs(ladder)
    unpadded = np.ascontiguousarray((costs - padding).T)
    fresh = ~np.isin(ladder, [tier.forms.degree for tier in level.tiers])
    sums = [unpadded[c].min(axis=0).sum() + len(costs) * padding[c[-1]] for c in choices]
    sums = total(level.comm, sums) + _OVERHEAD * np.array([(1 + fresh[c]).sum() for c in choices])
    return ~np.isin(ladder, ladder[choices[agreed(level.comm, np.argmin(sums))]])
