"""One cluster from those of several slices of the region, each with a contour of its own."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from eigcluster._algorithm.estimating.bars import Bars
from eigcluster._algorithm.filtering.cluster import Cluster, solve_cluster
from eigcluster._algorithm.filtering.modes import sorted_order
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._algorithm.settings.goal import Job
from eigcluster._discretizations.blocks import combine, pairing
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.schur import inverse_root

_BY_VALUE = "values", "members", "offsets", "radii", "trusted"


def joined_cluster(
    level: Level,
    job: Job,
    slices: list[RitzPairs],
    bars: Bars,
    members: np.ndarray,
    radii: np.ndarray,
) -> Cluster:
    """As `solve_cluster`. All ``slices`` but the last are used up, to save memory. Collective."""
    parts = []
    while slices:
        last = len(slices) == 1
        pairs = slices[0] if last else slices.pop(0)
        own = (members >= pairs.first) & (members < pairs.first + len(pairs.T))
        if own.any():
            parts.append(solve_cluster(level, job, pairs, bars, members[own], radii[own]))
        if last:
            break
    if len(parts) < 2:
        return parts[0] if parts else Cluster.empty(level)
    with phase("estimate"):
        return _joined(level, parts)


def _joined(level: Level, parts: list[Cluster]) -> Cluster:
    """The squares of the slices' gaps add up. So do their estimators', once on a common scale."""
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_VALUE}
    order = sorted_order(arrays["values"], arrays["radii"])
    gaps, etas = np.array([(part.gap, part.eta) for part in parts]).T
    weights = gaps / (etas + 1e-300) + 1e-300
    weights /= weights.max()
    modes = scipy.linalg.block_diag(*(part.modes for part in parts))[:, order]
    whole = replace(
        parts[0],
        **{name: array[order] for name, array in arrays.items()},
        mean_radius=sum(part.mean_radius * len(part.values) for part in parts) / len(order),
        gap=float(np.linalg.norm(gaps)),
        eta=float(np.linalg.norm(weights * etas)),
        indicators=weights**2 @ np.array([part.indicators for part in parts]),
        basis=np.dstack([part.basis for part in parts]),
        modes=modes,
    )
    parts.clear()
    if level.symmetry.hermitian and level.normalises_by_b:
        return whole
    basis = whole.basis
    for _ in range(2):  # The modes of a non-normal operator may be nearly dependent.
        G = pairing(level.comm, basis.conj(), level.power(basis))
        root = on_root(level.comm, partial(inverse_root, G))
        basis, modes = combine(basis, root), np.linalg.solve(root, modes)
    return replace(whole, basis=basis, modes=modes)
