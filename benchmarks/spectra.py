"""Random problems whose spectra are known in closed form, or as roots of Bessel functions.

A family maps a random generator and a communicator to a `Known`. All take a random unit of length.
"""

from dataclasses import dataclass
from itertools import product

import gmsh
import numpy as np
from scipy.optimize import brentq, newton
from scipy.special import h1vp, hankel1, iv, ivp, jv, jvp, kv, kvp, yv

import eigcluster as ec


@dataclass(frozen=True)
class Known:
    """A problem and its lowest eigenvalues: all of them, up to the last listed, with multiplicity.

    ``scale`` is what a tolerance is relative to near zero. ``digits`` is as many as can be asked
    for at a modest cost. ``reach``, if given, is how far from a listed value no other one lies.
    With a ``ceiling``, the list has every eigenvalue between ``floor`` and it. ``accuracy`` bounds
    each value's error, relative to the larger of its modulus and ``scale``.
    """

    problem: ec.EllipticProblem | ec.FormProblem
    values: np.ndarray
    scale: float
    digits: float = 10
    selfadjoint: bool = True
    reach: float | None = None
    floor: float = -np.inf
    ceiling: float | None = None
    accuracy: float = 1e-14


def cut(values, count=24):
    """The ``values`` and ``ceiling`` of a `Known`, from a list that holds the count + 1 lowest."""
    values = lowest(values, count + 1)
    ceiling = values[-1] - 1e-6 * abs(values[-1])
    return {"values": values[values < ceiling], "ceiling": ceiling}


def between(rng, low, high):
    """A number whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def unit(rng):
    return 10 ** rng.uniform(-6, 4) if rng.random() < 0.5 else 1.0


def size(rng, length):
    """A starting mesh size, or None for the coarsest mesh."""
    return length * rng.uniform(0.12, 0.6) if rng.random() < 0.5 else None


def roots(f, high, steps=4000):
    x = np.linspace(high / steps / 3, high, steps)
    y = f(x)
    brackets = np.flatnonzero(y[:-1] * y[1:] < 0)
    return np.array([brentq(f, x[i], x[i + 1], xtol=1e-300, rtol=1e-15) for i in brackets])


def lowest(values, count=40):
    return np.sort(np.ravel(values))[:count]


def wavenumbers(length, first_held, second_held):
    """Of -u'' on an interval, with u = 0 at the held ends and u' = 0 at the others."""
    return (np.arange(60) + (first_held + second_held) / 2) * np.pi / length


def oblong(a, b, comm, h):
    return ec.Domain.polygon([(0, 0), (a, 0), (a, b), (0, b)], h=h, comm=comm)


