"""A perfectly matched layer in the radial direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._problems.coefficients import Symbols


@dataclass(frozen=True)
class RadialPML:
    """An absorbing layer from the radius ``start`` to ``end``, around the origin.

    It maps x to (1 + i phi(r)) x. Across the layer phi rises from 0 to ``strength``, as the quintic
    whose first two derivatives vanish at both ends. Leaky modes get a negative imaginary part.
    """

    start: float
    end: float
    strength: float

    def __post_init__(self) -> None:
        start = _checks.positive("The PML's start", self.start)
        if _checks.real("The PML's end", self.end) <= start:
            raise InputError(f"A PML needs start < end, not {self.start} and {self.end}.")
        _checks.positive("The PML's strength", self.strength)


@dataclass(frozen=True)
class Stretch:
    """A complex change of coordinates to ``position``, and its symmetric Jacobian J, as UFL.

    ``modulus`` is |J|^-1 |det J|^(1/2). ``outside`` is 1 where J is the identity, and else 0.
    """

    position: Any
    determinant: Any
    inverse: Any
    modulus: Any
    outside: Any


def profile(t: Any, strength: Any, width: Any) -> tuple[Any, Any]:
    """phi and its slope in r, at the share t of the way across a PML. For arrays or for UFL."""
    phi = strength * t * t * t * (10 + t * (6 * t - 15))
    return phi, strength * 30 * t * t * (1 - t) * (1 - t) / width


def factors(pml: RadialPML, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much lengths are stretched across the radius and along it."""
    width = pml.end - pml.start
    phi, slope = profile(np.clip((r - pml.start) / width, 0, 1), pml.strength, width)
    return 1 + 1j * phi, 1 + 1j * (phi + r * slope)


def jacobians(pml: RadialPML, x: np.ndarray) -> np.ndarray:
    """J at points whose coordinates are on the last axis."""
    r = np.linalg.norm(x, axis=-1)[..., None, None]
    across, along = factors(pml, r)
    radial = x[..., None] * x[..., None, :] / np.maximum(r, pml.start) ** 2
    return across * np.eye(x.shape[-1]) + (along - across) * radial


def unstretched(symbols: Symbols) -> Stretch:
    """No change of coordinates."""
    identity = ufl.Identity(symbols.triangulation.dim)
    return Stretch(ufl.SpatialCoordinate(symbols.mesh), 1, identity, identity, 1)


def stretch(pml: RadialPML, symbols: Symbols) -> Stretch:
    """The change of coordinates that a PML makes."""
    dim = symbols.triangulation.dim
    start, end, strength = (symbols.constant(float(v)) for v in (pml.start, pml.end, pml.strength))
    x = ufl.SpatialCoordinate(symbols.mesh)
    radius = ufl.real(ufl.sqrt(ufl.dot(x, x)))
    r = ufl.max_value(radius, start)
    t = ufl.min_value(ufl.real((r - start) / (end - start)), 1)
    phi, slope = profile(t, strength, end - start)
    across, along = 1 + 1j * phi, 1 + 1j * (phi + r * slope)
    determinant = along * across if dim == 2 else along * across * across
    radial = ufl.outer(x, x) / (r * r)

    def inverse(along: Any, across: Any) -> Any:
        return ufl.Identity(dim) / across + (1 / along - 1 / across) * radial

    return Stretch(
        across * x,
        determinant,
        inverse(along, across),
        ufl.sqrt(abs(determinant)) * inverse(abs(along), abs(across)),
        ufl.conditional(ufl.lt(radius, start), 1, 0),
    )
