"""A system's residual in a broken norm, with the best tractions on the facets. All is collective.

That is the flux lifting for each component, and like it a bound from above. Where multigrid cannot
solve for a richer element, the tractions are far cheaper to factor than that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import multiply, multiply_adjoint
from eigcluster._discretizations.fluxes import flux_skeleton
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.broken import BrokenNorm
from eigcluster._discretizations.matrix_free import CellOperator
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.unknowns import factored

_SOFTEST = 1e-11  # a rigid motion's energy over the stiffest function's


@contextmanager
def traction_lifting(level: Level, K: CellOperator) -> Iterator[Callable[..., Any]]:
    """As `flux_lifting`, in the norm of a form on the rich element.

    The level's degree must be 2 at least, since only linear tractions hold a cell's rotations.
    """
    data, norm = level.data, BrokenNorm(level, K, _SOFTEST)
    held = np.dsplit(data.dirichlet, data.dirichlet.shape[2])
    each = (flux_skeleton(replace(data, dirichlet=own), level.degree) for own in held)
    skeleton, size = reduce(Skeleton.joined, each), norm.W.shape[1]
    order = np.arange(size).reshape(len(held), -1).T.ravel()  # by flux, and then by component
    phases = None if skeleton.phases is None else skeleton.phases[:, order]
    skeleton = replace(skeleton, dofs=skeleton.dofs.take(order, axis=1), phases=phases)

    def lift(r: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
        lifted, W = norm.whitened(r)[0], norm.W
        system = skeleton, np.arange(size), size, lambda some: W[some].conj().mT @ W[some]
        with factored(*system, level.symmetry.real, "eigcluster_flux_") as solve:
            for _ in range(2):  # The normal equations lose digits.
                left = lifted[:, -size:]
                left -= multiply(W, solve(multiply_adjoint(W, left)))
        return lifted, np.zeros((len(r), 0, r.shape[2]))

    yield lift
