"""The cells of a level that have one degree. Nothing here is collective.

Blocks stay in the level's own element, whose degree is the highest. A tier of a lower degree does
its cell work in a smaller element, and returns polynomials of that degree.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.forms import Forms
from eigcluster._problems.parts import lagrange


@cache
def interpolation(dim: int, given: int, wanted: int) -> np.ndarray:
    """The matrix from the dofs of one degree's Lagrange element to those of another's."""
    source, target = (lagrange(dim, degree).basix_element for degree in (given, wanted))
    return source.tabulate(0, target.points)[0, ..., 0]


def in_degree(block: np.ndarray, dim: int, given: int, wanted: int) -> np.ndarray:
    """A block of Lagrange functions, interpolated in another degree."""
    return block if given == wanted else multiply(interpolation(dim, given, wanted), block)


@dataclass(frozen=True, eq=False)
class Tier:
    """Some ``cells``, with the ``forms`` of their degree, in a level of the degree ``top``."""

    forms: Forms
    cells: Any
    dim: int
    top: int

    def lowered(self, block: np.ndarray) -> np.ndarray:
        """Its part of a level's block, in its own element."""
        return in_degree(block[self.cells], self.dim, self.top, self.forms.degree)

    def raised(self, block: np.ndarray) -> np.ndarray:
        """A block of its own element, in the level's."""
        return in_degree(block, self.dim, self.forms.degree, self.top)

    def extended(self, functionals: np.ndarray) -> np.ndarray:
        """Functionals on its own element, as those on the level's that act on the `lowered`."""
        if self.top == self.forms.degree:
            return functionals
        return multiply(interpolation(self.dim, self.top, self.forms.degree).T, functionals)
