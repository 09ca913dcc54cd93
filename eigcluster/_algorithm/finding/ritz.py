"""Two-sided Ritz pairs of a survey, with the residuals that their error bars are made of."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from eigcluster._algorithm.finding.survey import Survey, balance
from eigcluster._discretizations.blocks import combine, gram, pairing, squares
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.residuals import Residual, residuals
from eigcluster._discretizations.misplacement import misplacement
from eigcluster._discretizations.unseen import unseen_errors
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.schur import triangular_form


@dataclass(frozen=True)
class Side:
    """The right or the left Ritz vectors, their lifted residuals, and the survey's guards.

    ``grams`` has the vectors' Gram matrices: of the ``"residual"``, of the iteration's ``"slack"``,
    of what ``"round-off"`` and a misplaced boundary can change, in the ``"energy"`` space V, and in
    the lumped ``"mass"``; all with the `balance` weights, which ``"plain mass"`` lacks. The guards'
    residuals are squared in each cell, with their quadrature's errors, over the guard's mass.
    ``signed`` is as in `Residual`. ``mirrored`` has the same and the lifted residuals for the
    conjugates, if they were asked for.
    """

    vectors: np.ndarray
    residuals: np.ndarray
    grams: dict[str, np.ndarray]
    guards: np.ndarray
    guard_residuals: np.ndarray
    signed: np.ndarray
    mirrored: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class RitzPairs:
    """Bases with left^T B right = I and left^T A right = T, a triangular matrix.

    ``defect`` is what a finer quadrature adds to the functionals A right - B right T, if anything.
    ``beyond`` is as in `Survey`, and ``first`` is the number of values in the slices before this.
    """

    T: np.ndarray
    right: Side
    left: Side
    defect: np.ndarray | None
    shift: complex
    guard_values: np.ndarray
    beyond: float = np.inf
    first: int = 0


def sliced_pairs(level: Level, slices: Iterable[list[Survey]]) -> list[RitzPairs]:
    """The pairs of each slice's surveys. Collective."""
    found, first = [], 0
    # An operator's lifting does not depend on the shift, so one serves all slices.
    with residuals(level, 0, many=True) if level.pencil.operator else nullcontext() as lifting:
        for surveys in slices:
            found.append(replace(ritz_pairs(level, *surveys, lifting=lifting), first=first))
            first += surveys[0].locked
    return found


def ritz_pairs(
    level: Level,
    right: Survey,
    left: Survey | None = None,
    *,
    mirror: bool = False,
    lifting: Callable[..., Residual] | None = None,
    cleared: bool = False,
) -> RitzPairs:
    """Project on the locked columns. A symmetric pencil needs no left survey. Collective.

    Guards that are ``cleared`` get no residuals, and count as exact.
    """
    comm, hermitian, locked = level.comm, level.symmetry.hermitian, right.locked
    x = _measured(level, right, cleared, mirror, lifting)
    y = x if left is None else _measured(level.transposed(), left, cleared)
    with phase("estimate"):
        U, a, b = (block[..., :locked] for block in (right.U, x.residual.a, x.residual.b))
        L = left.U[..., :locked] if left else U.conj() if hermitian else U
        K, M = pairing(comm, L, a), pairing(comm, L, b)
        T, to_right, to_left = on_root(comm, lambda: triangular_form(K, M, hermitian))

        weights = np.ones((2, len(U), 1, 1))
        if left is not None:
            lifted = (side.residual.lifted[..., :locked] for side in (x, y))
            weights[:] = balance(*lifted), balance(U, L)
        products = level.product(np.ascontiguousarray(U))
        right_side = _side(level, x, products, to_right, *weights)
        if hermitian:
            left_side = _conjugate(right_side)
        else:
            products = level.product(np.ascontiguousarray(L)) if left else products
            left_side = _side(level, y, products, to_left, *1 / weights)
        defect = None
        if x.missed:
            defect = combine(x.missed[0], to_right)
            defect -= combine(x.missed[1], to_right @ (T.real if hermitian else T))
    guards = right.values[locked:]
    return RitzPairs(T, right_side, left_side, defect, right.shift, guards, right.beyond)


