"""The invariant subspace of the largest eigenvalues of an operator, from a warm start.

This is a thick-restart block Davidson iteration in Schur form. Rows are distributed over the ranks,
and small dense problems are decided on rank 0. SLEPc's Krylov-Schur takes a single start vector,
so it would neither use the previous mesh's subspace nor find all copies of a multiple eigenvalue.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from mpi4py import MPI

from eigcluster._parallel import memory
from eigcluster._parallel.collective import agreed, on_root, total
from eigcluster._spectral.schur import orthonormalising

MAX_STEPS = 150
_PATIENCE = 30  # steps without a new eigenvalue, after which the guards may stay rough
_FIRST_SIGHT = 7  # steps, after which the leading eigenvalues are roughly known
_GAP = 1.05  # the ratio of moduli at which the subspace may be cut
_CLEAR = 0.02  # a rough guard's residual over its distance from the edge
_PROBES, _COLD = 2, 4  # the least random vectors beside known ones, and with none known
_LONGEST_FIRST = 40  # columns, after which the first probes' space needs restarts
_ROOM = 32  # spare columns, which most surveys do not outgrow
_WORK = 8  # the copies of a block that applying the operator makes


@dataclass(frozen=True)
class Schur:
    """Orthonormal columns X with S X = X T + R, where T is triangular and its diagonal falls.

    The first ``locked`` columns are accurate. The others, the guards, are only known to have
    eigenvalues below the edge. ``complete`` says that random probes found nothing more above it.
    """

    X: np.ndarray
    SX: np.ndarray
    T: np.ndarray
    locked: int
    complete: bool


@dataclass(frozen=True)
class Task:
    """What to find: all eigenvalues whose modulus is at least ``edge(eigenvalues so far)``.

    ``accuracy`` bounds their relative residuals, and ``limit`` their number. ``rank`` is that of
    the operator. At least ``least`` are wanted, and with ``count`` just so many. Eigenvalues
    that the task ``ignores`` are neither locked nor guards. ``rough`` guards need only be clear of
    the edge, and not be accurate enough for error bars of their own. The iteration ends early
    if the eigenvalues so far are ``hopeless``.
    """

    edge: Callable[[np.ndarray], float]
    accuracy: float
    limit: int
    rank: int
    least: int = 0
    count: int | None = None
    ignores: Callable[[np.ndarray], np.ndarray] | None = None
    rough: bool = False
    hopeless: Callable[[np.ndarray], bool] | None = None


def dominant_subspace(
    comm: MPI.Intracomm,
    S: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    noise: Callable[[int, int], np.ndarray],
    task: Task,
) -> Schur:
    """Iterate from the columns of ``start``, and from ``noise(columns, seed)``. Collective.

    If all three are real, then so must the eigenvalues be, and the iteration stays real.
    """
    none, known = start[:, :0].copy(), start.shape[1]
    spans, H = (_Growing(none), _Growing(none)), np.zeros((0, 0), none.dtype)
    fresh, probes, age, found, complete = start, none, 0, -1, False
    del start
    if not known:
        H, fresh, few = _first_probes(comm, S, noise(_COLD, 0), task, spans)
        if few:
            return few
    V, SV, counts = spans[0].add(none), spans[1].add(none), (-1, -1)
    taken = len(H) // _COLD + (not known)
    for step in range(taken, taken + MAX_STEPS):
        # The probes run a Krylov chain of their own. They start over if the count has risen.
        width = max(_PROBES + max(found, 0) // 8, _COLD - known - len(H))
        raw = noise(width, step) if not age else none
        fresh, probes = _orthonormal(comm, V, fresh, probes)
        count = fresh.shape[1] + probes.shape[1]
        memory.require(V.nbytes + _WORK * (fresh.nbytes + probes.nbytes + raw.nbytes))
        new, V = fresh.shape[1], spans[0].add(fresh, probes, raw)
        fresh = probes = raw = none  # Here a solve's memory is at its peak.
        images = S(V[:, len(H) :])
        V, Snew = spans[0].cut(len(H) + count), images[:, :count]  # Raw noise is no function.
        H = np.hstack([np.vstack([H, _dot(comm, V[:, len(H) :], SV)]), _dot(comm, V, Snew)])
        SV, probes, age = spans[1].add(Snew), images[:, new:].copy("F"), age + 1
        del images, Snew

        T, Q, locked, guarded, edge = on_root(comm, partial(sorted_schur, H, task))
        moduli, basis = abs(np.diag(T))[:guarded], Q[:, :guarded]
        found = locked if age == 1 else found
        chain = _chain_length(moduli, locked, edge)
        probed = age >= chain or not probes.shape[1]
        # While only the probes advance, the residuals need no second look.
        if probed or new or (locked, guarded) != counts:
            R = _subtract(_times(SV, basis), V, basis @ T[:guarded, :guarded])
            allowed = _allowed(task, T, locked, guarded, edge, age >= max(_PATIENCE, 3 * chain))
            pending = agreed(comm, _lengths(comm, R) > allowed)
            counts, fresh = (locked, guarded), R[:, pending]
            del R
        if probed and locked > found:
            probes, age = none, 0
        elif probed and guarded >= min(locked + _guards(locked), task.rank) and not pending.any():
            complete = True
            break
        if locked > task.limit and (not pending[: task.limit // 2].any() or step > 25):
            break
        if task.hopeless and step >= _FIRST_SIGHT and task.hopeless(T.diagonal()[:guarded]):
            break
        if V.shape[1] > 3 * guarded + 20:
            kept = Q[:, : min(len(T), guarded + guarded // 2 + 8)]
            (V, SV), H = (span.restart(kept) for span in spans), kept.conj().T @ H @ kept
            basis = np.eye(len(H), guarded)
    return Schur(_times(V, basis), _times(SV, basis), T[:guarded, :guarded], locked, complete)


def _first_probes(
    comm: MPI.Intracomm,
    S: Callable[[np.ndarray], np.ndarray],
    raw: np.ndarray,
    task: Task,
    spans: tuple["_Growing", "_Growing"],
) -> tuple[np.ndarray, np.ndarray, Schur | None]:
    """Fill the spans with the Krylov space of random columns, whose residuals lie in one block.

    Each eigenvector that shows uses up one of them. If enough are left, they are all the probes
    that it takes. Returns H, that block, and the answer in that case.
    """
    memory.require(_WORK * raw.nbytes)
    none, H = raw[:, :0], np.zeros((0, 0), raw.dtype)
    V, rest = none, S(raw)
    while len(H) < _LONGEST_FIRST:
        block = _orthonormal(comm, V, none, rest, projected=True)[1]
        if block.shape[1] < _COLD:
            break
        memory.require(V.nbytes + _WORK * block.nbytes)
        rows = np.pad(_dot(comm, block, rest), [(0, 0), (len(H), 0)])[:, _COLD:]
        V, rest = spans[0].add(block), S(block)
        H = np.hstack([np.vstack([H, rows]), _dot(comm, V, rest)])
        rest = _subtract(rest, V, H[:, -_COLD:])
        T, Q, locked, guarded, edge = on_root(comm, partial(sorted_schur, H, task))
        if locked > _COLD - _PROBES:
            break
        own, Q = T[:guarded, :guarded], Q[:, :guarded]
        outside = np.vecdot(Q[-_COLD:].T, (_dot(comm, rest, rest) @ Q[-_COLD:]).T).real
        residuals = np.sqrt(abs(outside) + np.linalg.norm(H @ Q - Q @ own, axis=0) ** 2)
        probed = len(H) / _COLD + 1 >= _chain_length(abs(own.diagonal()), locked, edge)
        settled = (residuals <= _allowed(task, T, locked, guarded, edge, False)).all()
        if agreed(comm, probed and settled and guarded >= locked + _guards(locked)):
            X, SX = np.hsplit(_times(V, np.hstack([Q, H @ Q])), 2)
            SX += _times(rest, Q[-_COLD:])
            return H, rest, Schur(X, SX, own, locked, True)
    if len(H):  # By Arnoldi's relation, the images needed no room so far.
        spans[1].add(_times(V, H))[:, -_COLD:] += rest
    return H, rest, None


def _allowed(
    task: Task, T: np.ndarray, locked: int, guarded: int, edge: float, wandering: bool
) -> np.ndarray:
    """The largest residuals of the locked columns and the guards."""
    moduli = abs(T.diagonal()[:guarded])
    # In a pseudospectrum, such as a PML's, guards wander for ever under the edge.
    least = 0.1 if wandering else 0.002
    allowed = np.clip(0.1 * (edge - moduli), least * moduli, 0.1 * moduli)
    allowed = np.maximum(allowed, task.rough * _CLEAR * (edge - moduli))
    # Round-off leaves a residual in proportion to the largest entries.
    allowed[:locked] = task.accuracy * moduli[:locked] + 1e-14 * abs(T).max(initial=0)
    return allowed


class _Growing:
    """Columns with room for more. Pages that were never written take no memory."""

    def __init__(self, none: np.ndarray) -> None:
        self._room, self._count = none, 0

    def add(self, *new: np.ndarray) -> np.ndarray:
        """All columns, with these last."""
        old = self._room[:, : self._count]
        self._count += sum(part.shape[1] for part in new)
        if self._count > self._room.shape[1]:
            self._room = np.empty((len(old), self._count + _ROOM), old.dtype, order="F")
            self._room[:, : old.shape[1]] = old
        np.concatenate(new, axis=1, out=self._room[:, old.shape[1] : self._count])
        return self._room[:, : self._count]

    def cut(self, count: int) -> np.ndarray:
        """Keep only so many leading columns."""
        self._count = count
        return self._room[:, :count]

    def restart(self, combinations: np.ndarray) -> np.ndarray:
        """Keep only these."""
        kept, self._count = _times(self._room[:, : self._count], combinations), 0
        return self.add(kept)


def _guards(locked: int) -> int:
    return 3 + locked // 5


def _chain_length(moduli: np.ndarray, locked: int, edge: float) -> float:
    """The steps after which a missed eigenvector would show, by Chebyshev's rate of growth."""
    ratio = np.clip(edge / moduli[-1], 1.02, 1e3) if len(moduli) > locked else 2.0
    return max(4, 1 + np.log(30 * np.sqrt(len(moduli) + 1)) / np.arccosh(ratio))


