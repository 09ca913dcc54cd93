"""The cluster on one mesh, by the chosen method: eigenvalues, bars, modes and estimator."""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.estimating.bars import Bars, least_margins, together
from eigcluster._algorithm.estimating.estimator import SourceErrors, cluster_estimator
from eigcluster._algorithm.estimating.perturbation import Group
from eigcluster._algorithm.filtering.contour import choose_filter
from eigcluster._algorithm.filtering.iteration import Eigenspace, filtered_iteration
from eigcluster._algorithm.filtering.modes import normalised, sorted_order
from eigcluster._algorithm.finding.ritz import RitzPairs, Side
from eigcluster._algorithm.settings.goal import Job, show
from eigcluster._algorithm.settings.options import Options
from eigcluster._discretizations.blocks import combine
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.filters import RationalFilter, violation
from eigcluster._spectral.schur import invariant


@dataclass(frozen=True)
class Cluster:
    """The eigenvalues in the region, sorted, with what belongs to them.

    Attributes
    ----------
    members, offsets
        For each value, the survey's locked value that certifies it, and the distance between them.
    radii, mean_radius, gap
        The bars of the values, of their mean and of the eigenspace, were they ``trusted``.
    basis, modes
        An orthonormal block, and the modes' coefficients in it.
    indicators
        Each cell's eta_K, squared.
    fault
        Why the user's filter cannot find this cluster. The values are then the survey's.
    imag_radii
        The bars of the imaginary parts, if the goal asks for them.
    """

    values: np.ndarray
    members: np.ndarray
    offsets: np.ndarray
    radii: np.ndarray
    trusted: np.ndarray
    mean_radius: float
    gap: float
    basis: np.ndarray
    modes: np.ndarray
    eta: float
    indicators: np.ndarray
    unknowns: int
    fault: str | None = None
    imag_radii: np.ndarray | None = None

    @classmethod
    def empty(cls, level: Level) -> "Cluster":
        """No eigenvalue."""
        none, cells = np.zeros(0), level.triangulation.num_cells
        basis = np.zeros((cells, level.element.dim, 0), complex)
        arrays = none + 0j, none.astype(int), none, none, none.astype(bool)
        return cls(*arrays, 0.0, 0.0, basis, np.eye(0) + 0j, 0.0, np.zeros(cells), level.ndofs)


def solve_cluster(
    level: Level, job: Job, pairs: RitzPairs, bars: Bars, members: np.ndarray, radii: np.ndarray
) -> Cluster:
    """Solve for these members of the locked values, whose bars have these radii. Collective."""
    if not len(members):
        return Cluster.empty(level)
    whole, expected = bars.groups[members[0]], bars.values[members]
    if len(pairs.T) < len(bars.values) or not np.array_equal(whole.members, members):
        with phase("estimate"):
            whole = together(level, pairs, members - pairs.first)
    others = np.r_[np.delete(bars.values, members), pairs.guard_values]
    damping = np.sqrt(whole.discretization * whole.energy * whole.condition / whole.balanced)
    r = choose_filter(job.options, job.region, expected, others, damping, level.symmetry.real)
    chosen = job.options.filter is not None or job.options.contour is not None
    fault = _fault(level, job, bars, r, expected, others) if chosen else None
    if fault:
        r = choose_filter(Options(), job.region, expected, others, damping, False)

    if job.method is None or fault:
        space = _surveyed(level, pairs, whole, r)
    else:
        starts = _starts(level, pairs, members - pairs.first, r)
        space = filtered_iteration(level, job.method, r, starts, expected, bars.radii[members])

    with phase("estimate"):
        etas, indicators = cluster_estimator(level, space.errors, job.options.extremal)
        values = space.T.diagonal()[space.order]
        offsets, margin = abs(values - expected), bars.margins[members].max()
        radii = radii + offsets
        first_order = margin * whole.discretization + whole.iteration + whole.floor
        mean_radius = min(first_order, bars.radii[members].mean()) + abs((values - expected).mean())
        response = (abs(r.poles[:, None] - expected) ** -2.0).sum(axis=0).min()
        gap = 2 * np.sqrt(margin / least_margins(level)[0]) * etas[0] / np.sqrt(response)
        basis, modes = normalised(level, space.basis, space.T, radii[np.argsort(space.order)])

    order = sorted_order(values, radii)
    return Cluster(
        values=values[order],
        members=members[order],
        offsets=offsets[order],
        radii=radii[order],
        trusted=bars.trusted[members][order],
        mean_radius=float(mean_radius),
        gap=float(gap),
        basis=basis,
        modes=modes[:, space.order[order]],
        eta=max(etas),
        indicators=indicators,
        unknowns=space.unknowns,
        fault=fault,
    )


def _fault(
    level: Level, job: Job, bars: Bars, r: RationalFilter, inside: np.ndarray, outside: np.ndarray
) -> str | None:
    """Why the iteration with a user's filter cannot work, if it cannot."""
    near = np.minimum(bars.radii, job.goal.resolution(level, bars.values, bars.radii))
    near += 1e-10 * np.maximum(abs(bars.values), level.scale)
    if len(hit := bars.values[(abs(r.poles[:, None] - bars.values) <= near).any(axis=0)]):
        return f"The eigenvalue {show(hit[0])} lies on a pole of the filter, within its error bar."
    return violation(r, inside, outside)


def _sides(level: Level, pairs: RitzPairs) -> list[Side]:
    return [pairs.right, pairs.left][: level.symmetry.sides]


def _surveyed(level: Level, pairs: RitzPairs, whole: Group, r: RationalFilter) -> Eigenspace:
    """The survey's eigenspace, which is the limit of the iteration with Galerkin's resolvent.

    On it R_h(z) X = X (z - T)^-1, so a pole's source residual is the eigenproblem's times that.
    """
    T, errors = whole.left.T @ pairs.T @ whole.right, []
    for side, C, S in zip(_sides(level, pairs), (whole.right, whole.left), (T, T.T), strict=False):
        at_poles = [C @ np.linalg.inv(z * np.eye(len(S)) - S) for z in r.poles]
        # With one side the energy has no weights, and is the estimator's M.
        gram = side.grams.get("states", side.grams["energy"] if level.symmetry.sides == 1 else None)
        gram = None if gram is None else C.conj().T @ gram @ C
        errors.append(SourceErrors(combine(side.vectors, C), side.residuals, at_poles, gram))
    T = np.triu(T, 1) + np.diag(pairs.T.diagonal()[whole.members])
    return Eigenspace(T, np.arange(len(T)), errors[0].basis, errors, level.ndofs)


def _starts(
    level: Level, pairs: RitzPairs, members: np.ndarray, r: RationalFilter
) -> list[np.ndarray]:
    """The survey's vectors for the cluster, and for all that the filter does not damp well."""
    images = abs(r(pairs.T.diagonal()))
    least = 0.1 * images[members].min()
    _, *bases = on_root(level.comm, lambda: invariant(pairs.T, np.flatnonzero(images >= least)))
    guards = np.flatnonzero(abs(r(pairs.guard_values)) >= least).max(initial=-1) + 1
    sides = _sides(level, pairs)
    guards = min(guards, *(side.guards.shape[2] for side in sides))
    return [
        np.dstack([combine(side.vectors, basis + 0j), side.guards[..., :guards]])
        for side, basis in zip(sides, bases, strict=False)
    ]
