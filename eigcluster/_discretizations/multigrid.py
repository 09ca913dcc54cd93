"""A preconditioner for a definite form: multigrid over the degrees, on one mesh. All is collective.

Chebyshev's iteration smooths each degree, and only the lowest is factored.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, reduce
from itertools import islice
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.matrix_free import CellOperator, embedding
from eigcluster._discretizations.unknowns import Unknowns
from eigcluster._domains.simplices import aspects
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel import memory
from eigcluster._parallel.collective import agreed, anywhere, total
from eigcluster._parallel.gradients import Map, conjugate_gradients, dots
from eigcluster._parallel.runtime import note, phase
from eigcluster._problems.parts import describe, rebuild

_PREFIX = "eigcluster_coarse_"
_COARSE = 3000  # the unknowns up to which a degree is factored sooner than smoothed
_STRETCHED = 10  # the aspect from which a cell's dofs are solved for exactly
_DOFS_IF_STRETCHED = 1e6  # times the share of such cells: up to that, factoring all is faster
_RANGE = 10  # the top of the spectrum over the least value that two sweeps of the smoother damp
_LANCZOS = 8  # the steps that find that top to within a tenth
_WEAKEST = 0.01  # a cycle's least share of the true inverse, under which factoring is faster
_RECOVERED = 0.01  # what a trial may leave of a random solution whose entries are of size 1
_TRIAL = 100  # steps
_WEAK = "Multigrid is too weak on this problem, so the mesh is factored."


@dataclass(frozen=True)
class Preconditioner:
    """A definite map from functionals to functions, at ``least`` this share of the inverse."""

    apply: Map
    least: float


@contextmanager
def preconditioner(unknowns: Unknowns, K: CellOperator, prefix: str) -> Iterator[Preconditioner]:
    """One V-cycle for K; or its inverse, factored under this ``prefix``, where that is better."""
    if not (_is_coarse(unknowns) or is_stretched(unknowns.data.triangulation, unknowns.size)):
        with multigrid(unknowns, K) as cycle:
            if cycle:
                yield cycle
                return
        require_factors(unknowns.data.triangulation, K.element.dim)
    with unknowns.inverse(K, True, prefix) as solve:
        yield Preconditioner(solve, 1)


@contextmanager
def multigrid(unknowns: Unknowns, K: CellOperator) -> Iterator[Preconditioner | None]:
    """One V-cycle for K, or None if that is weak.

    Stretched cells cannot be smoothed, and are solved for. Lines and sheets have little fill.
    """
    stretched = aspects(unknowns.data.triangulation.vertices) > _STRETCHED
    with ExitStack() as stack:
        maps = [stack.enter_context(_cycle(unknowns, K))]
        if anywhere(unknowns.comm, stretched) and not _is_coarse(unknowns):
            maps.append(stack.enter_context(unknowns.inverse(K, stretched, _PREFIX)))

        def cycle(r: np.ndarray) -> np.ndarray:
            return reduce(np.add, (own(r) for own in maps))

        if not (least := _strength(unknowns, K, cycle)):
            note(_WEAK)
        yield Preconditioner(cycle, least) if least else None


def require_factors(mesh: Triangulation, size: int) -> None:
    """Raise MemoryError unless cell matrices of this size can be factored. Not collective."""
    fill = 0.15 * mesh.num_cells_global ** (1 / 3)  # by nested dissection
    memory.require(16 * mesh.num_cells * (2.5 + fill) * size**2)


def is_stretched(mesh: Triangulation, dofs: float) -> bool:
    """Whether so much of a mesh would be factored anyway, that the rest may as well be."""
    stretched = total(mesh.comm, (aspects(mesh.vertices) > _STRETCHED).sum())
    return bool(dofs * mesh.num_cells_global < _DOFS_IF_STRETCHED * stretched)


def _strength(unknowns: Unknowns, K: CellOperator, cycle: Map) -> float:
    """The cycle's least share of the inverse, or 0 if it is weak on any function.

    It is, on the bending of flat cells or in a nearly incompressible part. An iteration would not
    notice, and could miss an eigenvalue there. So the cycle must recover a random solution.
    """
    comm, times, roots = unknowns.comm, unknowns.times(K), np.sqrt(unknowns.summed(K.diagonal()))
    solution = unknowns.noise() / roots
    with phase("iterate"):
        for step in islice(conjugate_gradients(comm, times, cycle, times(solution)), _TRIAL):
            error, least = roots * (step.x - solution), agreed(comm, step.spectrum()[0])
            if least < _WEAKEST:
                break
            if agreed(comm, dots(comm, error, error)[0]) < _RECOVERED**2:
                return min(least, 1)
    return 0


@contextmanager
def _cycle(unknowns: Unknowns, K: CellOperator) -> Iterator[Map]:
    if _is_coarse(unknowns):
        with unknowns.inverse(K, True, _PREFIX) as solve:
            yield solve
        return
    low = _with_degree(K.element, K.element.embedded_superdegree // 2)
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


def _is_coarse(unknowns: Unknowns) -> bool:
    return unknowns.space.element.embedded_superdegree == 1 or unknowns.size <= _COARSE


@cache
def _with_degree(element: Any, degree: int) -> Any:
    return rebuild(describe(element), degree - element.embedded_superdegree)
