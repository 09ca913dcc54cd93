"""A pencil on a space: one mesh of the adaptive loop. All is collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from eigcluster._discretizations import seminorms
from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.condensation import Solver, regularised
from eigcluster._discretizations.forms import Forms
from eigcluster._discretizations.space import Space
from eigcluster._discretizations.tiers import Tier
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import from_all, total
from eigcluster._parallel.runtime import phase
from eigcluster._problems.bloch import longest_wave
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.medium import Medium
from eigcluster._problems.media.modal import ModalMedium
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.parts import parts


class Level:
    """The Galerkin matrices (A, B) of a pencil on one mesh.

    A level of the same pencil on the same mesh, its ``twin``, spares sampling the coefficients.
    If the solver may choose the cells' degrees, the ``ladder`` gives the forms of any degree.
    """

    def __init__(
        self,
        forms: Forms,
        mesh: Triangulation,
        twin: "Level | None" = None,
        ladder: Callable[[int], Forms] | None = None,
    ) -> None:
        self.forms, self.pencil, self.triangulation, self.comm = (
            forms,
            forms.pencil,
            mesh,
            mesh.comm,
        )
        self.element, self.degree = forms.element, forms.degree
        self.ladder, self.tiers = ladder, [Tier(forms, slice(None), mesh.dim, self.degree)]
        self.degrees = np.full(mesh.num_cells, self.degree)
        self.facet_degrees = self.degrees[:, None]
        self.data: CellData = twin.data if twin else self.pencil.data(mesh)
        self.medium: Medium = twin.medium if twin else self.pencil.medium(self.data)
        self.symmetry, self.scale = self.medium.symmetry, self.medium.scale
        if np.iscomplexobj(self.data.phases):
            self.symmetry = replace(self.symmetry, real=False, symmetric=False)
        # The bubbles of a saddle point problem need not make an invertible block.
        self.space = Space(self.data, self.element, condenses=not self.medium.has_multipliers)

    @property
    def ndofs(self) -> int:
        """The dimension of the space, before boundary conditions."""
        return self.space.ndofs

    @cached_property
    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell matrices of A and B."""
        with phase("tabulate"):
            A, B = (self.forms.own(f).matrices(self.data) for f in (self.pencil.a, self.pencil.b))
        return self._kept_real(A), self._kept_real(B)

    def _kept_real(self, values: np.ndarray) -> np.ndarray:
        """A complex spot that no sample shows is left to `unseen_errors`, so that ranks agree."""
        return values.real if self.symmetry.real else values

    @property
    def diagonals(self) -> tuple[np.ndarray, ...]:
        """The moduli of their diagonals, (cells, n, 1)."""
        return tuple(abs(np.linalg.diagonal(M))[..., None] for M in self.matrices)

    def times(self, block: np.ndarray) -> tuple[np.ndarray, ...]:
        """The functionals A block and B block."""
        return tuple(multiply(M, block) for M in self.matrices)

    @property
    def is_exact(self) -> bool:
        """Whether the matrices have no quadrature error."""
        return self.forms.own(self.pencil.a + self.pencil.b).is_exact(self.data)

    @property
    def normalises_by_b(self) -> bool:
        """Whether `power` is B, if the pencil is Hermitian."""
        return self.pencil.power is self.pencil.b or self.pencil.element is None

    @cached_property
    def lumped_mass(self) -> np.ndarray:
        """Positive weights (cells, n, 1) that stand in for |B|."""
        # A field that b does not see must not count in the iteration: it may have any size.
        B = self.matrices[1]
        diagonal = abs(np.linalg.diagonal(B))
        if not diagonal.all():
            diagonal = np.where(diagonal > 0, diagonal, abs(B).max(axis=2))
        return diagonal[..., None] + 1e-200

    def on(self, triangulation: Triangulation) -> "Level":
        """The same pencil and element on another mesh of the domain."""
        return Level(self.forms, triangulation, ladder=self.ladder)

    def transposed(self) -> "Level":
        """The level of (A^T, B^T), whose eigenfunctions are the left ones."""
        (A, B), level = self.matrices, self._mirrored()
        level.matrices = A.mT, B.mT
        return level

    def _mirrored(self) -> Self:
        level = copy(self)
        level.forms, level.pencil = self.forms.transposed, self.forms.transposed.pencil
        level.tiers = [replace(tier, forms=tier.forms.transposed) for tier in self.tiers]
        vars(level).pop("matrices", None)
        if np.iscomplexobj(self.data.phases):
            level.data = replace(self.data, phases=level.pencil.phases)
            level.space = Space(level.data, self.element, not self.medium.has_multipliers)
        return level

    def product(self, block: np.ndarray) -> np.ndarray:
        """The functionals (u, .) in the energy space V. Not collective."""
        if not isinstance(medium := self.medium, SystemMedium | ModalMedium):
            return self.apply(lambda forms: forms.product, block)
        if self.forms.plain:
            ones = np.ones((len(block), len(parts(self.element))))
            return self._apply([seminorms.SobolevTerm(self.element, ones, ones)], block)
        lowest = (2 * np.pi) ** 2 * self.scale
        energy = self._apply(seminorms.energy(self.pencil, medium, 1j * lowest), block)
        if isinstance(medium, SystemMedium) and medium.a_is_energy:
            return energy + lowest * self._apply(seminorms.mass(self.pencil, medium), block)
        return energy

    def power(self, block: np.ndarray) -> np.ndarray:
        """The functionals (u, .) in the product that normalises the modes. Not collective."""
        return self._apply(self.pencil.power, block)

    def _apply(self, terms: list[Any], block: np.ndarray) -> np.ndarray:
        return self.apply(lambda forms: forms.own(terms), block)

    def apply(self, form: Callable[[Forms], CellForm], block: np.ndarray) -> np.ndarray:
        """The functionals of a block, under one of the forms of each tier. Not collective."""
        functionals = self._functionals(form, block)
        return functionals if np.iscomplexobj(block) else self._kept_real(functionals)

    def _functionals(self, form: Callable[[Forms], CellForm], block: np.ndarray) -> np.ndarray:
        return form(self.forms).apply(self.data, block)

    def packed(self, block: np.ndarray) -> np.ndarray:
        """A block as plain columns, with no more rows than the cells have dofs. Not collective."""
        return block.reshape(block.shape[0] * block.shape[1], block.shape[2])

    def unpacked(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of `packed`. Not collective."""
        shape = len(self.degrees), self.element.dim, columns.shape[1]
        return np.ascontiguousarray(columns).reshape(shape)

    @contextmanager
    def inverses(self, shifts: Sequence[complex], prefix: str) -> Iterator[Solver]:
        """The map from one block F for each shift z to the blocks (z B - A)^-1 B F."""
        (A, B), stable = self.matrices, not self.pencil.operator
        systems = [lambda k, z=z: regularised(z * B[k] - A[k], 1e-14) for z in shifts]
        with self.space.solver(systems, self.symmetry.symmetric, prefix, stable) as solve:
            yield lambda blocks: solve([multiply(B, F) for F in blocks])

    @contextmanager
    def packed_inverses(self, shifts: Sequence[complex], prefix: str) -> Iterator[Solver]:
        """The same between `packed` blocks."""
        with self.inverses(shifts, prefix) as solve:
            yield lambda columns: [*map(self.packed, solve([*map(self.unpacked, columns)]))]

    @cached_property
    def widths(self) -> np.ndarray:
        """Each cell's size, but for the length of those that are long on purpose."""
        mesh, sizes = self.triangulation, self.triangulation.sizes
        return (
            sizes if self.pencil.long_cells is None else np.minimum(sizes, 4 * mesh.volumes / sizes)
        )

    def expected_count(self, low: float, high: float) -> float:
        """Weyl's estimate of how many eigenvalues of a Hermitian pencil lie in an interval."""
        density = abs(self.medium.density(high) - self.medium.density(low))
        return float(self.sum(self.triangulation.volumes * density))

    @property
    def gap(self) -> float:
        """How near to a kernel other eigenvalues come: `scale`, or less for long Bloch waves."""
        mesh = self.triangulation
        return (
            self.scale * min(1, longest_wave(mesh, self.data.phases) * mesh.diameter / np.pi) ** 2
        )

    def kernels_near(self, shift: complex) -> np.ndarray:
        """The few essential eigenvalues of each rank that are nearest to a shift, from all."""
        essential = self.medium.essential
        return np.concatenate(
            from_all(self.comm, essential[np.argsort(abs(essential - shift))[:8]])
        )

    def sum(self, values: Any) -> np.ndarray:
        """The sum over all cells."""
        return total(self.comm, np.sum(values, axis=0))