def drawn(draw, comm, h, length=1.0):
    """The domain that ``draw(occ)`` makes at size one, magnified to ``length``."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        draw(gmsh.model.occ, length)
        gmsh.model.occ.synchronize()
        return ec.Domain.from_gmsh(gmsh.model, h=h, comm=comm)
    finally:
        gmsh.finalize()


def rectangle(rng, comm):
    a = unit(rng)
    b = a * rng.choice([1, 2, rng.uniform(0.2, 3)])
    dx, weight = 10 ** rng.uniform(-3, 3, 2)
    dy = dx * rng.choice([1, 10 ** rng.uniform(-1, 1)])
    held = rng.integers(2, size=4) if rng.random() < 0.6 else np.ones(4, int)
    potential = rng.choice([0, rng.uniform(-60, 60)]) * dx / a**2
    problem = ec.EllipticProblem(
        oblong(a, b, comm, size(rng, min(a, b) * 2)),
        diffusion=[[dx, 0], [0, dy]],
        weight=weight,
        potential=potential,
        dirichlet=[side + 1 for side in range(4) if held[side]],
    )
    kx, ky = wavenumbers(a, held[3], held[1]), wavenumbers(b, held[0], held[2])
    values = (dx * kx[:, None] ** 2 + dy * ky**2 + potential) / weight
    return Known(problem, lowest(values), min(dx, dy) / weight / (a * a + b * b))


def triangle(rng, comm):
    a, (m, n) = unit(rng), np.mgrid[1:30, 1:30]
    if rng.random() < 0.5:
        corners, values = [(0, 0), (1, 0), (0, 1)], (np.pi**2 * (m * m + n * n))[m > n]
    else:  # Lamé's equilateral triangle
        corners = [(0, 0), (1, 0), (0.5, 0.75**0.5)]
        values = 16 * np.pi**2 / 9 * (m * m + m * n + n * n)
    domain = ec.Domain.polygon(a * np.array(corners), h=size(rng, a), comm=comm)
    return Known(ec.EllipticProblem(domain), lowest(values) / a**2, 0.5 / a**2)


def cad_unit(rng):
    """OpenCASCADE has an absolute tolerance of 1e-7, so its models cannot be tiny."""
    return 10 ** rng.uniform(-2, 3)


def disc(rng, comm):
    a, neumann = cad_unit(rng), rng.random() < 0.4
    domain = drawn(lambda occ, r: occ.addDisk(0, 0, 0, r, r), comm, size(rng, 2 * a), a)
    zeros = [roots(lambda x, m=m: (jvp if neumann else jv)(m, x), 20) for m in range(20)]
    values = np.concatenate([[0.0] * neumann, zeros[0], *zeros[1:], *zeros[1:]]) ** 2
    problem = ec.EllipticProblem(domain, dirichlet=None if neumann else "all")
    return Known(problem, lowest(values) / a**2, 1 / (8 * a * a))


def annulus(rng, comm):
    a, inner = cad_unit(rng), rng.uniform(0.1, 0.7)

    def draw(occ, r):
        occ.cut(*([(2, occ.addDisk(0, 0, 0, s * r, s * r))] for s in (1, inner)))

    def cross(m, k):
        return jv(m, k) * yv(m, inner * k) - yv(m, k) * jv(m, inner * k)

    zeros = [roots(lambda k, m=m: cross(m, k), 30) for m in range(30)]
    values = np.concatenate([zeros[0], *zeros[1:], *zeros[1:]]) ** 2
    problem = ec.EllipticProblem(drawn(draw, comm, size(rng, a), a))
    return Known(problem, lowest(values) / a**2, 1 / (8 * a * a))


def wedge(occ, r, angle):
    center = occ.addPoint(0, 0, 0)
    rim = [occ.addPoint(r * np.cos(t), r * np.sin(t), 0) for t in np.linspace(0, angle, 4)]
    arcs = [occ.addCircleArc(rim[i], center, rim[i + 1]) for i in range(3)]
    sides = [occ.addLine(center, rim[0]), *arcs, occ.addLine(rim[3], center)]
    occ.addPlaneSurface([occ.addCurveLoop(sides)])


def sector(rng, comm):
    a, angle = cad_unit(rng), np.radians(rng.uniform(40, 345))
    zeros = [roots(lambda x, m=m: jv(m * np.pi / angle, x), 50) for m in range(1, 40)]
    problem = ec.EllipticProblem(drawn(lambda occ, r: wedge(occ, r, angle), comm, size(rng, a), a))
    return Known(problem, lowest(np.concatenate(zeros) ** 2, 30) / a**2, 1 / (8 * a * a), 9)


def box(rng, comm):
    a = cad_unit(rng)
    sides = a * (np.ones(3) if rng.random() < 0.4 else rng.uniform(0.6, 1.5, 3))
    neumann = int(rng.random() < 0.3)
    domain = drawn(lambda occ, _: occ.addBox(0, 0, 0, *sides), comm, None)
    orders = np.array(list(product(range(1 - neumann, 8), repeat=3)))
    values = ((orders * np.pi / sides) ** 2).sum(axis=1)
    problem = ec.EllipticProblem(domain, dirichlet=None if neumann else "all")
    return Known(problem, lowest(values, 12), 1 / (sides @ sides), 5)


def convection(rng, comm):
    a = unit(rng)
    b, angle = a * rng.choice([1, rng.uniform(0.5, 2)]), rng.uniform(0, 2 * np.pi)
    drift = rng.uniform(1, 18) / max(a, b) * np.array([np.cos(angle), np.sin(angle)])
    problem = ec.EllipticProblem(oblong(a, b, comm, size(rng, a)), convection=drift)
    values = wavenumbers(a, 1, 1)[:, None] ** 2 + wavenumbers(b, 1, 1) ** 2 + drift @ drift / 4
    return Known(problem, lowest(values, 16), 1 / (a * a + b * b), 8, False)


def robin(rng, comm):
    """Robin on x = a: k cos(k a) + alpha sin(k a) = 0, and one imaginary k if alpha a < -1."""
    a, alpha = unit(rng), rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-1, 1)
    b = a * rng.uniform(0.5, 2)
    squares = roots(lambda k: k * np.cos(k) + alpha * np.sin(k), 100) ** 2
    squares = np.r_[squares, -(roots(lambda k: k + alpha * np.tanh(k), 20) ** 2)]
    problem = ec.EllipticProblem(oblong(a, b, comm, size(rng, a)), robin={2: alpha / a})
    values = squares[:, None] / a**2 + wavenumbers(b, 1, 1) ** 2
    return Known(problem, lowest(values, 30), 1 / (a * a + b * b))


def oscillator(rng, comm):
    """Davies's complex oscillator. The walls move these eigenvalues by under 1e-10."""
    a = unit(rng)
    corners = 8 * a * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    domain = ec.Domain.polygon(corners, h=size(rng, 12 * a), comm=comm)
    problem = ec.EllipticProblem(domain, potential=lambda x: 1j * (x[0] ** 2 + x[1] ** 2) / a**4)
    levels = np.repeat(np.arange(1, 7), np.arange(1, 7))
    values = 2**0.5 * (1 + 1j) * levels / a**2
    return Known(problem, values, 1 / (512 * a * a), 7, False, accuracy=1e-10)


