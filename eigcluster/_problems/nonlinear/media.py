"""The waves of a nonlinear problem, whose k^2 is an analytic function of lambda on each branch.

It takes its extremes on the edge of a region. So discs around its values at some points of that
edge stand for the region, as the one disc does for a linear problem.
"""

from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from eigcluster._problems.media import scalar
from eigcluster._problems.media.medium import ROUNDING, Branches, Medium, Symmetry, Waves
from eigcluster._problems.media.scalar import ScalarMedium
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.nonlinear.dependence import Dependence
from eigcluster._spectral.ovals import Oval

_POINTS = 16


class Dispersive(Medium):
    """The medium of the frozen pencil, but for the waves. With no ``zone`` they are a disc's."""

    samples: list[Any]
    _factors: np.ndarray

    def __init__(
        self, dependence: Dependence, zone: Oval | None, element: Any, *arguments: Any
    ) -> None:
        super().__init__(*arguments)
        self.dependence, self._zone, self._waves = dependence, zone, dict[Oval, Waves]()
        self.symmetry, self.lower_bound = Symmetry(False, self.symmetry.symmetric, False), -np.inf
        cells = self.samples[0]
        self._moduli = cells.probe.terms.moduli(cells.terms.values, element)

    def softening(self, f: np.ndarray) -> np.ndarray:
        """By how much the sum with each row of factors is softer than the frozen: (cells, rows)."""
        frozen = abs(self._moduli @ self.samples[0].probe.factors)[..., None]
        ratios = frozen / (abs(self._moduli @ f.T) + 1e-8 * frozen + 1e-300)
        return np.where(frozen.any(axis=1), ratios.max(axis=1), 1) * self.dependence.contrast(f)

    def waves(self, center: complex, radius: float) -> Waves:
        oval = self._zone or Oval(center, max(radius, 1e-6 * abs(center), 1e-3 * self.scale))
        if oval not in self._waves:
            self._waves[oval] = self._waves_in(oval)
        return self._waves[oval]

    def _waves_in(self, oval: Oval) -> Waves:
        z, f = _telling_points(self.dependence, oval)
        view, contrasts = copy(self), self.dependence.contrast(f)
        entries = zip(*(self.samples[0].at(row) for row in f), strict=True)
        steps = abs(z - np.roll(z, 1)).mean() / 2
        view.branches, view.spot_branches = (
            _around([self._branches_of(x if x.ndim == 3 else x[:, None]) for x in own], contrasts)
            for own in entries
        )
        view.samples, view._factors = [own.terms for own in self.samples], f
        waves = Medium.waves(view, 0, 1)
        return replace(waves, energy=waves.energy * steps)

    def _branches_of(self, values: np.ndarray) -> Branches:
        raise NotImplementedError

    def _clinging(self, side: Any, cells: np.ndarray, values: np.ndarray, *_: Any) -> np.ndarray:
        step, f = 1 + self.mesh.dim, self._factors
        stiffness = self._moduli[cells, 0] @ f.T / self.mesh.dim
        C = np.einsum("zk,cpkij->cpzij", f, side.probe.by_form(values)[..., ::step, ::step])
        C /= np.where(stiffness == 0, np.inf, stiffness)[:, None, :, None, None]
        alphas = np.linalg.eigvals(C)
        spread = abs(C - np.roll(C, 1, axis=2)).sum(axis=4).max(axis=3, keepdims=True) / 2
        return (abs(alphas) * (alphas.real < spread - ROUNDING * abs(alphas))).max(axis=(2, 3))


class DispersiveScalar(Dispersive, ScalarMedium):
    """For a frozen pencil that is a scalar operator."""

    def _branches_of(self, values: np.ndarray) -> Branches:
        return scalar.branches_of(*self.samples[0].probe.dense(values))


class DispersiveSystem(Dispersive, SystemMedium):
    """For any other."""

    def _branches_of(self, values: np.ndarray) -> Branches:
        return self._branches(values)[0]


@lru_cache(4)
def _telling_points(dependence: Dependence, oval: Oval) -> tuple[np.ndarray, np.ndarray]:
    """Points of the edge, closer where the factors or their ratios change fast, and the factors."""
    z = oval.edge(512)
    f = np.nan_to_num(dependence.factors(z))
    stiffness = np.einsum("skii,zk->zs", dependence.symbols, f)
    with np.errstate(all="ignore"):
        curves = np.nan_to_num(np.c_[z - oval.center, f, 1 / stiffness], posinf=0, neginf=0)
    steps = abs(curves - np.roll(curves, 1, axis=0)) / (abs(curves).max(axis=0) + 1e-300)
    lengths = np.cumsum(np.maximum(steps.max(axis=1), dependence.contrast(f) / len(z)))
    chosen = np.searchsorted(lengths, (np.arange(_POINTS) + 0.5) / _POINTS * lengths[-1])
    return z[chosen], f[chosen]


def _around(branches: list[Branches], contrasts: np.ndarray) -> Branches:
    """For lambda in the unit disc, their k^2 covers half the way to the next point's."""
    squares = np.array([own.intercept * c for own, c in zip(branches, contrasts, strict=True)])
    spreads = abs(squares - np.roll(squares, 1, axis=0)) / 2
    drifts = [own.drift for own in branches]
    return Branches(*(np.concatenate(list(x), axis=2) for x in (spreads, squares, drifts)))
