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
) -> RitzPairs:
    """Project on the locked columns. A symmetric pencil needs no left survey. Collective."""
    comm, hermitian, locked = level.comm, level.symmetry.hermitian, right.locked
    x = _residual(level, right, mirror, lifting)
    y = x if left is None else _residual(level.transposed(), left)
    with phase("estimate"):
        U, a, b = (np.ascontiguousarray(block[..., :locked]) for block in (right.U, x.a, x.b))
        L = left.U[..., :locked] if left else U.conj() if hermitian else U
        K, M = pairing(comm, L, a), pairing(comm, L, b)
        T, to_right, to_left = on_root(comm, lambda: triangular_form(K, M, hermitian))

        weights = np.ones((2, len(U), 1, 1))
        if left is not None:
            weights[:] = balance(x.lifted[..., :locked], y.lifted[..., :locked]), balance(U, L)
        missed = _missed(level, right, x)
        known = _guard_defects(level, right, missed), level.product(U)
        right_side = _side(level, right, x, *known, to_right, *weights)
        if hermitian:
            left_side = _conjugate(right_side)
        else:
            if left:
                mirrored = level.transposed()
                defects = _guard_defects(mirrored, left, _missed(mirrored, left, y))
                known = defects, level.product(np.ascontiguousarray(L))
            left_side = _side(level, left or right, y, *known, to_left, *1 / weights)
        defect = None
        if missed:
            defect = combine(missed[0][..., :locked], to_right)
            defect -= combine(missed[1][..., :locked], to_right @ (T.real if hermitian else T))
    guards = right.values[locked:]
    return RitzPairs(T, right_side, left_side, defect, right.shift, guards, right.beyond)


def _residual(
    level: Level,
    survey: Survey,
    mirror: bool = False,
    lifting: Callable[..., Residual] | None = None,
) -> Residual:
    own = nullcontext(lifting) if lifting else residuals(level, survey.shift)
    with own as residual, phase("estimate"):
        return residual(survey.U, survey.F, survey.shift, mirror * survey.locked)


def _side(
    level: Level,
    survey: Survey,
    residual: Residual,
    defects: np.ndarray,
    products: np.ndarray,
    change: np.ndarray,
    residual_weights: np.ndarray,
    weights: np.ndarray,
) -> Side:
    comm, locked = level.comm, len(change)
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
    guards = survey.U[..., locked:]
    masses = level.sum(abs((guards.conj() * residual.b[..., locked:]).sum(axis=1)))
    blocks, columns = (residual.signed, residual.lifted), survey.U.shape[2]
    mirrored = tuple(
        combine(x[..., columns:], change.conj()) for x in blocks if x.shape[2] > columns
    )
    errors = squares(residual.lifted[..., locked:columns]) / masses
    errors += defects / masses
    signed = combine(residual.signed[..., :locked], change)
    return Side(vectors, lifted, grams, guards, errors, signed, mirrored)


def _missed(level: Level, survey: Survey, residual: Residual) -> list[np.ndarray]:
    """What a finer quadrature adds to the functionals A U and B U, if anything."""
    if level.is_exact:
        return []
    return [x - y for x, y in zip((residual.a, residual.b), level.times(survey.U), strict=True)]


def _guard_defects(level: Level, survey: Survey, missed: list[np.ndarray]) -> np.ndarray:
    """What the quadrature misses of each guard's energy, in each cell. No residual shows that."""
    values = survey.values[survey.locked :]
    if not missed:
        return np.zeros((len(survey.U), len(values)))
    U, a, b = (block[..., survey.locked :] for block in (survey.U, *missed))
    defects = np.vecdot(U.mT, a.mT) - values * np.vecdot(U.mT, b.mT)
    return abs(defects) / 2 + unseen_errors(level, U, U, values)


def _conjugate(side: Side) -> Side:
    grams = {name: G.conj() for name, G in side.grams.items()}
    vectors, residuals, guards = (a.conj() for a in (side.vectors, side.residuals, side.guards))
    return Side(vectors, residuals, grams, guards, side.guard_residuals, side.signed.conj())
