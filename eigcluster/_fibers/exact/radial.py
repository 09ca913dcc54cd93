"""The equation in r of one family of modes, for both models.

A field has one or two *channels*. In a layer each combines J(q r) and H(q r) of its own order, with
q^2 = Z^2 - V. Only J is allowed on the axis, and only H outside.

The scalar mode f(r) exp(i m angle) has the one channel f, of order m. A vector mode has
(E_r, E_angle) = (a, i b) exp(i m angle), and its channels are the circular components: a + b of
order m - 1, and a - b of order m + 1. They meet only at the interfaces, where eps a, b, and the
divergence and curl of the transverse field are continuous. For m = 0 they part into b (TE) and
a (TM), both of order 1. Unlike E_z and H_z, these unknowns have no pole where a q vanishes.

A *state* lists each channel's value and derivative.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eigcluster._fibers.exact.cylinder import Wave, bessel, hankel
from eigcluster._fibers.guide import Guide

STRIDE = 4  # layers across which two solutions stay independent without being orthogonalised
NUDGE = 1e-30  # keeps q from 0, where J and H are no basis


@dataclass(frozen=True)
class Radial:
    """``kind`` is "LP", "TE", "TM" or "hybrid", and ``order`` is m."""

    guide: Guide
    radii: np.ndarray
    kind: str
    order: int

    @cached_property
    def signed(self) -> np.ndarray:
        """The channels' orders, with the signs that make f' + order f / r continuous."""
        m = self.order
        return np.array({"LP": [m], "hybrid": [1 - m, 1 + m]}.get(self.kind, [1]))

    @cached_property
    def orders(self) -> np.ndarray:
        """Of the channels."""
        return abs(self.signed)

    @cached_property
    def jumps(self) -> np.ndarray:
        """For each interface, the matrix from the state inside it to that outside."""
        channels, eps = len(self.orders), permittivities(self.guide)
        jumps = np.tile(np.eye(2 * channels, dtype=complex), (len(self.radii), 1, 1))
        if self.kind in ("TM", "hybrid"):
            change = (eps[:-1] / eps[1:] - 1)[:, None, None] / channels
            jumps[:, ::2, ::2] += change
            jumps[:, 1::2, ::2] -= change * (self.signed / self.radii[:, None])[..., None]
        return jumps

    def wavenumbers(self, z: np.ndarray) -> np.ndarray:
        """q by (part, z). In layers Im q >= 0. Outside, waves fade or, beyond cut-off, go out."""
        square = z - self.guide.potentials[:, None]
        square[square == 0] = NUDGE
        q = 1j * np.sqrt(-square)
        q[-1] = np.where(square[-1].real > 0, np.sqrt(square[-1]), q[-1])
        return q

    def pace(self, z: np.ndarray) -> np.ndarray:
        """About how far the waves across the layers turn `mismatch` from each z to the next."""
        q = np.sqrt(abs(z - self.guide.potentials[:-1, None]))
        widths = np.diff(self.radii, prepend=0)
        return len(self.orders) * abs(np.diff(z)) * (widths @ (1 / (q[:, 1:] + q[:, :-1] + NUDGE)))

    def mismatch(self, z: np.ndarray) -> np.ndarray:
        """The logarithm of a determinant that vanishes at the modes.

        That determinant is analytic on either side of the background's Re V.
        """
        q, radii, orders = self.wavenumbers(z), self.radii, self.orders
        inner, size = bessel(orders, q[0], radii[0])
        outer, other = hankel(orders, q[-1], radii[-1])
        log = (size + other).sum(-1) + orders.sum() * np.log(q[-1] / q[0])
        log -= 1j * len(orders) * q[-1] * radii[-1]
        basis = self.jumps[0] @ _columns(inner)
        if len(radii) > 1:
            steps, growth = self._transfers(q[1:-1], radii[:-1], radii[1:])
            log += len(orders) * growth.sum(0)
            for layer, step in enumerate(self.jumps[1:, None] @ steps, start=1):
                basis = step @ basis
                if layer % STRIDE == 0:
                    basis, triangle = np.linalg.qr(basis)
                    log += _log_det(triangle)
        return log + _log_det(np.concatenate([basis, _columns(outer)], -1))

    def field(self, z: complex, parts: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The mode of eigenvalue ``z`` at radii ``r`` in these parts, by (radius, channel, 2)."""
        q, radii, orders = self.wavenumbers(np.array([z]))[:, 0], self.radii, self.orders
        outside = self._states(q)
        inside = np.linalg.solve(self.jumps, outside[..., None])
        outside, inside = (states.reshape(len(radii), -1, 2) for states in (outside, inside))
        field = np.zeros((len(r), len(orders), 2), complex)
        # Each wave's amplitude is read at the edge of its layer where that wave is larger.
        for wave, dual, sign, states, shift, lone in (
            (bessel, hankel, 1, inside, 0, 0),
            (hankel, bessel, -1, outside, 1, -1),
        ):
            own = q[shift:][: len(radii)]
            against, size = dual(orders, 1j * np.sqrt(-(own**2)), radii)
            amplitude = states[..., 0] * against[..., 1] - states[..., 1] * against[..., 0]
            amplitude *= sign * math.pi / 2j * radii[:, None]
            alone, other = wave(orders, own[[lone]], radii[lone])
            amplitude[lone] = (alone.conj() * states[lone]).sum(-1) / (abs(alone) ** 2).sum(-1)
            size[lone] = -other
            at = (parts >= shift) & (parts - shift < len(radii))
            values, other = wave(orders, q[parts[at]], r[at])
            edge = parts[at] - shift
            field[at] += (amplitude[edge] * np.exp(size[edge] + other))[..., None] * values
        return field

    def _states(self, q: np.ndarray) -> np.ndarray:
        """A mode's state just outside each interface.

        Solutions are carried from the axis and from outside, and joined where they agree best.
        That is near the mode's peak, so both have grown on their way and the tails keep their
        digits.
        """
        radii, orders, layers = self.radii, self.orders, q[1:-1, None]
        steps, growth = self._transfers(layers, radii[:-1], radii[1:])
        first = self.jumps[0] @ _columns(bessel(orders, q[:1], radii[0])[0])[0]
        rising, ups = _sweep(first, self.jumps[1:] @ steps[:, 0])
        steps, fall = self._transfers(layers, radii[1:], radii[:-1])
        last = _columns(hankel(orders, q[-1:], radii[-1])[0])[0]
        falling, downs = _sweep(last, (steps[:, 0] @ np.linalg.inv(self.jumps[1:]))[::-1])
        falling, downs = falling[::-1], downs[::-1]
        _, misfits, vectors = np.linalg.svd(np.concatenate([rising, -falling], -1))
        joint = int(misfits[:, -1].argmin())
        inner, outer = vectors[joint, -1].conj().reshape(2, -1)
        states = np.empty(rising.shape[:2], complex)
        states[joint] = rising[joint] @ inner
        for i in range(joint - 1, -1, -1):
            inner = np.linalg.solve(ups[i], inner) * np.exp(-growth[i])
            states[i] = rising[i] @ inner
        for i in range(joint, len(radii) - 1):
            outer = np.linalg.solve(downs[i], outer) * np.exp(-fall[i])
            states[i + 1] = falling[i + 1] @ outer
        return states

    def _transfers(self, q: np.ndarray, start: np.ndarray, end: np.ndarray) -> Wave:
        """By (layer, z), the matrices that carry a state across, over exp(growth), and that."""
        r = np.array([start, end])[..., None]
        (j, j_size), (h, h_size) = bessel(self.orders, q, r), hankel(self.orders, q, r)
        sizes = np.array([j_size[1] + h_size[0], h_size[1] + j_size[0]])
        growth = sizes.max((0, -1))
        weights = np.exp(sizes - growth[..., None]) * (math.pi / 2j * start[:, None, None])
        to, fro = weights[..., None] * np.array([j[1], -h[1]]), np.array([h[0], j[0]])
        blocks = (to[..., None] * fro[..., None, ::-1]).sum(0) * [1, -1]
        steps = np.zeros((*q.shape, 2 * len(self.orders), 2 * len(self.orders)), complex)
        for i in range(len(self.orders)):
            steps[..., 2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = blocks[..., i, :, :]
        return steps, growth


def permittivities(guide: Guide) -> np.ndarray:
    """n^2 of each part."""
    return guide.n_background**2 - guide.potentials / guide.wavenumber**2


def _columns(waves: np.ndarray) -> np.ndarray:
    """A state for each channel, in which the other is 0."""
    channels = waves.shape[-2]
    return (waves[..., None] * np.eye(channels)[:, None]).reshape(-1, 2 * channels, channels)


def _log_det(matrices: np.ndarray) -> np.ndarray:
    sign, log = np.linalg.slogdet(matrices)
    return log + 1j * np.angle(sign)


def _sweep(first: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Orthonormal bases of the solutions before and after each step, and its triangular factor."""
    bases, triangles = [np.linalg.qr(first)[0]], []
    for step in steps:
        basis, triangle = np.linalg.qr(step @ bases[-1])
        bases.append(basis)
        triangles.append(triangle)
    return np.array(bases), triangles
