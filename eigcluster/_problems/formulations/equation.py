"""What a method of least residuals is made of."""

from dataclasses import dataclass

from ufl import Form


@dataclass(frozen=True)
class Equation:
    """z mass(u, v) - stiffness(u, v) + flux(q, v) = mass(f, v), for all broken polynomials v.

    The method finds the u and q that minimise the equations' residuals, each in the dual of its
    ``norm``. What is left of them is its error estimator. Only the first equation has a mass.
    """

    norm: Form
    stiffness: Form
    flux: Form
    mass: Form | None = None
