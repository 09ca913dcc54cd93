"""Filtered subspace iteration: X <- r(A_h) X, with one source solve for each pole of r."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from eigcluster._algorithm.estimating.estimator import SourceErrors
from eigcluster._discretizations.blocks import combine, gram, multiply, pairing
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.method import Method
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.filters import RationalFilter
from eigcluster._spectral.schur import invariant, inverse_root, match, triangular_form

MAX_SWEEPS = 12

Sweep = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Eigenspace:
    """A cluster's basis X with A X = B X T, and for each side the source estimators of a basis.

    ``order`` lists the diagonal of T in the order of the values that were asked for. ``errors``
    has the right side, and the left one where that is independent.
    """

    T: np.ndarray
    order: np.ndarray
    basis: np.ndarray
    errors: list[SourceErrors]
    unknowns: int


def filtered_iteration(
    level: Level,
    method: Method,
    r: RationalFilter,
    starts: list[np.ndarray],
    expected: np.ndarray,
    radii: np.ndarray,
) -> Eigenspace:
    """Iterate until the values near those ``expected`` settle within their ``radii``. Collective.

    ``starts`` has the right block, and the left one unless the problem is symmetric.
    """
    levels = [level] if len(starts) == 1 else [level, level.transposed()]
    # Real modes stay real under a filter that is real on the axis, which halves its solves.
    probes = expected.real[0] + abs(r.poles - expected[0]).max() * np.array(
        [-0.37, 0.11, 0.83, 2.9]
    )
    real = level.symmetry.real and level.symmetry.hermitian
    if real := real and bool((abs(r(probes).imag) <= 1e-12 * abs(r(probes))).all()):
        starts = [_real_basis(level, starts[0])]
    with ExitStack() as stack:
        filters = [stack.enter_context(_filter(side, method, r, real)) for side in levels]
        with phase("iterate"):
            blocks = [_orthonormal(level, block) for block in starts]
            values, _, _, bases = _project(level, blocks, expected)
            for sweep in range(MAX_SWEEPS):
                images = [apply(X) for (apply, _), X in zip(filters, blocks, strict=True)]
                last = list(zip(blocks, (E for _, E in images), bases, strict=True))
                blocks, before = [_orthonormal(level, Y) for Y, _ in images], values
                values, T, order, bases = _project(level, blocks, expected)
                change = abs(values - before)
                if sweep and (change <= 0.05 * abs(values - expected) + 0.02 * radii).all():
                    break
    errors = [SourceErrors(combine(X, basis), E, [basis]) for X, E, basis in last]
    return Eigenspace(T, order, combine(blocks[0], bases[0]), errors, filters[0][1])


@contextmanager
def _filter(
    level: Level, method: Method, r: RationalFilter, real: bool
) -> Iterator[tuple[Sweep, int]]:
    """The map from X to r(A_h) X and the estimators of all poles, and the number of unknowns.

    ``real`` says that X and its image are.
    """
    poles, weights = r.poles, r.weights[:, 0]
    twins = np.argmin(abs(poles[:, None].conj() - poles), axis=1)
    # For a real problem R(conj z) X = conj(R(z) conj X), which saves half the factorisations.
    mirrored = level.symmetry.real & (poles.imag < 0) & (poles[twins].imag > 0)
    mirrored &= abs(poles[twins] - poles.conj()) <= 1e-13 * abs(poles)
    slot = np.cumsum(~mirrored) - 1

    with method.resolvents(level, poles[~mirrored]) as resolvents:

        def apply(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            m = X.shape[2]
            solved = resolvents.apply(
                np.dstack([X, X.conj()]) if mirrored.any() and not real else X
            )
            pairs = [
                [a[..., -m:].conj() for a in solved[slot[twins[j]]]]
                if mirrored[j]
                else [a[..., :m] for a in solved[slot[j]]]
                for j in range(len(poles))
            ]
            filtered = (w * U for w, (U, _) in zip(weights, pairs, strict=True))
            image = sum(filtered, r.polynomial.sum() * X)
            return image.real + 0j if real else image, np.hstack([E for _, E in pairs])

        yield apply, resolvents.unknowns


def _real_basis(level: Level, X: np.ndarray) -> np.ndarray:
    """As many real functions as X has, whose span is nearest to its own."""
    X = _orthonormal(level, X)
    parts = np.dstack([X.real, X.imag])
    G = gram(level.comm, parts, level.lumped_mass)
    return combine(parts, on_root(level.comm, lambda: np.linalg.eigh(G)[1][:, X.shape[2] :])) + 0j


def _orthonormal(level: Level, X: np.ndarray) -> np.ndarray:
    for _ in range(2):
        G = gram(level.comm, X, level.lumped_mass)
        X = combine(X, on_root(level.comm, partial(inverse_root, G)))
    return X


def _project(
    level: Level, blocks: list[np.ndarray], expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
    """The Ritz values nearest those expected, their T and order, and each block's coefficients."""
    hermitian = level.symmetry.hermitian
    left = blocks[0].conj() if hermitian else blocks[-1]
    K, M = (pairing(level.comm, left, multiply(form, blocks[0])) for form in level.matrices)

    def select() -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
        T, to_right, to_left = triangular_form(K, M, hermitian)
        nearest = match(expected, T.diagonal())[1]
        block, right, left = invariant(T, np.sort(nearest))
        order = np.argsort(np.argsort(nearest))
        bases = [to_right @ right, to_left @ left][: len(blocks)]
        return block.diagonal()[order], block, order, bases

    return on_root(level.comm, select)
