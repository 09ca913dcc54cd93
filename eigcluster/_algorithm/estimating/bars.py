"""Error bars: estimates, with a margin that the values' movement between meshes must bear out."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from eigcluster._algorithm.estimating import signed
from eigcluster._algorithm.estimating.perturbation import MARGIN, Group, group_of, grouped
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._discretizations.blocks import combine, squares
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.unseen import unseen_errors
from eigcluster._parallel.collective import on_root, shared_out
from eigcluster._problems.media.modal import ModalMedium
from eigcluster._problems.nonlinear.media import Dispersive
from eigcluster._spectral.schur import match

FIRST_MARGIN = 5.0  # before any movement has been seen, for the roughest estimates
_ASYMPTOTIC = 0.02  # the share of a function's energy up to which its error can be estimated


@dataclass(frozen=True)
class Track:
    """What the next mesh needs to know of this one's values."""

    values: np.ndarray
    estimates: np.ndarray
    margins: np.ndarray
    trusted: np.ndarray


@dataclass(frozen=True)
class Bars:
    """The Galerkin values near the region, and their errors. Arrays run over the values.

    Attributes
    ----------
    groups
        The group of each value.
    radii
        The error bar, were it ``trusted``.
    shares
        Each cell's share in the error, shape (cells, values); of which ``quadrature`` is part.
        They refine for values outside the cluster, which the cluster estimator does not see.
    """

    values: np.ndarray
    groups: list[Group]
    margins: np.ndarray
    radii: np.ndarray
    trusted: np.ndarray
    shares: np.ndarray
    quadrature: np.ndarray

    @property
    def track(self) -> Track:
        """The part that outlives the mesh."""
        estimates = np.array([group.estimate(1) for group in self.groups])
        return Track(self.values, estimates, self.margins, self.trusted)


def error_bars(level: Level, slices: list[RitzPairs], resolved: bool, before: Track | None) -> Bars:
    """The locked values' bars, trusted only if the waves are ``resolved``. Collective."""
    values = np.concatenate([pairs.T.diagonal() for pairs in slices])
    distinct, shares, quadrature = _located(level, slices, values)
    which = np.zeros(len(values), int)
    for number, group in enumerate(distinct):
        which[group.members] = number
    groups = [distinct[number] for number in which]
    estimates = np.array([group.estimate(1) for group in groups])
    margins = _margins(values, estimates, before, *least_margins(level))
    for group in distinct:
        margins[group.members] = margins[group.members].max()
    radii = np.array([group.estimate(m) for group, m in zip(groups, margins, strict=True)])
    trusted = [resolved and g.discretization <= _ASYMPTOTIC * g.energy for g in groups]
    return Bars(
        values,
        groups,
        margins,
        radii,
        np.array(trusted, bool),
        shares[:, which],
        quadrature[:, which],
    )


def _located(
    level: Level, slices: list[RitzPairs], values: np.ndarray
) -> tuple[list[Group], np.ndarray, np.ndarray]:
    """`locate` for the groups of all slices, whose members then count through all ``values``.

    Groups that only a cut keeps apart perturb each other, at most by the sum of their errors.
    """
    by_slice = shared_out(level.comm, grouped, slices)
    found, *shares = zip(*map(partial(locate, level), slices, by_slice), strict=True)
    firsts = np.array([pairs.first for pairs, own in zip(slices, found, strict=True) for _ in own])
    groups = [replace(g, members=g.members + k) for g, k in zip(chain(*found), firsts, strict=True)]
    if len(slices) > 1:
        centers = np.array([values[g.members].mean() for g in groups])
        spreads, bars, errors = np.array(
            [(g.spread, g.estimate(MARGIN), g.discretization) for g in groups]
        ).T
        for i, group in enumerate(groups):
            apart = abs(centers - centers[i]) - (spreads + spreads[i]) / 2
            near = (apart <= 2 * np.minimum(bars, bars[i])) & (firsts != firsts[i])
            groups[i] = replace(group, discretization=errors[i] + errors[near].sum())
    return groups, np.hstack(shares[0]), np.hstack(shares[1])


