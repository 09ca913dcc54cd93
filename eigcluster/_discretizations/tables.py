"""Sums over a rule's points, of two reference bases with some cells' factors. Not collective."""

from functools import cache, lru_cache

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.geometry import Rule, table
from eigcluster._domains.simplices import barycentric, polynomials
from eigcluster._problems.parts import Part

Factors = dict[tuple[int, int], np.ndarray]  # by the test and the trial jet, shape (cells, points)
Pairs = tuple[tuple[int, int], ...]

_FEW = 16  # columns
_NOISE = 1e-13  # a curved cell's factors are known no better
_LONGEST = {2: 8, 3: 4}  # the degree of a series: that in most curved triangles is 5 to 7
_SPARED = 0.6  # a series' terms over the rule's points, up to which it is the cheaper way


class Tables:
    """The reference bases of two parts, on one place of a rule."""

    def __init__(self, test: Part, trial: Part, at: Rule, place: int, columns: int | None) -> None:
        self.test, self.trial, self.at = test, trial, at
        self._test = (at.weights[:, None] * table(test, at, place)).mT
        self._trial = np.ascontiguousarray(table(trial, at, place)[..., :columns])
        self._references: dict[Pairs, np.ndarray] = {}

    def combine(self, factors: Factors, block: np.ndarray | None) -> np.ndarray:
        """The matrices of constant factors, or their products with a block."""
        if (pairs := tuple(factors)) not in self._references:
            self._references[pairs] = np.array([self._test[a] @ self._trial[b] for a, b in pairs])
        C, references = np.hstack([*factors.values()]), self._references[pairs]
        if block is not None and len(pairs) == 1:
            sums = multiply(references[0], block).astype(np.result_type(C, block), copy=False)
            return np.multiply(sums, C[..., None], out=sums)
        if block is None or block.shape[2] * len(pairs) > _FEW:
            A = _weighted(C, references)
            return A if block is None else multiply(A, block)
        # For a few columns, the matrices cost more than their products.
        weighted = C.T[:, None, None] * block.transpose(1, 2, 0)
        sums = multiply(np.hstack([*references]), weighted.reshape(references[:, 0].size, -1))
        return sums.reshape(len(sums), *weighted.shape[2:]).transpose(2, 0, 1)

    def integrate(self, factors: Factors, block: np.ndarray | None) -> np.ndarray:
        """The same for factors that vary."""
        # With the points first, all cells go through one matrix product. NumPy is slow on a short
        # last axis, so that is the cells' if there are few columns.
        order = (1, 2, 0) if block is not None and block.shape[2] < _FEW else (1, 0, 2)
        trial = {b: self._trial[b][:, None] for _, b in factors}
        if block is not None:
            columns = block.transpose(order)
            shape = len(self.at.weights), *columns.shape[1:]
            columns = columns.reshape(len(columns), -1)
            trial = {b: multiply(self._trial[b], columns).reshape(shape) for b in trial}
        sums: dict[int, np.ndarray] = {}
        for (a, b), C in factors.items():
            weights = C[..., None].transpose(order).astype(np.result_type(C, trial[b]), order="C")
            term = np.multiply(weights, trial[b], order="C")
            sums[a] = np.add(term, sums[a], out=term) if a in sums else term
        first, *others = (multiply(self._test[a], x.reshape(len(x), -1)) for a, x in sums.items())
        return sum(others, first).reshape(len(first), *term.shape[1:]).transpose(np.argsort(order))

    def diagonals(self, factors: Factors) -> np.ndarray:
        """Those of the matrices, if the two parts are one."""
        products = (self._test[a].T * self._trial[b] for a, b in factors)
        pairs = zip(factors.values(), products, strict=True)
        return np.sum([C @ P if C.shape[1] > 1 else C * P.sum(axis=0) for C, P in pairs], axis=0)

    def expanded(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """The cells whose factors are short polynomial series, and their matrices.

        A series takes one product with stored matrices, where the points take several passes.
        """
        basis, (a, b) = _series(self.at), np.transpose([*factors])
        values = np.stack([*factors.values()], axis=2)
        sizes = np.linalg.norm(values, axis=1)
        # A cross term is measured against its neighbours on the diagonal.
        rows, columns = ((sizes[:, None] * (i[:, None] == i)).max(axis=2) for i in (a, b))
        allowed, terms = _NOISE * np.sqrt(rows * columns), multiply(basis.T, values)
        smooth = (np.linalg.norm(values - multiply(basis, terms), axis=1) <= allowed).all(axis=1)
        if not smooth.any():
            return smooth, np.zeros((0, self._test.shape[1], self._trial.shape[2]))
        terms, allowed = terms[smooth], allowed[smooth, None]
        pairs: list[Pairs] = [(pair,) for pair in factors]
        count = np.flatnonzero((abs(terms) > allowed).any(axis=(0, 2))).max(initial=0) + 1
        if (1, 2) in factors and (2, 1) in factors:  # Mostly these are equal, and share a matrix.
            i, j = pairs.index(((1, 2),)), pairs.index(((2, 1),))
            if (abs(terms[..., i] - terms[..., j]) <= allowed[..., i]).all():
                terms, pairs[i] = np.delete(terms, j, axis=2), ((1, 2), (2, 1))
                del pairs[j]
        return smooth, _weighted(
            terms[:, :count], _series_matrices(self, tuple(pairs)).first(count)
        )


tables = lru_cache(128)(Tables)


def _weighted(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """For each cell, the sum of some real matrices with its own weights."""
    A = np.tensordot(weights.real, matrices, weights.ndim - 1)
    return A + 1j * _weighted(weights.imag, matrices) if np.iscomplexobj(weights) else A


@cache
def _series(at: Rule) -> np.ndarray:
    """Polynomials of rising degree, as orthonormal columns of values at the points."""
    count = int(_SPARED * len(at.weights))
    return np.linalg.qr(
        polynomials(_LONGEST[at.points.shape[2]], barycentric(at.points[0]))[:, :count]
    ).Q


class _SeriesMatrices:
    """Those of each polynomial as the factor of some sums of pairs, made when first needed."""

    def __init__(self, own: Tables, sums: tuple[Pairs, ...]) -> None:
        self._own, self._sums, n = own, sums, own._test.shape[1]
        self._room, self._count = np.empty((_series(own.at).shape[1], len(sums), n, n)), 0

    def first(self, count: int) -> np.ndarray:
        """So many: (polynomials, sums, n, n)."""
        if count > self._count:
            own, new = self._own, slice(self._count, count)
            basis = _series(own.at).T[new, None]
            for k, pairs in enumerate(self._sums):
                self._room[new, k] = sum((own._test[a] * basis) @ own._trial[b] for a, b in pairs)
            self._count = count
        return self._room[:count]


_series_matrices = lru_cache(8)(_SeriesMatrices)
forget_series = _series_matrices.cache_clear  # At a high degree they take tens of megabytes.
