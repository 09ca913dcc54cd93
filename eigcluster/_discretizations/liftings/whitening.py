"""Coordinates in which the broken dual norm of a triangle or an interval is Euclidean.

Up to a factor, a cell's product is known by the shape of its metric and the weight of its mass.
Cells in which those nearly agree are of one *kind*, and share a factorisation. Not collective.
"""

from copy import copy
from typing import Self

import numpy as np

from eigcluster._discretizations.blocks import multiply_by_kind, whitener
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.geometry import rule, table
from eigcluster._parallel.memory import chunks
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import parts

_STEP = 0.1  # between the kinds' logarithms. No function's squared norm is off by more than that.
_STIFFNESS = 10.0  # about the least of a function with no mean, over its mass, for a unit metric


class Whitening:
    """The matrices W with W G W^T = I in some cells, for a frozen product G of Legendre functions.

    Those are orthonormal and the first is constant, so its row of G has the mass alone.
    ``stretch`` is about the largest length over width of the cells, as the product measures them.
    """

    def __init__(self, norm: CellForm, data: CellData, cells: np.ndarray) -> None:
        factors, n = norm.factors(data, cells).real, norm.test.dim
        mass, metric = factors[:, 0, 0], factors[:, 1:, 1:]
        size = np.linalg.det(metric) ** (1 / metric.shape[1])
        shapes, masses, self._kind = _kinds(metric / size[:, None, None], mass / size)
        self.stretch = np.linalg.trace(shapes).max(initial=0)
        self._scales = np.where(np.arange(n) == 0, mass[:, None], size[:, None])[..., None] ** -0.5
        at = rule(metric.shape[1], norm.degree)
        slopes = table(parts(norm.test)[0], at, 0)[1:]
        stiffness = (slopes.mT * at.weights)[:, None] @ slopes
        self._W = np.empty((len(shapes), n, n))
        for some in chunks(len(shapes), n * n // 4):
            G = np.tensordot(shapes[some], stiffness, 2)
            np.einsum("kii->ki", G)[:] += masses[some, None]
            G[:, 0] = G[:, :, 0] = np.arange(n) == 0
            self._W[some] = whitener(G)

    def after(self, matrix: np.ndarray) -> Self:
        """The products W T, for one matrix T in all cells."""
        product = copy(self)
        product._W = self._W @ matrix
        return product

    def times(self, block: np.ndarray) -> np.ndarray:
        """W block."""
        out = multiply_by_kind(self._W, self._kind, block)
        out *= self._scales
        return out

    def transposed_times(self, block: np.ndarray) -> np.ndarray:
        """W^T block."""
        return multiply_by_kind(self._W.mT, self._kind, self._scales * block)

    def grams(self) -> np.ndarray:
        """W^T W. All rows but the first have one scale."""
        first, others = self._W[self._kind, :1] * self._scales[:, :1], self._W[:, 1:]
        out = (others.mT @ others)[self._kind]
        out *= self._scales[:, 1:2] ** 2
        out += first.mT * first
        return out


def _kinds(shapes: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, ...]:
    """The middle shape and mass of each kind, and each cell's kind. The shapes have determinant 1.

    A triangle's shape is a point x + i y of the hyperbolic half plane, with a grid of even steps.
    """
    dim = shapes.shape[1]
    y = np.exp(_STEP * _nearest(-np.log(shapes[:, 0, 0]) / _STEP))
    x = _STEP * y * _nearest(shapes[:, 1:, 0].sum(axis=1) / shapes[:, 0, 0] / (_STEP * y))
    softest = _STIFFNESS * y / (1 + x**2 + y**2)
    masses = softest * np.expm1(_STEP * _nearest(np.log1p(masses / softest) / _STEP))
    found, kind = np.unique(np.c_[x, y, masses], axis=0, return_inverse=True)
    x, y, masses = found.T
    middles = np.array([[np.ones(len(x)), x], [x, x**2 + y**2]]) / y
    return middles.transpose(2, 0, 1)[:, :dim, :dim], masses, kind


def _nearest(steps: np.ndarray) -> np.ndarray:
    """A regular cell's numbers can be halves, which round-off must not send both ways."""
    return np.rint(steps + 1e-3) + 0.0
