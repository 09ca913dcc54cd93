"""The degree of each cell: higher where that lowers the error for less work than refining does.

No degree falls once it has been solved with. All calls are collective.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigcluster._algorithm.deciding.resolution import coarseness
from eigcluster._algorithm.finding.choice import MANY, is_tight
from eigcluster._algorithm.refining.costs import Forecast, barred, is_costly, work
from eigcluster._algorithm.refining.smoothness import Smoothness
from eigcluster._algorithm.settings.goal import Job
from eigcluster._algorithm.settings.iterating import columns_for
from eigcluster._discretizations.hp_level import with_degrees
from eigcluster._discretizations.level import Level
from eigcluster._parallel.directory import Directory
from eigcluster._spectral.regions import Region

# Few at first, since a coefficient that varies compiles kernels for each. Higher up, a degree that
# is not needed costs more than that.
_LADDER = {2: (3, 4, 6, 8, 9, 10, 11, 12, 13, 14), 3: (3, 4, 5, 6, 7, 8, 9)}
_TIERS = 4  # the most degrees on one mesh
_USUAL = 4  # the errors of like cells, over their mean
_HEDGE = 100  # by how much the error of a cell that stands out may exceed its forecast
_WORTH_A_PILOT = 6  # overheads


def varies_degrees(level: Level, job: Job, count: float, known: np.ndarray) -> bool:
    """Whether the solver chooses each cell's degree.

    Many modes would fill all cells alike, and the inertia of a tight cluster needs one degree.
    """
    chooses = level.ladder is not None
    chooses &= job.method is None and count < MANY
    chooses = chooses and not is_tight(level, job, known)
    return chooses and job.options.marking == "predicted" and job.options.resolve_wavelength


def pilot(level: Level, region: Region, known: np.ndarray) -> Level:
    """A costly mesh of triangles with just the degrees that resolve its waves, to learn from."""
    if level.triangulation.dim == 3 or not is_costly(level, _WORTH_A_PILOT):
        return level
    ladder = np.array([*(degree for degree in _LADDER[2] if degree < level.degree), level.degree])
    resolves = coarseness(level, region, known, degrees=ladder[:, None]).T <= 1
    # A wave that a cell barely resolves reaches into its neighbours, though it dies out there.
    mesh, short = level.triangulation, np.repeat(~resolves[:, None], 3, axis=1)
    near = Directory(mesh.comm, mesh.vertex_ids).reduce(np.logical_or, short).any(axis=1)
    costs = np.where(near & (ladder < level.degree), np.inf, work(ladder, 2))
    # Beside costly cells a higher degree is nearly free, and tells more.
    mean = level.sum(costs.min(axis=1)) / mesh.num_cells_global
    costs[:, :-1][:, work(ladder[1:], 2) < mean / 2] = np.inf
    costs[:, barred(level, ladder, costs, _TIERS)] = np.inf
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
        level, indicators, dim = plan.level, plan.indicators, plan.level.triangulation.dim
        singular = np.isfinite(self.exponents)
        rough = (self.smoothness.rates == 1) | singular
        unseen = rough & ~singular & (first or dim == 3)
        whole, unknown = level.sum(np.c_[indicators, indicators * unseen])
        if unknown > whole / 2:  # An exponent takes two meshes to learn, and the rest can wait.
            waits = dim == 2 and is_costly(level)
            return replace(plan, indicators=indicators * rough) if waits else plan

        forecast, aim = self._forecast(plan, rough, whole), (whole, plan.reduction, plan.growth)
        ladder = forecast.ladder
        costs = forecast.enough(*aim, np.zeros(len(ladder), bool)).costs
        outcome = forecast.enough(*aim, barred(level, ladder, costs, self._tiers(level)))
        best = np.arange(len(rough)), outcome.costs.argmin(axis=1)
        degrees, errors, splits = ladder[best[1]], forecast.errors[best], outcome.cells[best] > 1
        sums = np.c_[errors * ~splits, errors * splits, outcome.errors[best] * splits]
        kept, marked, left = level.sum(sums)
        raised = float(level.sum(degrees**dim) / level.sum(level.degrees**dim))
        if raised == 1 and not marked:
            return plan
        # Only the cells that are cheaper to split are left to refinement.
        reduction = marked / (max(whole / plan.reduction - kept, left) + 1e-300) or 1
        rest = errors * splits, reduction, plan.growth / raised, plan.bisections
        return Plan(with_degrees(level, degrees), *rest)

    def _forecast(self, plan: Plan, rough: np.ndarray, whole: float) -> Forecast:
        level, indicators, ladder = plan.level, plan.indicators, _ladder(plan.level)
        echoes = self.smoothness.echoes(indicators * ~rough)
        # A forecast for a few cells may be far out, and to be safe with them costs little.
        excess = indicators * level.triangulation.num_cells_global / (_USUAL * whole)
        factors = np.where(echoes, 1 / plan.reduction, 1) * (excess**2).clip(1, _HEDGE)
        factors, rough = factors[:, None] * self.smoothness.factors(ladder), rough[:, None]
        return Forecast(
            level,
            ladder,
            errors=indicators[:, None] * np.where(rough, 1, factors),
            coarseness=coarseness(level, self.job.region, self.known, degrees=ladder[:, None]).T,
            orders=np.where(rough, level.degrees[:, None], ladder),
            bisections=np.where(rough, np.inf, plan.bisections),
            exponents=self.exponents[:, None],
        )

    def _tiers(self, level: Level) -> int:
        """The most degrees on the next mesh. A solid's multigrid has one, and so have periods."""
        mesh = level.triangulation
        iterates = columns_for(level, self.job.region, self.known, np.inf) and len(level.tiers) == 1
        return 1 if mesh.dim == 3 and (iterates or mesh.root.periodicity) else _TIERS


def _ladder(level: Level) -> np.ndarray:
    """The degrees to choose from."""
    used = [tier.forms.degree for tier in level.tiers]
    higher = (degree for degree in _LADDER[level.triangulation.dim] if degree >= used[0])
    return np.unique([*used, *higher])
