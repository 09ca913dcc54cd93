"""The dual norm of a residual in each tetrahedron, as a function of its fluxes. Not collective.

The rich basis is changed so that no flux sees its first functions, and the others are dual to the
fluxes. Then one Cholesky factor gives a cell's best flux, and the norm that any other leaves.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from eigcluster._discretizations.blocks import invert_lower, multiply
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.fluxes import reference_traces
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.matrix_free import CellOperator
from eigcluster._domains.simplices import determinants
from eigcluster._parallel.memory import chunks
from eigcluster._problems.parts import raviart_thomas


class BrokenNorm:
    """For a definite form G on the rich element. Fluxes q take W q from the last coordinates.

    ``W`` is known after `whitened`. No function counts as ``softer`` than this share of a cell's
    stiffest, in case round-off would make G indefinite.
    """

    def __init__(self, level: Level, G: CellOperator, softer: float = 0) -> None:
        mesh, self.G, self.element = level.triangulation, G, raviart_thomas(3, level.degree)
        self.basis, self.traces = _splitter(self.element), reference_traces(G.element, self.element)
        self.softer = softer
        self.codes, self.signs = orientations(mesh.vertex_ids), np.sign(determinants(mesh.vertices))
        size = self.traces.shape[1] * G.values.shape[1]
        self.W = np.empty((mesh.num_cells, size, size), G.dtype)

    def whitened(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates of functionals in which the norm is Euclidean, and their best fluxes."""
        (cells, n, m), size = r.shape, self.W.shape[1]
        lifted = np.empty(r.shape, np.result_type(r, self.W))
        own, k, Q = np.empty_like(lifted[:, :size]), n - size, self.basis(self.G.element)
        for some in chunks(cells, n * n // 4):
            G = self.G.on(np.arange(cells)[some]).matrices(self.basis)
            diagonal = np.einsum("kii->ki", G)
            diagonal += self.softer * diagonal.real.max(axis=1, keepdims=True)
            L, shape = np.linalg.cholesky(G), (len(G), len(Q), n * m // len(Q))
            x = multiply(Q, r[some].reshape(shape)).reshape(len(G), n, m)
            lifted[some, :k] = y = multiply(invert_lower(L[:, :k, :k]), x[:, :k])
            best, W = x[:, k:] - multiply(L[:, k:, :k], y), invert_lower(L[:, k:, k:])
            lifted[some, k:] = multiply(W, best)
            own[some] = self.oriented(best, "from reference", some)
            self.W[some] = self.oriented(W.mT, "functionals", some).mT
        return lifted, own

    def oriented(self, block: np.ndarray, how: str, cells: Any = slice(None)) -> np.ndarray:
        """See `turned`. A mirrored cell's outer normals are the reference cell's inner ones."""
        count = self.traces.shape[1]
        by_flux = block.reshape(len(block), count, block.shape[1] * block.shape[2] // count)
        by_flux = self.signs[cells, None, None] * by_flux
        return turned(self.element, self.codes[cells], by_flux, how).reshape(block.shape)


@cache
def _splitter(fluxes: Any) -> Callable[[Any], np.ndarray]:
    @cache
    def basis(rich: Any) -> np.ndarray:
        T = reference_traces(rich, fluxes)
        return np.vstack([scipy.linalg.null_space(T.T).T, np.linalg.pinv(T)])

    return basis
