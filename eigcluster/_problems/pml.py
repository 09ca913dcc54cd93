"""Perfectly matched layers, in the radial direction or along the axes."""

from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from eigcluster import _checks
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._problems.coefficients import Symbols

SLACK = 1e-3  # the share of its reach by which a domain may fall short of a PML's end
_BULGE = 0.5  # of a cell's radius: no curved side gets that far beyond its nodes


@dataclass(frozen=True)
class Stretch:
    """A complex change of coordinates to ``position``, and its symmetric Jacobian J, as UFL.

    ``modulus`` is |J|^-1 |det J|^(1/2). ``outside`` is 1 where J is the identity, and else 0.
    """

    position: Any
    jacobian: Any
    determinant: Any
    inverse: Any
    modulus: Any
    outside: Any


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

    def _check(self, mesh: Triangulation) -> None:
        radii = np.linalg.norm(mesh.vertices, axis=2)
        reach = float(total(mesh.comm, radii.max(initial=0), MPI.MAX))
        if self.end > reach * (1 + SLACK) or self.start >= reach:
            raise InputError(
                f"The PML from r = {self.start:g} to {self.end:g} lies outside the domain, which "
                f"reaches only to r = {reach:g} from the origin."
            )

    def _faces(self) -> np.ndarray:
        return np.outer([self.start, self.end], [-1, 1])

    def _stretches(self, x: np.ndarray) -> np.ndarray:
        return np.vecdot(x, x) >= self.start**2

    def _factors(self, x: np.ndarray) -> np.ndarray:
        return np.stack(factors(self, np.linalg.norm(x, axis=-1)), axis=-1)

    def _jacobians(self, x: np.ndarray) -> np.ndarray:
        r = np.linalg.norm(x, axis=-1)[..., None, None]
        across, along = factors(self, r)
        radial = x[..., None] * x[..., None, :] / np.maximum(r, self.start) ** 2
        return across * np.eye(x.shape[-1]) + (along - across) * radial

    def _stretch(self, symbols: Symbols) -> Stretch:
        dim, given = symbols.triangulation.dim, (self.start, self.end, self.strength)
        start, end, strength = (symbols.constant(float(v)) for v in given)
        x = ufl.SpatialCoordinate(symbols.mesh)
        radius = ufl.real(ufl.sqrt(ufl.dot(x, x)))
        r = ufl.max_value(radius, start)
        t = ufl.min_value(ufl.real((r - start) / (end - start)), 1)
        phi, slope = profile(t, strength, end - start)
        across, along = 1 + 1j * phi, 1 + 1j * (phi + r * slope)
        determinant = reduce(mul, [across] * (dim - 1), along)
        radial = ufl.outer(x, x) / (r * r)

        def inverse(along: Any, across: Any) -> Any:
            return ufl.Identity(dim) / across + (1 / along - 1 / across) * radial

        return Stretch(
            across * x,
            across * ufl.Identity(dim) + (along - across) * radial,
            determinant,
            inverse(along, across),
            ufl.sqrt(abs(determinant)) * inverse(abs(along), abs(across)),
            ufl.conditional(ufl.lt(radius, start), 1, 0),
        )


@dataclass(frozen=True)
class BoxPML:
    """Absorbing layers between the boxes ``start`` and ``end``, each (lower corner, upper corner).

    A side on which the boxes coincide has no layer. On the others, the distance d beyond ``start``
    becomes (1 + i phi) d, where phi rises from 0 to ``strength`` as in `RadialPML`. Interfaces may
    run into a layer at right angles. On an interval, a box is a pair of numbers.
    """

    start: Any
    end: Any
    strength: float

    def __post_init__(self) -> None:
        for name in "start", "end":
            object.__setattr__(self, name, _box(f"The PML's {name}", getattr(self, name)))
        if np.shape(self.start) != np.shape(self.end):
            raise InputError(f"The PML's boxes {self.start} and {self.end} differ in dimension.")
        if self._widths.min() < 0 or not self._widths.any():
            raise InputError(
                f"A PML's end must hold its start, and be larger on some side. The start is "
                f"{self.start}, and the end {self.end}."
            )
        _checks.positive("The PML's strength", self.strength)

    @property
    def _widths(self) -> np.ndarray:
        """Of the lower layers, and of the upper ones."""
        return np.subtract(self.end, self.start) * [[-1], [1]]

    @property
    def _layers(self) -> np.ndarray:
        """The start, width and strength of each side; the strength is 0 where there is no layer."""
        has = self._widths > 0
        return np.array([self.start, np.where(has, self._widths, 1), has * self.strength])

    def _profile(self, t: Any, strength: Any, width: Any) -> tuple[Any, Any]:
        return profile(t, strength, width)

    def _check(self, mesh: Triangulation) -> None:
        if len(self.start[0]) != mesh.dim:
            raise InputError(
                f"The PML's boxes have {len(self.start[0])} dimensions, and the domain {mesh.dim}."
            )
        outward = np.array([[-1], [1]])
        reach = (outward * mesh.root.x[:, None]).max(axis=0)
        short = outward * self.end > reach + SLACK * reach.sum(axis=0)
        if ((short | (outward * self.start >= reach)) & (self._widths > 0)).any():
            raise InputError(
                f"The PML from {self.start} to {self.end} lies outside the domain, which reaches "
                f"only to {_box('The domain', outward * reach)}."
            )

    def _faces(self) -> np.ndarray:
        return np.array([self.start, self.end])[:, self._widths > 0]

    def _stretches(self, x: np.ndarray) -> np.ndarray:
        beyond = (x[..., None, :] - self.start) * [[-1], [1]] >= 0
        return (beyond & (self._widths > 0)).any(axis=(-2, -1))

    def _factors(self, x: np.ndarray) -> np.ndarray:
        start, width, strength = self._layers
        depth = (x[..., None, :] - start) * [[-1], [1]]
        phi, slope = self._profile(np.clip(depth / width, 0, 1), strength * (depth > 0), width)
        return 1 + 1j * (phi + depth * slope).sum(axis=-2)

    def _jacobians(self, x: np.ndarray) -> np.ndarray:
        return self._factors(x)[..., None] * np.eye(x.shape[-1])

    def _stretch(self, symbols: Symbols) -> Stretch:
        x = ufl.SpatialCoordinate(symbols.mesh)
        position, along, inside = list(x), [1] * len(x), 0
        for side, axis in np.ndindex(2, len(x)):
            start, width, strength = (
                symbols.constant(float(v)) for v in self._layers[:, side, axis]
            )
            depth = ufl.real((2 * side - 1) * (x[axis] - start))
            strength = ufl.conditional(ufl.gt(depth, 0), strength, 0)
            phi, slope = self._profile(ufl.min_value(ufl.real(depth / width), 1), strength, width)
            position[axis] += 1j * phi * (x[axis] - start)
            along[axis] += 1j * (phi + depth * slope)
            inside += strength
        determinant = reduce(mul, along)
        return Stretch(
            ufl.as_vector(position),
            _diagonal(along),
            determinant,
            _diagonal([1 / s for s in along]),
            ufl.sqrt(abs(determinant)) * _diagonal([1 / abs(s) for s in along]),
            ufl.conditional(ufl.gt(ufl.real(inside), 0), 0, 1),
        )


