"""When a curved solid trades its first shape for the closer one, which costs more in each cell."""

from eigcluster._algorithm.settings.goal import Goal, Stop
from eigcluster._discretizations.level import Level

_SHARE = 0.03  # of the tolerance, that the cell which fits worst may take


def fitted(level: Level, goal: Goal, stop: Stop | None = None) -> Level:
    """The level in the shape that the goal needs, or that may undo a ``stop``. Collective."""
    mesh = level.triangulation
    if mesh.root.shape.correction is None:
        return level
    needed = (
        stop.status == "stalled" if stop else level.sum(mesh.misfits > _SHARE * (goal.tol or 1))
    )
    return level.on(mesh.closer()) if needed else level
