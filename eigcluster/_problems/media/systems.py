"""The medium of any pair of forms, whose waves come from small eigenproblems.

A branch that is flat is an infinite-dimensional kernel.
"""

from typing import Any

import numpy as np
import scipy.linalg
from mpi4py import MPI

from eigcluster._domains.simplices import first_of_each, row_numbers
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere, total
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.memory import chunks
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.features import sample_points
from eigcluster._problems.media.medium import Branches, Medium, Symmetry, equal
from eigcluster._problems.media.samples import Probe, Samples
from eigcluster._problems.parts import parts
from eigcluster._problems.pml import PML, jacobians

_WAVENUMBERS = np.array([10.0, 20.0])  # over the diameter
_NOT_CONFORMING = (
    "The forms have a derivative of a Nedelec field other than its curl, or of an H(div) field "
    "other than its divergence, which is not conforming."
)


def properties(samples: list[Samples], element: Any) -> np.ndarray:
    """Whether a and b are real, symmetric, Hermitian and semidefinite on this rank: (4, 2)."""
    D = scipy.linalg.block_diag(*(np.vstack(part.factors) for part in parts(element)))
    natural, flags = (D.T / (D * D).sum(axis=1)) @ D, np.ones((4, 2), bool)
    for own in samples:
        states = _distinct(own.values)[0]
        for chunk in chunks(len(states), own.probe.jets**2):
            for form, C in enumerate(own.probe.dense(states[chunk])):
                if not equal(C, natural @ C @ natural):
                    raise InputError(_NOT_CONFORMING)
                hermitian, roots = (
                    equal(C, C.conj().mT),
                    np.sqrt(abs(np.linalg.diagonal(C))) + 1e-70,
                )
                scaled = C / roots[:, None] / roots[..., None]
                positive = hermitian and (np.linalg.eigvalsh(scaled) > -1e-10).all()
                flags[:, form] &= [not C.imag.any(), equal(C, C.mT), hermitian, positive]
    return flags