class AbruptPML(BoxPML):
    """Has its full strength from the start, which must be a line of the mesh.

    Finite elements follow the kink there exactly, and each cell's coefficients stay constant.
    """

    def _profile(self, t: Any, strength: Any, width: Any) -> tuple[Any, Any]:
        return strength, 0


PML = RadialPML | BoxPML


def profile(t: Any, strength: Any, width: Any) -> tuple[Any, Any]:
    """phi and its slope in r, at the share t of the way across a PML. For arrays or for UFL."""
    phi = strength * t * t * t * (10 + t * (6 * t - 15))
    return phi, strength * 30 * t * t * (1 - t) * (1 - t) / width


def factors(pml: RadialPML, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much lengths are stretched across the radius and along it."""
    width = pml.end - pml.start
    phi, slope = profile(np.clip((r - pml.start) / width, 0, 1), pml.strength, width)
    return 1 + 1j * phi, 1 + 1j * (phi + r * slope)


def check_pml(mesh: Triangulation, pml: PML | None) -> None:
    """Refuse what is no PML, or one that lies outside a mesh. Collective."""
    if not isinstance(pml, PML | None):
        raise InputError(f"pml must be an eigcluster.RadialPML or BoxPML, not {pml!r}.")
    if pml:
        pml._check(mesh)


def faces(pml: PML) -> np.ndarray:
    """The points of a line at which the layers start and end."""
    return pml._faces().ravel()


def principal_factors(pml: PML, x: np.ndarray) -> np.ndarray:
    """The eigenvalues of J, at points whose coordinates are on the last axis."""
    return pml._factors(x)


def clear_of(pml: PML, mesh: Triangulation) -> np.ndarray:
    """The cells that the PML does not stretch anywhere. Collective.

    That part of space is convex, and a cell lies in the hull of its nodes, once they are spread.
    """
    geometry = mesh.mesh.geometry
    nodes = geometry.x[geometry.dofmap[: mesh.num_cells], : mesh.dim]
    spread = nodes + _BULGE * (nodes - nodes.mean(axis=1, keepdims=True))
    return np.logical_not(pml._stretches(spread).any(axis=1))


def jacobians(pml: PML, x: np.ndarray) -> np.ndarray:
    """J at such points."""
    return pml._jacobians(x)


def unstretched(symbols: Symbols) -> Stretch:
    """No change of coordinates."""
    identity = ufl.Identity(symbols.triangulation.dim)
    return Stretch(ufl.SpatialCoordinate(symbols.mesh), identity, 1, identity, identity, 1)


def stretch(pml: PML, symbols: Symbols) -> Stretch:
    """The change of coordinates that a PML makes."""
    return pml._stretch(symbols)


def _diagonal(entries: list[Any]) -> Any:
    """Unlike ufl.diag's, its zeros are zeros at once, and keep a form's entries sparse."""
    axes = range(len(entries))
    return ufl.as_matrix([[entries[i] if i == j else 0 for j in axes] for i in axes])


def _box(name: str, box: Any) -> tuple[tuple[float, ...], ...]:
    try:
        lower, upper = ([corner] if np.isscalar(corner) else list(corner) for corner in box)
    except (TypeError, ValueError):
        lower = upper = []
    if not lower or len(lower) != len(upper):
        raise InputError(f"{name} must be a box (lower corner, upper corner), not {box!r}.")
    corners = tuple(tuple(_checks.real(name, v) for v in corner) for corner in (lower, upper))
    if (np.diff(corners, axis=0) <= 0).any():
        raise InputError(f"{name} must have its lower corner first, below the other: {corners}.")
    return corners
