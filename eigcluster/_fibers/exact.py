"""The modes of layered fibres, from Bessel functions. Nothing here is collective.

A mode is f(r) cos(m angle) or f(r) sin(m angle). In a layer, f combines J_m(q r) and H_m(q r), the
Hankel function of the first kind, with q^2 = Z^2 - V. Only H_m is allowed outside and only J_m in
the core. Z^2 is an eigenvalue when the outer solution, carried inward, fits the core's. A core mode
grows in that direction, so even a tiny loss keeps its digits.
"""

import math
import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import hankel1e, jve, roots_legendre

from eigcluster._errors import ConvergenceWarning
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.search.selection import Request

STARTS = 8  # of the root search, for each radian that the phase across the structure changes


@dataclass(frozen=True, eq=False)
class ExactModes:
    """Scalar modes by falling Re n_eff. A mode of azimuthal ``order`` above 0 is listed twice.

    ``loss`` is in dB/m and ``effective_area`` in square metres.
    """

    n_eff: np.ndarray
    loss: np.ndarray
    core_fraction: np.ndarray
    effective_area: np.ndarray
    order: np.ndarray


def exact_modes(guide: Guide, radii: np.ndarray, request: Request) -> ExactModes:
    """The first core modes, given the radii of the interfaces."""
    count, least = request.count, request.least
    top = guide.ceiling(count)
    rows = []
    for order in range(int(math.sqrt(2 * (top - guide.bottom + guide.ground))) + 1):
        equation = Radial(guide, radii, order)
        for root in equation.roots(top):
            value, fraction, slope, area = equation.measure(root)
            if fraction >= least and guide.fills_core(np.array(value), np.array(slope)):
                rows += [(value, fraction, area, order)] * (2 if order else 1)
    rows = sorted(rows, key=lambda row: -guide.n_eff(np.array(row[0])).real)[:count]
    if len(rows) < count:
        warnings.warn(request.shortfall(guide, len(rows)), ConvergenceWarning, stacklevel=3)
    values, fractions, areas, orders = np.array(rows, complex).reshape(-1, 4).T
    n_eff, areas = guide.n_eff(values), areas.real * guide.length**2
    loss = guide.decibels(abs(n_eff.imag))
    return ExactModes(n_eff, loss, fractions.real, areas, orders.real.astype(int))


