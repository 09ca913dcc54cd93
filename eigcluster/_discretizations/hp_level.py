"""A scalar operator's level with a degree for each cell. All is collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.condensation import Solver
from eigcluster._discretizations.forms import Forms
from eigcluster._discretizations.hp_space import HpSpace
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.sampled_form import SampledForm
from eigcluster._discretizations.tiers import Tier
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import anywhere, from_all
from eigcluster._parallel.runtime import phase


def with_degrees(level: Level, degrees: np.ndarray) -> Level:
    """The level with these degrees in its cells. It must have a ``ladder``."""
    assert level.ladder
    used = np.unique(np.concatenate(from_all(level.comm, np.unique(degrees))))
    if len(used) > 1:
        return HpLevel(level, degrees, used)
    return Level(level.ladder(int(used[0])), level.triangulation, level, level.ladder)


class HpLevel(Level):
    """Its element and ``matrices`` are those of the highest degree, whose space holds its own."""

    space: HpSpace

    def __init__(self, twin: Level, degrees: np.ndarray, used: np.ndarray) -> None:
        assert twin.ladder
        super().__init__(twin.ladder(int(used[-1])), twin.triangulation, twin, twin.ladder)
        self.degrees, self.space = degrees, HpSpace(self.data, degrees, used)
        self.facet_degrees = self.space.edges
        # Apart from the complex cells, as of a PML, the real ones take a third of the work.
        is_real = self.medium.real_cells()
        self.tiers = [
            Tier(twin.ladder(int(degree)), cells, twin.triangulation.dim, self.degree)
            for degree in used
            for own in (degrees == degree) & [is_real, ~is_real]
            if anywhere(self.comm, own)
            for cells in [np.flatnonzero(own)]
        ]

    def on(self, triangulation: Triangulation) -> Level:
        degrees = triangulation.inherit(self.triangulation, self.degrees)
        return HpLevel(super().on(triangulation), degrees, self.space.used)

    def transposed(self) -> Level:
        level = self._mirrored()
        level._sampled = [(A.transposed(), B.transposed()) for A, B in self._sampled]
        if np.iscomplexobj(self.data.phases):
            level.space = HpSpace(level.data, self.degrees, self.space.used)
        return level

    @cached_property
    def _sampled(self) -> list[tuple[SampledForm, ...]]:
        """Each tier's A and B."""
        pair, real = (self.pencil.a, self.pencil.b), self.symmetry.real
        with phase("tabulate"):
            return [
                tuple(SampledForm.of(tier.forms.own(f), self.data, tier.cells, real) for f in pair)
                for tier in self.tiers
            ]

    @cached_property
    def diagonals(self) -> tuple[np.ndarray, ...]:
        found = np.empty((2, len(self.degrees), self.element.dim, 1))
        for tier, pair in zip(self.tiers, self._sampled, strict=True):
            own = np.array([abs(M.diagonal())[..., None] for M in pair])
            evenly = own.sum(axis=2, keepdims=True) / self.element.dim
            found[:, tier.cells] = own if tier.forms.degree == self.degree else evenly
        return tuple(found)

    @cached_property
    def lumped_mass(self) -> np.ndarray:
        return self.diagonals[1] + 1e-200

    def times(self, block: np.ndarray) -> tuple[np.ndarray, ...]:
        products = [
            [tier.extended(M @ own) for M in pair]
            for tier, pair in zip(self.tiers, self._sampled, strict=True)
            for own in [tier.lowered(block)]
        ]
        return tuple(self._joined(pieces) for pieces in zip(*products, strict=True))

    def _functionals(self, form: Callable[[Forms], CellForm], block: np.ndarray) -> np.ndarray:
        whole = form(self.forms)
        if self.triangulation.dim == 3 and whole.test is not whole.trial:
            return whole.apply(self.data, block)  # A solid's lifting has one rich element.
        pieces = []
        for tier in self.tiers:
            own = form(tier.forms)
            piece = own.apply(self.data, tier.lowered(block), tier.cells)
            pieces.append(tier.extended(piece) if own.test is own.trial else piece)
        return self._joined(pieces)

    def _joined(self, pieces: Sequence[np.ndarray]) -> np.ndarray:
        """One block from the tiers'. The rich elements are hierarchical, so zeros fill those up."""
        block = np.zeros((len(self.degrees), *pieces[-1].shape[1:]), np.result_type(*pieces))
        for tier, piece in zip(self.tiers, pieces, strict=True):
            block[tier.cells, : piece.shape[1]] = piece
        return block

    def packed(self, block: np.ndarray) -> np.ndarray:
        return np.vstack([Level.packed(self, tier.lowered(block)) for tier in self.tiers])

    def unpacked(self, columns: np.ndarray) -> np.ndarray:
        pairs = zip(self.tiers, self._pieces(columns), strict=True)
        return self._joined([tier.raised(piece) for tier, piece in pairs])

    def _pieces(self, columns: np.ndarray) -> list[np.ndarray]:
        shapes = np.array([(len(tier.cells), tier.forms.element.dim) for tier in self.tiers])
        pieces = np.split(np.ascontiguousarray(columns), np.cumsum(shapes.prod(axis=1))[:-1])
        return [x.reshape(*shape, x.shape[1]) for x, shape in zip(pieces, shapes, strict=True)]

    @contextmanager
    def inverses(self, shifts: Sequence[complex], prefix: str) -> Iterator[Solver]:
        with self.packed_inverses(shifts, prefix) as solve:
            yield lambda blocks: [*map(self.unpacked, solve([*map(self.packed, blocks)]))]

    @contextmanager
    def packed_inverses(self, shifts: Sequence[complex], prefix: str) -> Iterator[Solver]:
        systems = [[partial(A.shifted, z, B) for A, B in self._sampled] for z in shifts]

        def loads(F: np.ndarray) -> list[np.ndarray]:
            return [B @ x for x, (_, B) in zip(self._pieces(F), self._sampled, strict=True)]

        def stacked(pieces: list[np.ndarray]) -> np.ndarray:
            return np.vstack([Level.packed(self, piece) for piece in pieces])

        with self.space.tiered_solver(
            self.tiers, systems, self.symmetry.symmetric, prefix
        ) as solve:
            yield lambda columns: [*map(stacked, solve([*map(loads, columns)]))]
