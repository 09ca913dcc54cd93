"""From the terms of a form to stacks of cell matrices, or their action. Not collective.

FFCx evaluates a term's matrix C at the quadrature points. The Piola maps pull it back to factors
between the natural jets of the reference bases, and BLAS does the rest:

    A[cell, i, j] = sum over q, a, b of  w[q] factor_ab[cell, q] test[a, q, i] trial[b, q, j].

At high degree that is several times faster than assembly, and the kernels are small.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from eigcluster._discretizations.blocks import as_slice
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.geometry import Geometry, rule
from eigcluster._discretizations.tables import Factors, Tables, tables
from eigcluster._parallel.memory import chunks
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import Part, parts
from eigcluster._problems.terms import Term, terms_of

Piece = tuple[np.ndarray, Tables, Factors]

_WORTH_A_SERIES = 100  # the cells from which its stored matrices pay


@dataclass(frozen=True, eq=False)
class CellForm:
    """Some terms between a ``trial`` and a ``test`` element, to tabulate on any mesh.

    ``degree`` is that of the quadrature. ``columns`` keeps only so many leading trial functions.
    ``frozen`` takes the coefficients and the Jacobian as constant in each cell, which is faster and
    will do for a norm.
    """

    terms: Sequence[Any]
    trial: Any
    test: Any
    degree: int
    frozen: bool = False
    columns: int | None = None

    @classmethod
    def of(cls, form: ufl.Form, extra: int, **options: Any) -> "CellForm":
        """A form on the abstract mesh, with so many degrees more than its arguments have."""
        test, trial = (argument.ufl_element() for argument in form.arguments())
        degree = test.embedded_superdegree + trial.embedded_superdegree + extra
        return cls(terms_of(form), trial, test, degree, **options)

    @property
    def shape(self) -> tuple[int, int]:
        """That of a cell's matrix."""
        return self.test.dim, self.columns or self.trial.dim

    def is_exact(self, data: CellData) -> bool:
        """Whether the integrands are polynomials: constant coefficients on straight cells."""
        mesh = data.triangulation
        kernels = (
            t.kernel(rule(mesh.dim, self.degree, t.side is not None).points) for t in self.terms
        )
        return mesh.root.shape.degree == 1 and all(k.is_constant(data) for k in kernels)

    def matrices(self, data: CellData, cells: Any = slice(None)) -> np.ndarray:
        """The oriented cell matrices, real if they can be: (cells, test dofs, trial dofs)."""
        mesh = data.triangulation
        codes = orientations(mesh.vertex_ids[cells])
        A = self._sum(data, np.arange(mesh.num_cells)[cells], None)
        A = turned(self.trial, codes, A.mT, "functionals", overwrite=True).mT
        return np.ascontiguousarray(turned(self.test, codes, A, "functionals", overwrite=True))

    def apply(self, data: CellData, block: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """``matrices(data, cells) @ block``, without keeping the matrices."""
        mesh = data.triangulation
        codes = orientations(mesh.vertex_ids[cells])
        block = turned(self.trial, codes, block, "to reference")
        functionals = self._sum(data, np.arange(mesh.num_cells)[cells], block)
        return turned(self.test, codes, functionals, "functionals")

    def factors(self, data: CellData, cells: np.ndarray) -> np.ndarray:
        """Those of a frozen form between scalars, by the reference jets: (cells, test, trial)."""
        count = 1 + data.triangulation.dim
        out = np.zeros((len(cells), count, count), complex)
        for rows, _, factors in self.pieces(data, cells):
            for (a, b), values in factors.items():
                out[rows, a, b] += values[:, 0]
        return out

    def _sum(self, data: CellData, cells: np.ndarray, block: np.ndarray | None) -> np.ndarray:
        return self.integrated(self.pieces(data, cells), len(cells), block, len(cells))

    def integrated(
        self, pieces: Iterable[Piece], cells: int, block: np.ndarray | None, total: int
    ) -> np.ndarray:
        """The reference matrices or functionals of so many ``cells``, out of a ``total``."""
        width = self.shape[1] if block is None else block.shape[2]
        out = np.zeros((cells, self.test.dim, width), float if block is None else block.dtype)
        # Between several fields, terms may cancel, and would leave a series' errors behind.
        is_scalar = self.test is self.trial and self.test.reference_value_size == 1
        expands = is_scalar and block is None and total >= _WORTH_A_SERIES
        is_new = np.ones(cells, bool)
        for piece in pieces:
            for rows, values in self._integrals(piece, block, expands):
                out, own = out.astype(np.result_type(out, values), copy=False), piece[1]
                columns = own.trial.span if block is None else slice(None)
                places = as_slice(rows), own.test.span, columns
                if is_new[rows].all():  # Adding at scattered rows takes three passes.
                    out[places] = values
                else:
                    out[places] += values
                is_new[rows] = False
        return out

    def _integrals(
        self, piece: Piece, block: np.ndarray | None, expands: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of a piece's cells, and their share of the matrices or the functionals."""
        (rows, own, factors), width = piece, self.shape[1] if block is None else block.shape[2]
        varies, dim = next(iter(factors.values())).shape[1] > 1, own.at.points.shape[2]
        # A solid's slopes would take too many stored matrices.
        is_cheap = dim == 2 or (dim == 3 and len(factors) == 1)
        if varies and expands and is_cheap and len(own.at.points) == 1:
            smooth, matrices = own.expanded(factors)
            yield rows[smooth], matrices
            if smooth.all():
                return
            rows, factors = rows[~smooth], {pair: C[~smooth] for pair, C in factors.items()}
        entries = self.shape[0] * (self.shape[1] if block is None or len(factors) > 1 else width)
        for chunk in chunks(len(rows), 4 * len(own.at.weights) * width if varies else entries):
            X = None if block is None else block[as_slice(rows[chunk]), own.trial.span]
            integrate = own.integrate if varies else own.combine
            yield rows[chunk], integrate({p: C[chunk] for p, C in factors.items()}, X)

    def pieces(self, data: CellData, cells: np.ndarray) -> Iterator[Piece]:
        """Some of the cells, two parts, and the factors between them, until all are done."""
        mesh, once = data.triangulation, rule(data.triangulation.dim, None)
        for term, own in _zones(self.terms, data, cells):
            at = rule(mesh.dim, self.degree, term.side is not None)
            sampled = once if self.frozen else at
            for place in range(len(at.points)):
                found = own[data.within(term.side, cells[own], place)]
                for chunk in chunks(len(found), len(sampled.weights) * (len(term.rows) + 4)):
                    rows = found[chunk]
                    C = term(data, cells[rows], sampled.points, place)
                    # On straight cells, a constant coefficient needs no sum over points.
                    kinds = 2 * mesh.curved[cells[rows]] + (C[:, :1] != C).any(axis=(1, 2))
                    for some in (kinds == kind for kind in np.unique(kinds)):
                        values = C[some]
                        geometry = Geometry(mesh, cells[rows[some]], sampled, place)
                        for pair, factors in self._pulled_back(term, values, geometry).items():
                            yield rows[some], tables(*pair[:2], at, place, self.columns), factors

    def _pulled_back(
        self, term: Any, values: np.ndarray, geometry: Geometry
    ) -> dict[tuple[Part, Part, int], Factors]:
        """The factors between each test part and each trial part, by their number of points."""
        values = np.moveaxis(values if values.imag.any() else values.real, 2, 0)
        test, trial = jet_maps(self.test, geometry), jet_maps(self.trial, geometry)
        halfway: dict[tuple[int, Part, int], Any] = defaultdict(int)
        for row, column, entry in zip(term.rows, term.columns, values, strict=True):
            entry = entry[:, :1] if (entry == entry[:, :1]).all() else entry
            for part, b, factor in trial[column] if entry.any() else ():
                halfway[row, part, b] = halfway[row, part, b] + entry * factor
        factors: dict[tuple[Part, Part, int], Any] = defaultdict(dict)
        for (row, other, b), entry in halfway.items():
            weighted = geometry.measure * entry
            for part, a, factor in test[row]:
                own = factors[part, other, weighted.shape[1]]
                own[a, b] = own.get((a, b), 0) + weighted * factor
        return factors


def _zones(
    terms: Sequence[Any], data: CellData, cells: np.ndarray
) -> Iterator[tuple[Any, np.ndarray]]:
    """Terms that add up to these, each with the places in ``cells`` where it holds."""
    for term in terms:
        if data.unstretched is not None and isinstance(term, Term) and term.plain:
            yield term.plain, np.flatnonzero(data.unstretched[cells])
            yield term, np.flatnonzero(~data.unstretched[cells])
        else:
            yield term, np.arange(len(cells))


@dataclass(frozen=True, eq=False)
class _Sum:
    """Terms on one side, each with a factor, as one."""

    factors: Sequence[complex]
    terms: Sequence[Any]
    side: int | None
    rows: list[int]
    columns: list[int]

    def __call__(self, *where: Any) -> np.ndarray:
        values = [f * term(*where) for f, term in zip(self.factors, self.terms, strict=True)]
        points = max(C.shape[1] for C in values)
        return np.dstack([np.broadcast_to(C, (len(C), points, C.shape[2])) for C in values])


def combination(*forms: tuple[complex, Sequence[Any]]) -> list[Any]:
    """The terms of a sum of forms, each with a factor. They are integrated in one pass."""
    found = []
    for side in dict.fromkeys(term.side for _, terms in forms for term in terms):
        own = [(f, term) for f, terms in forms for term in terms if term.side == side]
        factors, terms = zip(*own, strict=True)
        rows, columns = [i for t in terms for i in t.rows], [j for t in terms for j in t.columns]
        found.append(_Sum(factors, terms, side, rows, columns))
    return found


def jet_maps(element: Any, geometry: Geometry) -> dict[int, list[tuple[Part, int, np.ndarray]]]:
    """Each jet in the cell, as a sum of a part's natural reference jets times factors.

    Of the derivatives this keeps only the natural ones, which are all that a conforming form sees.
    """
    maps: dict[int, list[Any]] = defaultdict(list)
    for part in parts(element):
        for D, piola, first in zip(
            part.factors, geometry.piola(part), (0, len(part.jets)), strict=True
        ):
            for natural, jet in zip(*np.nonzero(D), strict=True):
                share = D[natural, jet] / (D[natural] @ D[natural])
                row = piola[natural] if share == 1 else share * piola[natural]
                maps[part.jets.flat[jet]] += [(part, first + k, f) for k, f in enumerate(row)]
    return maps
