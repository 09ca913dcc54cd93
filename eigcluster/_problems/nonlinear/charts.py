"""Rational functions that equal the factors to round-off around a region. Not collective.

They exist only where the factors are analytic, so the search for them also finds what is not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eigcluster._problems.nonlinear.dependence import Dependence
from eigcluster._spectral.barycentric import Barycentric
from eigcluster._spectral.ovals import Oval

MAX_DEGREE = 80
_TIGHTEST = 1.002  # the least room around a region
_ROOMY = 1.3  # the least for the disc around a region that is no disc, to be searched in its place
_NEIGHBOURS = 100  # the range of (k diameter)^2 that a small region's chart spans, to hold a few
_HEAVIER = 3  # how much larger the terms may be on that disc, which then has shorter waves
_FEW = 20  # more eigenvalues in that disc, which cost less than a contour does
_TIGHT = 1.2  # the room under which one shift cannot tell a disc from what lies beyond the rim
_WIDE = 4  # the room from which a zone is small
_LONG = 6  # the degree from which the iteration's steps cost more than a few poles do
_GROWTH = 100  # the same for the rim, where their size costs digits
_ALIASING = 1e-6  # the share of a function on the rim that may fail Cauchy's theorem
_BESIDE = 0.2  # of the radius: more than a double pole within this is the end of a cut
_MOVE = "Choose a region that leaves it out, or several."


@dataclass(frozen=True)
class Chart:
    """The ``zone`` to search, and a ``fit`` that holds inside the zone grown by ``room``."""

    zone: Oval
    room: float
    fit: Barycentric

    @property
    def needs_contour(self) -> bool:
        """Whether one shift would be too slow. For a small zone in a wide chart it never is."""
        long = len(self.fit.nodes) > _LONG and self.room <= _WIDE
        return bool(self.zone.skew) or self.room < _TIGHT or long

    @property
    def rim(self) -> Oval:
        """Inside it no factor is singular, and no eigenvalues accumulate."""
        return self.zone.grown(self.room)

    @property
    def middle(self) -> Oval:
        """Between the zone and the rim."""
        return self.zone.grown(max(np.sqrt(self.room), self.room / 2))


@np.errstate(all="ignore")
def chart_of(dependence: Dependence, region: Oval) -> Chart | str:
    """The roomiest chart for a region, or why there is none."""
    for zone, room in _candidates(dependence, region):
        if isinstance(fit := _fitted(dependence, zone, room), Barycentric):
            return Chart(zone, room, fit)
    return fit if isinstance(fit, str) else _singularity(dependence, zone.grown(room**2))


def _candidates(dependence: Dependence, region: Oval) -> Iterator[tuple[Oval, float]]:
    disc, size = Oval(region.center, region.radius), dependence.size(region)
    step = dependence.step(region.center, region.radius, _NEIGHBOURS)
    widest = max(2, min(step / region.radius, 1e12))
    zones = [(region, _TIGHTEST)]
    if region.skew and dependence.size(disc) <= _HEAVIER * size:
        few = dependence.count(disc) <= 2 * dependence.count(region) + _FEW
        zones = [(disc, _ROOMY)] * few + zones
    for zone, least in zones:
        room = widest
        while room >= least:
            following = max(np.sqrt(room), room / 4)
            if following < least or dependence.size(zone.grown(room)) <= _GROWTH * size:
                yield zone, room
            room = following


def _fitted(dependence: Dependence, zone: Oval, room: float) -> Barycentric | str | None:
    """The fit, or words for what forbids one; None if that is a singularity, which takes longer."""
    rim, factors = zone.grown(room), dependence.factors
    z, inside = rim.edge(int(np.clip(24 / np.log(room), 256, 8192))), rim.inside(60)
    f, within = factors(z), factors(inside)
    if len(failures := np.argwhere(np.isnan(np.r_[within, f]))):
        point, number = np.r_[inside, z][failures[0, 0]], failures[0, 1]
        return (
            f"The f of terms[{number}] {factors.failure(number, point)} at {_place(point, rim)}. "
            "It must be analytic in and near the region, for a complex argument."
        )
    if _defects(rim, z, f).max() > _ALIASING:
        return None
    if found := dependence.accumulation(z, f):
        cause = "a stiffness, or the mass of a field with a kernel, vanishes"
        cause = "the coefficients on the two sides of an interface cancel" if found[1] else cause
        return (
            f"Infinitely many eigenvalues lie at or around {_place(found[0], rim)}, in or next to "
            f"the region: there {cause}. {_MOVE}"
        )
    fit = Barycentric.fit(z, f, MAX_DEGREE)
    close = abs(fit(inside) - within) <= 1e3 * max(fit.error, 1e-14) * abs(f).max(axis=0)
    return fit if fit.converged and close.all() and (rim.level(fit.poles()) > 1).all() else None


def _defects(rim: Oval, z: np.ndarray, f: np.ndarray) -> np.ndarray:
    """For each function, the largest of some integrals that Cauchy's theorem says are zero."""
    tangents, u = rim.weights(len(z)), (z - rim.center) / rim.radius
    integrals = (tangents * u ** np.arange(8)[:, None]) @ f
    return abs(integrals).max(axis=0) / (abs(tangents) @ abs(f) + 1e-300)


def _singularity(dependence: Dependence, rim: Oval) -> str:
    """Words for the pole or the cut that a factor has. A cut shows as a row of the fit's poles."""
    z, inside = rim.edge(512), rim.inside(60)
    samples = zip(dependence.factors(z).T, dependence.factors(inside).T, strict=True)
    for number, (f, within) in enumerate(samples):
        fit = Barycentric.fit(z[~np.isnan(f)], f[~np.isnan(f), None], MAX_DEGREE // 2)
        found, term = fit.poles(), f"The f of terms[{number}]"
        # Round-off leaves poles too, each beside a zero that hides it.
        found = found[abs(fit(found + 1e-10 * rim.radius)[:, 0]) > 10 * np.nanmax(abs(f))]
        poles = sorted(found[rim.level(found) < 1.02], key=lambda pole: abs(pole - rim.center))
        errors = abs(fit(inside)[:, 0] - within) / (np.nanmax(abs(f)) + 1e-300)
        alone = bool(poles) and (abs(found - poles[0]) < _BESIDE * rim.radius).sum() <= 2
        if alone and fit.converged and errors.max() < _ALIASING:
            return (
                f"{term} has a pole at {_place(poles[0], rim)}, in or next to the region. That is "
                f"no eigenvalue, but infinitely many may gather there. {_MOVE}"
            )
        if poles or (fit.converged and errors.max() > _ALIASING):
            place = _place(poles[0] if poles else inside[errors.argmax()], rim)
            return (
                f"{term} is not analytic in or next to the region: it has a branch cut or another "
                f"singularity near {place}. {_MOVE} A square root or a logarithm may also be "
                "written with its cut elsewhere."
            )
    return (
        "The terms' functions are not analytic in and near the region, or vary too fast: no "
        f"rational function of degree {MAX_DEGREE} follows them there. Choose a smaller region."
    )


def _place(z: complex, rim: Oval) -> str:
    """With the digits that the region's size gives a meaning."""
    z = complex(np.round(z, 3 - int(np.floor(np.log10(rim.radius))))) + 0
    return f"{z:.9g}" if z.imag else f"{z.real:.9g}"