class SystemMedium(Medium):
    """See `Medium`. The directions of the branches are the axes.

    ``a_is_energy`` says that a is a seminorm that outweighs b on short waves, and ``b_is_mass``
    that b is a seminorm. The probes have the coefficients before any ``pml``, and ``moduli`` has
    each cell's mean of its |J|.
    """

    def __init__(
        self, probes: list[Probe], data: CellData, element: Any, pml: PML | None = None
    ) -> None:
        super().__init__(probes, data)
        mesh, self.parts, step = self.mesh, parts(element), 1 + self.mesh.dim
        with shared_errors(mesh.comm):
            flags = properties(self.samples, element)
        real, symmetric, hermitian, positive = np.reshape(self.everywhere([*flags.flat]), (4, 2))
        if pml:
            real[:] = hermitian[:] = positive[:] = False
            J = jacobians(pml, sample_points(mesh.dim) @ mesh.vertices)
            squares, axes = np.linalg.eigh((J @ J.conj()).real.mean(axis=1))
            self.moduli = axes * np.sqrt(squares)[:, None] @ axes.mT
        self.symmetry = Symmetry(
            bool(real.all()), bool(symmetric.all()), bool(hermitian[0] & positive[1])
        )
        in_b = np.hstack([probe.places[1:, probe.places[0] == 1] for probe in probes])
        self.a_is_energy, self.b_is_mass = positive[0] and not (in_b % step).any(), positive[1]
        self.lower_bound = 0.0 if positive[0] else -np.inf

        self._unit = np.divide(*self._sizes())
        self.branches, flat = self._branches(self.samples[0].values)
        self.spot_branches, _ = self._branches(self.samples[0].spots.values[:, None])
        self.essential = np.unique(np.where(abs(flat) <= 1e-10 * self._unit, 0, flat))
        slowness = abs(self.branches.slope).max(axis=(2, 3)).mean(axis=1)
        resistance, volume = total(mesh.comm, [mesh.volumes @ slowness, mesh.volumes.sum()])
        self.scale = float(volume / (resistance * mesh.diameter**2) if resistance else self._unit)
        self.has_kernel = anywhere(mesh.comm, len(self.essential))
        diagonal = np.linalg.diagonal(abs(self.means).sum(axis=0))
        by_component = np.add.reduceat(diagonal, np.arange(0, diagonal.shape[1], step), 1)
        self.has_multipliers = anywhere(mesh.comm, by_component == 0)

    def _sizes(self) -> np.ndarray:
        """Of a and b on functions that vary on the scale of the domain, over their volume."""
        sizes, diameter = np.zeros((2, 2)), self.mesh.diameter
        for own in self.samples:
            forms, *jets = own.probe.places
            lengths = np.where(np.array(jets) % (1 + self.mesh.dim), diameter, 1).prod(axis=0)
            largest = abs(own.values).max(axis=(0, 1), initial=0) / lengths
            np.maximum.at(sizes[int(own.probe.side is not None)], forms, largest)
        in_cells, on_sides = total(self.mesh.comm, sizes, MPI.MAX)
        if not (in_cells + on_sides).all():
            raise InputError(f"The form {'b' if in_cells[0] + on_sides[0] else 'a'} is zero.")
        return np.where(in_cells > 0, in_cells, on_sides / diameter)

    def _branches(self, values: np.ndarray) -> tuple[Branches, np.ndarray]:
        """The branches through the eigenvalues at two wavenumbers, and those of the flat ones."""
        (states, places), (slow, fast) = _distinct(values), _WAVENUMBERS / self.mesh.diameter
        first, second = (
            np.concatenate(
                [self._plane_waves(states[some], k) for some in chunks(len(states), 300)]
            )
            for k in (slow, fast)
        )
        sizes = abs(first)[..., None] + self._unit
        same = abs(first[..., None] - second[..., None, :]) <= 1e-10 * sizes
        flat = first[same.any(axis=3)]
        first[same.any(axis=3)] = second[same.any(axis=2)] = np.nan
        first, second = np.sort(first), np.sort(second)
        with np.errstate(all="ignore"):
            slope = (fast**2 - slow**2) / (second - first)
            both = [
                np.where(np.isfinite(slope), x, 0)[places] for x in (slope, slow**2 - slope * first)
            ]
        return Branches(both[0], both[1], np.zeros((1, 1, 1, 1))), flat

    def _plane_waves(self, states: np.ndarray, wavenumber: float) -> np.ndarray:
        probe, dim, shift, values = self.samples[0].probe, self.mesh.dim, 1j * self._unit, []
        for direction in np.eye(dim):
            wave = np.r_[1, 1j * wavenumber * direction][:, None]
            wave = np.kron(np.eye(probe.jets // (1 + dim)), wave)
            A, B = wave.conj().T @ probe.dense(states) @ wave
            A = A - shift * B
            for axis in 1, 2, 1, 2:  # the fields may have very different units
                sizes = abs(A).max(axis=axis, keepdims=True)
                A, B = (M / np.where(sizes > 0, sizes, 1) for M in (A, B))
            images = np.linalg.eigvals(np.linalg.pinv(A) @ B)
            finite = abs(images) > 1e-6 * abs(images).max(axis=1, keepdims=True)
            values.append(np.where(finite, shift + 1 / np.where(finite, images, 1), np.nan))
        return np.stack(values, axis=1)

    def weights(self, z: complex, stiffness: float = 1) -> tuple[np.ndarray, np.ndarray]:
        """Weights (cells, parts) of values and slopes, for a norm that bounds stiffness a - z b.

        A field that only constrains another gets the weight that their Schur complement has.
        Slopes that meet only each other, as a plate's and its moment's do, share their coupling.
        """
        C, jets = abs(stiffness * self.means[0] - z * self.means[1]), [p.jets for p in self.parts]
        kinds = [j[:, 0] for j in jets] + [j[:, 1:].ravel() for j in jets]
        for axis in 1, 2:
            C = np.stack([np.take(C, kind, axis).max(axis) for kind in kinds], axis)
        C = np.maximum(C, C.mT)
        weights = np.linalg.diagonal(C).copy()
        for _ in range(2):
            known = np.where(weights > 0, weights, np.inf)
            weights = np.where(weights > 0, weights, (C**2 / known[:, None]).max(axis=2))
        values, slopes = np.hsplit(weights, 2)
        roots = np.sqrt(np.where(values > 0, values, 1))
        shared = (C[:, len(jets) :, len(jets) :] * roots[..., None] / roots[:, None]).max(axis=2)
        return values, np.where(slopes > 0, slopes, shared)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of entries, and the number of each (cell, point)'s."""
    rows = values.reshape(values.shape[0] * values.shape[1], values.shape[2])
    numbers = row_numbers(np.c_[rows.real, rows.imag, np.zeros(len(rows))])
    return rows[first_of_each(numbers)], numbers.reshape(values.shape[:2])
