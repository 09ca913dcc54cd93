"""A form on Lagrange fields, applied without its cell matrices. Not collective.

In a straight cell with constant coefficients, the slopes of a field are polynomials of one degree
less. In an orthonormal basis of those, the form is one small matrix between the slopes:

    A = D^T (slopes x I) D + values x M,

where D and the mass matrix M belong to the reference cell. Only other cells store a matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.geometry import rule, table
from eigcluster._domains.simplices import barycentric, polynomials
from eigcluster._parallel.memory import chunks
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import parts


def is_nodal(element: Any) -> bool:
    """Whether this is a continuous Lagrange element, or a vector of one."""
    return not element.is_mixed and parts(element)[0].is_lagrange and not element.discontinuous


@cache
def reference(element: Any) -> tuple[np.ndarray, np.ndarray]:
    """D (dim, polynomials, n) and M (n, n), for one component."""
    degree = element.embedded_superdegree
    at = rule(element.cell.topological_dimension(), 2 * degree)
    jets = table(parts(element)[0], at, 0)
    tested = polynomials(degree - 1, barycentric(at.points[0])).T * at.weights
    return tested @ jets[1:], (jets[0].T * at.weights) @ jets[0]


@cache
def embedding(low: Any, high: Any) -> np.ndarray:
    """The dofs in ``high`` of the basis functions of ``low``, which has a lower degree."""
    at = rule(high.cell.topological_dimension(), 2 * high.embedded_superdegree)
    u, v = (table(parts(element)[0], at, 0)[0] for element in (low, high))
    matrix = np.linalg.solve(reference(high)[1], (v.T * at.weights) @ u)
    return np.kron(matrix, np.eye(len(parts(high))))


@dataclass(frozen=True)
class CellOperator:
    """The cell matrices of a form between c components.

    ``slopes`` has the shape (cells, c dim, c dim) and ``values`` (cells, c, c). The cells ``rows``
    add the ``stored`` matrices to that.
    """

    element: Any
    slopes: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    stored: np.ndarray

    @classmethod
    def of(cls, form: CellForm, data: CellData) -> Self:
        """A form whose trial and test functions have the same element."""
        cells, dim = data.triangulation.num_cells, data.triangulation.dim
        c, size = len(parts(form.test)), form.test.dim
        jets, others = np.zeros((cells, c, 1 + dim, c, 1 + dim)), []
        for rows, tables, factors in form.pieces(data, np.arange(cells)):
            constant = len(tables.at.points) == 1 and next(iter(factors.values())).shape[1] == 1
            plain = [(a, b) for a, b in factors if constant and (a > 0) == (b > 0)]
            for a, b in plain:
                C = factors.pop((a, b))[:, 0]
                jets = jets.astype(np.result_type(jets, C), copy=False)
                jets[rows, tables.test.components[0], a, tables.trial.components[0], b] += C
            if factors:
                others.append(rows)
        kept: Any = np.unique(np.concatenate([np.zeros(0, int), *others]))
        jets[kept] = 0
        stored = form.matrices(data, kept) if len(kept) else np.zeros((0, size, size))
        slopes = jets[:, :, 1:, :, 1:].reshape(cells, c * dim, c * dim)
        return cls(form.test, slopes, jets[:, :, 0, :, 0].copy(), kept, stored)

    @property
    def dtype(self) -> np.dtype:
        """Real if the form is."""
        return np.result_type(self.slopes, self.stored)

    def plus(self, weights: np.ndarray, other: "CellOperator") -> Self:
        """This form and the other, times a weight in each cell."""
        weights, rows = weights[:, None, None], np.union1d(self.rows, other.rows)
        dtype = np.result_type(self.stored, other.stored)
        stored = np.zeros((len(rows), *self.stored.shape[1:]), dtype)
        stored[rows.searchsorted(other.rows)] = weights[other.rows] * other.stored
        stored[rows.searchsorted(self.rows)] += self.stored
        slopes, values = self.slopes + weights * other.slopes, self.values + weights * other.values
        return replace(self, slopes=slopes, values=values, rows=rows, stored=stored)

    def lowered(self, element: Any) -> Self:
        """The same form on an element of lower degree."""
        E = embedding(element, self.element)
        return replace(self, element=element, stored=E.T @ self.stored @ E)

    def on(self, cells: np.ndarray) -> Self:
        """The same form on some cells, in rising order."""
        _, rows, places = np.intersect1d(cells, self.rows, True, return_indices=True)
        slopes, values = self.slopes[cells], self.values[cells]
        return replace(self, slopes=slopes, values=values, rows=rows, stored=self.stored[places])

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        """The functionals of a block (cells, n, m)."""
        (D, M), c, m = reference(self.element), self.values.shape[1], block.shape[2]
        n, (dim, q, _), D = len(M), D.shape, D.reshape(-1, len(M))
        out = np.zeros(block.shape, np.result_type(block, self.dtype))
        for some in chunks(len(block), 8 * n * c * m):
            slopes, values = self.slopes[some, None], self.values[some, None]
            k = len(slopes)
            # With the dofs last, all cells go through one matrix product.
            X = block[some].reshape(k, n, c, m).transpose(0, 3, 2, 1).reshape(k * m * c, n)
            Y = None
            if slopes.any():
                Y = (slopes @ (X @ D.T).reshape(k, m, c * dim, q)).reshape(len(X), dim * q) @ D
            if values.any():
                Z = (X @ M).reshape(k, m, c, n)
                Z = (values * Z if c == 1 else values @ Z).reshape(X.shape)
                Y = Z if Y is None else Y + Z
            if Y is not None:
                out[some].reshape(k, n, c, m)[:] = Y.reshape(k, m, c, n).transpose(0, 3, 2, 1)
        out[self.rows] += multiply(self.stored, block[self.rows])
        return out

    def diagonal(self) -> np.ndarray:
        """That of each cell's matrix: (cells, n)."""
        (D, M), (cells, c, _) = reference(self.element), self.values.shape
        slopes = np.einsum("kiaib->kiab", self.slopes.reshape(cells, c, len(D), c, len(D)))
        own = np.tensordot(slopes, np.einsum("aqn,bqn->abn", D, D), 2)
        own += np.linalg.diagonal(self.values)[..., None] * M.diagonal()
        own = own.real.mT.reshape(cells, self.element.dim)
        own[self.rows] += np.linalg.diagonal(self.stored).real
        return own

    def matrices(self, basis: Callable[[Any], np.ndarray] | None = None) -> np.ndarray:
        """All of them, (cells, n, n); or those of the functions in the rows of basis(element)."""
        (cells, c, _), grams = self.values.shape, _grams(self.element, basis)
        dim = self.slopes.shape[1] // c
        slopes = self.slopes.reshape(cells, c, dim, c, dim).transpose(0, 1, 3, 2, 4)
        factors = np.concatenate([slopes.reshape(cells, c, c, dim**2), self.values[..., None]], 3)
        A = np.tensordot(factors.astype(self.dtype), grams, 1)
        A = A.transpose(0, 3, 1, 4, 2).reshape(cells, *self.stored.shape[1:])
        if len(self.rows):
            Q = basis and np.kron(basis(self.element), np.eye(c))
            A[self.rows] += self.stored if Q is None else Q @ self.stored @ Q.T
        return A


@lru_cache(8)
def _grams(element: Any, basis: Callable[[Any], np.ndarray] | None) -> np.ndarray:
    """The reference cell's matrices between any two slopes, and last between the values."""
    D, M = reference(element)
    grams = np.vstack([*(D[:, None].mT @ D), [M]])
    return basis(element) @ grams @ basis(element).T if basis else grams
