"""Weyl's law for a nonlinear problem: a guide to how many eigenvalues a region holds."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import from_all

_MATERIALS = 8
_WAVENUMBERS = np.geomspace(3, 3e4, 81)  # over the diameter


def on_plane_wave(C: np.ndarray, wavevector: np.ndarray) -> np.ndarray:
    """From matrices between jets to those between components."""
    wave = np.r_[1, 1j * wavevector][:, None]
    wave = np.kron(np.eye(C.shape[-1] // len(wave)), wave)
    return wave.conj().T @ C @ wave


@dataclass(frozen=True)
class PlaneWaves:
    """Each form's ``symbols`` (wavenumbers, materials, forms, c, c), and the waves between."""

    symbols: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, mesh: Triangulation, samples: Any) -> Self:
        """From a `TermProbe`'s samples, in cells that stand for equal volumes. Collective."""
        volumes, dim = np.array(from_all(mesh.comm, mesh.volumes.sum())), mesh.dim
        marks = (np.arange(_MATERIALS) + 0.5) / _MATERIALS * volumes.sum()
        marks -= volumes[: mesh.comm.rank].sum()
        cells = np.searchsorted(np.cumsum(mesh.volumes), marks[marks > 0])
        means = samples.values[cells[cells < mesh.num_cells]].mean(axis=1)
        means = np.concatenate(from_all(mesh.comm, means))
        C = samples.probe.by_form(means[:1] if (means == means[0]).all() else means)
        k, ball = _WAVENUMBERS / mesh.diameter, (4 * np.pi) ** (-dim / 2) / math.gamma(dim / 2 + 1)
        direction = np.full(dim, dim**-0.5)
        symbols = [on_plane_wave(C, own * direction) for own in k]
        return cls(np.array(symbols), ball * volumes.sum() * np.diff(k**dim))

    def count(self, f: np.ndarray) -> float:
        """Of those whose lambda lies inside a closed curve, on which the factors are f."""
        phases = np.linalg.slogdet(np.einsum("zk,wmkij->zwmij", f, self.symbols))[0]
        turns = np.angle(np.roll(phases, -1, axis=0) * phases.conj()).sum(axis=0) / (2 * np.pi)
        # A band counts only if both its ends do, or a small region could seem to hold it all.
        return float(self.counts @ np.minimum(turns[1:], turns[:-1]).clip(0).mean(axis=1))
