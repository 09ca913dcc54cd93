"""A level that applies its forms without their cell matrices. All is collective."""

from functools import cached_property

import numpy as np

from eigcluster._discretizations.level import Level
from eigcluster._discretizations.matrix_free import CellOperator, is_nodal
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.runtime import phase
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.nonlinear.pencil import NonlinearPencil

LEAST_SHIFT = 1e-5  # of the problem's scale: under round-off, less might not hold a free body


def is_definite(level: Level) -> bool:
    """Whether this is a solid's pencil in Lagrange fields, with a mass and a lowest eigenvalue."""
    medium, is_linear = level.medium, not isinstance(level.pencil, NonlinearPencil)
    if not (level.triangulation.dim == 3 and is_linear and level.symmetry.hermitian):
        return False
    if not isinstance(medium, SystemMedium):
        return is_nodal(level.element) and bool(np.isfinite(medium.lower_bound))
    massless = anywhere(level.comm, np.linalg.diagonal(medium.means[1])[:, ::4] == 0)
    return is_nodal(level.element) and medium.a_is_energy and not (medium.has_kernel or massless)


class MatrixFreeLevel(Level):
    """A copy of one that `is_definite`. Only what factors it tabulates its ``matrices``."""

    def __init__(self, level: Level) -> None:
        vars(self).update(vars(level))

    @cached_property
    def operators(self) -> list[CellOperator]:
        """A and B."""
        with phase("tabulate"):
            forms = self.forms.own(self.pencil.a), self.forms.own(self.pencil.b)
            return [CellOperator.of(form, self.data) for form in forms]

    @property
    def diagonals(self) -> tuple[np.ndarray, ...]:
        return tuple(abs(M.diagonal())[..., None] for M in self.operators)

    def times(self, block: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(M @ block for M in self.operators)

    @cached_property
    def lumped_mass(self) -> np.ndarray:
        return self.operators[1].diagonal()[..., None] + 1e-200
