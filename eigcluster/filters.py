"""Rational filters r(z), which turn a cluster of eigenvalues into the dominant ones of r(A)."""

from eigcluster._spectral.filters import (
    RationalFilter,
    butterworth,
    cayley,
    ellipse,
    shifted_inverse,
)

__all__ = ["RationalFilter", "butterworth", "cayley", "ellipse", "shifted_inverse"]