def sorted_schur(H: np.ndarray, task: Task) -> tuple[np.ndarray, np.ndarray, int, int, float]:
    """H's sorted Schur form, the number of locked columns, that with the guards, and the edge."""
    if not len(H):
        return H, H, 0, 0, np.inf
    T, Q = scipy.linalg.schur(H)
    # A real H has complex pairs only while they are wrong. What is dropped shows in the residual.
    T, Q = np.asfortranarray(np.triu(T)), np.asfortranarray(Q)
    exchange = scipy.linalg.get_lapack_funcs("trexc", [T])
    sizes = list(abs(T.diagonal()) * (~task.ignores(T.diagonal()) if task.ignores else 1))
    for i in range(len(T) - 1):
        if largest := int(np.argmax(sizes[i:])):
            sizes.insert(i, sizes.pop(i + largest))
            T, Q, _ = exchange(T, Q, i + largest + 1, i + 1, overwrite_a=True, overwrite_q=True)
    values = T.diagonal()[: min(task.rank, np.count_nonzero(sizes))]
    values = values[abs(values) > 1e-15 * abs(values).max(initial=0)]
    moduli, edge = abs(values), task.edge(values)
    locked = min(max(int((moduli >= edge).sum()), task.least), len(values))
    if task.count is not None:
        locked = min(task.count, len(values))
    elif locked < len(values):
        ratios = (np.r_[edge, moduli][:-1] / moduli)[locked : locked + 6 + locked // 8]
        ratios[0] = min(ratios[0], edge / moduli[locked])
        locked += int(np.argmax(np.minimum(ratios, _GAP)))
    return T, Q, locked, min(len(values), locked + _guards(locked)), edge


def _orthonormal(
    comm: MPI.Intracomm,
    V: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    projected: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases of what some columns add to the orthonormal V, and others to both.

    That takes two passes over V, of which columns that were ``projected`` have had one.
    """
    for least in 1e-11, 0.1:
        W, count = _beside(first, second), first.shape[1]
        lengths = least * _lengths(comm, W)
        if not (projected and least < 0.1):
            W = _subtract(W, V, _dot(comm, V, W))
        first = _normalised(comm, W[:, :count], lengths[:count])
        if (second := W[:, count:]).shape[1] and first.shape[1]:
            second = _subtract(second, first, _dot(comm, first, second))
        second = _normalised(comm, second, lengths[count:])
    return first, second


def _normalised(comm: MPI.Intracomm, W: np.ndarray, least: np.ndarray) -> np.ndarray:
    if not W.shape[1]:
        return W
    return _times(W, on_root(comm, partial(orthonormalising, _dot(comm, W, W), least)))


def _lengths(comm: MPI.Intracomm, W: np.ndarray) -> np.ndarray:
    return np.sqrt(total(comm, np.vecdot(W.T, W.T).real))


def _dot(comm: MPI.Intracomm, V: np.ndarray, W: np.ndarray) -> np.ndarray:
    """V^H W, with no conjugated copy of V."""
    gemm = scipy.linalg.get_blas_funcs("gemm", [V, W])
    shape = V.shape[1], W.shape[1]
    local = gemm(1, V, W, trans_a=2) if V.size and W.size else np.zeros(shape, gemm.dtype)
    return total(comm, local)


def _times(V: np.ndarray, C: np.ndarray) -> np.ndarray:
    """V C, stored by columns."""
    return (C.T @ V.T).T


def _subtract(W: np.ndarray, V: np.ndarray, C: np.ndarray) -> np.ndarray:
    """W - V C, in W's place if that is stored by columns."""
    gemm = scipy.linalg.get_blas_funcs("gemm", [V, W, C])
    return gemm(-1, V, C, 1, W, overwrite_c=True) if V.size and W.size else W


def _beside(*parts: np.ndarray) -> np.ndarray:
    return np.vstack([part.T for part in parts]).T
