"""Cell matrices of UFL forms, by matrix products.

An integrand is linear in the *jets* of its arguments: their reference values and derivatives. FFCx
evaluates the factor C_ab of each pair of jets at the quadrature points, and BLAS does the rest:

    A[cell, i, j] = sum over q, a, b of  w[q] C_ab[cell, q] test[a, q, i] trial[b, q, j].

At high degree that is several times faster than assembly, and the kernels are small.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import ufl
from ufl import classes

from eigcluster._discretizations.blocks import multiply
from eigcluster._domains.simplices import quadrature, reference_normals
from eigcluster._problems.evaluation import CellData, CellExpression, abstract_mesh, chunks, rewrite


def arguments(trial: Any, test: Any) -> tuple[ufl.Argument, ufl.Argument]:
    """Trial and test functions of two Basix elements, on the abstract mesh."""
    mesh = abstract_mesh(trial.cell.topological_dimension())
    spaces = ufl.FunctionSpace(mesh, trial), ufl.FunctionSpace(mesh, test)
    return ufl.TrialFunction(spaces[0]), ufl.TestFunction(spaces[1])


def _jets(argument: ufl.Argument) -> list[dict[Any, Any]]:
    """For each jet, what the argument and its derivative are when that jet is 1 and the rest 0."""
    mesh = argument.ufl_function_space().ufl_domain()
    dim = mesh.topological_dimension()
    if argument.ufl_shape:  # H(div), by the Piola map
        J, det, div = ufl.Jacobian(mesh), ufl.JacobianDeterminant(mesh), classes.Div(argument)
        values = [{argument: J[:, i] / det, div: ufl.zero()} for i in range(dim)]
        return [*values, {argument: ufl.zero(dim), div: 1 / det}]
    K, grad = ufl.JacobianInverse(mesh), classes.Grad(argument)
    slopes = [{argument: ufl.zero(), grad: K[i, :]} for i in range(dim)]
    return [{argument: ufl.as_ufl(1.0), grad: ufl.zero(dim)}, *slopes]


def _tabulate(argument: ufl.Argument, points: np.ndarray) -> np.ndarray:
    """The jets of the basis functions, shape (jets, points, dofs)."""
    table = argument.ufl_element().basix_element.tabulate(1, points)
    if not argument.ufl_shape:
        return np.ascontiguousarray(table[..., 0])
    divergence = np.einsum("iqji->qj", table[1:])
    return np.array([*table[0].transpose(2, 0, 1), divergence])


@dataclass(frozen=True)
class _Term:
    """An integral over the cells, or over one of their facets where that is on a Robin side."""

    factors: CellExpression
    part: tuple[slice, slice]  # this term's points and components of the factors
    pairs: list[tuple[int, int]]
    test: np.ndarray  # with the quadrature weights
    trial: np.ndarray
    side: tuple[int, int] | None  # the facet and the number of the side

    @cached_property
    def reference(self) -> np.ndarray:
        """The matrices of constant factors, one flattened row for each pair."""
        return np.array([(self.test[a].T @ self.trial[b]).ravel() for a, b in self.pairs])

    def integrate(self, data: CellData, cells: np.ndarray, block: np.ndarray | None) -> np.ndarray:
        """The cell matrices, or their products with ``block``."""
        C, shape = self.factors(data, cells), (self.test.shape[2], self.trial.shape[2])
        if self.factors.is_constant(data):
            C = C[:, 0, self.part[1]]
            matrices = C.real @ self.reference
            if np.iscomplexobj(C):
                matrices = matrices + 1j * (C.imag @ self.reference)
            matrices = matrices.reshape(len(cells), *shape)
            return matrices if block is None else multiply(matrices, block)
        C = C[:, self.part[0], self.part[1]]
        used = {b for _, b in self.pairs}
        trial = {
            b: self.trial[b] if block is None else multiply(self.trial[b], block) for b in used
        }
        sums: dict[int, np.ndarray] = {}
        for k, (a, b) in enumerate(self.pairs):
            term = C[:, :, k, None] * trial[b]
            sums[a] = np.add(term, sums[a], out=term) if a in sums else term
        first, *others = (multiply(self.test[a].T, term) for a, term in sums.items())
        return sum(others, first)


class CellForm:
    """A bilinear UFL form on scalar or H(div) elements, to tabulate on any mesh. Not collective.

    ``degree`` is that of the quadrature. ``columns`` keeps only so many leading trial functions.
    H(div) columns lack the transformation that makes neighbours agree. ``frozen`` takes the
    coefficients and the Jacobian as constant in each cell, which is faster and will do for a norm.
    """

    def __init__(
        self, form: ufl.Form, degree: int, columns: int | None = None, frozen: bool = False
    ) -> None:
        self._arguments, self._columns, self._frozen = form.arguments(), columns, frozen
        test, trial = (argument.ufl_element().dim for argument in self._arguments)
        self.shape = test, columns or trial
        integrands: dict[Any, Any] = {}
        for integral in form.integrals():
            side = None if integral.integral_type() == "cell" else integral.subdomain_id()
            integrands[side] = integrands.get(side, 0) + integral.integrand()
        self._terms = [
            term for side, f in integrands.items() for term in self._split(f, side, degree)
        ]

    def _split(self, integrand: Any, side: int | None, degree: int) -> Iterator[_Term]:
        v, u = self._arguments
        mesh = u.ufl_function_space().ufl_domain()
        dim, volume = mesh.topological_dimension(), abs(ufl.JacobianDeterminant(mesh))
        points, weights = quadrature(dim, degree, on_facets=side is not None)
        places: list[tuple[Any, dict[Any, Any]]] = [(volume, {})]
        if side is not None:
            places = []
            for reference_normal in reference_normals(dim):  # Nanson's formula
                normal = ufl.JacobianInverse(mesh).T * ufl.as_vector(reference_normal.tolist())
                length = ufl.sqrt(ufl.dot(normal, normal))
                places.append((volume * length, {ufl.FacetNormal(mesh): normal / length}))
        components: list[Any] = []
        layouts = []
        for measure, geometry in places:
            pairs, start = [], len(components)
            for (a, test), (b, trial) in product(enumerate(_jets(v)), enumerate(_jets(u))):
                factor = rewrite(integrand, (test | trial | geometry).get)
                if not isinstance(factor, classes.Zero):
                    pairs.append((a, b))
                    components.append(measure * factor)
            layouts.append((pairs, slice(start, len(components))))
        factors = CellExpression(components, points.reshape(-1, dim), frozen=self._frozen)
        for facet, (pairs, span) in enumerate(layouts):
            part = slice(facet * len(weights), (facet + 1) * len(weights)), span
            test_jets = weights[:, None] * _tabulate(v, points[facet])
            trial_jets = np.ascontiguousarray(_tabulate(u, points[facet])[..., : self._columns])
            where = None if side is None else (facet, side)
            yield _Term(factors, part, pairs, test_jets, trial_jets, where)

    def is_exact(self, data: CellData) -> bool:
        """Whether the integrands are polynomials: constant coefficients on straight cells."""
        return all(term.factors.is_constant(data) for term in self._terms)

    def matrices(self, data: CellData, cells: slice = slice(None)) -> np.ndarray:
        """The cell matrices, real if they can be: shape (cells, test dofs, trial dofs)."""
        return self._integrate(data, np.arange(data.triangulation.num_cells)[cells], None)

    def apply(self, data: CellData, block: np.ndarray) -> np.ndarray:
        """``matrices(data) @ block``, without keeping the matrices."""
        return self._integrate(data, np.arange(len(block)), block)

    def _integrate(self, data: CellData, cells: np.ndarray, block: np.ndarray | None) -> np.ndarray:
        width = self.shape[1] if block is None else block.shape[2]
        out = np.zeros((len(cells), self.shape[0], width), float if block is None else block.dtype)
        for term in self._terms:
            rows = np.arange(len(cells))
            if term.side is not None:
                rows = np.flatnonzero(data.robin[cells, term.side[0]] == term.side[1])
            for chunk in chunks(len(rows), 4 * term.test.shape[1] * max(width, self.shape[1] // 2)):
                here = rows[chunk]
                values = term.integrate(data, cells[here], None if block is None else block[here])
                out = out.astype(np.result_type(out, values), copy=False)
                out[chunk if term.side is None else here] += values
        return out
