"""A round fibre whose index is a table, as a profiler gives it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigvalsh_tridiagonal

from eigcluster._errors import InputError
from eigcluster._fibers import rings
from eigcluster._fibers.designs.layered import PHASE, THINNEST, Layered, sectors_for
from eigcluster._fibers.guide import DISC, Guide, Part
from eigcluster._fibers.profile import Profile
from eigcluster._fibers.surround import Surround
from eigcluster._spectral.regions import Region

MAX_POINTS = 20_000
STEPS = 4000  # along the radius, for sums that only size the mesh and the search


@dataclass(frozen=True, eq=False)
class Graded(Layered):
    """A table of the index over the radius, in metres. All inside the last radius is core.

    The index is linear between the points, and a repeated radius is a jump. The first index goes on
    to the axis, and the last for ever. ``indices`` may be a function of the wavelength in metres
    that returns the column. `exact_modes` needs a table that is constant between its jumps.
    """

    radii: Any
    indices: Any | Callable[[float], Any]

    def __post_init__(self) -> None:
        radii = _column("radii", self.radii)
        if np.iscomplexobj(radii) or radii.min() < 0 or not radii[-1] > 0:
            raise InputError(
                "radii must be real, from 0 or more to above 0. Of a scan across the whole fibre, "
                "give one half."
            )
        if len(falls := np.flatnonzero(np.diff(radii) < 0)):
            i = falls[0]
            raise InputError(
                f"radii must not fall, but radii[{i + 1}] = {radii[i + 1]:g} follows {radii[i]:g}."
            )
        object.__setattr__(self, "radii", radii.astype(float))
        if not callable(self.indices):
            object.__setattr__(self, "indices", self._indices(0))

    @property
    def core_radius(self) -> float:  # type: ignore[override]
        """The last radius."""
        return float(self.radii[-1])

    def _layers(self, guide: Guide) -> tuple[Guide, np.ndarray]:
        assert guide.profile
        r, V = guide.profile.radii, guide.profile.potentials
        wide = np.flatnonzero(np.diff(r) > 0)
        if (V[wide] != V[wide + 1]).any():
            raise InputError("exact_modes needs a table that is constant between its jumps.")
        layers = {"potentials": np.r_[V[wide], V[-1]], "core": np.r_[wide >= 0, False]}
        guide = replace(guide, names=("core",) * len(wide) + guide.names[-1:], **layers)
        return guide, r[wide + 1]

    def _indices(self, wavelength: float) -> np.ndarray:
        n = _column("indices", self.indices(wavelength) if callable(self.indices) else self.indices)
        if len(n) != len(self.radii):
            raise InputError(f"There are {len(self.radii)} radii, but {len(n)} indices.")
        if not (abs(n.imag) < n.real).all():
            raise InputError("indices must have positive real parts, and a table takes no metal.")
        return n

    def _thicknesses(self) -> list[float]:
        return []

    def _parts(self) -> list[Part]:
        def highest(wavelength: float) -> complex:
            n = self._indices(wavelength)
            return complex(n.real.max(), n.imag[abs(n.imag).argmax()])

        return [Part("core", highest, core=True), Part("cladding", lambda w: self._indices(w)[-1])]

    def _guide(self, wavelength: Any, model: str = "scalar") -> Guide:
        guide, r = super()._guide(wavelength, model), np.r_[0, self.radii / self.core_radius]
        # Points that no cell could part make a jump.
        r = np.minimum.accumulate(np.where(np.diff(r, append=2) < THINNEST, 1, r)[::-1])[::-1]
        n = self._indices(guide.wavelength)
        r[0], n = 0, np.r_[n[0], n]
        profile = Profile(r, guide.squared(n), guide.squared((n[1:] + n[:-1]) / 2), 0)
        guide = replace(guide, profile=profile, ground=max(_ground(profile), DISC))
        return guide.within(1e-8)

    def _serves(
        self, guide: Guide, surround: Surround, top: float, scale: float, region: Region
    ) -> bool:
        return False

    def _rings(self, guide: Guide, top: float) -> tuple[np.ndarray, np.ndarray, int]:
        assert guide.profile
        r = np.linspace(0, guide.rim, STEPS)
        V = guide.profile(r).real
        waves, tails = np.sqrt((top - V).clip(0)), np.sqrt((V - top).clip(0))
        faded = cumulative_trapezoid(tails, r, initial=0)
        faded -= np.maximum.accumulate(np.where(waves > 0, faded, 0))
        rates = np.sqrt((V - guide.bottom).clip(0))
        density = np.maximum(waves / PHASE, rates / (rings.PHASE + rings.GROWTH * faded))
        edges = guide.profile.edges(guide.cutoff, guide.vector)
        centre = min(edges[0] / 2, rings.PHASE / math.sqrt(top - guide.bottom))
        zones = (rings.samples(*zone) for zone in pairwise([centre, *edges, guide.rim]))
        radii = np.concatenate(
            [[centre], *(rings.divide(z, np.interp(z, r, density)) for z in zones)]
        )
        return radii, 1 + (radii > 1 + 1e-9), sectors_for((r * waves).max() + 2)


def _ground(profile: Profile) -> float:
    """By how much the first mode lies over the lowest V, with a wall at the last radius."""
    r = (np.arange(STEPS) + 0.5) / STEPS
    V, beside = profile(r).real, -(r[1:] + r[:-1]) / (2 * np.sqrt(r[1:] * r[:-1])) * STEPS**2
    first = eigvalsh_tridiagonal(V + 2 * STEPS**2, beside, select="i", select_range=(0, 0))
    return float(f"{first[0] - profile.potentials.real.min():.6g}")


def _column(name: str, values: Any) -> np.ndarray:
    try:
        column = np.array(values)
    except ValueError:  # rows of unequal length
        column = np.array(None)
    if column.dtype.kind not in "iufc" or column.ndim != 1 or not np.isfinite(column).all():
        raise InputError(f"{name} must be a list or an array of finite numbers.")
    if not 2 <= len(column) <= MAX_POINTS:
        raise InputError(f"{name} must have from 2 to {MAX_POINTS:,} entries, not {len(column)}.")
    return column
