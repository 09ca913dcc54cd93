"""What the filtered iteration needs of a source solver, and Galerkin's. All is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import numpy as np

from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.residuals import residuals


@dataclass(frozen=True)
class Resolvents:
    """A source solver at some poles z_j, ready to apply.

    ``apply(F)`` gives one pair for each pole: the block R_h(z_j) F, and its error estimator
    E_j F in coordinates in which the norm of each cell's part is Euclidean.
    """

    apply: Callable[[np.ndarray], list[tuple[np.ndarray, np.ndarray]]]
    unknowns: int


class Method(ABC):
    """A discretization of the source problem (z - A) u = f, with a linear error estimator."""

    name: str

    @abstractmethod
    def resolvents(self, level: Level, poles: np.ndarray) -> AbstractContextManager[Resolvents]:
        """Factor at all poles at once, and free the factors on exit."""


class Galerkin(Method):
    """The level's own matrices, with the dual norm of the residual as the estimator."""

    name = "galerkin"

    @contextmanager
    def resolvents(self, level: Level, poles: np.ndarray) -> Iterator[Resolvents]:
        with (
            level.inverses(list(poles), "eigcluster_pole_") as solve,
            residuals(level, poles[0]) as residual,
        ):

            def apply(F: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
                solutions = zip(solve([F] * len(poles)), poles, strict=True)
                return [(U, residual(U, F, z).lifted) for U, z in solutions]

            yield Resolvents(apply, level.ndofs)
