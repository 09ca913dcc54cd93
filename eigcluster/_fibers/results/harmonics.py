"""Modes as sums of angular harmonics, which orient and name them. Nothing here is collective.

A scalar mode is a sum of cos and sin of m times the angle. A vector mode has two families of
those for each m: with E_r like the cosine, E_angle goes like minus the sine in HE, and like the
sine in EH. Those are the circular components of order m - 1 and m + 1. At m = 0 they are TE and TM.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eigcluster._fibers.results.waves import Waves
from eigcluster._spectral.schur import inverse_root

MOST_RADIANS = 100  # of a wave across the core that the samples resolve, which bounds their cost
TAIL_SAMPLES = 16  # radii beyond the core, which only decide between HE and EH
PURE = 0.75  # the share of one order in a mode that is named after it; even mixes have 0.5
LOBE = 0.05  # the height of a radial lobe of r |u|^2 over the highest, below which it is a tail
LEADING = 0.3  # of the strongest harmonic: away from 1 and 1/2, at which symmetry makes ties


@dataclass(frozen=True)
class Harmonics:
    """``values`` has the shape (orders, 2 families, cos and sin, radii, modes).

    They are weighted so that their squares sum to the integral of |E_t|^2. The first ``core``
    radii are in the core.
    """

    values: np.ndarray
    core: int
    vector: bool

    @classmethod
    def of(cls, waves: Waves, centre: np.ndarray, radius: float, rim: float, rate: float) -> Self:
        """Sample modes of wavenumbers up to ``rate``, around a core that lies in this disc."""
        radians = math.ceil(min(rate * radius, MOST_RADIANS))
        # Multiples of 12 angles keep the symmetries of a square and of a hexagon.
        core, count = radians + 10, 12 * math.ceil((radians + 4) / 6)
        tail = np.geomspace(radius, 3 * max(rim, radius), TAIL_SAMPLES + 1)
        edges = np.r_[radius * np.arange(core) / core, tail]
        r, angles = (edges[1:] + edges[:-1]) / 2, 2 * np.pi * np.arange(count) / count
        cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
        x = centre + r[:, None] * np.dstack([cos, sin])
        E = waves.at(x.reshape(-1, 2), counted=True)[:, :2].reshape(count, len(r), 2, -1)
        Ex, Ey = np.moveaxis(E, 2, 0) * np.sqrt(r * np.diff(edges))[:, None]
        turns = np.outer(np.arange(count // 2), angles)
        basis = np.stack([np.cos(turns), np.sin(turns)], axis=1)
        basis[0] /= math.sqrt(2)
        if not (vector := waves.element.is_mixed):
            u = np.tensordot(basis, Ex, 1)
            return cls(np.stack([u, 0 * u], axis=1), core, vector)
        radial = np.tensordot(basis, cos * Ex + sin * Ey, 1)
        around = np.tensordot(basis, cos * Ey - sin * Ex, 1)
        around = np.stack([-around[:, 1], around[:, 0]], axis=1)
        values = np.stack([radial + around, radial - around], axis=1) / math.sqrt(2)
        values[0] = around[0], radial[0]
        return cls(values, core, vector)

    def mixed(self, mixing: np.ndarray) -> Self:
        """Those of some combinations of the modes."""
        return replace(self, values=np.tensordot(self.values, mixing, 1))

    @property
    def shares(self) -> np.ndarray:
        """Of each harmonic in each mode: shape (orders, 2, 2, modes)."""
        powers = (abs(self.values) ** 2).sum(axis=3)
        return powers / (powers.sum(axis=(0, 1, 2)) + 1e-300)

    def standing(self, eigenvalues: np.ndarray, concentric: bool) -> np.ndarray:
        """The unitary mix of degenerate modes that parts their harmonics, with cos before sin.

        In a ``concentric`` fibre, each family keeps the place of its own eigenvalue.
        """
        F = self.values.reshape(-1, len(eigenvalues))
        ranks = np.arange(len(F))[:, None] // self.values.shape[3]
        root = inverse_root(F.conj().T @ F + 1e-300 * np.eye(len(eigenvalues)))
        mixing = np.linalg.eigh(root @ (F.conj().T @ (ranks * F)) @ root)[1]
        shares = self.mixed(mixing).shares
        families = shares.sum(axis=2).reshape(-1, len(mixing)).argmax(axis=0) * concentric
        same = families[:, None] == families
        means = (same * (eigenvalues.real @ abs(mixing) ** 2)).sum(axis=1) / same.sum(axis=1)
        return mixing[:, np.lexsort((shares[:, :, 1].sum(axis=(0, 1)) > 0.5, families, means))]

    def phases(self) -> np.ndarray:
        """Factors that make the modes real in the core, and their innermost lobes positive."""
        count = self.values.shape[-1]
        F = self.values[..., : self.core, :].reshape(-1, self.core, count)
        phases = np.exp(-0.5j * np.angle((F * F).sum(axis=(0, 1))))
        f = (F[_first((abs(F) ** 2).sum(axis=1), LEADING), :, range(count)].T * phases).real
        return np.where(f[_first(f**2, LOBE), range(count)] < 0, -phases, phases)

    def labels(self, complete: bool) -> list[str]:
        """As `ExactModes` has them, or empty for a mode that has no one order.

        If the list of modes is ``complete`` from the first on, the radial number counts them.
        Otherwise it counts a mode's lobes along the core's radius.
        """
        shares, labels = self.shares, []
        seen: Counter[str] = Counter()
        for i in range(shares.shape[-1]):
            families = shares[..., i].sum(axis=2)
            m = families.sum(axis=1).argmax()
            kind = families[m].argmax()
            if (families[m].sum() if m else families[m, kind]) < PURE:
                complete = False
                labels.append("")
                continue
            name = "LP" if not self.vector else ("HE", "EH")[kind] if m else ("TE", "TM")[kind]
            name += str(m)
            f = self.values[m, kind, shares[m, kind, :, i].argmax(), : self.core, i].real
            nodes = np.count_nonzero(np.diff(f[f**2 >= LOBE * (f**2).max()] > 0))
            number = 1 + (seen[name] // (2 if m else 1) if complete else nodes)
            seen[name] += 1
            labels.append(f"{name}{',' * int(max(m, number) > 9)}{number}")
        return labels


def _first(sizes: np.ndarray, share: float) -> np.ndarray:
    """In each column, the first row that has this share of the largest."""
    return (sizes >= share * sizes.max(axis=0)).argmax(axis=0)
