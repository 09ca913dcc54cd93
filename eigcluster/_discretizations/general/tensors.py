"""Cell matrices on any element, from the matrices C between jets. Nothing here is collective.

    A[cell] = sum over q of  w[q] |det J| (M test[q])^T C (M trial[q]),

where M takes the jets of the reference basis to those in the cell, by the element's Piola map.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.elements import orientations, tabulate, turned
from eigcluster._domains.simplices import CELL_TYPES, quadrature, reference_normals
from eigcluster._problems.evaluation import CellData, CellExpression, chunks
from eigcluster._problems.general.medium import sobolev_factors
from eigcluster._problems.general.terms import Term
from eigcluster._problems.parts import parts, size


@dataclass(frozen=True)
class SobolevTerm:
    """The element's own product, with weights (cells, parts) on its ``values`` and ``slopes``."""

    element: Any
    values: np.ndarray
    slopes: np.ndarray
    side = None

    def holds(self, data: CellData, cells: np.ndarray, place: int) -> np.ndarray:
        """As for `Term`."""
        return np.ones(len(cells), bool)

    def __call__(self, data: CellData, cells: np.ndarray, *_: Any) -> np.ndarray:
        shape = size(self.element), data.triangulation.dim
        factors = zip(*(sobolev_factors(p, *shape) for p in parts(self.element)), strict=True)
        grams = np.array([D.T @ D for kind in factors for D in kind])
        return np.tensordot(np.c_[self.values[cells], self.slopes[cells]], grams, 1)[:, None]


Terms = Sequence[Term | SobolevTerm]


