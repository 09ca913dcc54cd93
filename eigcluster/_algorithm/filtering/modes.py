"""From a cluster's invariant subspace to its modes: sorted, normalised, and with a fixed phase."""

import numpy as np
from mpi4py import MPI

from eigcluster._discretizations.blocks import combine, pairing
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed, on_root, total
from eigcluster._problems.nonlinear.pencil import NonlinearPencil
from eigcluster._spectral.schur import coinciding, invariant, inverse_root

_DEPENDENT = 1e-10  # the ratio of a Gram matrix's extreme eigenvalues that shows a shared mode


def sorted_order(values: np.ndarray, bars: np.ndarray) -> np.ndarray:
    """By real part, and by imaginary part where the real parts agree within the bars."""
    ties = np.zeros(len(values), int)
    # Imaginary parts that differ by noise must not decide, or the order would vary with the ranks.
    for part, slack in (values.real, bars), (values.imag, 1e-3 * bars + 1e-13 * abs(values)):
        order = np.lexsort((part, ties))
        steps = np.diff(part[order]) > slack[order][1:] + slack[order][:-1]
        steps |= np.diff(ties[order]) > 0
        ties[order] = np.cumsum(np.r_[0, steps])[: len(order)]
    return np.lexsort((values.real, ties))


def normalised(
    level: Level, basis: np.ndarray, T: np.ndarray, bars: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis, and the coefficients in it of the modes of T's diagonal. Collective."""
    comm, power, dtype = level.comm, level.power(basis), basis.dtype
    G = pairing(comm, basis.conj(), power)
    if not (level.symmetry.hermitian and level.normalises_by_b):
        root, modes = on_root(comm, lambda: (inverse_root(G), _eigenvectors(T, G, bars)))
        modes = modes * _phases(level, combine(basis, modes))
        if isinstance(level.pencil, NonlinearPencil):  # whose eigenvalues may share a mode
            root = on_root(comm, lambda: _spanning(G))
            return combine(basis, root), root.conj().T @ G @ modes
        return combine(basis, root), np.linalg.solve(root, modes)
    if level.symmetry.real and np.iscomplexobj(basis):
        # The subspace is its own conjugate. This turn keeps the real parts furthest from dependent.
        angles = np.angle(np.linalg.eigvals(np.linalg.solve(G.conj(), pairing(comm, basis, power))))
        turns = np.linspace(0, np.pi, 4 * len(T) + 4, endpoint=False)
        turn = turns[abs(np.cos(turns[:, None] + angles / 2)).min(axis=1, initial=1).argmax()]
        factor = np.exp(1j * agreed(comm, turn))
        basis, power = ((factor * a).real for a in (basis, power))
        G = pairing(comm, basis, power)
    basis = combine(basis, on_root(comm, lambda: inverse_root(G)))
    return (basis * _phases(level, basis)).astype(dtype, copy=False), np.eye(len(T), dtype=dtype)


def _spanning(G: np.ndarray) -> np.ndarray:
    """The coefficients of an orthonormal basis, without what is only the iteration's noise."""
    values, vectors = np.linalg.eigh(G)
    kept = values > _DEPENDENT * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]


def _eigenvectors(T: np.ndarray, G: np.ndarray, bars: np.ndarray) -> np.ndarray:
    """Unit eigenvectors in the product G, orthonormal where a multiple value is semisimple."""
    modes = np.zeros(T.shape, complex)
    for members in coinciding(T.diagonal(), bars):
        block, right, _ = invariant(T, members)
        own = right.conj().T @ G @ right
        semisimple = np.linalg.norm(np.triu(block, 1)) <= 3 * bars[members].max()
        if semisimple and np.linalg.cond(own) < 1 / _DEPENDENT:
            modes[:, members] = right @ inverse_root(own)
        else:
            modes[:, members] = np.hstack([invariant(T, np.array([i]))[1] for i in members])
    return modes / np.sqrt(np.einsum("ij,ik,kj->j", modes.conj(), G, modes).real)


def _phases(level: Level, modes: np.ndarray) -> np.ndarray:
    """The factors that make a weighted integral of |u|^2 u positive.

    The weight rises in a direction that no domain is likely to be symmetric in.
    """
    mesh = level.triangulation
    height = mesh.vertices.mean(axis=1) @ np.array([1.0, 0.618, 0.382])[: mesh.dim]
    height -= total(level.comm, height.max(initial=-np.inf), MPI.MAX)
    weights = np.exp(3 * height / mesh.diameter)[:, None, None] * level.lumped_mass
    moments = level.sum((weights * abs(modes) ** 2 * modes).sum(axis=1))
    return np.where(moments == 0, 1, moments.conj() / (abs(moments) + 1e-300))
