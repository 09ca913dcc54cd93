"""From a mesh's errors to the next mesh."""

from dataclasses import dataclass, field

import numpy as np

from eigcluster._algorithm.deciding.demand import Demand
from eigcluster._algorithm.deciding.foresight import corner_exponents
from eigcluster._algorithm.deciding.resolution import coarseness, resolving
from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.finding.survey import window
from eigcluster._algorithm.refining.costs import is_costly
from eigcluster._algorithm.refining.degrees import Plan, Planner, varies_degrees
from eigcluster._algorithm.refining.grading import graded
from eigcluster._algorithm.refining.layering import layered
from eigcluster._algorithm.refining.marking import (
    DEEPEST,
    Corners,
    doerfler,
    greedy,
    needles,
    predicted,
)
from eigcluster._algorithm.refining.smoothness import Smoothness, at_hot_vertex
from eigcluster._algorithm.settings.goal import Job, Stop
from eigcluster._algorithm.settings.limits import Limits, halvings_left, smallest_cell
from eigcluster._discretizations.level import Level
from eigcluster._domains.creases import Creases
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.interrupts import poll
from eigcluster._problems.media.enclosures import HUGE

# By dimension: how far under its allowance a mesh aims, to spare one more mesh; and by how much
# it may outgrow the last, unless it stays under _CHEAP dofs.
_OVERSHOOT = {1: 5.0, 2: 2.5, 3: 1.3}
_GROWTH = {1: 4.5, 2: 4.5, 3: 3.5}
_CHEAP = {1: 10_000, 2: 75_000, 3: 50_000}
_CHEAP_LAYERS = 250_000
_MARKED = 2 / 3  # the share of that growth which goes to marked cells
_WHOLE = 1e-3  # a corner whose power is this near a whole number has no singularity
_SPOTS = 5  # the cells around a pole that share its error


