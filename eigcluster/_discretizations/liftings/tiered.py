"""The dual norm of a residual in each triangle or interval, by its fluxes. Not collective."""

from collections.abc import Callable

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.fluxes import reference_traces
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.whitening import Whitening
from eigcluster._problems.parts import raviart_thomas

Solve = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from loads and residuals to fluxes


class TieredNorm:
    """T is the trace form, and W a `Whitening`. A lower degree has both bases' leading parts."""

    def __init__(self, level: Level) -> None:
        mesh, sides = level.triangulation, level.triangulation.dim + 1
        self.traces = reference_traces(level.forms.rich, raviart_thomas(mesh.dim, level.degree))
        self._shape, self._tiers = (mesh.num_cells, self.traces.shape[1]), []
        for tier in level.tiers:
            cells, m = np.arange(mesh.num_cells)[tier.cells], tier.forms.rich.dim
            is_used = np.tile(np.arange(self._shape[1] // sides) < tier.forms.degree, sides)
            W = Whitening(tier.forms.broken_product, level.data, cells)
            self._tiers.append((tier.cells, T := self.traces[:m] * is_used, W, W.after(T)))
        self.stretch = max(W.stretch for _, _, W, _ in self._tiers)

    def grams(self) -> np.ndarray:
        """The cells' products between their fluxes."""
        grams = np.empty((*self._shape, self._shape[1]))
        for cells, _, _, WT in self._tiers:
            grams[cells] = WT.grams()
        return grams

    def own_fluxes(self, r: np.ndarray) -> np.ndarray:
        """Each cell's, which for an exact solution are the true ones."""
        own = np.empty((*self._shape, r.shape[2]), r.dtype)
        for cells, T, _, _ in self._tiers:
            own[cells] = multiply(np.linalg.pinv(T), r[cells, : len(T)])
        return own

    def lifted(self, r: np.ndarray, solve: Solve) -> np.ndarray:
        """W (r - T q), for the fluxes q that ``solve`` gives."""
        residual, loads = np.zeros_like(r), np.empty((*self._shape, r.shape[2]), r.dtype)
        for cells, T, W, WT in self._tiers:
            residual[cells, : len(T)] = own = W.times(r[cells, : len(T)])
            loads[cells] = WT.transposed_times(own)
        fluxes = solve(loads, residual)
        residual = residual.astype(np.result_type(residual, fluxes), copy=False)
        for cells, T, _, WT in self._tiers:
            residual[cells, : len(T)] -= WT.times(fluxes[cells])
        return residual
