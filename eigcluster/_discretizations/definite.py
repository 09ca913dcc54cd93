"""A Hermitian pencil whose B is definite in each cell: real shifts, and their inertia."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from eigcluster._discretizations.blocks import invert_lower
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import anywhere, total
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase

_DEFINITE = 1e-9  # the least pivot of a cell's B over its diagonal entry; round-off is far less


@dataclass(frozen=True)
class Shifted:
    """For each shift s: how many eigenvalues lie ``below`` it, and the map (A - s B)^-1 B."""

    below: np.ndarray
    solve: Callable[[Sequence[np.ndarray]], list[np.ndarray]]


class DefinitePencil:
    """The level's pencil in cell coordinates in which B is the identity. All is collective.

    The leading coordinates belong to the eigenfunctions of the cell's bubbles. So condensing at a
    shift inverts no matrix, and the bubbles' part of the inertia can be read off. A real pencil
    stays real.
    """

    def __init__(self, level: Level, order: np.ndarray, L: np.ndarray) -> None:
        self.level, self.dtype = level, L.dtype
        self._inner = b = len(order) - len(level.space.outer)
        A = level.matrices[0][:, order[:, None], order]
        self._root = _adjoint(L[:, b:, b:]).copy()
        R = _adjoint(invert_lower(L))
        self._values, Q = np.linalg.eigh(_adjoint(R[:, :b, :b]) @ A[:, :b, :b] @ R[:, :b, :b])
        R[:, :b, :b] = R[:, :b, :b] @ Q
        self._basis = R[:, np.argsort(order)]
        # The skeleton keeps its own dofs, each with the extension that has the least mass.
        R[:, :b, b:], R[:, b:, b:] = R[:, :b, b:] @ self._root, np.eye(len(order) - b)
        A = _adjoint(R) @ (A @ R[..., b:])
        self._coupling, self._stiffness = A[:, :b], A[:, b:]
        self._mass = _adjoint(self._root) @ self._root

    @classmethod
    def of(cls, level: Level) -> "DefinitePencil | None":
        """None if B is only semidefinite, as for Steklov's problem or with a multiplier."""
        B, outer = level.matrices[1], level.space.outer
        order = np.r_[np.setdiff1d(np.arange(B.shape[1]), outer), outer]
        B = B[:, order[:, None], order]
        with phase("condense"):
            try:
                L = np.linalg.cholesky(B.real if level.symmetry.real else B + 0j)
            except np.linalg.LinAlgError:
                L = 0 * B
            pivots = abs(np.linalg.diagonal(L)) ** 2
            if anywhere(level.comm, pivots <= _DEFINITE * abs(np.linalg.diagonal(B))):
                return None
            return cls(level, order, L)

    def functions(self, coordinates: np.ndarray) -> np.ndarray:
        """The block of the level's element that has these coordinates. Not collective."""
        return self._basis @ coordinates

    def noise(self, columns: int, seed: int) -> np.ndarray:
        """Random coordinates. Not collective."""
        return self.level.space.noise(columns, seed).real.astype(self.dtype)

    @contextmanager
    def shifted(self, shifts: Sequence[float]) -> Iterator[Shifted]:
        """Factor at all shifts at once, each on a rank of its own."""
        comm, skeleton, b = self.level.comm, self.level.space.skeleton, self._inner
        inverses = [1 / (self._values - shift)[..., None] for shift in shifts]
        # From the skeleton's values to all coordinates, for a function that has no load inside.
        extensions = [np.hstack([-inverse * self._coupling, self._root]) for inverse in inverses]

        def condensed(j: int) -> np.ndarray:
            own = self._stiffness - shifts[j] * self._mass
            return skeleton.between_unknowns(own + _adjoint(self._coupling) @ extensions[j][:, :b])

        def solve(blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
            loads = [_adjoint(E) @ X for E, X in zip(extensions, blocks, strict=True)]
            solved = map(skeleton.in_cells, systems.solve([*map(skeleton.tested, loads)]))
            images = [E @ y for E, y in zip(extensions, solved, strict=True)]
            for Y, X, inverse in zip(images, blocks, inverses, strict=True):
                Y[:, :b] += inverse * X[:, :b]
            return images

        shape = skeleton.starts, skeleton.dofs, len(shifts)
        with PoleSystems(comm, *shape, "superlu", quiet=True) as systems:
            systems.factor(condensed, "none", "")
            # Haynsworth: the inertia is that of the bubbles, plus that of their Schur complement.
            bubbles = [(inverse < 0).sum() for inverse in inverses]
            with phase("factor"):
                below = total(comm, bubbles) + systems.negative()
            yield Shifted(below, solve)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().mT
