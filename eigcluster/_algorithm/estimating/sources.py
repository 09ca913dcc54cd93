"""Which cells make their own error, and which only show that of others. Not collective.

The error of a singular corner spreads over the whole domain, as a smooth field that no refinement
out there would lower. A cell's own error lies in the orders that its polynomials lack.
"""

import numpy as np

from eigcluster._algorithm.estimating.perturbation import Group
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._discretizations.blocks import combine, squares
from eigcluster._discretizations.level import Level

_HIGH_ORDERS = 0.15  # their least share in a cell's own error, which a cell at a crack has


def own_shares(level: Level, pairs: RitzPairs, groups: list[Group]) -> np.ndarray:
    """Of each cell's error in these groups' modes, the share that may be its own."""
    shares = np.ones(level.triangulation.num_cells)
    if level.triangulation.dim != 2 or not level.pencil.operator:
        return shares
    distinct = {group.members[0]: group for group in groups}.values()
    sides = [(pairs.right, [g.right for g in distinct]), (pairs.left, [g.left for g in distinct])]
    degrees = level.facet_degrees.min(axis=1)[:, None]
    for side, columns in sides[: level.symmetry.sides]:
        # In `flux_lifting` the coordinates rise in their order.
        errors = squares(combine(side.residuals, np.hstack(columns)).mT)
        high = errors * (np.arange(errors.shape[1]) >= degrees * (degrees + 1) // 2)
        own = high.sum(axis=1) / (_HIGH_ORDERS * errors.sum(axis=1) + 1e-300)
        # Squared, since a smooth field has a trace of high orders too.
        shares *= np.minimum(own, 1) ** (2 / level.symmetry.sides)
    return shares
