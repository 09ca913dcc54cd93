"""A form on a scalar Lagrange element, kept as its factors at a rule's points. Not collective.

At a high degree those take a tenth of the matrices' memory, and are as fast to apply.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eigcluster._discretizations.cell_form import CellForm, Piece
from eigcluster._discretizations.tables import Tables
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import CellData


@dataclass(frozen=True)
class SampledForm:
    """It stands for the stack of so many ``cells``' matrices."""

    form: CellForm
    pieces: list[Piece]
    cells: int

    @classmethod
    def of(cls, form: CellForm, data: CellData, cells: np.ndarray, real: bool) -> Self:
        """On some cells of a mesh, and if ``real`` without imaginary parts."""
        pieces = [
            (rows, own, {pair: C.real if real else C for pair, C in factors.items()})
            for rows, own, factors in form.pieces(data, cells)
        ]
        return cls(form, pieces, len(cells))

    def transposed(self) -> Self:
        """With the test and the trial function exchanged."""
        pieces = [
            (rows, own, {(b, a): C for (a, b), C in factors.items()})
            for rows, own, factors in self.pieces
        ]
        return replace(self, pieces=pieces)

    @phase("tabulate")
    def shifted(self, z: complex, mass: Self, some: slice) -> np.ndarray:
        """The matrices of z times the ``mass`` less this form, in a run of cells."""
        start, stop, _ = some.indices(self.cells)
        # Pieces on the same cells are added up first, so that they are integrated in one pass.
        sums: dict[tuple[bytes, Tables, int], Piece] = {}
        for weight, form in (-1, self), (z, mass):
            for rows, own, factors in form.pieces:
                if len(found := rows[run := slice(*rows.searchsorted([start, stop]))] - start):
                    for pair, C in factors.items():
                        key = found.tobytes(), own, C.shape[1]
                        *_, known = sums.setdefault(key, (found, own, {}))
                        known[pair] = known.get(pair, 0) + weight * C[run]
        return self.form.integrated(sums.values(), stop - start, None, self.cells)

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        """The functionals of a block."""
        return self.form.integrated(self.pieces, self.cells, block, self.cells)

    def diagonal(self) -> np.ndarray:
        """That of each cell's matrix: (cells, n)."""
        found = np.zeros((self.cells, self.form.test.dim), complex)
        for rows, own, factors in self.pieces:
            found[rows] += own.diagonals(factors)
        return found