@dataclass
class Refiner:
    """Refines the meshes of one run, and learns from each how the errors respond. Collective."""

    job: Job
    limits: Limits
    corners: Corners | None = None
    progress: list[tuple[int, float, float, float]] = field(default_factory=list)

    def __call__(
        self,
        level: Level,
        cluster: Cluster,
        demand: Demand,
        known: np.ndarray,
        surveyed: np.ndarray,
        steering: np.ndarray | None,
    ) -> Level | Stop:
        """The next level, or why there is none.

        ``surveyed`` is the block of the ``known`` values. ``steering`` replaces the indicators.
        """
        mesh, options = level.triangulation, self.job.options
        if stop := self._stalled(level, cluster, demand, known):
            return stop
        first, self.corners = self.corners is None, self._corners(level, demand)
        indicators = self._indicators(level, cluster, demand, steering)
        halvings, coarse = halvings_left(level), coarseness(level, self.job.region, known) > 1
        least = f"cells under {smallest_cell(level):g} of the domain's diameter"
        if anywhere(level.comm, coarse & (halvings == 0)):
            reason = f"A coefficient is too singular to settle the count, even in {least}."
            return Stop("stalled", reason)
        if demand.reduction <= 1:  # The errors are small, but the mesh too coarse to trust them.
            indicators = 1.0 * (coarse if anywhere(level.comm, coarse) else ~coarse)
        if level.sum(indicators * (halvings == 0)) > 0.5 * level.sum(indicators):
            return Stop("stalled", f"The error sits in {least}.")
        indicators = indicators * (halvings > 0)

        if options.marking != "predicted":
            if level.ndofs >= self.limits.dofs:
                return self.limits.too_many_dofs()
            rule = greedy if options.marking == "greedy" else doerfler
            marked = rule(level.comm, indicators, options.theta)
            finer = level.on(
                mesh.refine((options.bisections or 1) * marked, 0, needles(mesh) & (mesh.dim == 2))
            )
            return self._accepted(finer, known)

        is_resolved = not anywhere(level.comm, coarse)
        if is_resolved and (in_layers := self._layered(level, demand, indicators)):
            return self._accepted(in_layers, known)

        # Conformity adds cells that no prediction counts. So a mesh that has grown too much, or is
        # over a limit, is made again with fewer marks.
        following: Level | Stop = self.limits.too_many_dofs()
        most_dofs = max(_GROWTH[mesh.dim] * level.ndofs, _CHEAP[mesh.dim])
        growth = min(_MARKED * most_dofs, 0.95 * self.limits.dofs) / level.ndofs
        most = options.bisections or (2 if first or mesh.dim == 3 else 4)
        planner = self._planner(level, demand, known, cluster.basis, surveyed)
        while growth > 1.02 and isinstance(following, Stop):
            reduction = self._ambition(demand, _OVERSHOOT[mesh.dim])
            plan = Plan(level, indicators, reduction, growth, most)
            aim = planner(plan, first) if planner else plan
            finer = aim.level.on(self._predicted(level, aim, halvings))
            if demand.reduction > 1:
                finer = _toward_spots(level, finer, indicators, reduction, most_dofs)
            growth = 1 + (min(growth, finer.ndofs / level.ndofs) - 1) / 1.6
            if finer.ndofs <= most_dofs or growth <= 1.02:
                following = self._accepted(finer, known)
                # A solid's next degree is a large step: smaller cells may fit where it does not.
                planner = planner if mesh.dim == 2 else None
        return following

    def _corners(self, level: Level, demand: Demand) -> Corners:
        """What this mesh shows, and for a scalar operator what the boundary's angles suggest."""
        mesh = level.triangulation
        corners = Corners.of(mesh, demand.density, self.corners)
        if mesh.dim != 2 or not level.pencil.operator:
            return corners
        # A cheap first mesh is too coarse to plan the last from.
        hot = at_hot_vertex(level, demand.density) & (is_costly(level) or bool(self.corners))
        powers = corner_exponents(level)
        return corners.guided(mesh, 2 * powers * (abs(powers - np.rint(powers)) > _WHOLE), hot)

    def _layered(self, level: Level, demand: Demand, indicators: np.ndarray) -> Level | None:
        """Layers are well predicted, and best made at once. So they may grow a mesh by more."""
        if demand.reduction <= 1 or self.job.options.bisections or self.job.method:
            return None
        reduction = self._ambition(demand, _OVERSHOOT[3])
        while reduction > 1 and (finer := layered(level, indicators, reduction)):
            is_modest = finer.ndofs <= max(_GROWTH[3] * level.ndofs, _CHEAP_LAYERS)
            if is_modest and not self.limits.refuses(finer):
                return finer
            reduction /= 4
        return None

    def _planner(
        self, level: Level, demand: Demand, known: np.ndarray, *blocks: np.ndarray
    ) -> Planner | None:
        """If the solver chooses the cells' degrees, and errors must fall."""
        if not varies_degrees(level, self.job, len(known), known) or demand.reduction <= 1:
            return None
        assert self.corners is not None
        exponents = np.full(level.triangulation.num_cells, np.inf)
        if level.triangulation.dim == 2:
            exponents = self.corners.singular(level.triangulation, level.degrees)[1]
        waves = level.medium.waves(*window(level, self.job.region, known)).typical
        return Planner(self.job, known, Smoothness.of(level, demand, waves, *blocks), exponents)

    def _accepted(self, finer: Level, known: np.ndarray) -> Level | Stop:
        if stop := self.limits.refuses(finer):
            return stop
        if self.job.options.resolve_wavelength:
            return resolving(finer, self.job.region, known, self.limits)
        return finer

    def _predicted(self, level: Level, plan: Plan, halvings: np.ndarray) -> Triangulation:
        """The mesh refined as `predicted`."""
        mesh, indicators, degrees = level.triangulation, plan.indicators, plan.level.degrees
        aim = plan.reduction, plan.growth, plan.bisections
        if mesh.dim < 3:
            assert self.corners is not None
            corner, exponents = self.corners.singular(mesh, level.degrees)
            steps = predicted(mesh, indicators, degrees, exponents, *aim)
            singular = np.isfinite(exponents)
            depths = singular * np.minimum(steps, halvings)
            marks = steps * ~singular, np.eye(mesh.dim + 1)[corner] * depths[:, None], needles(mesh)
            is_plain = level.pencil.operator and not (self.job.method or mesh.root.periodicity)
            if mesh.dim == 2 and is_plain:
                return graded(mesh, *marks, exponents, degrees)
            return mesh.refine(*marks)
        creases = Creases.of(mesh)
        angles = creases.touched(mesh)
        # A mode may be smooth at a re-entrant edge, and then its error does not gather there.
        singular = (angles > 0) & (level.sum(indicators[angles > 0]) > 0.75 * level.sum(indicators))
        exponents = np.divide(2 * np.pi, angles, out=np.full(len(angles), np.inf), where=singular)
        steps = predicted(mesh, indicators, degrees, exponents, *aim)
        return creases.refine(mesh, steps * ~singular, steps * singular)

    def _indicators(
        self, level: Level, cluster: Cluster, demand: Demand, steering: np.ndarray | None
    ) -> np.ndarray:
        """The classical rules go by eta_K alone, while the cluster's errors are too large."""
        own, predicts = level.sum(demand.own), self.job.options.marking == "predicted"
        chosen = cluster.indicators if steering is None else steering
        if (predicts and steering is None) or own <= 1 or not (size := level.sum(chosen)):
            return demand.own + demand.others
        return chosen * (own / size) + demand.others if predicts else chosen

    def _ambition(self, demand: Demand, overshoot: float) -> float:
        """The reduction to aim at: more for each mesh that should have sufficed and did not."""
        if self.job.goal.tol is None:
            return max(demand.reduction, overshoot)
        misses = sum(reduction < 10 for _, reduction, *_ in self.progress[-4:-1])
        return overshoot * max(demand.reduction, 1) * min(overshoot, 2) ** misses

    def _stalled(
        self, level: Level, cluster: Cluster, demand: Demand, known: np.ndarray
    ) -> Stop | None:
        """Whether, over several meshes and a large growth, no bar fell and no value drew near."""
        if not cluster.trusted.all():
            self.progress.clear()
            return None
        distances = self.job.region._distance(known, np.zeros(len(known)))
        nearest = float(distances[distances > 0].min(initial=np.inf))
        self.progress.append((level.ndofs, demand.reduction, demand.largest, nearest))
        best = 0
        for index, (_, *errors) in enumerate(self.progress):
            earlier = np.min([entry[1:] for entry in self.progress[: best + 1]], axis=0)
            best = index if (errors < 0.8 * earlier).any() else best
        meshes, growth = len(self.progress) - 1 - best, level.ndofs / self.progress[best][0]
        if (meshes >= 3 and growth >= 6) or meshes >= 40:
            return Stop("stalled", f"The error bars have not fallen over the last {meshes} meshes.")
        return None


def _toward_spots(
    level: Level, finer: Level, indicators: np.ndarray, reduction: float, most_dofs: float
) -> Level:
    """Grade a refinement toward wells and poles that its samples still miss, with no solve."""
    mesh, masses = level.triangulation, level.medium.unseen_masses()
    allowed = level.sum(indicators) / reduction / _SPOTS
    weights = np.divide(indicators, masses, out=np.zeros(len(masses)), where=masses > 1 / HUGE)
    for _ in range(DEEPEST * anywhere(level.comm, weights)):
        poll(level.comm)
        errors = finer.triangulation.inherit(mesh, weights) * finer.medium.unseen_masses()
        marked = (errors > allowed) & (halvings_left(finer) > 0)
        if not anywhere(level.comm, marked) or finer.ndofs > most_dofs:
            break
        finer = finer.on(finer.triangulation.refine(mesh.dim * marked))
    return finer
