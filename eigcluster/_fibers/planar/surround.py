"""How far the layers reach around a waveguide, and their PMLs. Nothing here is collective.

In a channel with the value mu, a mode goes like exp(-integral of rate), where rate^2 = mu - Z^2.
A real rate is a tail, which fades with the distance alone. An imaginary one is a wave, which fades
only in a PML. In a bend the rate varies with x, and on the outer side each tail turns into a wave.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from eigcluster._fibers import rings
from eigcluster._fibers.planar.guide import PlanarGuide
from eigcluster._fibers.surround import ROOM, SLOWEST
from eigcluster._problems.pml import AbruptPML

STRENGTH = 1.0  # with which a wave and a tail of one rate fade alike
CLEAR = 0.5  # the share of its decay that a tail has behind it where a PML starts
FAINT = 1e-4  # a loss, over the modes' spacing, under which a survey does not tell it
LAST = 4.0  # e-foldings that the tail of a mode with such a loss leaves to the PML
# Radians along a long thin cell. From 4 times their degree on, Nedelec elements have false modes
# there, which only a PML turns away from the real axis.
LONGEST = 14.0
FARTHEST = 60.0  # radians of a wave before a PML starts, whatever the tails
CROWDING = 1e3  # up to which the usual cells tell modes apart; their errors fall like h^10
SHIELDED = 3.0  # times as many radians across a cell, for a wave that left through a layer
WIDENING = 1.2  # a cell's size over its distance from the core's corners

Rates = Callable[[np.ndarray], np.ndarray]  # from complex distances, to (channels, distances)


@dataclass(frozen=True)
class Box:
    """The lines of a mesh along each axis, and the box in which there is no PML.

    The lines along x are those at the height of the core's widest part.
    """

    x: np.ndarray
    y: np.ndarray
    start: np.ndarray

    @classmethod
    def serving(cls, guide: PlanarGuide, values: np.ndarray, decay: float) -> "Box":
        """One in which modes with these Z^2 fall to exp(-decay) in every channel."""
        # A faint loss must not drown in the errors of the PML's cells.
        faint = abs(values.imag).min() < FAINT * guide.ground
        values, clear = np.unique(values.real), max(CLEAR, faint * (1 - LAST / decay))
        y, low, high = _vertical(guide, values, decay, clear)
        (left, before), (right, after) = (
            _sideways(guide, values, y[0], sign, decay, clear) for sign in (-1, 1)
        )
        r = rings.samples(0, 1)
        waves = np.sqrt(max(values[-1] - guide.bottom, 0)) / rings.PHASE
        tails = _tails(guide, values, 0) if guide.potentials[0].real > guide.bottom else 0
        density = np.maximum(_near(guide, 1 - r), rings.tail_density(tails, 1 - r))
        parts = guide.section.middle[np.searchsorted(guide.section.levels, y[0], side="right") :]
        densest = np.sqrt(max(values[-1] - _lowest(guide, parts), 0))
        waves = max(waves, guide.vector * densest / LONGEST)
        half = _divided(r, np.maximum(density, waves))
        x = np.r_[-1 - left[::-1], -half[::-1], 0, half, 1 + right]
        return cls(x, y, np.array([[-1 - before, low], [1 + after, high]]))

    def for_guided(self) -> "Box":
        """The same, since the PML also keeps long cells free of false modes."""
        return self

    def pml(self, scale: float = 1, weakening: float = 1) -> AbruptPML | None:
        """The PML, on a mesh that is ``scale`` times as large."""
        end = np.c_[self.x[[0, -1]], self.y[[0, -1]]]
        if (end == self.start).all():
            return None
        return AbruptPML(scale * self.start, scale * end, weakening * STRENGTH)


def _sideways(
    guide: PlanarGuide, values: np.ndarray, lowest: float, sign: int, decay: float, clear: float
) -> tuple[np.ndarray, float]:
    """The distances from the core of the lines on one side, and of the PML's start."""
    section, channels = guide.section, guide.channels
    parts = section.sides[np.searchsorted(section.levels, lowest, side="right") :]
    if lowest < section.levels[0]:
        channels = np.r_[channels, guide.substrate]

    def rates(distance: np.ndarray, channels: np.ndarray = channels) -> np.ndarray:
        bend = 1 + guide.curvature * sign * (1 + distance)
        squares = (
            (guide.cutoff - values[:, None, None]) / bend**2 - guide.cutoff + channels[:, None]
        )
        return _roots(squares.reshape(-1, len(distance)), 0 if guide.curvature else SLOWEST)

    def densest(distance: np.ndarray) -> np.ndarray:
        return -rates(distance, np.array([_lowest(guide, parts)]))[-1].imag

    shielded = np.tile(~np.isin(channels, guide.channels), len(values))[:, None]
    room = ROOM / abs(guide.curvature) - 1 if sign * guide.curvature < 0 else np.inf
    path = _Path(rates, SHIELDED**shielded, room, densest if guide.vector else np.zeros_like)
    return path.lines(guide, decay, clear, absorb=sign * guide.curvature > 0)


