"""From invariant pairs to the Ritz pairs that error bars are made of. All is collective.

By Keldysh's theorem the inverse of the sum of the terms is X (z - T)^-1 Y^T near the values, for
suitable right and left pairs. So a finer space perturbs T by the product of their residuals, just
as it does in a linear problem.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eigcluster._algorithm.finding.nonlinear.invariant import InvariantPair, close_sets, decoupled
from eigcluster._algorithm.finding.nonlinear.search import Search
from eigcluster._algorithm.finding.ritz import RitzPairs, Side
from eigcluster._algorithm.finding.survey import balance
from eigcluster._discretizations.blocks import combine, gram, multiply, pairing, squares
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.enriched import enriched_lifting
from eigcluster._discretizations.liftings.flux import flux_lifting
from eigcluster._discretizations.misplacement import misplacement
from eigcluster._discretizations.unseen import unseen_errors
from eigcluster._parallel.collective import agreed, on_root
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.schur import triangular_form

_UNKNOWN = 10  # the condition number that a guard is charged with, if no locked value shows one
_IN_KERNEL = 0.1  # a guard on which each term is this much smaller than in the zone is a kernel's
_MATTERS = 100  # a guard beyond the horizon counts if this many of its errors reach the zone


@dataclass(frozen=True)
class _Residuals:
    """Of a pair's columns and then of some guards'.

    ``functionals`` are on the level's space, by a finer quadrature that adds the ``defects``.
    ``softening`` (cells, 1, columns) takes the frozen pencil's norms to those at each value.
    """

    lifted: np.ndarray
    functionals: np.ndarray
    defects: np.ndarray
    softening: np.ndarray


def nonlinear_pairs(level: Level, found: Search) -> RitzPairs:
    """Project on the locked columns, from both sides."""
    comm, right, count = level.comm, found.right, len(found.right.S)
    left, fit = found.left or right, found.small.chart.fit
    x = y = _residuals(level, found, found.matrices, right, found.genuine)
    if found.left:
        none = np.zeros(len(left.guards.values), bool)
        y = _residuals(level.transposed(), found, [A.mT for A in found.matrices], left, none)
    with phase("estimate"):
        G = np.array([pairing(comm, left.X, multiply(A, right.X)) for A in found.matrices])
        R = pairing(comm, left.X, x.functionals[..., :count])
        T, to_right, to_left = on_root(comm, partial(_projected, found, left.S, G, R))
        misfit = on_root(comm, partial(_misfit, level, found, T, to_left.T @ G @ to_right))

        weights = np.ones((2, len(right.X), 1, 1))
        if found.left:
            weights[:] = balance(x.lifted[..., :count], y.lifted), balance(right.X, left.X)
        f = abs(fit(np.r_[T.diagonal(), found.sieve.filter.poles[0]])).max(axis=0)
        sizes = sum(c * abs(np.linalg.diagonal(A)) for c, A in zip(f, found.matrices, strict=True))
        side = partial(_side, level, found, sizes[..., None], misfit)
        sides = side(right, x, to_right, T, *weights), side(left, y, to_left, T.T, *1 / weights)
        values, modes, errors = _guards(level, found, x)
        own = replace(sides[0], guards=modes, guard_residuals=errors)
        defect = None if level.is_exact else combine(x.defects[..., :count], to_right)
    shift = found.sieve.filter.poles[0] if found.sieve.is_shift else found.small.chart.zone.center
    return RitzPairs(T, own, sides[1], defect, shift, values)


def _residuals(
    level: Level, found: Search, matrices: list[np.ndarray], pair: InvariantPair, guards: np.ndarray
) -> _Residuals:
    pencil: Any = level.pencil
    medium: Any = level.medium
    fit, values = found.small.chart.fit, np.r_[pair.S.diagonal(), pair.guards.values[guards]]
    modes = np.dstack([pair.X, pair.guards.modes[..., guards]])
    # The lifting damps the frozen pencil further, in the direction in which it is damped already.
    damping = level.sum(medium.branches.intercept.imag.mean(axis=(1, 2, 3)) * medium.mesh.volumes)
    near, forms = 1j * np.copysign(1e-9 * level.scale, damping), level.forms
    lifting = flux_lifting(level) if pencil.operator else enriched_lifting(level, near)
    with lifting as lift, phase("estimate"):
        r, own, fine = np.zeros((3, 1, 1, 1))
        for form, A, f, rough in zip(
            pencil.forms, matrices, fit.at(pair.S), pair.guards.sources, strict=True
        ):
            U = np.dstack([combine(pair.X, f), rough[..., guards]])
            r, own = r + forms.tested(form).apply(level.data, U), own + multiply(A, U)
            finer = CellForm(form, level.element, level.element, forms.fine)
            fine = own if level.is_exact else fine + finer.apply(level.data, U)
        softening = medium.softening(fit(values))[:, None]
        lifted = np.sqrt(softening) * lift(r, modes)[0]
    return _Residuals(lifted, fine, fine - own, softening)


def _projected(
    found: Search, left: np.ndarray, G: np.ndarray, R: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A step of Newton's method for all values at once, which squares the iteration's error."""
    chart, S = found.small.chart, found.right.S
    M = chart.fit.divided(left.T, G, S)
    # Around the centre, so that round-off is in proportion to the chart and not to the values.
    center = chart.zone.center * np.eye(len(S))
    T, to_right, to_left = triangular_form(M @ (S - center) - R, M, False)
    T, right, dual = decoupled(T, chart.middle.radius)
    to_right, to_left = to_right @ right, to_left @ dual
    for members in close_sets(T.diagonal(), chart.middle.radius):
        ratio = np.sqrt(np.linalg.norm(to_left[:, members]) / np.linalg.norm(to_right[:, members]))
        to_right[:, members] *= ratio
        to_left[:, members] /= ratio
    return T + center, to_right, to_left


