"""The flux lifting in 3D, where fluxes outnumber the eigenproblem's unknowns. All is collective.

Any fluxes give an upper bound on the residual's norm. So they are found by a few steps of descent,
from the average of each cell's own, and a cell keeps only one small matrix for that.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg

from eigcluster._discretizations.blocks import (
    combine,
    gram,
    invert_lower,
    multiply,
    pairing,
    squares,
)
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.fluxes import flux_skeleton
from eigcluster._discretizations.forms import Forms
from eigcluster._discretizations.geometry import rule, table
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.matrix_free import CellOperator, reference
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._discretizations.unknowns import factored, some_of
from eigcluster._domains.simplices import aspects, determinants
from eigcluster._parallel.collective import Exchange, agreed, anywhere, on_root, total
from eigcluster._parallel.gradients import Map, conjugate_gradients, dots
from eigcluster._parallel.interrupts import poll
from eigcluster._problems.evaluation import chunks
from eigcluster._problems.formulations import norms
from eigcluster._problems.parts import parts, raviart_thomas
from eigcluster._problems.terms import test_function, trial_function
from eigcluster._spectral.schur import orthonormalising

FEW_CELLS = 20_000  # up to which factoring the means costs less than their sharper bound saves
_STRETCHED = 20  # the aspect from which a cell's fluxes are factored
_SOFTEST = 1e-9  # a constant's energy over a slope's: any less is lost to round-off
_SETTLED = 0.02  # the gain of a step, over the squared norm, at which the descent ends
_NORMS: WeakKeyDictionary[Forms, CellForm] = WeakKeyDictionary()
_PAIRS = np.triu_indices(3)


@contextmanager
def flux_descent(level: Level) -> Iterator[Callable[..., Any]]:
    """As `flux_lifting`."""
    mesh, element = level.triangulation, raviart_thomas(3, level.degree)
    Q, grams, totals = _split_basis(level.forms.rich, element)
    G, inner = CellOperator.of(_norm(level.forms), level.data), len(Q) - len(totals)
    slopes = G.slopes[:, *_PAIRS].real
    masses = np.maximum(G.values[:, 0].real, _SOFTEST * slopes.max(axis=1, keepdims=True))
    factors, skeleton = np.hstack([slopes, masses]), flux_skeleton(level.data, level.degree)
    codes, signs = orientations(mesh.vertex_ids), np.sign(determinants(mesh.vertices))

    def oriented(block: np.ndarray, how: str, cells: Any = slice(None)) -> np.ndarray:
        return signs[cells, None, None] * turned(element, codes[cells], block, how)

    W = np.empty((mesh.num_cells, len(totals), len(totals)))

    @cache
    def fluxes() -> _Fluxes:
        W[:] *= skeleton.dofs[:, None] >= 0
        outflows = oriented(np.tile(totals[:, None], (len(W), 1, 1)), "functionals")[..., 0]
        return _Fluxes(skeleton, W, outflows, masses, aspects(mesh.vertices), stack)

    def lift(r: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
        lifted, own = np.empty_like(r), np.empty_like(r[:, inner:])
        for some in chunks(len(r), len(Q) ** 2 // 4):
            L, x = np.linalg.cholesky(np.tensordot(factors[some], grams, 1)), multiply(Q, r[some])
            lifted[some, :inner] = y = multiply(invert_lower(L[:, :inner, :inner]), x[:, :inner])
            best = x[:, inner:] - multiply(L[:, inner:, :inner], y)
            whitener = invert_lower(L[:, inner:, inner:])
            lifted[some, inner:] = multiply(whitener, best)
            own[some] = oriented(best, "from reference", some)
            if not fluxes.cache_info().currsize:
                W[some] = oriented(whitener.mT, "functionals", some).mT
        rest = level.sum(squares(lifted[:, :inner]))
        lifted[:, inner:] = fluxes().minimised(lifted[:, inner:], own, r[:, 0], rest)
        return lifted, r[:, :0]

    with ExitStack() as stack:
        yield lift


def _norm(forms: Forms) -> CellForm:
    if forms not in _NORMS:
        assert forms.pencil.operator
        u, v = trial_function(forms.rich), test_function(forms.rich)
        product = norms.broken_product(forms.pencil.operator, u, v, False)
        _NORMS[forms] = CellForm.of(product, 0, frozen=True)
    return _NORMS[forms]


@cache
def _split_basis(rich: Any, fluxes: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A rich basis whose first functions no flux sees, and whose others are dual to the fluxes.

    In it, one Cholesky factor gives a cell's best flux and the norm of any other. Returns its
    coefficients, its Gram matrices of slopes and of values, and each flux's total outflow.
    """
    at, count = rule(3, 2 * rich.embedded_superdegree), sum(fluxes.num_entity_dofs[-2])
    v, q = (table(parts(element)[0], at, 0) for element in (rich, fluxes))
    traces = ((v[[1, 2, 3, 0]].mT * at.weights) @ q[..., :count]).sum(
        axis=0
    )  # grad v . q + v div q
    Q = np.vstack([scipy.linalg.null_space(traces.T).T, np.linalg.pinv(traces)])
    (D, M), (i, j) = reference(rich), _PAIRS
    grams = (Q @ D[i].mT) @ (D[j] @ Q.T)
    grams += (i != j)[:, None, None] * grams.mT
    return Q, np.vstack([grams, [Q @ M @ Q.T]]), traces[0]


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