def _vertical(
    guide: PlanarGuide, values: np.ndarray, decay: float, clear: float
) -> tuple[np.ndarray, float, float]:
    """The lines along y, and the heights at which the lower and the upper PML start."""
    section, V = guide.section, guide.potentials.real
    levels, height = section.levels, section.levels[-1]
    # A mode in a bend sits on the core's outer side, and radiates at an angle to the plane.
    seen = guide.cutoff - (guide.cutoff - values) / (1 + abs(guide.curvature)) ** 2
    seen, slowest = np.r_[values, seen], max(SLOWEST, guide.tilt ** (1 / 3) / 2)
    # Errors along y count against the modes' distances from each other and from the slab modes.
    gap = max(abs(values[:, None] - guide.slabs.real).min(initial=guide.ground), SLOWEST**2)
    crowding = max((guide.lid - values[0]) / gap, 1)
    decay, finer = decay + np.log(crowding) / 2, max(crowding / CROWDING, 1) ** 0.1

    def beyond(part: int, decay: float, offset: float) -> tuple[np.ndarray, float]:
        rate = _roots(V[part] - seen[:, None], slowest)
        skin = np.sqrt(abs(guide.potentials[part].imag))
        path = _Path(lambda d: rate + 0 * d, 1 / finer, offset=offset, skin=skin)
        return path.lines(guide, decay, clear, absorb=bool(guide.curvature))

    # Below the last layer that holds a wave, the mesh may end wherever the tail has faded.
    rates = np.sqrt((V[section.middle[1:-1]] - seen.max()).clip(0)) * (levels[1:] <= 0)
    last = min(np.flatnonzero(rates == 0)[0], len(rates))
    faded = np.cumsum((rates * np.diff(levels))[:last][::-1])
    lines, foot = [], levels[0]
    if faded.max(initial=0) > decay:
        i = last - 1 - np.argmax(faded > decay)
        past = (faded[last - 1 - i] - decay) / rates[i]
        foot = low = min(levels[i] + past, levels[i + 1] - 1 / rates[i] * (past > 1 / rates[i]))
    else:
        left = max(decay - faded.max(initial=0), CLEAR * decay)
        down, start = beyond(section.sides[0], left, -foot)
        lines, low = [foot - down[::-1]], foot - start
    breaks = np.r_[foot, levels[levels > foot]]
    if foot < -2 * section.margin and abs(breaks + section.margin).min() > section.margin / 2:
        breaks = np.sort(np.r_[breaks, -section.margin])
    lines.append([foot])
    for lower, upper in pairwise(breaks):
        r, layer = rings.samples(lower, upper), np.searchsorted(levels, upper)
        parts = np.array([section.sides[layer], section.middle[layer]])
        waves = np.sqrt(max(values[-1] - _lowest(guide, parts), 0)) / rings.PHASE
        ends = np.minimum(abs(r - levels[layer - 1]), abs(levels[layer] - r))
        tails = rings.tail_density(_tails(guide, values, parts), ends)
        near = _near(guide, abs(r[:, None] - levels[-2:]).min(axis=1))
        lines.append(
            _divided(r, np.maximum(finer * np.maximum(tails, waves), near), 1 + (upper == height))
        )
    up, start = beyond(-1, decay, 0)
    return np.concatenate([*lines, height + up]), low, height + start


