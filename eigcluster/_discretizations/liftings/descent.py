"""The flux lifting in 3D, where fluxes outnumber the eigenproblem's unknowns. All is collective.

Any fluxes give an upper bound on the residual's norm. So they are found by a few steps of descent,
from the average of each cell's own, and a cell keeps only one small matrix for that.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import (
    combine,
    gram,
    multiply,
    pairing,
    squares,
)
from eigcluster._discretizations.fluxes import flux_skeleton
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.broken import BrokenNorm
from eigcluster._discretizations.matrix_free import CellOperator
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.unknowns import factored, some_of
from eigcluster._domains.simplices import aspects
from eigcluster._parallel.collective import Exchange, agreed, anywhere, on_root, total
from eigcluster._parallel.gradients import Map, conjugate_gradients, dots
from eigcluster._parallel.interrupts import poll
from eigcluster._spectral.schur import orthonormalising

FEW_CELLS = 20_000  # up to which factoring the means costs less than their sharper bound saves
_STRETCHED = 20  # the aspect from which a cell's fluxes are factored
_SOFTEST = 1e-9  # a constant's energy over a slope's: any less is lost to round-off
_SETTLED = 0.02  # the gain of a step, over the squared norm, at which the descent ends


@contextmanager
def flux_descent(level: Level) -> Iterator[Callable[..., Any]]:
    """As `flux_lifting`."""
    G, skeleton = (
        CellOperator.of(level.forms.broken_product, level.data),
        flux_skeleton(level.data, level.degree),
    )
    masses = np.maximum(G.values.real, _SOFTEST * G.slopes.real.max(axis=(1, 2), keepdims=True))
    norm = BrokenNorm(level, replace(G, slopes=G.slopes.real, values=masses))

    @cache
    def fluxes() -> _Fluxes:
        totals = np.tile(norm.traces[0, :, None], (len(masses), 1, 1))  # the constant is the first
        outflows, stretch = (
            norm.oriented(totals, "functionals"),
            aspects(level.triangulation.vertices),
        )
        return _Fluxes(skeleton, norm.W, outflows[..., 0], masses[:, 0], stretch, stack)

    def lift(r: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
        lifted, own = norm.whitened(r)
        norm.W *= skeleton.dofs[:, None] >= 0
        inner, outer = np.hsplit(lifted, [-own.shape[1]])
        outer[:] = fluxes().minimised(outer, own, r[:, 0], level.sum(squares(inner)))
        return lifted, r[:, :0]

    with ExitStack() as stack:
        yield lift


class _Fluxes:
    """Minimises |c - W q| over the fluxes q. Each facet's first is its mean.

    A cell's net outflow is far stiffer than all else, and so are all fluxes of a stretched cell.
    Those are solved for exactly, if the mesh is small or has such cells. Otherwise the means are
    balanced once, and then stay.
    """

    def __init__(
        self,
        skeleton: Skeleton,
        W: np.ndarray,
        outflows: np.ndarray,
        masses: np.ndarray,
        aspect: np.ndarray,
        stack: ExitStack,
    ) -> None:
        self.comm, self.skeleton, self.W, self.masses = skeleton.comm, skeleton, W, masses
        self.each = each = W.shape[1] // 4
        facets = skeleton.dofs[:, ::each] // each
        self.facets = Exchange(self.comm, skeleton.starts // each, facets)
        self.phases = None if skeleton.phases is None else skeleton.phases[:, ::each]
        self.outflows = outflows[:, ::each] * (facets >= 0)
        # The stiffness of each mean, apart from that of the outflow.
        own = abs(squares(W[..., ::each]) - self.outflows**2 / masses)
        self.stiffness = self._summed(own) + (facets < 0)
        self.shares = own / self.stiffness
        higher = W.reshape(*W.shape[:2], 4, each).swapaxes(1, 2)[..., 1:]
        blocks = self.facets.scatter_add(higher.mT @ higher)
        self.inverses = np.linalg.inv(blocks)

        self.project: Map | None = None
        if anywhere(self.comm, aspect > 2 * _STRETCHED) or total(self.comm, len(W)) <= FEW_CELLS:
            thin = self._summed(np.tile(1.0 * (aspect > _STRETCHED)[:, None], 4)) > 0
            kept = thin.repeat(each, axis=1) | (np.arange(4 * each) % each == 0)
            self.project = stack.enter_context(self._projection(kept))

    def minimised(
        self, c: np.ndarray, own: np.ndarray, imbalance: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        """c - W q, from each cell's ``own`` best flux and the ``imbalance`` that q must carry away.

        ``rest`` is what no flux changes of the squared norms.
        """
        comm, W, shape = self.comm, self.W, (len(c), 4, self.each, c.shape[2])
        # Averaging is exact for the true eigenfunction.
        q = self._assembled(self.shares[..., None, None] * own.reshape(shape))
        left, project = c - multiply(W, q.reshape(c.shape)), self.project or (lambda x: x)
        if self.project is None:
            means = self._balancing(imbalance - self._outflow(q[:, :, 0]), rest)
            left -= multiply(W[..., :: self.each], means)
        left = project(left)
        direction, sizes = left[..., :0], rest + total(comm, squares(left).sum(axis=0))
        for _ in range(30):
            poll(comm)
            q = multiply(W.mT, left).reshape(shape)
            q[:, :, 0], q[:, :, 1:] = 0, self._assembled(q[:, :, 1:], self.inverses)
            step = self._without(project(multiply(W, q.reshape(c.shape))), direction)
            direction = combine(step, on_root(comm, partial(orthonormalising, gram(comm, step))))
            left, before = self._without(left, direction), sizes
            sizes = rest + total(comm, squares(left).sum(axis=0))
            if agreed(comm, (sizes >= (1 - _SETTLED) * before).all()):
                break
        return left

    def _balancing(self, imbalance: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """The least means that carry it away: the gradient of a potential on the cells.

        A Galerkin residual's imbalance is orthogonal to the hat functions, so few steps do.
        """
        conductances = self.outflows / self.stiffness
        diagonal = self.masses + (self.outflows * conductances).sum(axis=1, keepdims=True)

        def means(y: np.ndarray) -> np.ndarray:
            return self._assembled(conductances[..., None] * y[:, None])

        def laplacian(y: np.ndarray) -> np.ndarray:
            return self.masses * y + self._outflow(means(y))

        steps = conjugate_gradients(self.comm, laplacian, lambda x: x / diagonal, imbalance)
        for step in islice(steps, 1000):
            size = rest + dots(self.comm, step.x, imbalance)
            left = dots(self.comm, step.r, step.r / self.masses)
            if agreed(self.comm, (left <= _SETTLED * size).all()):
                break
        return means(step.x)

    @contextmanager
    def _projection(self, kept: np.ndarray) -> Iterator[Map]:
        """The map that minimises over some of the fluxes."""
        some = np.flatnonzero(total(self.comm, kept.sum(axis=0)))
        T = self.W if len(some) == kept.shape[1] else self.W[..., some]
        system = some_of(self.skeleton, some, kept), np.arange(len(some)), len(some)
        real = self.phases is None or np.isrealobj(self.phases)
        with factored(*system, lambda k: T[k].mT @ T[k], real, "eigcluster_flux_") as solve:
            yield lambda x: x - multiply(T, solve(multiply(T.mT, x)))

    def _outflow(self, means: np.ndarray) -> np.ndarray:
        return (self.outflows[:, None] @ means)[:, 0]

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return self.facets.gather(self.facets.scatter_add(values))

    def _assembled(self, values: np.ndarray, matrices: np.ndarray | None = None) -> np.ndarray:
        """The sum of a facet's two cells, times any of its ``matrices``, in both again."""
        if self.phases is not None:
            phases = np.expand_dims(self.phases, tuple(range(2, values.ndim)))
            values = phases.conj() * values
        sums = self.facets.scatter_add(values)
        sums = self.facets.gather(sums if matrices is None else multiply(matrices, sums))
        return sums if self.phases is None else phases * sums

    def _without(self, block: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return block - combine(basis, pairing(self.comm, basis.conj(), block))