def rings(radii, comm, h):
    """Concentric discs, with the cell tags 1, 2, ... from the middle outwards."""

    def draw(occ, _):
        discs = [(2, occ.addDisk(0, 0, 0, r, r)) for r in radii]
        parts = [set(), *map(set, occ.fragment(discs[:1], discs[1:])[1])]
        occ.synchronize()
        for i in range(len(radii)):
            gmsh.model.addPhysicalGroup(2, [tag for _, tag in parts[i + 1] - parts[i]], i + 1)

    return drawn(draw, comm, h)


def guided_fibre(rng, comm):
    """The guided modes of a step-index fibre that decay by exp(-17) before the wall."""
    a, depth, wall = cad_unit(rng), rng.uniform(25, 90), 7.0

    def mismatch(m, w):
        k = np.sqrt(depth - w * w)
        return k * jvp(m, k) * kv(m, w) - w * kvp(m, w) * jv(m, k)

    decays = [roots(lambda w, m=m: mismatch(m, w), depth**0.5 * (1 - 1e-9)) for m in range(9)]
    values = lowest(-(np.concatenate([decays[0], *decays[1:], *decays[1:]]) ** 2))
    domain = rings([a, wall * a], comm, size(rng, 6 * a))
    problem = ec.EllipticProblem(domain, potential={1: -depth / a**2, 2: 0})
    return Known(problem, values[values < -8] / a**2, 1 / (8 * wall**2 * a * a), 9)


def leaky_fibre(rng, comm):
    """The least leaky mode of one order, in a hollow core inside a barrier of lower index."""
    a, height, outer = cad_unit(rng), rng.uniform(30, 70), rng.uniform(1.2, 1.45)
    order = int(rng.integers(2))

    def mismatch(square):
        Z, Y = np.sqrt(square), np.sqrt(height - square)

        def solutions(r):
            x = Y * r
            return np.array([[iv(order, x), kv(order, x)], [ivp(order, x), kvp(order, x)]])

        inside = [jv(order, Z), Z * jvp(order, Z) / Y]
        u, slope = solutions(outer) @ np.linalg.solve(solutions(1), inside)
        return Y * slope * hankel1(order, Z * outer) - u * Z * h1vp(order, Z * outer)

    guess = ([2.405, 3.832][order] / (1 + height**-0.5)) ** 2
    value = newton(mismatch, guess + 0j, tol=1e-12)
    problem = ec.EllipticProblem(
        rings(a * np.array([1, outer, 2, 4]), comm, size(rng, 4 * a)),
        potential={1: 0, 2: height / a**2, 3: 0, 4: 0},
        pml=ec.RadialPML(2 * a, 4 * a, rng.uniform(3, 6)),
    )
    return Known(problem, np.full(order + 1, value / a**2), 0.01 / a**2, 8, False, 1 / a**2)


FAMILIES = [
    rectangle,
    triangle,
    disc,
    annulus,
    sector,
    box,
    convection,
    robin,
    oscillator,
    guided_fibre,
    leaky_fibre,
]