@dataclass(frozen=True)
class _Path:
    """From the core's side, its top or the substrate's to the wall.

    Attributes
    ----------
    rates, coarser
        Of each channel, and by how much its cells may be longer than usual.
    room
        The distance within which the wall must stand.
    densest
        The highest wavenumber in the layers that run along the path, if false modes are to fear.
    offset, skin
        The distance from the core at which it starts, and the rate of its material's absorption.
    """

    rates: Rates
    coarser: np.ndarray | float
    room: float = np.inf
    densest: Rates = np.zeros_like
    offset: float = 0
    skin: float = 0

    def lines(
        self, guide: PlanarGuide, decay: float, clear: float, absorb: bool
    ) -> tuple[np.ndarray, float]:
        """Their distances, and that of the PML's start. It has one if it must ``absorb``.

        Tails have the share ``clear`` of their decay behind them there.
        """
        far = min(self.room, 2 * decay / SLOWEST)
        margin = min(guide.section.margin, far / 2) * (self.offset == 0)
        d = np.unique([0, margin, *np.geomspace(1e-4 * _corner(guide), far, 600)])
        start = max(self._start(d, decay, clear, absorb), margin)
        start = margin if start < 1.5 * margin else start
        rate = self.rates(d + 1j * STRENGTH * (d - start).clip(0)) * (
            1 + 1j * STRENGTH * (d > start)
        )
        faded = cumulative_trapezoid(abs(rate.real), d, initial=0)
        end = max(_first(d, (faded >= decay).all(axis=0)), start)
        density = np.hypot(abs(rate), self.skin) / (rings.PHASE + rings.GROWTH * faded)
        density = np.maximum((density / self.coarser).max(axis=0), _near(guide, d + self.offset))
        density = np.maximum(density, self.densest(d) / LONGEST * (d <= start))
        zones = ((a <= d) & (d <= b) for a, b in pairwise(np.unique([0, margin, start, end])))
        return np.concatenate([_divided(d[zone], density[zone]) for zone in zones]), start

    def _start(self, d: np.ndarray, decay: float, clear: float, absorb: bool) -> float:
        """Where the tails have faded, or turned into waves, or a wave has gone far enough."""
        rate = self.rates(d)
        tails = rate[rate[:, 0].real > 0].real
        faded = cumulative_trapezoid(tails, d, initial=0).min(axis=0, initial=np.inf)
        waves = np.maximum(-rate.imag.min(axis=0), self.densest(d))
        farthest = _first(d, cumulative_trapezoid(waves, d, initial=0) > FARTHEST)
        wall = _first(d, faded >= decay)
        if len(tails) == len(rate) and not absorb and wall <= farthest:
            return wall
        done = (faded >= clear * decay) | (tails == 0).any(axis=0)
        return min(_first(d, done | (d >= d[-1] / 2)), farthest)


def _roots(squares: np.ndarray, slowest: float) -> np.ndarray:
    """The rates of outgoing waves and of tails, none slower than this."""
    squares = np.where(
        abs(squares) < slowest**2, slowest**2 * np.copysign(1, squares.real), squares
    )
    roots = np.sqrt(squares + 0j)
    return np.where(squares.real < 0, -1j * np.sqrt(-squares + 0j), roots)


def _lowest(guide: PlanarGuide, parts: np.ndarray) -> float:
    return guide._materials[parts].real.min()


def _tails(guide: PlanarGuide, values: np.ndarray, parts: np.ndarray | int) -> float:
    """The fastest rate at which modes fade in some parts."""
    V = guide._materials[parts]
    return float(np.sqrt((V.real - values[0]).clip(0) + abs(V.imag)).max())


def _near(guide: PlanarGuide, distance: np.ndarray) -> np.ndarray:
    """Lines per length, for cells that are square at the corners and widen from there."""
    return 1 / (0.6 * _corner(guide) + WIDENING * distance)


def _corner(guide: PlanarGuide) -> float:
    """Half the distance between the core's nearest corners."""
    section = guide.section
    return min(np.diff(section.levels[-2:]).item() / 2, section.foot, section.top)


def _divided(r: np.ndarray, density: np.ndarray, least: int = 1) -> np.ndarray:
    """The far ends of cells that fill the span of ``r``, with this many cells per length."""
    count = cumulative_trapezoid(density, r, initial=0)
    return np.interp(np.linspace(0, count[-1], max(int(count[-1] + 0.8), least) + 1)[1:], count, r)


def _first(d: np.ndarray, flags: np.ndarray) -> float:
    """The first distance at which a flag holds, or else the last."""
    return d[flags].min(initial=d[-1])
