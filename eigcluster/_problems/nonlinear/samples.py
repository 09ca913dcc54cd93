"""Each term's coefficients in the cells, which give those of the sum at any value of lambda."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.samples import Probe, Samples
from eigcluster._problems.parts import parts
from eigcluster._problems.terms import Term


class TermProbe(Probe):
    """The entries of all the forms side by side. ``owners`` has each entry's form."""

    def __init__(self, forms: list[list[Term]], side: int | None, jets: int) -> None:
        super().__init__([term for form in forms for term in form], [], side, jets)
        counts = [sum(len(t.entries) for t in form if t.side == side) for form in forms]
        self.owners, self.count = np.repeat(np.arange(len(forms)), counts), len(forms)

    def by_form(self, values: np.ndarray) -> np.ndarray:
        """The matrices C, shape (..., forms, jets, jets), from entries on a last axis."""
        C = np.zeros((*values.shape[:-1], self.count, self.jets, self.jets), values.dtype)
        C[(..., self.owners, *self.places[1:])] = values
        return C

    def moduli(self, values: np.ndarray, element: Any) -> np.ndarray:
        """Each form's part in the coefficients that must not vanish: shape (cells, kinds, forms).

        Those are each field's stiffness, and its mass as well if its derivative has a kernel.
        """
        _, rows, columns = self.places
        kinds = [part.jets[:, 1:] for part in parts(element)]
        kinds += [part.jets[:, 0] for part in parts(element) if not part.is_lagrange]
        chosen = np.array([np.isin(rows, jets) & (rows == columns) for jets in kinds])
        return (values.mean(axis=1)[:, None] * chosen) @ np.eye(self.count)[self.owners]


@dataclass(frozen=True)
class FrozenSamples(Samples):
    """Those of the frozen pencil. ``terms`` are a `TermProbe`'s, and ``mass`` the entries of b."""

    probe: "FrozenProbe"
    terms: Samples
    mass: np.ndarray

    def at(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries at the samples and at the spots, if a has these factors."""
        weights, spots = self.probe.weights(factors), self.terms.spots
        values = self.terms.values @ weights + self.mass[:, None]
        return values, spots.values @ weights + self.mass[spots.owner]


class FrozenProbe(Probe):
    """The probe of a = the sum of ``factors[k]`` a_k, and of a b that is the field ``mass``.

    What the samples miss is counted with the ``largest`` size of each factor.
    """

    def __init__(
        self,
        a: list[Term],
        b: list[Term],
        terms: TermProbe,
        factors: np.ndarray,
        largest: np.ndarray,
        mass: Any,
    ) -> None:
        super().__init__(a, b, terms.side, terms.jets)
        self.terms, self.factors, self.largest, self.mass = terms, factors, largest, mass
        self._sums = (terms.places[..., None] == self.places[:, None]).all(axis=0)

    def weights(self, factors: np.ndarray) -> np.ndarray:
        """The matrix from the terms' entries to those of their sum."""
        return factors[self.terms.owners, None] * self._sums

    def breaks(self, data: CellData) -> tuple[np.ndarray, np.ndarray]:
        return self.terms.breaks(data)

    def __call__(self, data: CellData, facet: int) -> FrozenSamples:
        """Not collective."""
        terms = self.terms(data, facet)
        mass = np.zeros((len(terms.cells), self.places.shape[1]))
        if self.side is None:
            mass[:, self.places[0] == 1] = data.fields[self.mass.count()].real
        own = FrozenSamples(self, terms.cells, facet, terms.values, terms.spots, terms, mass)
        values, there = own.at(self.factors)
        excess = terms.spots.excess @ self.weights(self.largest)
        return replace(own, values=values, spots=replace(terms.spots, values=there, excess=excess))