def locate(
    level: Level, pairs: RitzPairs, groups: list[Group]
) -> tuple[list[Group], np.ndarray, np.ndarray]:
    """Add the quadrature's error to the groups, and find the cells' shares. Collective.

    Returns the groups, and the shares (cells, groups) in the whole error and by quadrature alone.
    """
    if not groups:
        return groups, *np.zeros((2, level.triangulation.num_cells, 0))
    columns = [_columns(pairs, group) for group in groups]
    right, left, values = map(np.hstack, zip(*columns, strict=True))
    firsts = np.cumsum([0] + [len(own) for *_, own in columns[:-1]])

    def by_group(columns: np.ndarray) -> np.ndarray:
        return np.add.reduceat(columns, firsts, axis=1)

    def scaled(cells: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return cells * (totals / (level.sum(cells) + 1e-300))

    x = by_group(squares(combine(pairs.right.residuals, right)))
    y = x if level.symmetry.hermitian else by_group(squares(combine(pairs.left.residuals, left)))
    errors = np.array([group.discretization for group in groups])
    for i, group in enumerate(groups if pairs.right.signed.shape[1] else ()):
        blocks = combine(pairs.left.signed, group.left), combine(pairs.right.signed, group.right)
        errors[i] = signed.sharpened(level, signed.parts(*blocks), errors[i])
    residual, quadrature = scaled(np.sqrt(x) * np.sqrt(y), errors), np.zeros(x.shape)
    if pairs.defect is not None:
        left = combine(pairs.left.vectors, left)
        defects = (left * combine(pairs.defect, right)).sum(axis=1)
        unseen = unseen_errors(level, left, combine(pairs.right.vectors, right), values)
        # The cells' defects may cancel by chance, which the finer rule's own errors need not do.
        sizes = abs(level.sum(defects)) + np.sqrt(level.sum(abs(defects) ** 2))
        sizes, missed = (np.maximum.reduceat(s, firsts) for s in (sizes / 2, level.sum(unseen)))
        quadrature = scaled(by_group(abs(defects)), sizes) + scaled(by_group(unseen), missed)
        errors = errors + sizes + missed
    groups = [replace(g, discretization=e) for g, e in zip(groups, errors, strict=True)]
    return groups, (residual + quadrature) / (errors + 1e-300), quadrature / (errors + 1e-300)


def _columns(pairs: RitzPairs, group: Group) -> tuple[np.ndarray, ...]:
    """The right and left vectors to pair, one with one, and their values.

    In a Jordan chain on one shared mode, each vector's partner vanishes. Their sums do not.
    """
    own = group.right, group.left, pairs.T.diagonal()[group.members]
    if "states" not in pairs.right.grams or not group.departure:
        return own
    right, left = (np.c_[C, C.sum(axis=1)] for C in own[:2])
    return right, left, np.r_[own[2], own[2].mean()]


def together(level: Level, pairs: RitzPairs, members: np.ndarray) -> Group:
    """Some values as one group. Collective."""
    return locate(level, pairs, [on_root(level.comm, lambda: group_of(pairs, members))])[0][0]


def least_margins(level: Level) -> tuple[float, float]:
    """The least factor between an estimate and its bar, and that before any movement was seen.

    The best facet fluxes give an estimate of at least 0.8 of the error, at cracks, cross points
    and barely resolved waves alike. A richer element's has no such bound. In a fibre's cells the
    waves are not resolved along the layers, and errors of both signs cancel. A nonlinear problem's
    residuals are lifted with the coefficients of another lambda than their own.
    """
    if level.pencil.long_cells is not None or isinstance(level.medium, ModalMedium | Dispersive):
        return MARGIN, FIRST_MARGIN
    return (1.6, 2.5) if level.pencil.operator else (2.0, 3.5)


def _margins(
    values: np.ndarray, estimates: np.ndarray, before: Track | None, least: float, first: float
) -> np.ndarray:
    """They rise with the factor by which the estimates fell short of the movement."""
    margins = np.full(len(values), first)
    if before is None:
        return margins
    now, then = match(values, before.values)
    old, new = before.estimates[then] + 1e-300, estimates[now]
    shortfall = abs(values[now] - before.values[then]) / np.maximum(old - new, 0.5 * old)
    # A margin fades as the estimate falls: a mesh that hardly changed proves nothing.
    inherited = before.margins[then] * np.sqrt(np.minimum(new / old, 1))
    seen = np.maximum(np.maximum(min(least, 2) * shortfall, inherited), least)
    # Far from convergence, or after a wrong match, movement says little about the estimates.
    plausible = before.trusted[then] & (shortfall < 1e3)
    margins[now] = np.where(plausible, seen, np.clip(seen, first, 10))
    return margins
