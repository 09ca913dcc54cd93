"""What a problem's coefficients tell of its spectrum, before any solve. Not collective."""

import math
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


def weyl_density(squared_wavenumbers: np.ndarray, dim: int) -> np.ndarray:
    """The number of modes in a unit of volume that have longer waves than these."""
    squares = np.maximum(squared_wavenumbers.real, 0)
    return (squares / (4 * np.pi)) ** (dim / 2) / math.gamma(dim / 2 + 1)
