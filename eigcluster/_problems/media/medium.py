"""What the coefficients on one mesh tell of the modes that it can hold.

With its coefficients frozen at a point, the pencil has plane waves. On each of their *branches* the
squared wavenumber is k^2 = slope lambda + intercept.
"""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._domains.simplices import inverse_heights
from eigcluster._parallel.collective import total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.samples import Probe, Samples

ROUNDING = 1e-13
_CURVED_SIDE = 1.1  # by how much a side's bend may steepen the wave that clings to it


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


@dataclass(frozen=True)
class Branches:
    """Arrays that broadcast to (cells, points, directions, branches); zeros for no branch.

    A first-order term adds its ``drift`` to k: the real part always, the imaginary where k is real.
    """

    slope: np.ndarray
    intercept: np.ndarray
    drift: np.ndarray

    def squares(self, center: complex, radius: float, factor: np.ndarray | float = 1) -> np.ndarray:
        """At each point, the k^2 above which the form is definite for all lambda in a disc.

        Turned by 45 degrees it may be so sooner. One turn must serve a whole cell.
        """
        middle, spread = (
            factor * (self.slope * center + self.intercept),
            radius * abs(factor * self.slope),
        )
        turns = (1, 1 + 1j, 1 - 1j) if middle.imag.any() else (1,)
        turned = np.array([(t * middle).real + abs(t) * spread for t in turns]).max(axis=(3, 4))
        return turned[turned.max(axis=2).argmin(axis=0), np.arange(len(middle))]


@dataclass(frozen=True)
class Waves:
    """In each cell, for the eigenvalues in a disc.

    ``largest`` is the highest wavenumber that a mode can have, ``typical`` that in most of the
    cell, and ``unseen`` that of a well or a pole between the samples, in an L^q mean. ``energy`` is
    the part of the eigenvalue that is due to the largest.
    """

    largest: np.ndarray
    typical: np.ndarray
    unseen: np.ndarray
    energy: np.ndarray


