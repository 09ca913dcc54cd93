"""Integrals over one mode."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eigcluster._fibers.exact.radial import Radial

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
PANEL = 2.5  # radians of a wave, over which those nodes integrate its fourth power to round-off
TAIL = 20  # decay lengths, beyond which a guided mode's power is round-off
FAINT = 1e-5  # |Im Z^2| over its scale, under which the balance of power has more digits


@dataclass(frozen=True)
class Mode:
    """``value`` is Z^2, ``slope`` is for `Guide.fills_core`, and ``family`` is as "HE"."""

    value: complex
    core_fraction: float
    slope: float
    area: float
    family: str
    order: int


def measure(equation: Radial, z: complex) -> Mode:
    """The mode at a zero of the equation's mismatch."""
    guide, m, count = equation.guide, equation.order, len(equation.radii)
    q = equation.wavenumbers(np.array([z]))[:, 0]
    faint = abs(z.imag) < FAINT * (abs(z) + guide.ground)
    ends = [guide.rim if z.real >= 0 else guide.radius + TAIL / q[-1].imag]
    if faint and z.real >= 0 and (turning := (m + 1) / abs(q[-1])) > guide.rim:
        # Inside its turning point a wave stands, and its flux is a difference of large numbers.
        ends.append(turning)
    zones, r, w = _rule(np.r_[0, equation.radii, ends], q, equation.orders[-1])
    parts = np.minimum(zones, count)
    field = equation.field(z, parts, r)
    f, df = field.T
    density = (abs(f) ** 2).mean(0)
    steepness = (abs(df) ** 2 + abs(equation.orders[:, None] * f / r) ** 2).mean(0)
    seen, core = w * (zones <= count), w * guide.core[parts]
    mass, held = seen @ density, core @ density
    a, b, div, curl = _components(equation, f, df, r)
    if equation.kind == "LP":
        along, out, energy = density, (df[0] * a.conj()).imag, density
    else:
        along, out, energy = _flows(equation, z, q[parts], r, a, b, div, curl)
    if faint:
        # What the mode loses either crosses the last radius or is absorbed.
        lost = r[-1] * out[-1] * (z.real >= 0) - (w * guide.potentials.imag[parts]) @ energy
        z = complex(z.real, -lost / (w @ along))
    # A standing wave has the intensity |a|^2 cos^2 + |b|^2 sin^2, of m times the angle.
    fourth = seen @ (density**2 + (m > 0) * (abs(a) ** 2 - abs(b) ** 2) ** 2 / 2)
    family = equation.kind
    if family == "hybrid":
        # By the stronger channel. The sign of E_z / H_z would call a metal tube's HE11 an EH.
        family = "HE" if seen @ (a * b.conj()).real > 0 else "EH"
    slope = core @ steepness / held if held else math.inf
    return Mode(z, held / mass, slope, 2 * math.pi * mass**2 / fourth, family, m)


def _rule(edges: np.ndarray, q: np.ndarray, order: int) -> tuple[np.ndarray, ...]:
    """Zones, radii and weights for r dr. The last edge is appended, with no weight."""
    cuts = []
    for zone, (low, high) in enumerate(pairwise(edges)):
        # Away from the axis the panels grow with r, since a field may fall like a power.
        rate = (abs(q[min(zone, len(q) - 1)]) * high + order + 1) / PANEL
        panels = math.ceil(rate * (math.log(high / low) if low else 1))
        steps = np.arange(panels) / panels
        cuts.append(low * (high / low) ** steps if low else high * steps)
    zones = np.repeat(np.arange(len(cuts)), [len(NODES) * len(cut) for cut in cuts])
    starts = np.concatenate(cuts)[:, None]
    halves = np.diff(starts, axis=0, append=edges[-1]) / 2
    r = starts + halves * (NODES + 1)
    return np.append(zones, zones[-1]), np.append(r, edges[-1]), np.append(halves * WEIGHTS * r, 0)


def _components(equation: Radial, f: np.ndarray, df: np.ndarray, r: np.ndarray) -> list[np.ndarray]:
    """a, b, and the divergence and the curl over i of the transverse field."""
    g = df + equation.signed[:, None] * f / r
    mixes = {"hybrid": [[0.5, 0.5], [0.5, -0.5]], "TE": [[0], [1]]}
    mix = np.array(mixes.get(equation.kind, [[1], [0]]))
    return [*mix @ f, *mix @ g]


def _flows(
    equation: Radial, z: complex, q: np.ndarray, r: np.ndarray, *components: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Poynting's vector along the axis, over Re beta, and outward, both times k; and |E|^2."""
    (a, b, div, curl), m = components, equation.order
    beta = equation.guide.wavenumber * equation.guide.n_eff(np.array(z))
    axial = 1j * div / beta
    around = beta * a + (m * curl / r + q**2 * a) / beta  # k H_angle
    radial = beta * b - m * div / (beta * r)  # i k H_r
    along = (a * around.conj() + b * radial.conj()).real / beta.real
    out = (1j * b * curl.conj() - axial * around.conj()).real
    return along, out, abs(a) ** 2 + abs(b) ** 2 + abs(axial) ** 2
