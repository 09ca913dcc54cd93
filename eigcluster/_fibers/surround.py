"""How far the background reaches, and the PML that ends it. Nothing here is collective.

Outside the structure a mode goes like exp(i Z r). A guided mode has an imaginary Z and fades with
the distance alone. A leaky one fades only as the PML adds an imaginary part to the radius.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from eigcluster._fibers import rings
from eigcluster._fibers.guide import DISC, Guide
from eigcluster._problems.pml import RadialPML, profile

SLOWEST = 0.02  # the least |Z| that is served, times the structure's radius
SPREAD = 20  # the largest |Z| of a leaky mode over the least that is served beside it
BENT_STRENGTH = 1.0  # beyond the root of 3, an Airy tail on the bend's inner side would grow
BEYOND_ROUND_OFF = 18  # the decay whose echo is below any loss that can be computed
ROOM = 0.9  # of the way to a bend's centre, that the PML may take
TURN = 0.45  # Im over Re of 1 + x / R on the inner side; at twice that the pencil has false modes


@dataclass(frozen=True)
class Surround:
    """Background from the guide's rim to ``start``, and then a PML; none if ``strength`` is 0.

    ``radii`` are the outer radii of the rings of cells in both. The PML has its full strength from
    ``end`` on.
    """

    start: float
    end: float
    strength: float
    radii: np.ndarray

    @classmethod
    def serving(
        cls, guide: Guide, values: np.ndarray, decay: float, clear: float = 0
    ) -> "Surround":
        """One in which modes with these Z^2 fall to exp(-decay), and their echo to its square.

        Guided modes fall to exp(-clear) before the PML starts.
        """
        values = values - guide.threshold
        if guide.curvature:
            return cls._bent(guide, values, decay)
        rim, slowest = guide.rim, SLOWEST / guide.radius
        tails = np.maximum(np.sqrt(-values.real[values.real < 0]), slowest)
        waves = np.maximum(np.sqrt(values.real[values.real >= 0]), slowest)
        if len(waves) == 0:
            r = rings.samples(rim, rim + decay / tails.min())
            radii = rings.divide(r, rings.tail_density(tails.max(), r - guide.radius))
            return cls(radii[-1], radii[-1], 0, radii)

        slowest = waves.max() / SPREAD
        tail, reach = max(tails.min(initial=np.inf), slowest), decay / max(waves.min(), slowest)
        start = rim + clear / tail
        end, wall = start + reach / 2, rim + decay / tail
        # A leaky mode grows along the real distance, and the PML must undo that too.
        roots = np.sqrt(values[values.real >= 0] + 0j)
        strength = (reach + (end - rim) * min((abs(roots.imag) / waves).max(), 0.5)) / end
        zones = []
        for inner, outer in pairwise(
            np.unique([rim, start, end, wall if wall > 1.05 * end else end])
        ):
            r = rings.samples(inner, outer)
            t = np.clip((r - start) / (end - start), 0, 1)
            phi, slope = profile(t, strength, end - start)
            speed = abs(1 + 1j * (phi + r * slope))
            density = np.maximum(
                rings.tail_density(waves.max(), r * phi),
                rings.tail_density(tails.max(initial=0), r - guide.radius),
            )
            # The stretch itself varies fastest where it sets in.
            onset = 1.5 / (end - start) / (0.1 + t) * (inner == start)
            zones.append(rings.divide(r, np.maximum(speed * density, onset)))
        return cls(start, end, strength, np.concatenate(zones))

    @classmethod
    def _bent(cls, guide: Guide, values: np.ndarray, decay: float) -> "Surround":
        """In a bend V falls linearly, so every mode tunnels out and leaves as an Airy wave.

        In parabolic coordinates its exponent is the sum of two WKB integrals. It must pass that of
        the tunnel, by which the loss is smaller than the mode.
        """
        rim, tilt, squares = guide.rim, guide.tilt, -values.real[:, None, None]
        tunnel = 2 / (3 * tilt) * (squares[..., 0] - tilt * rim).clip(0) ** 1.5
        wanted = np.minimum(decay + tunnel, max(decay, BEYOND_ROUND_OFF))
        outward, t = np.linspace(0, 1, 9)[:, None], np.linspace(0, 1, 200)

        def layer(width: float) -> tuple[float, np.ndarray, float, list[np.ndarray], np.ndarray]:
            """By how much the decay falls short, and the radii, strength, rates and decay."""
            r, inward = rim + width * t, (rim + width) * abs(guide.curvature)
            strength = min(BENT_STRENGTH, TURN * (1 - inward) / inward)
            phi, slope = profile(t, strength, width)
            speed, position = 1 + 1j * (phi + r * slope), r * (1 + 1j * phi)
            rates = [
                share * np.sqrt(squares + sign * tilt * share * position) * speed
                for share, sign in ((outward, -1), (1 - outward, 1))
            ]
            fading = cumulative_trapezoid(sum(abs(rate.real) for rate in rates), r, initial=0)
            return max((wanted - fading[..., -1]).max(), 0), r, strength, rates, fading

        widths = np.geomspace(0.02 * rim, ROOM / abs(guide.curvature) - rim, 120)
        _, r, strength, rates, fading = min(map(layer, widths), key=lambda found: found[0])
        width = r[-1] - rim
        seen = (fading - np.minimum(tunnel, wanted - decay)[..., None]).clip(0)
        density = (sum(map(abs, rates)) / (rings.PHASE + rings.GROWTH * seen)).max(axis=(0, 1))
        radii = rings.divide(r, np.maximum(density, 1.5 / width / (0.1 + t)))
        return cls(rim, r[-1], strength, radii)

    @classmethod
    def general(cls, guide: Guide, decay: float) -> "Surround":
        """One for the lower modes of the core, when nothing is known of them."""
        unit = guide.ground / DISC
        values = [max(guide.bottom, 0) + unit, max(guide.bottom + 6 * guide.ground, 2 * unit)]
        if guide.bottom < 0:
            # Rudolph and Neumann's fit of a step-index fibre's fundamental mode.
            fundamental = max(1.1428 * math.sqrt(-guide.bottom / unit) - 0.996, 0.2)
            values += [guide.bottom, -unit * min(fundamental, 1) ** 2]
        # The solver normalises modes outside the PML, so most of a guided one should lie there.
        return cls.serving(guide, np.array(values), decay, clear=3)

    def for_guided(self) -> "Surround":
        """The same with no PML, which modes that do not leak have no need of."""
        return replace(self, strength=0)

    def pml(self, scale: float = 1, weakening: float = 1) -> RadialPML | None:
        """The PML, on a mesh that is ``scale`` times as large."""
        if self.strength == 0:
            return None
        return RadialPML(scale * self.start, scale * self.end, weakening * self.strength)