class Medium:
    """Making one is collective, and its methods are not.

    Attributes
    ----------
    samples
        Those in the cells, and then those of each side's facets.
    scale
        The size of the lowest eigenvalues, by the domain's diameter.
    lower_bound
        No eigenvalue lies below it, if the pencil is Hermitian.
    stiffness
        In each cell, the least factor between two derivatives in a or in b: shape (2, cells).
    essential
        The eigenvalues of infinite multiplicity that this rank's cells show.
    has_kernel, has_multipliers
        Whether any rank has such a value, or a field that meets itself in neither form.
    """

    symmetry: Symmetry
    scale: float
    lower_bound: float
    branches: Branches
    spot_branches: Branches
    essential: np.ndarray = np.zeros(0, complex)
    has_kernel = has_multipliers = False
    moduli: np.ndarray | None = None
    _last: tuple[tuple[complex, float], Waves] | None = None

    def __init__(self, probes: list[Probe], data: CellData) -> None:
        self.mesh = mesh = data.triangulation
        with shared_errors(mesh.comm):
            self.samples = [probes[0](data, 0)]
            self.samples += [p(data, facet) for p in probes[1:] for facet in range(mesh.dim + 1)]
        self.means = probes[0].dense(self.samples[0].values.mean(axis=1))
        slopes = np.linalg.diagonal(self.means)[..., np.arange(probes[0].jets) % (1 + mesh.dim) > 0]
        least = np.where(slopes == 0, np.inf, abs(slopes)).argmin(axis=2, keepdims=True)
        self.stiffness = np.take_along_axis(slopes, least, 2)[..., 0]

    def everywhere(self, flags: list) -> list[bool]:
        """Which of these hold on all ranks. Collective."""
        return [*map(bool, total(self.mesh.comm, np.array(flags, int), MPI.MIN))]

    def real_cells(self) -> np.ndarray:
        """Those in which the samples of the coefficients are real."""
        return np.logical_not(self.samples[0].values.imag.any(axis=(1, 2)))

    def damped(self, center: complex, radius: float) -> np.ndarray:
        """`Branches.squares` in the cells, or less where something else damps the waves."""
        return self.branches.squares(center, radius)

    def waves(self, center: complex, radius: float) -> Waves:
        """How fast the modes with eigenvalues in this disc can vary."""
        if self._last is None or self._last[0] != (center, radius):
            self._last = (center, radius), self._found_waves(center, radius)
        return self._last[1]

    def _found_waves(self, center: complex, radius: float) -> Waves:
        mesh, drift = self.mesh, self.branches.drift.max(axis=(2, 3))
        squares = self.damped(center, radius)
        k = np.sqrt(squares.clip(0)) + drift.real + drift.imag * (squares > 0)
        top, spots = squares.max(axis=1), self.samples[0].spots
        # Hoelder's and Sobolev's inequalities need q > dim / 2, and 1 / r allows q < dim.
        q, wells = (mesh.dim + 1) / 2, self.spot_branches.squares(center, radius)[:, 0]
        wells = spots.share * (wells - top.clip(0)[spots.owner]).clip(0) ** q
        unseen = np.bincount(spots.owner, wells, mesh.num_cells) ** (0.5 / q)

        decay, pull = np.zeros((2, mesh.num_cells))
        for side in self.samples[1:]:
            rates = self._clinging(side, side.cells, side.values, center, radius).max(axis=1)
            decay[side.cells] += rates
            pull[side.cells] += rates * self._trace_constants(side)
            cells, values = side.cells[side.spots.owner], side.spots.values[:, None]
            rates = (self._clinging(side, cells, values, center, radius)[:, 0] - decay[cells]).clip(
                0
            )
            unseen += np.bincount(cells, side.spots.share * rates**2, mesh.num_cells) ** 0.5
        clings = (decay > 0) & (top + pull**2 > 0)
        largest = np.maximum(k.max(axis=1), clings * np.maximum(decay, np.sqrt(abs(top))))
        heaviest = abs(self.branches.slope).max(axis=(1, 2, 3))
        energy = largest**2 / np.where(heaviest > 0, heaviest, np.inf)
        return Waves(largest, np.median(k, axis=1), unseen, energy)

    def _clinging(
        self, side: Samples, cells: np.ndarray, values: np.ndarray, center: complex, radius: float
    ) -> np.ndarray:
        """The rate at which a wave that a side attracts decays away from it, at each point."""
        step, stiffness = 1 + self.mesh.dim, [1, -center] @ self.stiffness[:, cells]
        stiffness = np.where(stiffness == 0, np.inf, stiffness)[:, None, None, None]
        A, B = side.probe.dense(values)[..., ::step, ::step]
        alphas, spread = (
            np.linalg.eigvals((A - center * B) / stiffness),
            radius * abs(B / stiffness).sum(axis=3),
        )
        spread = spread.max(axis=2, keepdims=True)
        return ((abs(alphas) + spread) * (alphas.real < spread - ROUNDING * abs(alphas))).max(
            axis=2
        )

    def _trace_constants(self, side: Samples) -> np.ndarray:
        """A corner attracts more than a flat side, and at most by its cell's size over its height.

        Any vertex of the first mesh may be one, and in 3D any edge.
        """
        mesh = self.mesh
        at_corner = ((mesh.in_root[1][side.cells] > 0).sum(axis=2) < mesh.dim).any(axis=1)
        slender = mesh.sizes[side.cells] * inverse_heights(mesh.vertices[side.cells], side.facet)
        return _CURVED_SIDE * np.where(at_corner, slender, 1)

    def unseen_masses(self) -> np.ndarray:
        """In each cell, the integral of what its samples miss of the entries."""
        spots = self.samples[0].spots
        masses = np.bincount(
            spots.owner, spots.share * spots.excess.sum(axis=1), self.mesh.num_cells
        )
        return masses * self.mesh.volumes

    def density(self, value: float) -> np.ndarray:
        """In each cell, Weyl's count of the eigenvalues below a value, for a unit of volume."""
        squares, dim = (self.branches.slope * value + self.branches.intercept).real, self.mesh.dim
        density = (squares.clip(0) / (4 * np.pi)) ** (dim / 2) / math.gamma(dim / 2 + 1)
        return np.median(density.sum(axis=3).min(axis=2), axis=1)


def equal(C: np.ndarray, other: np.ndarray) -> bool:
    """Whether two stacks of matrices agree, row by row, to round-off."""
    return bool((abs(C - other) <= ROUNDING * abs(C).max(axis=-1, keepdims=True)).all())