@dataclass(frozen=True)
class Radial:
    """The equation for f. A state is (f, f') over exp(size), and that size."""

    guide: Guide
    radii: np.ndarray
    order: int

    def roots(self, top: float) -> np.ndarray:
        """The eigenvalues up to ``top`` and within the guide's depth, by the secant method."""
        with np.errstate(all="ignore"):
            before = self._starts(top)
            z = before * (1 + 1e-7)
            old, size = self._mismatch(before)
            active = np.arange(len(z))
            settled = np.zeros(len(z), bool)
            for _ in range(30):
                new, other = self._mismatch(z[active])
                step = (z - before)[active] / (1 - old / new * np.exp(size - other))
                step[new == 0] = 0
                before[active] = z[active]
                z[active] -= step
                settled[active] = abs(step) <= 1e-14 * (abs(z[active]) + self.guide.ground)
                going = ~settled[active] & (abs(z[active] - top) < 2 * (top - self.guide.bottom))
                # Of the starts that have met, one goes on.
                going &= np.isin(active, active[np.unique(z[active].round(5), True)[1]])
                active, old, size = active[going], new[going], other[going]
            z = z[settled & (z.real > self.guide.bottom) & (z.real < top)]
            # A mode far from the core is lost to round-off on the way in, and fits nothing.
            z = z[(abs(z.imag) <= self.guide.depth(z.real)) & (abs(self._mismatch(z)[0]) < 1e-6)]
        z = z[np.argsort(z.real)]
        return z[abs(np.diff(z, prepend=np.inf)) > 1e-10 * (abs(z) + self.guide.ground)]

    def measure(self, z: complex) -> tuple[complex, float, float, float]:
        """Z^2 with all digits of its imaginary part, the core's share and slope, and the area."""
        guide, m, values = self.guide, self.order, np.array([z])
        end = guide.rim if z.real >= 0 else guide.radius + 20 / math.sqrt(-z.real)
        edges, states = np.r_[0, self.radii, end], self._inward(values)
        q = self._wavenumbers(values)
        inner, _ = self._core(q[0], self.radii[0])
        amplitude = np.vdot(inner, states[0][0]) / np.vdot(inner, inner)
        masses, fourth = [], 0.0
        for layer, (low, high) in enumerate(pairwise(edges)):
            t, w = roots_legendre(60 + int(2 * abs(q[layer, 0]) * (high - low)))
            r, w = low + (high - low) * (t + 1) / 2, (high - low) * w / 2
            if layer == len(self.radii):
                # Near cut-off the tail is long, and falls like a power.
                r = low * (high / low) ** ((t + 1) / 2)
                w = w / (high - low) * math.log(high / low) * r
                f, size = self._outgoing(q[layer], r)
            elif layer:
                f, size = self._carry(q[layer], high, r, states[layer])
            else:
                f, size = self._core(q[0], r)
                f, size = amplitude * f, size - self._core(q[0], high)[1] + states[0][1]
            u, du = abs(f) * np.exp(np.minimum(size - states[0][1], 150))
            masses.append((w * r) @ u**2)
            fourth += (w * r) @ u**4
            if layer == 0:
                slope = (w * r) @ (du**2 + (m * u / r) ** 2) / masses[0]
        # Green's identity: what the mode loses either crosses the rim or is absorbed.
        f, size = self._outgoing(q[-1], np.array([end]))
        flux = end * (f[1] * f[0].conj()).imag * np.exp(2 * (size - states[0][1]))
        mass = sum(masses)
        imag = (guide.potentials.imag @ masses - (flux.item() if z.real >= 0 else 0)) / mass
        area = (4 / 3 if m else 2) * math.pi * mass**2 / fourth
        return complex(z.real, imag), masses[0] / mass, slope, area

    def _starts(self, top: float) -> np.ndarray:
        guide = self.guide
        z = np.linspace(guide.bottom, top, 4000)
        widths = np.diff(np.r_[0, self.radii])
        phase = widths @ np.sqrt(np.maximum(z - guide.potentials[:-1, None].real, 0))
        phase += np.sqrt(z - guide.bottom)
        z = np.interp(np.arange(phase[0], phase[-1], 1 / STARTS) + 0.01, phase, z)
        near_cut_off = np.outer([-1, 1], np.geomspace(1e-9, 1, 20)).ravel()
        z = np.r_[z, near_cut_off[(near_cut_off > guide.bottom) & (near_cut_off < top)]]
        return np.r_[z - 1e-3j * guide.depth(z), z[::3] - 0.6j * guide.depth(z[::3])]

    def _wavenumbers(self, z: np.ndarray) -> np.ndarray:
        """In layers Im q >= 0, so that J grows outward and H fades. Outside, waves go out."""
        square = z - self.guide.potentials[:, None]
        q = 1j * np.sqrt(-square)
        q[-1] = np.sqrt(1j) * np.sqrt(-1j * square[-1])
        return q

    def _mismatch(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Wronskian of both solutions at the core's edge, as a sine and the log of the rest."""
        outer, size = self._inward(z)[0]
        inner, other = self._core(self._wavenumbers(z)[0], self.radii[0])
        norms = np.linalg.norm(outer, axis=0) * np.linalg.norm(inner, axis=0)
        return (outer[0] * inner[1] - outer[1] * inner[0]) / norms, size + other + np.log(norms)

    def _inward(self, z: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The outer solution's state at each interface."""
        q = self._wavenumbers(z)
        states = [self._outgoing(q[-1], self.radii[-1])]
        for layer in range(len(self.radii) - 1, 0, -1):
            state = self._carry(q[layer], self.radii[layer], self.radii[layer - 1], states[-1])
            states.append(state)
        return states[::-1]

    def _carry(
        self,
        q: np.ndarray,
        high: float,
        r: np.ndarray | float,
        state: tuple[np.ndarray, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state at radii ``r`` in a layer, given that at its outer edge."""
        (f, df), size = state
        (j, dj), (h, dh) = self._bessel(q, high), self._hankel(q, high)
        wronskian, growth = j * dh - dj * h, q.imag * (high - r)
        fading = (f * dh - df * h) / wronskian * self._bessel(q, r) * np.exp(-2 * growth)
        new = fading + (j * df - dj * f) / wronskian * self._hankel(q, r)
        norm = np.linalg.norm(new, axis=0)
        return new / norm, size + growth + np.log(norm)

    def _core(self, q: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The state of J_m(q r) / q^m, which does not depend on the sign of q."""
        m = self.order
        return self._bessel(q, r) * (abs(q) / q) ** m, q.imag * r - m * np.log(abs(q))

    def _outgoing(self, q: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The state of H_m(q r) q^m, which stays finite at cut-off for m > 0."""
        m = self.order
        return self._hankel(q, r) * (q / abs(q)) ** m, m * np.log(abs(q)) - q.imag * r

    def _bessel(self, q: np.ndarray, r: np.ndarray | float) -> np.ndarray:
        """J_m(q r) and its derivative in r, over exp(r Im q)."""
        m, x = self.order, q * r
        value = jve(m, x)
        return np.array([value, m / r * value - q * jve(m + 1, x)])

    def _hankel(self, q: np.ndarray, r: np.ndarray | float) -> np.ndarray:
        """H_m(q r) and its derivative in r, times exp(r Im q)."""
        m, x = self.order, q * r
        value = hankel1e(m, x)
        return np.array([value, m / r * value - q * hankel1e(m + 1, x)]) * np.exp(1j * x.real)
