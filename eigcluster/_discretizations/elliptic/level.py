"""An elliptic problem on one mesh, in Lagrange elements."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from mpi4py import MPI

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.elliptic.forms import Forms
from eigcluster._discretizations.elliptic.lifting import lifting
from eigcluster._discretizations.elliptic.numbering import lagrange_skeleton
from eigcluster._discretizations.protocol import Level, Residual, Residuals
from eigcluster._discretizations.spaces import Skeleton, dimension
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import total
from eigcluster._parallel.runtime import phase
from eigcluster._problems.elliptic.medium import Medium
from eigcluster._problems.elliptic.problem import LongCells
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.spectrum import weyl_density


class EllipticLevel(Level):
    """See `Level`. A level on the same mesh can pass on what it has ``sampled``."""

    def __init__(
        self,
        forms: Forms,
        triangulation: Triangulation,
        long_cells: LongCells | None = None,
        sampled: tuple[CellData, Medium] | None = None,
    ) -> None:
        self.forms, self.triangulation, self.long_cells = forms, triangulation, long_cells
        self.strays = long_cells.strays if long_cells else ()
        self.element, self.degree = forms.trial, forms.degree
        if sampled is None:
            data = forms.operator.data(triangulation)
            sampled = data, forms.operator.medium(data)
        self.data, self.medium = sampled
        self.symmetry, self.scale = self.medium.symmetry, self.medium.scale
        least = (self.medium.potential / self.medium.weight).real.min(initial=np.inf)
        least = -np.inf if forms.operator.robin else float(total(self.comm, least, MPI.MIN))
        self.lower_bound = least - 0.1 * abs(least)  # the samples may miss the minimum

    @cached_property
    def ndofs(self) -> int:
        return dimension(self.triangulation, self.element)

    @cached_property
    def skeleton(self) -> Skeleton:
        with phase("tabulate"):
            return lagrange_skeleton(self.data, self.degree)

    @cached_property
    def pencil(self) -> tuple[np.ndarray, np.ndarray]:
        with phase("tabulate"):
            A, B = (form.matrices(self.data) for form in self.forms.pencil)
        return A, B

    @property
    def is_exact(self) -> bool:
        return all(form.is_exact(self.data) for form in self.forms.pencil)

    def on(self, triangulation: Triangulation) -> "EllipticLevel":
        return EllipticLevel(self.forms, triangulation, self.long_cells)

    def transposed(self) -> "EllipticLevel":
        sampled = self.data, self.medium
        level = EllipticLevel(self.forms.transposed, self.triangulation, self.long_cells, sampled)
        level.skeleton, level.pencil = self.skeleton, (self.pencil[0].mT, self.pencil[1].mT)
        return level

    def product(self, block: np.ndarray) -> np.ndarray:
        return self.forms.product.apply(self.data, block)

    def power(self, block: np.ndarray) -> np.ndarray:
        return self.forms.power.apply(self.data, block)

    @contextmanager
    def residuals(self) -> Iterator[Residuals]:
        A, B = self.forms.rich_pencil

        def residual(U: np.ndarray, F: np.ndarray, shift: complex) -> Residual:
            a = A.apply(self.data, U)
            b, load = np.split(B.apply(self.data, np.concatenate([U, F], axis=2)), 2, axis=2)
            restricted = (multiply(self.forms.restriction, f) for f in (a, b))
            return Residual(lift(load - shift * b + a), *restricted)

        with lifting(self.forms, self.data) as lift:
            yield residual

    def prolong(self, coarse: Triangulation, block: np.ndarray) -> np.ndarray:
        return self.triangulation.prolong(coarse, self.element.basix_element, block)

    def phases(self, center: complex, radius: float) -> np.ndarray:
        sizes, dim = self.triangulation.sizes, self.triangulation.dim
        if self.long_cells and dim == 2:  # then a cell's width counts, and not its length
            sizes = np.minimum(sizes, 4 * self.triangulation.volumes / sizes)
        return sizes * self.medium.wavenumbers(center, radius)

    def expected_count(self, low: float, high: float) -> float:
        medium, mesh = self.medium, self.triangulation

        def below(value: float) -> float:
            squares = (value * medium.weight - medium.potential) / medium.stiffest
            return float(self.sum(mesh.volumes * weyl_density(squares, mesh.dim).mean(axis=1)))

        return below(high) - below(low)
