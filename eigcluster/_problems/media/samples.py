"""The coefficients of a and b at some points of each cell, and at the spots that those miss."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.classes import Terminal

from eigcluster._domains.simplices import barycentric, lagrange, on_places
from eigcluster._parallel.memory import chunks
from eigcluster._problems.evaluation import CellData, varies
from eigcluster._problems.media.breaks import find_breaks
from eigcluster._problems.media.enclosures import Enclosure
from eigcluster._problems.media.features import Spots, find_spots, sample_points
from eigcluster._problems.terms import Term, in_components

_LEAST_DEGREE = 4  # of the leaves' Bernstein polynomials, whose bounds tighten with the degree


class Probe:
    """The entries of both forms in the cells, or on one side. It serves all meshes.

    ``places`` has each entry's form (0 for a, 1 for b), row and column.
    """

    def __init__(self, a: list[Term], b: list[Term], side: int | None, jets: int) -> None:
        terms = [(form, t) for form, terms in enumerate((a, b)) for t in terms if t.side == side]
        places = [(f, *ij) for f, t in terms for ij in zip(t.rows, t.columns, strict=True)]
        self.side, self.jets, self.places = side, jets, np.array(places, int).reshape(-1, 3).T
        entries = [entry for _, term in terms for entry in term.entries]
        self.term = Term([name for _, t in terms for name in t.names], [], [], entries, side)

    @classmethod
    def all(cls, a: list[Term], b: list[Term], jets: int) -> list["Probe"]:
        """Those of the cells, and then of each side that the forms have."""
        sides = sorted({term.side for term in a + b if term.side is not None})
        return [cls(a, b, side, jets) for side in (None, *sides)]

    def dense(self, values: np.ndarray) -> np.ndarray:
        """The matrices C of a and of b, shape (2, ..., jets, jets), from entries on a last axis."""
        C = np.zeros((*values.shape[:-1], 2, self.jets, self.jets), values.dtype)
        C[(..., *self.places)] = values
        return np.moveaxis(C, -3, 0)

    @cached_property
    def _search(self) -> tuple[np.ndarray, Enclosure, Term]:
        """The entries that vary within cells, their enclosure, and its leaves."""
        entries = self.term.entries
        which = np.flatnonzero([any(map(varies, extract_type(e, Terminal))) for e in entries])
        enclosure = Enclosure([in_components(expand_derivatives(entries[i])) for i in which])
        names = [self.term.names[i] for i in which[:1]] * len(enclosure.leaves)
        return which, enclosure, Term(names, [], [], enclosure.leaves, self.side)

    def breaks(self, data: CellData) -> tuple[np.ndarray, np.ndarray]:
        """Cells of an interval, and reference points where an entry jumps or has a kink."""
        (_, enclosure, leaves), mesh = self._search, data.triangulation
        if not enclosure.watched or not mesh.num_cells:
            return np.zeros(0, np.int64), np.zeros(0)
        degree = max(enclosure.degree, mesh.root.shape.degree, _LEAST_DEGREE)
        nodal = leaves(data, np.arange(mesh.num_cells), lagrange(1, degree).points[None], 0)
        nodal = np.broadcast_to(nodal, (len(nodal), degree + 1, nodal.shape[2]))
        return find_breaks(enclosure, nodal, degree)

    def __call__(self, data: CellData, facet: int) -> "Samples":
        """Not collective."""
        mesh, cells = data.triangulation, data.within(self.side, slice(None), facet)
        dim = mesh.dim - (self.side is not None)
        points = on_places(mesh.dim, sample_points(dim))
        values = (
            self.term(data, cells, points, facet)
            if self.term.entries
            else np.zeros((len(cells), 1, 0))
        )
        none = np.zeros((0, values.shape[2]))
        found = [Spots(cells[:0], np.zeros(0), np.zeros((0, mesh.dim)), none, none)]
        if dim and values.shape[1] > 1 and len(cells) and self._search[1].watched:
            which, enclosure, leaves = self._search
            degree = max(enclosure.degree, mesh.root.shape.degree, _LEAST_DEGREE)
            nodes = on_places(mesh.dim, barycentric(lagrange(dim, degree).points))
            for chunk in chunks(len(cells), nodes.shape[1] * len(enclosure.leaves)):
                nodal = leaves(data, cells[chunk], nodes, facet)
                nodal = np.broadcast_to(nodal, (len(nodal), nodes.shape[1], nodal.shape[2]))
                s = find_spots(enclosure, nodal, dim, degree)
                points = on_places(mesh.dim, s.points)[facet]
                there = values[chunk][s.owner, 0].astype(np.result_type(values, s.values))
                excess = np.zeros(there.shape)
                there[:, which], excess[:, which] = s.values, s.excess
                found.append(Spots(s.owner + chunk.start, s.share, points, there, excess))
        columns = zip(*(vars(spots).values() for spots in found), strict=True)
        return Samples(self, cells, facet, values, Spots(*map(np.concatenate, columns)))


@dataclass(frozen=True)
class Samples:
    """A probe's entries on some ``cells``, or on that ``facet`` of each: (cells, points, entries).

    The owners of the ``spots`` are places in ``cells``, and their points in the reference cell.
    """

    probe: Probe
    cells: np.ndarray
    facet: int
    values: np.ndarray
    spots: Spots
