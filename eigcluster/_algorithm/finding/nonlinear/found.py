"""What the adaptive loop asks of a nonlinear pencil's level. All is collective."""

import numpy as np

from eigcluster._algorithm.finding.nonlinear.pairs import nonlinear_pairs
from eigcluster._algorithm.finding.nonlinear.search import search
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._algorithm.finding.survey import Survey
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.level import Level
from eigcluster._problems.nonlinear.pencil import MAX_VALUES

_LOOSEST = 1e-7  # the residual at which a mode that two values share still shows as one
_ROUGH = 1e-3  # that of a first look
_CROWDED = (
    f"More than {MAX_VALUES} eigenvalues lie in or next to the region, as they do beside a pole of "
    "a term. Choose a smaller region, further from any pole."
)


def nonlinear_found(
    level: Level, job: Job, known: np.ndarray, blocks: list[np.ndarray], accuracy: float
) -> tuple[list[RitzPairs], list[Survey]] | str:
    """The pairs, and for each side the part of a survey that outlives them; or why not."""
    found = search(level, job, known, blocks, min(accuracy, _LOOSEST))
    count = len(found.right.S)
    if count > MAX_VALUES or found.short:
        return found.short or _CROWDED
    pairs = nonlinear_pairs(level, found)
    values, none = np.r_[pairs.T.diagonal(), pairs.guard_values], pairs.left.guards
    complete = found.right.complete and (found.left or found.right).complete
    sides = [np.dstack([side.vectors, side.guards]) for side in (pairs.right, pairs.left)]
    surveys = [Survey(pairs.shift, values, count, U, none, none, complete) for U in sides]
    return [pairs], surveys[: level.symmetry.sides]


def nonlinear_look(level: Level, job: Job, count: int) -> np.ndarray:
    """Rough values near a target. The end of the search stands for those that are missing."""
    found = search(level, job, np.zeros(0, complex), [], _ROUGH, sides=1)
    values, zone = found.right.S.diagonal(), found.small.chart.zone
    if found.short:
        values = values[abs(values - zone.center) <= zone.radius]
    return np.r_[values, np.full(max(count - len(values), 0), zone.center + zone.radius)]
