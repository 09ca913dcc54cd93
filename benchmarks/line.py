"""Sturm-Liouville problems on an interval, by spectral elements in NumPy, for reference values.

Source: Galerkin's method with integrated Legendre polynomials, as in Schwab, p- and hp-Finite
Element Methods (1998). Nothing here uses eigcluster.
"""

from dataclasses import dataclass
from functools import cache
from itertools import count as naturals

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.linalg import eigh

DEGREE = 16
ACCURACY = 1e-12  # relative, on the families' meshes; the tests compare with a higher degree


@cache
def shapes(degree):
    """Gauss points and weights on (-1, 1), and there the values and slopes of hats and bubbles."""
    t, weights = leggauss(degree + 6)
    P, k = legvander(t, degree), np.arange(2, degree + 1)
    values = np.c_[(1 - t) / 2, (1 + t) / 2, (P[:, k] - P[:, k - 2]) / (2 * k - 1)]
    return t, weights, values, np.c_[-P[:, 0] / 2, P[:, 0] / 2, P[:, k - 1]]


@dataclass(frozen=True)
class Line:
    """A quadrature rule, and a basis at its points. The two ends have the first and last dof."""

    x: np.ndarray
    dx: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    @classmethod
    def on(cls, breaks, degrees=None):
        degrees = np.broadcast_to(DEGREE if degrees is None else degrees, len(breaks) - 1)
        cells, first = [], 0
        for left, half, degree in zip(breaks, np.diff(breaks) / 2, degrees, strict=False):
            t, weights, u, du = shapes(int(degree))
            dofs = first + np.r_[0, degree, 1:degree]
            values, slopes = np.zeros((2, len(t), degrees.sum() + 1))
            values[:, dofs], slopes[:, dofs] = u, du / half
            cells.append((left + half * (1 + t), half * weights, values, slopes))
            first += degree
        return cls(*map(np.concatenate, zip(*cells, strict=True)))

    def spectrum(self, bottom, p=1, q=0, w=1, ends=(None, None), count=25):
        """The lowest eigenvalues of -(p u')' + q u = lambda w u, which all exceed ``bottom``.

        The coefficients are given at ``x``. An end has u = 0 for None, and p du/dn + alpha u = 0
        for a number alpha.
        """
        size = self.values.shape[1]
        tips = np.eye(size)[[0, -1]]
        free = slice(int(ends[0] is None), size - (ends[1] is None))
        a = [(p * self.dx, self.slopes), (q * self.dx, self.values)]
        a.append((np.array([alpha or 0 for alpha in ends]), tips))
        a = [(factor, basis[:, free]) for factor, basis in a]
        return ritz(a, [(w * self.dx, self.values[:, free])], bottom, count)


def ritz(a, b, bottom, count):
    """The lowest eigenvalues of two forms, each a list of terms sum(factor * (basis @ u)^2).

    The inverted pencil gives the vectors, and their Rayleigh quotients, summed term by term, the
    values. So small cells and high contrast cost no digits.
    """
    A, B = (sum(basis.T * factor @ basis for factor, basis in form) for form in (a, b))
    wanted = [max(len(A) - count, 0), len(A) - 1]
    vectors = eigh(B, A - bottom * B, subset_by_index=wanted)[1]
    top, mass = (sum(factor @ (basis @ vectors) ** 2 for factor, basis in form) for form in (a, b))
    return np.sort(top / mass)


def graded(first, end, widest=np.inf):
    """Breaks from 0 to ``end``, for cells that grow by half from ``first`` up to ``widest``."""
    breaks = [0.0]
    while breaks[-1] + 1.3 * (step := min(max(first, breaks[-1] / 2), widest)) < end:
        breaks.append(breaks[-1] + step)
    return np.array([*breaks, end])


def gather(branch, count=25, top=np.inf):
    """The lowest values of branch(0), branch(1), ..., whose minima must rise.

    All that are under ``top`` are there, up to ``count``.
    """
    found = np.zeros(0)
    for order in naturals():
        values = branch(order)
        found = np.sort(np.r_[found, values])[:count]
        if values.min() > top or (len(found) == count and values.min() > found[-1]):
            return found
