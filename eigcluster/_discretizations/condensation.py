"""Static condensation: a cell's inner unknowns are eliminated there, the rest solved globally."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import as_slice, invert, multiply, multiply_adjoint
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._parallel.memory import chunks
from eigcluster._parallel.poles import PoleSystems

Solver = Callable[[Sequence[np.ndarray]], list[np.ndarray]]
_TABULATED = 6000  # per cell: tabulating a system for fewer cells at a time is mostly overhead


class Elimination:
    """One system's cell matrices [[S, C], [D, I]], reduced to S - C I^-1 D; real if they are."""

    def __init__(self, cells: int, outer: np.ndarray, size: int, symmetry: str) -> None:
        self.outer, self.inner = outer, np.setdiff1d(np.arange(size), outer)
        self.cells, self.symmetry = cells, symmetry
        self._outer, self._inner = as_slice(self.outer), as_slice(self.inner)

    def reduce(
        self, matrices: Callable[[slice], np.ndarray], stable: bool, tabulates: bool = False
    ) -> np.ndarray:
        """The reduced matrices, from a function that gives or ``tabulates`` a slice of cells'."""
        cells, n, b = self.cells, len(self.outer), len(self.inner)
        order, kinds = np.r_[self.outer, self.inner], [(n, n), (b, b), (b, n), (n, b)]
        kept = [np.empty((cells, *shape)) for shape in kinds[: 3 + (self.symmetry == "none")]]
        work = 4 * (n + b) ** 2
        for chunk in chunks(cells, min(work, _TABULATED) if stable or tabulates else work):
            A = matrices(chunk)
            if (np.diff(order) < 0).any():
                A = A.take(order, axis=1).take(order, axis=2)
            if np.iscomplexobj(A) and not np.iscomplexobj(kept[0]):
                kept = [_complex(stack, chunk.start) for stack in kept]
            inner, C, D = A[:, n:, n:], A[:, :n, n:], A[:, n:, :n]
            if stable:  # One factorisation serves both.
                sides = np.dstack([D, np.broadcast_to(np.eye(b), inner.shape)])
                extension, inverse = np.dsplit(np.linalg.solve(inner, sides), [n])
            else:  # Least squares are too badly conditioned for halves.
                inverse = np.linalg.inv(inner) if self.symmetry == "definite" else invert(inner)
                extension = inverse @ D
            kept[0][chunk], kept[1][chunk] = A[:, :n, :n] - C @ extension, inverse
            kept[2][chunk] = extension
            if self.symmetry == "none":
                kept[3][chunk] = np.linalg.solve(inner.mT, C.mT).mT if stable else C @ inverse
        # The last two are I^-1 D and C I^-1, or I^-1 D twice.
        reduced, self.inverse, self.extension, self.restriction = *kept[:3], kept[-1]
        return reduced

    def condense(self, load: np.ndarray) -> np.ndarray:
        """The load of the reduced system."""
        outer, inner = load[:, self._outer], load[:, self._inner]
        if self.symmetry == "definite":
            return outer - multiply_adjoint(self.extension, inner)
        restriction = self.extension.mT if self.symmetry == "symmetric" else self.restriction
        return outer - multiply(restriction, inner)

    def recover(self, load: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """The whole solution, from the reduced system's."""
        solution = np.empty(load.shape, outer.dtype)
        solution[:, self._outer] = outer
        inner = multiply(self.inverse, load[:, self._inner])
        solution[:, self._inner] = inner - multiply(self.extension, outer)
        return solution


def _complex(stack: np.ndarray, filled: int) -> np.ndarray:
    out = np.empty(stack.shape, complex)
    out[:filled] = stack[:filled]
    return out


def condensed(
    skeleton: Skeleton,
    outer: np.ndarray,
    size: int,
    systems: Sequence[Callable[[slice], np.ndarray]],
    symmetry: str,
    prefix: str,
    *,
    package: str = "mumps",
    stable: bool = False,
) -> AbstractContextManager[Solver]:
    """Factor all ``systems`` at once, and yield their solver. Collective.

    Each system gives the matrices of a slice of cells, shape (cells, size, size), whose rows
    ``outer`` are the skeleton's. The solver maps one block of cell loads for each system to one
    block of solutions. For ``symmetry``, ``prefix`` and ``package`` see `Factorisation`. ``stable``
    is slower, and needed where the inner block is nearly singular, as a curl's is in a small cell.
    Such a system is factored as a mixed one.
    """
    parts = [Elimination(len(skeleton.dofs), outer, size, symmetry) for _ in systems]
    return eliminated(skeleton, parts, systems, symmetry, prefix, package, stable)


@contextmanager
def eliminated(
    skeleton: Skeleton,
    parts: list[Any],
    systems: Sequence[Any],
    symmetry: str,
    prefix: str,
    package: str = "mumps",
    stable: bool = False,
) -> Iterator[Callable[..., list[Any]]]:
    """The same, with an `Elimination` or its like for each system. It empties ``parts`` on exit."""
    with PoleSystems(skeleton.comm, skeleton.starts, skeleton.dofs, len(systems), package) as poles:

        def reduced(j: int) -> np.ndarray:
            return skeleton.between_unknowns(parts[j].reduce(systems[j], stable))

        poles.factor(reduced, symmetry, prefix, stable)

        def solve(loads: Sequence[Any]) -> list[Any]:
            pairs = list(zip(parts, loads, strict=True))
            solved = poles.solve([skeleton.tested(part.condense(load)) for part, load in pairs])
            solutions = map(skeleton.in_cells, solved)
            return [part.recover(load, x) for (part, load), x in zip(pairs, solutions, strict=True)]

        try:
            yield solve
        finally:
            parts.clear()


def regularised(matrices: np.ndarray, share: float) -> np.ndarray:
    """Cell matrices whose zeros on the diagonal are a small share of their Schur complements.

    So a multiplier that is known only up to a constant, as a pressure is, stays near zero mean.
    """
    diagonal = abs(np.linalg.diagonal(matrices))
    if diagonal.all():
        return matrices
    known = np.where(diagonal > 0, diagonal, np.inf)
    complements = (abs(matrices * matrices.mT) / known[:, None]).sum(axis=2) * (diagonal == 0)
    return matrices + 1j * share * complements[..., None] * np.eye(matrices.shape[1])