class Rule:
    """A quadrature in the cells or on each of their facets."""

    def __init__(self, dim: int, degree: int, on_facets: bool) -> None:
        self.points, self.weights = quadrature(dim, degree, on_facets)
        self.on_facets = on_facets
        # On a straight mesh UFL would drop the Jacobian's gradient before it knows the real one.
        curved = ufl.Mesh(basix.ufl.element("P", CELL_TYPES[dim], 2, shape=(dim,)), ufl_id=10**9)
        J = ufl.Jacobian(curved)
        entries = [T[i] for T in (J, ufl.grad(J)) for i in np.ndindex(T.ufl_shape)]
        self._jacobians = CellExpression(entries, np.concatenate(self.points))

    def table(self, element: Any, place: int) -> np.ndarray:
        """The jets of the reference basis, shape (points, jets, dofs)."""
        return tabulate(element, self.points[place]).reshape(len(self.weights), -1, element.dim)

    def geometry(
        self, element: Any, data: CellData, cells: np.ndarray, place: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """M, and the measure's density; on straight cells at one point only."""
        dim, values = data.triangulation.dim, self._jacobians(data, cells)
        if values.shape[1] > 1:
            values = np.split(values, len(self.points), axis=1)[place]
        shape = values.shape[:2]
        J = values[..., : dim**2].reshape(*shape, 1, dim, dim)
        dJ = np.moveaxis(values[..., dim**2 :].reshape(*shape, dim, dim, dim), 4, 2)
        K, det = np.linalg.inv(J), np.linalg.det(J)[..., None, None]
        M = np.zeros((*shape, size(element), 1 + dim, size(element), 1 + dim))
        for part in parts(element):
            if part.is_lagrange:
                F, dF = np.ones((*shape, 1, 1, 1)), np.zeros((*shape, dim, 1, 1))
            elif part.element.map_type == basix.MapType.covariantPiola:
                F, dF = K.mT, -(K @ dJ @ K).mT
            else:
                F, dF = J / det, (dJ - J * (K.mT * dJ).sum(axis=(3, 4), keepdims=True)) / det
            own = slice(part.components[0], part.components[-1] + 1)
            M[:, :, own, :, own, 0] = np.concatenate([F, dF], axis=2).swapaxes(2, 3)
            M[:, :, own, 1:, own, 1:] = np.einsum("kqoij,kqoba->kqiajb", F, K)
        density = abs(det[:, :, 0, 0, 0])
        if self.on_facets:  # Nanson's formula
            density = density * np.linalg.norm(reference_normals(dim)[place] @ K[:, :, 0], axis=2)
        jets = size(element) * (1 + dim)
        return M.reshape(*shape, jets, jets), density


rule = cache(Rule)


class Tensors:
    """Tabulates forms between two elements of one kind, with a quadrature of this ``degree``."""

    def __init__(self, trial: Any, test: Any, degree: int) -> None:
        self.trial, self.test, self.degree = trial, test, degree
        self._tables = cache(self._tabulate)
        self._reference: Callable[..., np.ndarray] = lru_cache(32)(self._integrate_reference)

    def _rule(self, on_facets: bool) -> Rule:
        return rule(self.trial.cell.topological_dimension(), self.degree, on_facets)

    def _tabulate(self, on_facets: bool, place: int) -> tuple[np.ndarray, np.ndarray]:
        rule = self._rule(on_facets)
        test, trial = (rule.table(element, place) for element in (self.test, self.trial))
        return rule.weights[:, None, None] * test, trial

    def _integrate_reference(self, on_facets: bool, place: int, pairs: tuple[Any, ...]) -> Any:
        test, trial = self._tables(on_facets, place)
        return np.array([(test[:, a].T @ trial[:, b]).ravel() for a, b in pairs])

    def is_exact(self, terms: Sequence[Term], data: CellData) -> bool:
        """Whether the integrands are polynomials: constant coefficients on straight cells."""
        return all(t.kernel(self._rule(t.side is not None).points).is_constant(data) for t in terms)

    def matrices(self, terms: Terms, data: CellData, cells: slice = slice(None)) -> np.ndarray:
        """The oriented cell matrices, real if they can be: (cells, test dofs, trial dofs)."""
        mesh = data.triangulation
        codes = orientations(mesh.vertex_ids[cells])
        A = self._sum(terms, data, np.arange(mesh.num_cells)[cells], None)
        A = turned(self.trial, codes, A.mT, "functionals").mT
        return np.ascontiguousarray(turned(self.test, codes, A, "functionals"))

    def apply(self, terms: Terms, data: CellData, block: np.ndarray) -> np.ndarray:
        """``matrices(terms, data) @ block``, without keeping the matrices."""
        codes = orientations(data.triangulation.vertex_ids)
        block = turned(self.trial, codes, block, "to reference")
        functionals = self._sum(terms, data, np.arange(len(block)), block)
        return turned(self.test, codes, functionals, "functionals")

    def _sum(
        self, terms: Terms, data: CellData, cells: np.ndarray, block: np.ndarray | None
    ) -> np.ndarray:
        width = self.trial.dim if block is None else block.shape[2]
        out = np.zeros((len(cells), self.test.dim, width), float if block is None else block.dtype)
        for term in terms:
            on_facets = term.side is not None
            rule = self._rule(on_facets)
            for place in range(len(rule.points)):
                rows = np.flatnonzero(term.holds(data, cells, place))
                for chunk in chunks(len(rows), len(rule.weights) * self.test.dim // 2):
                    if not len(here := rows[chunk]):
                        continue
                    M, density = rule.geometry(self.trial, data, cells[here], place)
                    C = M.mT @ term(data, cells[here], rule.points, place) @ M
                    X = None if block is None else block[here]
                    values = self._integrate(density[..., None, None] * C, on_facets, place, X)
                    out = out.astype(np.result_type(out, values), copy=False)
                    out[here] += values
        return out

    def _integrate(
        self, C: np.ndarray, on_facets: bool, place: int, block: np.ndarray | None
    ) -> np.ndarray:
        # Whole rows and columns, so that the pairs do not depend on how the cells lie.
        rows, columns = (np.flatnonzero(C.any(axis=(0, 1, axis))) for axis in (3, 2))
        if C.shape[1] == 1 and len(rows):
            a, b = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
            reference = self._reference(on_facets, place, tuple(zip(a, b, strict=True)))
            C = C[:, 0, a, b]
            A = C.real @ reference
            A = A + 1j * (C.imag @ reference) if np.iscomplexobj(C) else A
            A = A.reshape(len(C), self.test.dim, self.trial.dim)
            return A if block is None else multiply(A, block)
        test, trial = self._tables(on_facets, place)
        test, trial = test[:, rows].reshape(-1, self.test.dim), trial[:, columns]
        jets = trial if block is None else multiply(trial, block[:, None])
        fluxes = multiply(C[:, :, rows][..., columns], jets)
        return multiply(test.T, fluxes.reshape(len(C), len(test), fluxes.shape[3]))
