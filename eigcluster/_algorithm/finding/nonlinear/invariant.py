"""An invariant pair (X, S): the sum of a_k(X f_k(S), .) vanishes. All is collective."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from eigcluster._algorithm.finding.krylov import Task, dominant_subspace
from eigcluster._algorithm.finding.nonlinear.poles import Sieve
from eigcluster._discretizations.blocks import combine
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.linearisation import Packing, Realisation, linearised
from eigcluster._parallel.collective import on_root, total
from eigcluster._parallel.runtime import phase
from eigcluster._problems.nonlinear.pencil import MAX_VALUES
from eigcluster._spectral.schur import invariant

_CLOSE = 0.01  # of the chart's size: values that are closer may have nearly the same state


@dataclass(frozen=True)
class Guards:
    """The next few values beyond the locked ones, with rough ``modes``.

    The sum of a_k(``sources[k]``, .) vanishes on the level's space, as it does for an exact mode
    times f_k. ``misfits`` say how far each state is from being that of a mode, from 0 to about 1.
    """

    values: np.ndarray
    modes: np.ndarray
    sources: np.ndarray
    misfits: np.ndarray


@dataclass(frozen=True)
class InvariantPair:
    """S is triangular, and couples only close values, whose states are orthonormal.

    ``slack`` is the Gram matrix of what the iteration has left, as in `Survey`.
    """

    X: np.ndarray
    S: np.ndarray
    slack: np.ndarray
    guards: Guards
    complete: bool

    @property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and modes for another search to start from."""
        return np.r_[self.S.diagonal(), self.guards.values], np.dstack([self.X, self.guards.modes])


def invariant_pair(
    level: Level,
    matrices: list[np.ndarray],
    small: Realisation,
    sieve: Sieve,
    start: tuple[np.ndarray, np.ndarray],
    accuracy: float,
    weights: np.ndarray,
    count: int | None = None,
) -> InvariantPair:
    """That of the values in the sieve's belt, or of the ``count`` that its filter favours."""
    comm, shift, d = level.comm, small.filter.poles[0], len(small.basis)
    packing = Packing.of(level, matrices, small, np.sqrt(weights * level.lumped_mass))
    flat, shaped = packing.flat, packing.shaped
    sizes = zip(abs(small.loads[0, :, -1]), matrices, strict=True)
    stiffness = np.sqrt(sum(f * abs(np.linalg.diagonal(A)) for f, A in sizes) / weights[..., 0])

    def noise(columns: int, seed: int) -> np.ndarray:
        """Of finite energy, since a term with derivatives does not smooth the state."""
        mixes = np.random.default_rng(seed).normal(size=(d, 1, 1, columns))
        return flat(
            mixes * operator.source(stiffness[..., None] * level.space.noise(columns, seed))
        )

    columns = min(len(start[0]), start[1].shape[2])
    first = small.phi(start[0][:columns])[:, None, None] * start[1][..., :columns]
    task = Task(sieve.least, accuracy, MAX_VALUES, d * level.space.free, 0, count)
    with linearised(level, matrices, small) as operator, phase("iterate"):
        schur = dominant_subspace(
            comm,
            lambda V: flat(operator.filtered(shaped(V))) if V.shape[1] else V,
            flat(first),
            noise,
            task,
        )
        V, states = schur.X, shaped(schur.X)
        images, y = operator.resolved(states)
    SV, locked = flat(images), schur.locked
    if count is None:
        locked = int((abs(schur.T.diagonal()[:locked]) > min(sieve.rim, sieve.edge)).sum())
    W = total(comm, V.conj().T @ SV)
    S, C, thetas, G = on_root(comm, partial(_reduced, W, locked, shift, small.chart.middle.radius))
    away = shift * np.eye(locked) - S
    slack = (SV[:, :locked] @ (C @ away) - V[:, :locked] @ C) @ away

    values, modes = shift - 1 / thetas, combine(y, G / thetas)
    rough = np.array([combine(block, G / thetas) for block in states] + [modes])
    misfits = V @ G - flat(small.phi(values)[:, None, None] * modes)
    misfits = np.sqrt(total(comm, (abs(misfits) ** 2).sum(axis=0)))
    guards = Guards(values, modes, np.tensordot(small.loads[0], rough, 1), misfits)
    X, slack = combine(y[..., :locked], C @ away), total(comm, slack.conj().T @ slack)
    return InvariantPair(X, S, slack, guards, schur.complete)


def _reduced(W: np.ndarray, locked: int, shift: complex, size: float) -> tuple[np.ndarray, ...]:
    """From the resolvent's matrix: S and its basis, and the guards' images and unit vectors."""
    own, coupling = W[:locked, :locked], W[:locked, locked:]
    T, Q = scipy.linalg.schur(shift * np.eye(locked) - np.linalg.inv(own), output="complex")
    S, right, _ = decoupled(T, size)
    thetas, G = np.linalg.eig(W[locked:, locked:])
    if coupling.size:
        coupling = scipy.linalg.solve_sylvester(own, -np.diag(thetas), -coupling @ G)
    G = np.vstack([coupling, G])
    return S, Q @ right, thetas, G / np.linalg.norm(G, axis=0)


def decoupled(T: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A triangular T with a block for each set of close values, and its bases as in `invariant`."""
    if not len(T):
        return T, T, T
    parts = [invariant(T, members) for members in close_sets(T.diagonal(), size)]
    blocks, right, left = zip(*parts, strict=True)
    return scipy.linalg.block_diag(*blocks), np.hstack(right) + 0j, np.hstack(left) + 0j


def close_sets(values: np.ndarray, size: float) -> list[np.ndarray]:
    """The indices of each."""
    count, labels = connected_components(abs(values[:, None] - values) < _CLOSE * size)
    return [np.flatnonzero(labels == label) for label in range(count)]
