"""Nearly the best fluxes on the edges of triangles, with only their means factored. Collective.

At a high degree, a few steps of conjugate gradients cost less than a factorisation. An edge's
higher moments are preconditioned by their own block, which will do unless cells are stretched.
"""

from itertools import islice

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._parallel.collective import Exchange, agreed
from eigcluster._parallel.gradients import conjugate_gradients, dots
from eigcluster._parallel.poles import PoleSystems

_SETTLED = 0.005  # the gain of a step, over the squared norm, at which the iteration ends
_MOST_STEPS = 50  # Any fluxes give an upper bound, and ten steps are usual.


class EdgeFluxes:
    """The unknowns of a `flux_skeleton` up to the edges' ``degrees``, with the cells' ``grams``.

    Loads and fluxes are arrays (cells, 3 * moments, m). The caller factors the ``means``.
    """

    def __init__(self, skeleton: Skeleton, degrees: np.ndarray, grams: np.ndarray) -> None:
        self._comm, self._grams, moments = skeleton.comm, grams, grams.shape[1] // 3
        starts, edges = skeleton.starts // moments, skeleton.dofs[:, ::moments] // moments
        self._edges = Exchange(self._comm, starts, edges)
        self.means = PoleSystems(self._comm, starts, edges, 1, quiet=True)
        self._cells = self._edges.scatter_add(np.ones(edges.shape))[:, None].clip(1)
        used = (np.arange(moments) < degrees[..., None]) & (edges >= 0)[..., None]
        self._used = (self._edges.scatter_add(1.0 * used) > 0)[..., None]
        own = np.einsum("ceiej->ceij", grams.reshape(len(grams), 3, moments, 3, moments))
        blocks, free = self._edges.scatter_add(own[..., 1:, 1:]), self._used[:, 1:]
        self._inverses = free * np.linalg.inv(np.where(free & free.mT, blocks, np.eye(moments - 1)))
        stiffness = own[..., 1, 1].real
        sums = self._edges.gather(self._edges.scatter_add(stiffness))
        self._shares = (stiffness / (sums + (sums == 0))).repeat(moments, axis=1)[..., None]

    def averaged(self, own: np.ndarray) -> np.ndarray:
        """One flux for each edge from its two cells' own, nearer to that of the stiffer cell."""
        return self._in_cells(self._summed(self._shares * own))

    def solve(self, loads: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The fluxes that nearly minimise the squared norms, which without them are ``sizes``.

        All columns take the same steps, so that what cancels between them still does.
        """
        scales = np.sqrt(sizes) + 1e-300
        shape = (b := self._summed(loads / scales)).shape

        def product(x: np.ndarray) -> np.ndarray:
            images = multiply(self._grams, self._in_cells(x.reshape(shape)))
            return self._summed(images).reshape(-1, 1)

        def preconditioned(x: np.ndarray) -> np.ndarray:
            means, higher = np.split(x.reshape(shape), [1], axis=1)
            solved = self.means.solve([self._edges.gather(means[:, 0] / self._cells)])[0]
            means = self._edges.scatter_add(solved) / self._cells
            return np.hstack([means[:, None], multiply(self._inverses, higher)]).reshape(-1, 1)

        b, left = b.reshape(-1, 1), float(len(sizes))
        for step in islice(
            conjugate_gradients(self._comm, product, preconditioned, b), _MOST_STEPS
        ):
            before, left = left, len(sizes) - dots(self._comm, step.x, b)[0]
            if agreed(self._comm, before - left <= _SETTLED * abs(left)):
                break
        return scales * self._in_cells(step.x.reshape(shape))

    def _summed(self, loads: np.ndarray) -> np.ndarray:
        by_edge = loads.reshape(len(loads), 3, self._used.shape[1], loads.shape[2])
        return self._used * self._edges.scatter_add(by_edge)

    def _in_cells(self, fluxes: np.ndarray) -> np.ndarray:
        return self._edges.gather(fluxes).reshape(*self._grams.shape[:2], fluxes.shape[2])