@dataclass(frozen=True)
class _Measured:
    """A survey with the residual of its leading ``columns``, and its guards' errors as in `Side`.

    ``missed`` is what a finer quadrature adds to the locked columns' A U and B U, if anything.
    """

    survey: Survey
    residual: Residual
    columns: int
    guard_errors: np.ndarray
    missed: list[np.ndarray]


def _measured(
    level: Level,
    survey: Survey,
    cleared: bool,
    mirror: bool = False,
    lifting: Callable[..., Residual] | None = None,
) -> _Measured:
    locked, columns = survey.locked, survey.locked if cleared else len(survey.values)
    U, F = (np.ascontiguousarray(block[..., :columns]) for block in (survey.U, survey.F))
    own = nullcontext(lifting) if lifting else residuals(level, survey.shift)
    with own as residual_of, phase("estimate"):
        residual = residual_of(U, F, survey.shift, mirror * locked)
    with phase("estimate"):
        guards, values = U[..., locked:], survey.values[locked:columns]
        errors, missed = squares(residual.lifted[..., locked:columns]), []
        if not level.is_exact:  # No residual shows what the quadrature misses of a guard's energy.
            missed = [x - y for x, y in zip((residual.a, residual.b), level.times(U), strict=True)]
            a, b = (np.vecdot(guards.mT, block[..., locked:].mT) for block in missed)
            errors += abs(a - values * b) / 2 + unseen_errors(level, guards, guards, values)
        errors /= level.sum(abs(np.vecdot(guards.mT, residual.b[..., locked:].mT)))
    errors = np.pad(errors, [(0, 0), (0, len(survey.values) - columns)])
    return _Measured(survey, residual, columns, errors, [x[..., :locked] for x in missed])


def _side(
    level: Level,
    measured: _Measured,
    products: np.ndarray,
    change: np.ndarray,
    residual_weights: np.ndarray,
    weights: np.ndarray,
) -> Side:
    comm, locked, survey, residual = level.comm, len(change), measured.survey, measured.residual
    vectors = combine(survey.U[..., :locked], change)
    lifted = combine(residual.lifted[..., :locked], change)
    A, B = level.diagonals
    energy = pairing(comm, vectors.conj(), weights * combine(products, change))
    rounding = gram(comm, vectors, 2 * np.finfo(float).eps * weights * (A + abs(survey.shift) * B))
    grams = {
        "residual": gram(comm, lifted, residual_weights),
        "slack": gram(
            comm, combine(survey.slack[..., :locked], change), weights * level.lumped_mass
        ),
        "round-off": rounding + misplacement(level, vectors, weights, energy),
        "energy": energy,
        "mass": gram(comm, vectors, weights * level.lumped_mass),
    }
    unweighted = level.symmetry.sides == 1
    grams["plain mass"] = grams["mass"] if unweighted else gram(comm, vectors, level.lumped_mass)
    blocks, columns = (residual.signed, residual.lifted), measured.columns
    mirrored = tuple(
        combine(x[..., columns:], change.conj()) for x in blocks if x.shape[2] > columns
    )
    signed = combine(residual.signed[..., :locked], change)
    guards = survey.U[..., locked:].copy(), measured.guard_errors  # A view would keep all of U.
    return Side(vectors, lifted, grams, *guards, signed, mirrored)


def _conjugate(side: Side) -> Side:
    grams = {name: G.conj() for name, G in side.grams.items()}
    vectors, residuals, guards = (a.conj() for a in (side.vectors, side.residuals, side.guards))
    return Side(vectors, residuals, grams, guards, side.guard_residuals, side.signed.conj())
