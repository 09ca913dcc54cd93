"""An index that is linear in the radius between the points of a table.

A measured table has far more points than a mode needs rings of cells. So each ring gets the
polynomial nearest to the table, and rings end at table points until that is near enough.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import legendre, polynomial

from eigcluster._domains.domain import Domain

DEGREE = 12  # that of a polynomial which has |u|^2 across one ring to 1e-8
NODES, WEIGHTS = legendre.leggauss(DEGREE + 2)


@dataclass(frozen=True)
class Profile:
    """A table of V at the ``radii``, from 0 to 1, and at the ``middles`` between them.

    Between two points V is quadratic. ``allowance`` is the error in Z^2 that smoothing may cause.
    """

    radii: np.ndarray
    potentials: np.ndarray
    middles: np.ndarray
    allowance: float

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """V at some radii. Not collective."""
        i = np.searchsorted(self.radii, r, "right").clip(1, len(self.radii) - 1) - 1
        t = ((r - self.radii[i]) / (np.diff(self.radii)[i] + 1e-300)).clip(0, 1)
        ends = (1 - 2 * t) * ((1 - t) * self.potentials[i] - t * self.potentials[i + 1])
        return np.where(r < 1, ends + 4 * t * (1 - t) * self.middles[i], self.potentials[-1])

    def edges(self, cutoff: float, vector: bool) -> list[float]:
        """The radii beyond 0 at which rings must end. Not collective.

        What a polynomial misses moves Z^2 at second order: by the square of its integral, and for
        a radial E by its own square over the cutoff.
        """

        def split(inner: float, outer: float) -> list[float]:
            points = self.radii[(self.radii > inner) & (self.radii < outer)]
            _, r, weights, missed = self._fit(inner, outer)
            error = (abs(np.cumsum(weights * missed) / r) ** 2).max()
            error += vector * (weights @ abs(missed) ** 2) / (weights.sum() * cutoff)
            if not len(points) or error <= self.allowance:
                return [outer]
            # The point that is farthest from the chord is a jump or a sharp bend.
            ends = self(np.array([inner, np.nextafter(outer, 0)]))
            cut = points[abs(self(points) - np.interp(points, [inner, outer], ends)).argmax()]
            return split(inner, cut) + split(cut, outer)

        jumps = self.radii[1:][np.diff(self.radii) == 0]
        return [r for zone in pairwise(np.unique(np.r_[0, jumps, 1])) for r in split(*zone)]

    def on(self, domain: Domain, scale: float) -> Any:
        """V as UFL, on a fan with rings that is ``scale`` times as large. Collective."""
        mesh = domain._triangulation
        radii = np.linalg.norm(mesh.root.x, axis=1) / scale
        circles = np.unique(radii[radii < 1 + 1e-9].round(12))
        circles = np.delete(circles, 1)  # the fan has straight sides, so it joins the first ring
        table = [
            [(inner + outer) / 2, 2 / (outer - inner), *self._fit(inner, outer)[0] / scale**2]
            for inner, outer in pairwise(circles)
        ] + [[0, 0, self.potentials[-1] / scale**2, *[0] * DEGREE]]
        rings = np.searchsorted(circles, radii[mesh.root.cells[mesh.in_root[0]]].mean(axis=1)) - 1
        space = mesh.space(("DG", 0, (DEGREE + 3,)))
        own = fem.Function(space)
        cells = space.dofmap.list[: mesh.num_cells, 0]
        own.x.array.reshape(-1, DEGREE + 3)[cells] = np.array(table)[rings]
        x = ufl.SpatialCoordinate(mesh.mesh)
        t, V = (ufl.sqrt(ufl.dot(x, x)) / scale - own[0]) * own[1], own[DEGREE + 2]
        for power in reversed(range(DEGREE)):
            V = V * t + own[2 + power]
        return V

    def _fit(self, inner: float, outer: float) -> tuple[np.ndarray, ...]:
        """The nearest polynomial from -1 to 1, and a rule for r dr with what that misses of V."""
        ends = np.unique(np.r_[inner, self.radii.clip(inner, outer), outer])[:, None]
        halves = np.diff(ends, axis=0) / 2
        r = (ends[:-1] + halves * (NODES + 1)).ravel()
        t, weights = (2 * r - inner - outer) / (outer - inner), (halves * WEIGHTS).ravel() * r
        fit = legendre.legfit(t, self(r), DEGREE, w=np.sqrt(weights))
        powers = np.resize(np.r_[legendre.leg2poly(fit), np.zeros(DEGREE)], DEGREE + 1)
        return powers, r, weights, self(r) - polynomial.polyval(t, powers)
