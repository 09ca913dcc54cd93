"""The medium of a scalar operator, whose waves have a closed form."""

import numpy as np
from mpi4py import MPI

from eigcluster._domains.faults import spell
from eigcluster._errors import InputError
from eigcluster._parallel.collective import total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.features import sample_points
from eigcluster._problems.media.medium import ROUNDING, Branches, Medium, Symmetry, equal
from eigcluster._problems.media.samples import Probe
from eigcluster._problems.pml import PML, principal_factors


class ScalarMedium(Medium):
    """The probes have the coefficients before any ``pml``.

    The two directions of the branches are those of the least and of the largest diffusion.
    """

    def __init__(self, probes: list[Probe], data: CellData, pml: PML | None = None) -> None:
        super().__init__(probes, data)
        mesh, cells, self._pml = self.mesh, self.samples[0], pml
        A, B = probes[0].dense(cells.values)
        self._weight, extremes = B[..., 0, 0], _extremes(A[..., 1:, 1:])
        with shared_errors(mesh.comm):
            fault = "diffusion is not elliptic (its Hermitian part is not positive definite)"
            self._refuse(extremes[..., 0].real <= ROUNDING / 10 * abs(extremes[..., 1]), fault)
        self.branches = _branches(A, B, extremes)
        self.spot_branches = branches_of(*probes[0].dense(cells.spots.values[:, None]))

        real = not pml and not any(np.iscomplexobj(s.values) for s in self.samples[1:])
        real &= not self._weight.imag.any()
        hermitian = real and equal(A, A.conj().mT) and (self._weight.real > 0).all()
        flags = self.everywhere([real and not A.imag.any(), equal(A, A.mT), hermitian])
        self.symmetry = Symmetry(*flags)
        means = np.broadcast_arrays(
            (1 / extremes[..., 0].real).mean(axis=1), abs(self._weight).mean(axis=1), 1
        )
        resistance, mass, volume = total(mesh.comm, np.array(means) @ mesh.volumes)
        self.scale = volume**2 / (resistance * mass * mesh.diameter**2 or 1)
        attracts = any((side.values.real < 0).any() for side in self.samples[1:])
        bottom = (
            -np.inf if attracts else min(_bottom(self.branches), 2 * _bottom(self.spot_branches))
        )
        self.lower_bound = float(total(mesh.comm, bottom, MPI.MIN))

    def check_weight(self) -> None:
        """Refuse a weight that vanishes. Collective."""
        with shared_errors(self.mesh.comm):
            self._refuse(self._weight == 0, "weight is zero")

    def _refuse(self, bad: np.ndarray, fault: str) -> None:
        if bad.any():
            where = self.mesh.vertices[np.argmax(bad.any(axis=1))].mean(axis=0)
            raise InputError(f"{fault} in the cell around {spell(where)}.")

    def real_cells(self) -> np.ndarray:
        if self._pml is None:
            return super().real_cells()
        stretches = principal_factors(self._pml, self.mesh.vertices)
        return super().real_cells() & (abs(stretches.imag) < ROUNDING).all(axis=(1, 2))

    def damped(self, center: complex, radius: float) -> np.ndarray:
        squares = self.branches.squares(center, radius)
        if self._pml is None:
            return squares
        # The straight twin lies inside the PML's circles, and so underrates the stretch.
        points = sample_points(self.mesh.dim) @ self.mesh.vertices
        stretches = principal_factors(self._pml, points)[..., None, :]
        return np.minimum(
            squares, self.branches.squares(center, radius, stretches**2).max(axis=1, keepdims=True)
        )


def branches_of(A: np.ndarray, B: np.ndarray) -> Branches:
    """Those of the matrices C of a and of b, shape (cells, points, jets, jets)."""
    return _branches(A, B, _extremes(A[..., 1:, 1:]))


def _extremes(diffusion: np.ndarray) -> np.ndarray:
    """The least and the largest in any direction, with the phase of the trace, on a last axis."""
    if (diffusion == diffusion[:, :1]).all():
        diffusion = diffusion[:, :1]
    trace = np.trace(diffusion, axis1=2, axis2=3)[..., None]
    phase = trace / np.where(trace.real == 0, 1, trace.real)
    return np.linalg.eigvalsh(diffusion + diffusion.conj().mT)[..., [0, -1]] / 2 * phase


def _branches(A: np.ndarray, B: np.ndarray, diffusion: np.ndarray) -> Branches:
    """Complete the square in diffusion k^2 + i (convection - transport) k + potential."""
    diffusion = np.where(diffusion == 0, np.inf, diffusion)
    convection, transport = (b / (2 * diffusion[..., :1]) for b in (A[..., 0, 1:], A[..., 1:, 0]))
    drift = convection - transport
    skew, magnetic, outer, inner = (
        np.linalg.norm(b, axis=2, keepdims=True)
        for b in (drift.real, drift.imag, convection.real, transport.real)
    )
    intercept = magnetic**2 + 4 * outer * inner - A[..., 0, :1] / diffusion
    return Branches(
        *(x[..., None] for x in (B[..., 0, :1] / diffusion, intercept, skew + 1j * magnetic))
    )


def _bottom(branches: Branches) -> float:
    """The lowest foot of a branch, less what a cell's samples may miss of their own range."""
    feet = -(branches.intercept / np.where(branches.slope == 0, np.inf, branches.slope)).real
    return (feet.min(axis=(1, 2, 3)) - np.ptp(feet[:, :, 0, 0], axis=1)).min(initial=np.inf)
