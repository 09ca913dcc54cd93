"""The modes exp(i beta z) of a waveguide, by Maxwell's equations.

With k the wavenumber in vacuum, the transverse field e and phi = i E_z / beta solve

    (curl e, curl f) - k^2 (eps e, f) = -beta^2 [(e + grad phi, f + grad psi) - k^2 (eps phi, psi)].

The eigenvalue here is cutoff - beta^2, and k^2 eps = cutoff - potential. The unknown is
cutoff * phi, which has the size of div e. The only false eigenvalue is at beta = 0.
"""

from dataclasses import dataclass
from typing import Any

from ufl import Form, as_vector, curl, diag, dx, grad, inner

from eigcluster._problems.pml import Stretch


@dataclass(frozen=True, eq=False)
class Section:
    """A cross-section, with a ``potential`` for each axis, in the complex coordinates ``J``.

    ``bend`` is the length of the guide at a point, over that at its axis.
    """

    cutoff: Any
    potential: Any
    bend: Any
    J: Stretch

    def transverse(self, tensor: Any = 1) -> Any:
        """A tensor between two vectors of the plane."""
        return self.J.determinant * self.J.inverse * tensor * self.J.inverse


def a(section: Section, u: Any, v: Any) -> Form:
    """The left side, plus cutoff times b. It is multiplied out, so that no large terms cancel."""
    (e, phi), (f, psi) = fields(u), fields(v)
    C, V, s, det = section.cutoff, section.potential, section.bend, section.J.determinant
    G = section.transverse() / s
    well = s * section.transverse(diag(as_vector([V[0], V[1]]))) + C * (1 - s * s) * G
    return (
        inner(s / det * curl(e), curl(f))
        + inner(well * e + G * grad(phi), f)
        + inner(G * (e + grad(phi) / C), grad(psi))
        - inner(det * (1 - V[2] / C) / s * phi, psi)
    ) * dx


def b(section: Section, u: Any, v: Any) -> Form:
    """The form that the eigenvalue multiplies. For a mode it is the power along the guide."""
    (e, phi), (f, psi) = fields(u), fields(v)
    C, V, s, det = section.cutoff, section.potential, section.bend, section.J.determinant
    return (
        inner(section.transverse() / s * (e + grad(phi) / C), f + grad(psi) / C)
        - inner(det * (C - V[2]) / (s * C * C) * phi, psi)
    ) * dx


def fields(u: Any) -> tuple[Any, Any]:
    """The Nedelec and the Lagrange part."""
    return as_vector([u[0], u[1]]), u[2]
