"""What samples of a pair of forms tell: symmetries, scales, wavelengths and kernels.

With its coefficients frozen in a cell, the pair has plane waves. Their eigenvalues lie on branches
lambda = offset + curvature k^2, and a branch that is flat is an infinite-dimensional kernel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from mpi4py import MPI

from eigcluster._domains.simplices import quadrature
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere, total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.evaluation import CellData, chunks
from eigcluster._problems.media.medium import Medium, Symmetry, weyl_density
from eigcluster._problems.parts import parts
from eigcluster._problems.terms import Term

_ROUNDING = 1e-13
_WAVENUMBERS = np.array([10.0, 20.0])  # over the diameter
_NOT_CONFORMING = (
    "{} has a derivative of a Nedelec field other than its curl, or of an H(div) field other than "
    "its divergence, which is not conforming."
)


@dataclass(frozen=True)
class Samples:
    """A form's mean matrix C in each cell, and what holds of C at all sampled points.

    ``size`` is the form's on functions that vary on the scale of the domain, over their volume.
    """

    mean: np.ndarray
    size: float
    differentiates: bool
    real: bool
    symmetric: bool
    hermitian: bool
    positive: bool

    @classmethod
    def of(cls, terms: list[Term], element: Any, data: CellData) -> "Samples":
        """Sample a form on one mesh. Collective."""
        D = scipy.linalg.block_diag(*(np.vstack(part.factors) for part in parts(element)))
        mesh, jets, conforming = data.triangulation, D.shape[1], (D.T / (D * D).sum(axis=1)) @ D
        lengths = np.where(np.arange(jets) % (1 + mesh.dim), mesh.diameter, 1)
        mean, flags = np.zeros((mesh.num_cells, jets, jets), complex), np.ones(4, int)
        sizes = np.zeros(2)
        with shared_errors(mesh.comm):
            for term in terms:
                on_facets = term.side is not None
                points, weights = quadrature(mesh.dim, 6, on_facets)
                for place in range(len(points)):
                    cells = data.within(term.side, slice(None), place)
                    for chunk in chunks(len(cells), len(weights) * jets**2):
                        values = term(data, cells[chunk], points, place)
                        C = np.zeros((*values.shape[:2], jets, jets), values.dtype)
                        C[..., term.rows, term.columns] = values
                        if len(D) < jets and not _equal(C, conforming @ C @ conforming):
                            raise InputError(_NOT_CONFORMING.format(term.name))
                        if not on_facets:
                            mean[chunk] = C.mean(axis=1)
                        flags &= _properties(C)
                        size = (abs(C) / np.outer(lengths, lengths)).max(initial=0)
                        sizes[int(on_facets)] = max(sizes[int(on_facets)], size)
        sizes = total(mesh.comm, sizes, MPI.MAX)
        flags = total(mesh.comm, flags, MPI.MIN)
        slopes = any(jet % (1 + mesh.dim) for term in terms for jet in term.rows + term.columns)
        return cls(mean, sizes[0] or sizes[1] / mesh.diameter, slopes, *map(bool, flags))


def _equal(C: np.ndarray, other: np.ndarray) -> bool:
    sizes = abs(C).max(axis=3, keepdims=True)
    return bool((abs(C - other) <= _ROUNDING * sizes).all())


def _properties(C: np.ndarray) -> np.ndarray:
    """Whether all these matrices are real, symmetric, Hermitian, and positive semidefinite."""
    hermitian = _equal(C, C.conj().mT)
    roots = np.sqrt(abs(np.linalg.diagonal(C))) + 1e-70
    scaled = C / roots[..., None] / roots[..., None, :]
    positive = hermitian and (np.linalg.eigvalsh(scaled) > -1e-10).all()
    return np.array([not C.imag.any(), _equal(C, C.mT), hermitian, positive])


class SystemMedium(Medium):
    """The `Samples` of any pair of forms, ``a`` and ``b``.

    Attributes
    ----------
    offsets, curvatures
        Each cell's branches in some directions, (cells, directions, branches); NaN for none.
    a_is_energy
        Whether a is a seminorm that outweighs b on short waves.
    """

    def __init__(self, A: list[Term], B: list[Term], element: Any, data: CellData) -> None:
        self.a, self.b = a, b = Samples.of(A, element, data), Samples.of(B, element, data)
        self.parts, mesh = parts(element), data.triangulation
        self.dim = mesh.dim
        if not a.size or not b.size:
            raise InputError(f"The form {'b' if a.size else 'a'} is zero.")
        self.symmetry = Symmetry(
            a.real and b.real, a.symmetric and b.symmetric, a.hermitian and b.positive
        )
        self.a_is_energy = a.positive and not b.differentiates
        self.lower_bound = 0.0 if a.positive else -np.inf
        guess, (slow, fast) = a.size / b.size, _WAVENUMBERS / mesh.diameter
        first, second = (self._plane_waves(k, 1j * guess) for k in (slow, fast))
        same = abs(first[..., None] - second[..., None, :]) <= 1e-10 * (
            abs(first)[..., None] + guess
        )
        flat = first[same.any(axis=3)]
        self.essential = np.unique(np.where(abs(flat) <= 1e-10 * guess, 0, flat))
        first[same.any(axis=3)] = second[same.any(axis=2)] = np.nan
        first, second = np.sort(first), np.sort(second)
        self.curvatures = (second - first) / (fast**2 - slow**2)
        self.offsets = first - self.curvatures * slow**2
        slowness = np.nan_to_num(1 / abs(self.curvatures)).max(axis=(1, 2))
        resistance, volume = total(mesh.comm, [mesh.volumes @ slowness, mesh.volumes.sum()])
        self.scale = float(volume / (resistance * mesh.diameter**2) if resistance else guess)
        self.has_kernel = anywhere(mesh.comm, len(self.essential))
        diagonal = np.linalg.diagonal(abs(a.mean) + abs(b.mean))
        by_component = np.add.reduceat(diagonal, np.arange(0, diagonal.shape[1], 1 + mesh.dim), 1)
        self.has_multipliers = anywhere(mesh.comm, by_component == 0)

    def _plane_waves(self, wavenumber: float, shift: complex) -> np.ndarray:
        dim = self.dim
        components = self.a.mean.shape[1] // (1 + dim)
        values = []
        for direction in np.eye(dim):
            wave = np.kron(np.eye(components), np.r_[1, 1j * wavenumber * direction][:, None])
            A, B = (wave.conj().T @ form.mean @ wave for form in (self.a, self.b))
            A = A - shift * B
            for axis in 1, 2, 1, 2:  # the fields may have very different units
                sizes = abs(A).max(axis=axis, keepdims=True)
                A, B = (M / np.where(sizes > 0, sizes, 1) for M in (A, B))
            images = np.linalg.eigvals(np.linalg.pinv(A) @ B)
            finite = abs(images) > 1e-6 * abs(images).max(axis=1, keepdims=True)
            values.append(np.where(finite, shift + 1 / np.where(finite, images, 1), np.nan))
        return np.stack(values, axis=1)

    def _squared_wavenumbers(self, value: complex) -> np.ndarray:
        """k^2 on each branch at this eigenvalue, and 0 where there is no branch."""
        exists = np.isfinite(self.curvatures)
        return np.where(exists, (value - self.offsets) / np.where(exists, self.curvatures, 1), 0)

    def wavenumbers(self, center: complex, radius: float) -> np.ndarray:
        squares = [self._squared_wavenumbers(center + step) for step in (-radius, radius)]
        return np.sqrt(squares).real.max(axis=(0, 2, 3))

    def density(self, value: float) -> np.ndarray:
        return weyl_density(self._squared_wavenumbers(value), self.dim).sum(axis=2).min(axis=1)

    def weights(self, z: complex, stiffness: float = 1) -> tuple[np.ndarray, np.ndarray]:
        """Weights (cells, parts) of values and slopes, for a norm that bounds stiffness a - z b.

        A field that only constrains another gets the weight that their Schur complement has.
        """
        C, jets = abs(stiffness * self.a.mean - z * self.b.mean), [p.jets for p in self.parts]
        kinds = [j[:, 0] for j in jets] + [j[:, 1:].ravel() for j in jets]
        for axis in 1, 2:
            C = np.stack([np.take(C, kind, axis).max(axis) for kind in kinds], axis)
        C = np.maximum(C, C.mT)
        weights = np.linalg.diagonal(C).copy()
        for _ in range(2):
            known = np.where(weights > 0, weights, np.inf)
            weights = np.where(weights > 0, weights, (C**2 / known[:, None]).max(axis=2))
        return weights[:, : len(jets)], weights[:, len(jets) :]
