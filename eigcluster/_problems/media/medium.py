"""What the solver needs to know of the coefficients on one mesh."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Symmetry:
    """Whether the pencil (A, B) is real, equals its transpose, and is Hermitian with B > 0."""

    real: bool
    symmetric: bool
    hermitian: bool

    @property
    def sides(self) -> int:
        """1 if the left eigenfunctions follow from the right ones, and else 2."""
        return 1 if self.hermitian or self.symmetric else 2


class Medium(ABC):
    """Making one is collective, and its methods are not.

    Attributes
    ----------
    scale
        The size of the lowest eigenvalues.
    lower_bound
        No eigenvalue lies below it, if the pencil is Hermitian.
    essential
        The eigenvalues of infinite multiplicity that this rank's cells show.
    has_kernel, has_multipliers
        Whether any rank has such a value, or a field that meets itself in neither form.
    """

    symmetry: Symmetry
    scale: float
    lower_bound: float
    essential: np.ndarray = np.zeros(0, complex)
    has_kernel = has_multipliers = False

    @abstractmethod
    def wavenumbers(self, center: complex, radius: float) -> np.ndarray:
        """In each cell, how fast a mode with its eigenvalue in this disc can oscillate."""

    @abstractmethod
    def density(self, value: float) -> np.ndarray:
        """In each cell, Weyl's count of the eigenvalues below a value, for a unit of volume."""


def weyl_density(squared_wavenumbers: np.ndarray, dim: int) -> np.ndarray:
    """The number of modes in a unit of volume that have longer waves than these."""
    squares = np.maximum(squared_wavenumbers.real, 0)
    return (squares / (4 * np.pi)) ** (dim / 2) / math.gamma(dim / 2 + 1)
