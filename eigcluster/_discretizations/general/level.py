"""A user's pair of forms on one mesh, in any element."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from eigcluster._discretizations import elements
from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.condensation import Solver
from eigcluster._discretizations.general.lifting import residual_function
from eigcluster._discretizations.general.numbering import Numbering, regularised
from eigcluster._discretizations.general.tensors import SobolevTerm, Tensors, Terms
from eigcluster._discretizations.protocol import Level, Residual, Residuals
from eigcluster._discretizations.spaces import Skeleton, dimension
from eigcluster._domains.simplices import quadrature
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.runtime import phase
from eigcluster._problems.general.problem import Pencil
from eigcluster._problems.parts import describe, parts, rebuild


class Spaces:
    """An element, and a rich one whose degree is higher by ``enrichment``. They serve all meshes.

    Attributes
    ----------
    own, mixed, rich
        The tensors on the element, from it to the rich one, and on that.
    restriction
        The matrix that restricts a functional from the rich element, on the reference cell.
    saturation
        The error's norm over that of its part in the rich space, if it is as singular as at a
        crack, where its square falls like 1 / degree^2.
    """

    def __init__(self, element: Any, enrichment: int, plain: bool) -> None:
        rich, degree = rebuild(describe(element), enrichment), element.embedded_superdegree
        fine = 2 * (degree + enrichment) + 2
        self.plain = plain
        self.own = Tensors(element, element, 2 * degree + 2)
        self.mixed, self.rich = Tensors(element, rich, fine), Tensors(rich, rich, fine)
        points = quadrature(element.cell.topological_dimension(), fine, False)[0][0]
        u, v = (elements.tabulate(e, points)[:, :, 0].reshape(-1, e.dim) for e in (element, rich))
        self.restriction = np.linalg.lstsq(v, u)[0].T
        self.saturation = (1 - (degree / (degree + enrichment)) ** 2) ** -0.5


class FormLevel(Level):
    """See `Level`. A cell's dofs are in DOLFINx's order, wherever they lie."""

    def __init__(self, forms: Pencil, spaces: Spaces, triangulation: Triangulation) -> None:
        self.forms, self.spaces, self.triangulation = forms, spaces, triangulation
        self.element = spaces.own.trial
        self.degree = self.element.embedded_superdegree
        self.data = forms.data(triangulation)
        self.medium = medium = forms.medium(self.data, self.element)
        self.symmetry, self.scale, self.essential = medium.symmetry, medium.scale, medium.essential
        self.lower_bound = 0.0 if medium.a.positive else -np.inf
        self.normalises_by_b = forms.power is forms.b
        # In a cell of size h, round-off moves the kernel's eigenvalue by eps / h^2.
        self.smallest_cell = 3e-6 if anywhere(self.comm, len(self.essential)) else 0.0
        # The inner dofs of a saddle point problem need not make an invertible block.
        self.condenses = not anywhere(self.comm, medium.has_multipliers())

    @cached_property
    def ndofs(self) -> int:
        return dimension(self.triangulation, self.element)

    @cached_property
    def numbering(self) -> Numbering:
        """The dofs that are solved for globally."""
        with phase("tabulate"):
            return Numbering.of(self.data, self.element, self.condenses)

    @cached_property
    def skeleton(self) -> Skeleton:
        return self.numbering.skeleton

    @cached_property
    def pencil(self) -> tuple[np.ndarray, np.ndarray]:
        with phase("tabulate"):
            A, B = (self.spaces.own.matrices(f, self.data) for f in (self.forms.a, self.forms.b))
        return A, B

    @cached_property
    def lumped_mass(self) -> np.ndarray:
        # A field that b does not see must not count in the iteration: it may have any size.
        B = self.pencil[1]
        diagonal = abs(np.linalg.diagonal(B))
        return np.where(diagonal > 0, diagonal, abs(B).max(axis=2))[..., None] + 1e-200

    @property
    def is_exact(self) -> bool:
        return self.spaces.own.is_exact(self.forms.a + self.forms.b, self.data)

    def on(self, triangulation: Triangulation) -> "FormLevel":
        return FormLevel(self.forms, self.spaces, triangulation)

    def transposed(self) -> "FormLevel":
        level = FormLevel(self.forms.transposed(), self.spaces, self.triangulation)
        level.numbering, level.pencil = self.numbering, (self.pencil[0].mT, self.pencil[1].mT)
        return level

    def energy(self, z: complex) -> Terms:
        """A seminorm that bounds a - z b on short waves: a itself, if that is one."""
        if self.medium.a_is_energy:
            return self.forms.a
        return [SobolevTerm(self.element, *self.medium.weights(z))]

    @property
    def mass(self) -> Terms:
        """A seminorm of the size of b."""
        if self.medium.b.positive:
            return self.forms.b
        return [SobolevTerm(self.element, *self.medium.weights(1, stiffness=0))]

    def product(self, block: np.ndarray) -> np.ndarray:
        if self.spaces.plain:
            ones = np.ones((len(block), len(parts(self.element))))
            return self._apply([SobolevTerm(self.element, ones, ones)], block)
        lowest = (2 * np.pi) ** 2 * self.scale
        energy = self._apply(self.energy(1j * lowest), block)
        return (
            energy + lowest * self._apply(self.mass, block) if self.medium.a_is_energy else energy
        )

    def power(self, block: np.ndarray) -> np.ndarray:
        return self._apply(self.forms.power, block)

    def _apply(self, terms: Terms, block: np.ndarray) -> np.ndarray:
        return self.spaces.own.apply(terms, self.data, block)

    @contextmanager
    def inverses(self, shifts: Sequence[complex], prefix: str) -> Iterator[Solver]:
        A, B = self.pencil
        systems = [lambda k, z=z: regularised(z * B[k] - A[k], 1e-14) for z in shifts]
        with self.numbering.solver(systems, self.symmetry.symmetric, prefix) as solve:
            yield lambda blocks: solve([multiply(B, F) for F in blocks])

    @contextmanager
    def residuals(self) -> Iterator[Residuals]:
        functions: list[Residuals] = []

        def residual(U: np.ndarray, F: np.ndarray, shift: complex) -> Residual:
            if not functions:  # The shifts of one cluster are near enough to share the factors.
                functions.append(residual_function(self, shift, stack))
            return functions[0](U, F, shift)

        with ExitStack() as stack:
            yield residual

    def prolong(self, coarse: Triangulation, block: np.ndarray) -> np.ndarray:
        return elements.prolong(self.element, coarse, self.triangulation, block)

    def phases(self, center: complex, radius: float) -> np.ndarray:
        squares = [self.medium.squared_wavenumbers(center + step) for step in (-radius, radius)]
        return self.triangulation.sizes * np.sqrt(squares).real.max(axis=(0, 2, 3))

    def expected_count(self, low: float, high: float) -> float:
        return float(self.sum(abs(self.medium.count_below(high) - self.medium.count_below(low))))