def _misfit(level: Level, found: Search, T: np.ndarray, G: np.ndarray) -> np.ndarray:
    """By how much the fit's error perturbs T, as a Gram matrix for either side."""
    pencil: Any = level.pencil
    chart, sizes = found.small.chart, np.zeros(len(T))
    for members in close_sets(T.diagonal(), chart.middle.radius):
        # Beside the values too, since a function may fail at a point where it has a limit.
        z = np.add.outer(T.diagonal()[members], 1e-4 * chart.zone.radius * np.r_[0, 1, 1j]).ravel()
        errors = np.nan_to_num(abs(pencil.dependence.factors(z) - chart.fit(z))).max(axis=0)
        sizes[members] = 2 * errors @ np.linalg.norm(G[:, members[:, None], members], 2, (1, 2))
    return np.diag(sizes)


def _side(
    level: Level,
    found: Search,
    sizes: np.ndarray,
    misfit: np.ndarray,
    pair: InvariantPair,
    residuals: _Residuals,
    change: np.ndarray,
    T: np.ndarray,
    residual_weights: np.ndarray,
    weights: np.ndarray,
) -> Side:
    comm, count, vectors = level.comm, len(T), combine(pair.X, change)
    lifted = combine(residuals.lifted[..., :count], change)
    softened = combine(pair.X / np.sqrt(residuals.softening[..., :count]), change)
    energy = pairing(comm, softened.conj(), weights * level.product(softened))
    rounding = gram(comm, vectors, 2 * np.finfo(float).eps * weights * sizes)
    grams = {
        "residual": gram(comm, lifted, residual_weights),
        "slack": change.conj().T @ pair.slack @ change,
        "round-off": rounding + misfit + misplacement(level, softened, weights, energy),
        "energy": energy,
        "mass": gram(comm, vectors, weights * level.lumped_mass),
        "plain mass": gram(comm, vectors, level.lumped_mass),
        "states": on_root(comm, partial(_of_states, found, T, energy)),
    }
    none = np.zeros((len(vectors), 0))
    return Side(vectors, lifted, grams, vectors[..., :0], none, vectors[:, :0])


def _of_states(found: Search, T: np.ndarray, G: np.ndarray) -> np.ndarray:
    """A Gram matrix that is definite although modes are shared: that of the states, set by set."""
    small, out = found.small, np.zeros(T.shape, complex)
    for members in close_sets(T.diagonal(), small.chart.middle.radius):
        block = np.ix_(members, members)
        phi = np.tensordot(small.basis, small.chart.fit.cardinals_at(T[block]), 1)
        length = (abs(np.linalg.diagonal(phi)) ** 2).sum(axis=0).mean()
        out[block] = (phi.conj().mT @ G[block] @ phi).sum(axis=0) / length
    return out


def _guards(level: Level, found: Search, residuals: _Residuals) -> tuple[np.ndarray, ...]:
    """Their values, modes and errors in each cell. The horizon stands in for those left out."""
    chart, guards, count = found.small.chart, found.right.guards, len(found.right.S)
    values, U = guards.values[found.genuine], guards.modes[..., found.genuine]
    step = 1e-5 * chart.middle.radius
    slopes = (chart.fit(values + step) - chart.fit(values - step)).T / (2 * step)
    forms = np.array([level.sum((U.conj() * multiply(A, U)).sum(axis=1)) for A in found.matrices])
    errors = squares(residuals.lifted[..., count:])
    if not level.is_exact:
        errors += abs((U.conj() * residuals.defects[..., count:]).sum(axis=1)) / 2
        errors += unseen_errors(level, U, U, values)
    errors *= (1 if count else _UNKNOWN) / (abs((slopes * forms).sum(axis=0)) + 1e-300)
    if level.medium.has_kernel:  # A kernel's functions are rough on any mesh, and never move.
        sizes = abs(chart.fit(np.r_[chart.zone.center, values])) @ abs(forms)
        errors *= sizes[1:].diagonal() > _IN_KERNEL * sizes[0]

    away = abs(values - chart.zone.center)
    near = found.sieve.is_shift & (away <= abs(found.horizon - chart.zone.center))
    kept = agreed(level.comm, near | (_MATTERS * level.sum(errors) > away - chart.zone.radius))
    values, U, errors = values[kept], U[..., kept], errors[:, kept]
    if found.sieve.is_shift and 0 < len(values) == len(guards.values):
        return values, U, errors
    return np.r_[values, found.horizon], U, np.c_[errors, np.zeros(len(errors))]
