"""A preconditioner for a definite form: multigrid over the degrees, on one mesh. All is collective.

Chebyshev's iteration smooths each degree, and only the lowest is factored. Vectors are arrays
(this rank's unknowns, m), and real if the form is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import multiply, squares
from eigcluster._discretizations.matrix_free import CellOperator, embedding
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.space import Space
from eigcluster._parallel.collective import Exchange, agreed, anywhere, total
from eigcluster._parallel.gradients import Map, conjugate_gradients, dots
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import describe, rebuild

_FACTORED = 3000  # the unknowns up to which a degree is factored sooner than smoothed
_RANGE = 10  # the top of the spectrum over the least value that two sweeps of the smoother damp
_LANCZOS = 8  # the steps that find that top to within a tenth
_WEAKEST = 0.01  # a cycle's least share of the true inverse, under which factoring is faster
_RECOVERED = 0.01  # what a trial may leave of a random solution whose entries are of size 1
_TRIAL = 80  # steps


@dataclass(frozen=True)
class Preconditioner:
    """A definite map from functionals to functions, at ``least`` this share of the inverse."""

    apply: Map
    least: float


class Unknowns:
    """All free dofs of an element, between vectors and blocks."""

    def __init__(self, data: CellData, element: Any) -> None:
        self.data, self.space = data, Space(data, element, condenses=False)
        self.skeleton = skeleton = self.space.skeleton
        self.comm, self.size = skeleton.comm, int(skeleton.starts[-1])
        self._exchange = Exchange(self.comm, skeleton.starts, skeleton.dofs)
        self.shares = 1 / self.summed(np.ones(skeleton.dofs.shape))

    def block(self, vectors: np.ndarray) -> np.ndarray:
        """The cells' coefficients of functions."""
        return self.skeleton.in_cells(self._exchange.gather(vectors))

    def assembled(self, functionals: np.ndarray) -> np.ndarray:
        """The vectors of a block of functionals."""
        return self._exchange.scatter_add(self.skeleton.tested(functionals))

    def vectors(self, block: np.ndarray) -> np.ndarray:
        """The inverse of `block`."""
        return self.shares * self.assembled(block)

    def summed(self, diagonals: np.ndarray) -> np.ndarray:
        """The diagonal (unknowns, 1) of an assembled matrix, from those of the cells."""
        return self._exchange.scatter_add(diagonals)[:, None]

    def noise(self) -> np.ndarray:
        """One column with independent entries of size 1."""
        return np.sqrt(3 * self.shares) * self.assembled(self.space.noise(1, 0).real)

    def times(self, form: CellOperator) -> Map:
        """The product with the assembled matrix."""
        return lambda x: self.assembled(form @ self.block(x))


@contextmanager
def multigrid(unknowns: Unknowns, K: CellOperator) -> Iterator[Preconditioner | None]:
    """One V-cycle for K, or None if that is weak on any function.

    It is, on the bending of flat cells or in a nearly incompressible part. An iteration would not
    notice, and could miss an eigenvalue there. So the cycle must first recover a random solution.
    """
    with _cycle(unknowns, K) as cycle:
        comm, times, roots = (
            unknowns.comm,
            unknowns.times(K),
            np.sqrt(unknowns.summed(K.diagonal())),
        )
        solution, found = unknowns.noise() / roots, None
        with phase("iterate"):
            for step in islice(conjugate_gradients(comm, times, cycle, times(solution)), _TRIAL):
                error, least = roots * (step.x - solution), agreed(comm, step.spectrum()[0])
                if least < _WEAKEST:
                    break
                if agreed(comm, dots(comm, error, error)[0]) < _RECOVERED**2:
                    found = Preconditioner(cycle, min(least, 1))
                    break
        yield found


@contextmanager
def _cycle(unknowns: Unknowns, K: CellOperator) -> Iterator[Map]:
    degree = K.element.embedded_superdegree
    if degree == 1 or unknowns.size <= _FACTORED:
        with factored(unknowns.skeleton, K.matrices, "eigcluster_coarse_") as solve:
            yield lambda r: unknowns.vectors(solve(unknowns.block(unknowns.shares * r)))
        return
    low = _with_degree(K.element, degree // 2)
    coarse, E, times = Unknowns(unknowns.data, low), embedding(low, K.element), unknowns.times(K)
    inverse = 1 / unknowns.summed(K.diagonal())
    with phase("iterate"):
        noise = unknowns.noise() / np.sqrt(inverse)
        steps = conjugate_gradients(unknowns.comm, times, lambda r: inverse * r, noise)
        top = 1.1 * agreed(unknowns.comm, next(islice(steps, _LANCZOS - 1, None)).spectrum()[-1])
    del noise, steps
    # The steps of Richardson's iteration are the inverse roots of Chebyshev's polynomial.
    first, second = 2 / top / (1 + 1 / _RANGE + np.array([1, -1]) * (1 - 1 / _RANGE) / np.sqrt(2))

    def smoothed(r: np.ndarray) -> np.ndarray:
        x = inverse * r
        return (first + second) * x - (first * second * inverse) * times(x)

    def cycle(r: np.ndarray) -> np.ndarray:
        x = smoothed(r)
        left = multiply(E.T, unknowns.block(unknowns.shares * (r - times(x))))
        x += unknowns.vectors(multiply(E, coarse.block(below(coarse.assembled(left)))))
        return x + smoothed(r - times(x))

    with _cycle(coarse, K.lowered(low)) as below:
        yield cycle


@cache
def _with_degree(element: Any, degree: int) -> Any:
    return rebuild(describe(element), degree - element.embedded_superdegree)


@contextmanager
def factored(skeleton: Skeleton, matrices: Callable[[], np.ndarray], prefix: str) -> Iterator[Map]:
    """The solver of definite cell matrices, from block to block. A real problem stays real."""
    stack = [skeleton.between_unknowns(matrices())]
    real = not anywhere(skeleton.comm, np.iscomplexobj(stack[0]))
    with PoleSystems(skeleton.comm, skeleton.starts, skeleton.dofs, 1) as system:
        system.factor(lambda _: stack.pop(), "symmetric" if real else "definite", prefix)

        def solve(loads: np.ndarray) -> np.ndarray:
            loads, m = skeleton.tested(loads), loads.shape[2]
            if not real or np.iscomplexobj(loads):
                return skeleton.in_cells(system.solve([loads])[0])
            # PETSc's scalars are complex, so each carries two columns, of one size.
            sizes = np.sqrt(total(skeleton.comm, squares(loads).sum(axis=0))) + 1e-300
            pairs = np.pad(loads / sizes, [(0, 0), (0, 0), (0, m % 2)]).view(complex)
            return skeleton.in_cells(sizes * system.solve([pairs])[0].view(float)[..., :m])

        yield solve
