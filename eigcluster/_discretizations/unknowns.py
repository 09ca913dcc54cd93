"""Assembled vectors of an element, and exact solves for them. All is collective.

Vectors are arrays (this rank's unknowns, m), and real if the form is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import squares
from eigcluster._discretizations.condensation import condensed
from eigcluster._discretizations.matrix_free import CellOperator
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.space import Space
from eigcluster._parallel.collective import Exchange, anywhere, total
from eigcluster._parallel.gradients import Map
from eigcluster._problems.evaluation import CellData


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
    def inverse(self, K: CellOperator, within: Any, prefix: str) -> Iterator[Map]:
        """That of a definite form, on the unknowns of the cells that are ``within``."""
        whole, outer = self.skeleton, Space(self.data, K.element, condenses=True).outer
        counts = np.broadcast_to(1.0 * np.reshape(within, (-1, 1)), whole.dofs.shape)
        inside = (self._exchange.gather(self._exchange.scatter_add(counts)) > 0) | (counts > 0)
        cells = np.flatnonzero(inside.any(axis=1))
        phases = None if whole.phases is None else whole.phases[cells]
        part, K = Skeleton(self.comm, whole.starts, whole.dofs[cells], phases), K.on(cells)
        exchange, rows = Exchange(self.comm, part.starts, part.dofs), np.arange(len(cells))
        real = not anywhere(self.comm, np.iscomplexobj(K) or np.iscomplexobj(self.data.phases))
        system = some_of(part, outer, inside[cells]), outer, K.element.dim

        def apply(r: np.ndarray) -> np.ndarray:
            x = solve(part.in_cells(exchange.gather(self.shares * r)))
            return self.shares * exchange.scatter_add(part.tested(x))

        with factored(*system, lambda some: K.on(rows[some]).matrices(), real, prefix) as solve:
            yield apply


def some_of(skeleton: Skeleton, columns: np.ndarray, kept: np.ndarray) -> Skeleton:
    """Those unknowns of these columns that all their cells have ``kept``."""
    comm, phases = skeleton.comm, skeleton.phases
    owned = np.diff(skeleton.starts)[comm.rank]
    own = Skeleton.of(comm, owned, skeleton.dofs[:, columns], ~kept[:, columns])
    return replace(own, phases=None if phases is None else phases[:, columns])


@contextmanager
def factored(
    skeleton: Skeleton,
    outer: np.ndarray,
    size: int,
    matrices: Callable[[slice], np.ndarray],
    real: bool,
    prefix: str,
) -> Iterator[Map]:
    """As `condensed`, for one definite system. If it is ``real``, real loads stay so."""
    symmetry = "symmetric" if real else "definite"
    with condensed(skeleton, outer, size, [matrices], symmetry, prefix) as solver:

        def solve(loads: np.ndarray) -> np.ndarray:
            if not real or np.iscomplexobj(loads):
                return solver([loads])[0]
            # PETSc's scalars are complex, so each carries two columns, of one size.
            sizes, m = np.sqrt(total(skeleton.comm, squares(loads).sum(axis=0))), loads.shape[2]
            pairs = np.zeros((*loads.shape[:2], m + m % 2))
            pairs[..., :m] = loads / (sizes + 1e-300)
            return sizes * solver([pairs.view(complex)])[0].view(float)[..., :m]

        yield solve
