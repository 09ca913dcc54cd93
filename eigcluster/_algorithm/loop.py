"""The adaptive loop: solve, estimate, mark, refine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigcluster._algorithm.filtering.cluster import Cluster
from eigcluster._algorithm.refining.marking import Corners
from eigcluster._algorithm.refining.refinement import Refiner
from eigcluster._algorithm.refining.shapes import fitted
from eigcluster._algorithm.settings.goal import Stop
from eigcluster._algorithm.solution import Solution, Start, solve_mesh
from eigcluster._algorithm.starting import starting_level
from eigcluster._discretizations.elements import prolong
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.tiers import in_degree
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.interrupts import poll
from eigcluster._parallel.runtime import phase

Step = tuple[Level, Solution, Stop | None]
Loop = Generator[Step, None, None]
Steering = Callable[[Level, Cluster], np.ndarray | None]


@dataclass(frozen=True)
class Seed:
    """The last mesh of a similar problem, with blocks of an ``element`` on it to iterate from."""

    mesh: Triangulation
    element: Any
    start: Start
    corners: Corners | None = None

    def fits(self, first: Triangulation) -> bool:
        """Whether the mesh is a refinement of this one, with the same tags. Not collective."""
        own, other = self.mesh.root.to_arrays(), first.root.to_arrays()
        names = (name for name in own if not name.startswith("shape_"))  # It may be the closer one.
        same = all(np.array_equal(own[name], other.get(name, ())) for name in names)
        return same and self.mesh.descends_from(first)


def adaptive_loop(
    level: Level, refine: Refiner, steer: Steering, start: Start | Solution | Seed | None = None
) -> Loop:
    """Yield each mesh with its solution; the last one comes with a stop. Collective.

    ``steer`` may return squared indicators to mark by, in place of the estimator's. A resumed run
    has a ``start`` on its level, which may be that level's solution. A `Seed` is on it too.
    """
    job, limits = refine.job, refine.limits
    if not isinstance(start, Solution):
        level = fitted(level, job.goal)
    if start is None:
        level, start = starting_level(level, job, limits)
    elif isinstance(start, Seed):
        level, start = _seeded_level(level, refine, start)
    while True:
        following: Level | Stop | None
        if isinstance(start, Solution):
            solution, following = start, start.stop
        else:
            solution = solve_mesh(level, job, start)
            if solution.stop and (closer := fitted(level, job.goal, solution.stop)) is not level:
                level, solution = closer, solve_mesh(closer, job, solution.start)
            following = solution.stop or limits.deadline.stop(level.comm)
        limits.budget.observe(level, len(solution.start.values))
        if following is None:
            steering = steer(level, solution.cluster)
            with phase("refine"):
                found = solution.start.values, solution.start.blocks[0]
                following = refine(level, solution.cluster, solution.demand, *found, steering)
        if isinstance(following, Stop):
            yield level, solution, following
            return
        yield level, solution, None
        poll(level.comm)
        with phase("refine"):
            meshes = level.triangulation, following.triangulation
            blocks = [prolong(level.element, *meshes, X) for X in solution.start.blocks]
            blocks = [in_degree(X, meshes[0].dim, level.degree, following.degree) for X in blocks]
        level, start = following, replace(solution.start, blocks=blocks, degrees=following.degrees)
        del solution


def _seeded_level(level: Level, refine: Refiner, seed: Seed) -> tuple[Level, Start]:
    """As for a first mesh. Another problem's estimates say nothing of this one's, and are left."""
    level, start = starting_level(level, refine.job, refine.limits, seed.start.values)
    if seed.corners:  # With no sizes to compare, the exponents stay until a patch has shrunk.
        refine.corners = replace(seed.corners, sizes=np.nan * seed.corners.sizes)
    blocks = seed.start.blocks[: level.symmetry.sides]
    if level.triangulation is not seed.mesh:
        with phase("refine"):
            blocks = [prolong(level.element, seed.mesh, level.triangulation, X) for X in blocks]
    return level, Start(start.values, blocks, seed.start.accuracy)
