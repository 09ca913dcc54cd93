"""The conforming Galerkin resolvent, with the lifted residual as its estimator."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eigcluster._discretizations.protocol import Level, Method, Resolvents


class Galerkin(Method):
    """Find u in the conforming space with z b(u, v) - a(u, v) = b(f, v) for all v there."""

    name = "galerkin"

    @contextmanager
    def resolvents(self, level: Level, poles: np.ndarray) -> Iterator[Resolvents]:
        with (
            level.inverses(list(poles), "eigcluster_pole_") as solve,
            level.residuals() as residual,
        ):

            def apply(F: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
                solutions = zip(solve([F] * len(poles)), poles, strict=True)
                return [(U, residual(U, F, z).lifted) for U, z in solutions]

            yield Resolvents(apply, level.ndofs)
