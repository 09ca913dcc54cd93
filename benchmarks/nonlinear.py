"""Random problems that are not linear in the eigenvalue, with known spectra.

Most separate: each eigenvalue mu of the Laplacian leaves a scalar equation for lambda. The others
have a transcendental equation, whose roots are counted by the argument principle.
"""

import cmath
from dataclasses import dataclass

import numpy as np
import spectra
from numpy.polynomial import Polynomial
from scipy.special import lambertw
from spectra import Known, between, lowest, oblong, size, unit, wavenumbers
from ufl import curl, ds, dx, grad, inner

import eigcluster as ec

_TURNS = np.exp(2j * np.pi * np.arange(4000) / 4000)


@dataclass(frozen=True)
class Scattered(Known):
    """A region that keeps clear of the ``barred`` points holds none but the ``values``.

    Those are singularities, and the eigenvalues or the places that the list leaves out.
    ``defective`` values have half the digits.
    """

    barred: np.ndarray | None = None
    defective: bool = False

    def draw_region(self, rng, highest):
        """As `draws.draw_region`. The values are in the order of their modes."""
        values = self.values + 0j
        center = rng.choice(values[: min(highest, 2 if self.defective else 16)])
        gaps = np.sort(abs(values - center))
        spacing = gaps[gaps > 1e-6 * max(abs(center), self.scale)][:3].mean()
        center += rng.choice([0, 1]) * spacing * rng.uniform(-0.6, 0.6, 2) @ [1, 1j]
        radius, away = spacing * 10 ** rng.uniform(-2, 0.7), abs(values - center)
        kind = rng.choice(["circle", "ellipse", "interval", "nearest"], p=[0.35, 0.3, 0.15, 0.2])
        if kind == "nearest":
            radius = np.sort(away)[rng.integers(min(5, len(away)))] * (1 + 1e-7) + 1e-7 * spacing
            region, edge = (
                ec.Nearest(center, int((away <= radius).sum())),
                ec.Circle(center, radius),
            )
            radius *= 1.15  # the search needs room beyond the last value
        elif kind == "ellipse":
            region = edge = ec.Ellipse(center, *rng.permutation([1, rng.uniform(0.1, 1)]) * radius)
        elif kind == "interval" and self.selfadjoint:
            region = edge = ec.Interval(center.real - radius, center.real + radius)
        else:
            region = edge = ec.Circle(center, radius)

        def outside(points, shape=edge):
            distances = shape._distance(points, np.zeros(len(points)))
            off_axis = isinstance(shape, ec.Interval) * (abs(points.imag) > 1e-7 * abs(points))
            return np.where(off_axis, np.maximum(distances, abs(points.imag)), distances)

        around = ec.Circle(center, radius) if kind == "nearest" else edge
        if (outside(self.barred + 0j, around) < 0.05 * radius).any():
            return None
        distances = outside(values)
        clearance = distances[distances > 0] if kind == "nearest" else abs(distances)
        loosest = 0.2 * clearance.min(initial=radius) / max(abs(center) + radius, self.scale)
        return region, values[distances <= 0], loosest


def stiffness(u, v):
    return inner(grad(u), grad(v)) * dx


def mass(u, v):
    return inner(u, v) * dx


def times(factor, form):
    return lambda u, v: factor * form(u, v)


@dataclass(frozen=True)
class Drum:
    """A domain, the keywords of its sides, and its lowest eigenvalues ``mu`` of ``stiffness``."""

    domain: ec.Domain
    keywords: dict
    mu: np.ndarray
    digits: float = 9
    element: tuple = ("P", 5)
    stiffness: object = stiffness

    @property
    def typical(self):
        """A low wavenumber."""
        return np.sqrt(self.mu[2])

    def known(self, terms, solve, speed, singular=(), **traits):
        """From the terms, and ``solve(mu)``, which lists the roots. ``speed`` is lambda over k."""
        problem = ec.NonlinearProblem(self.domain, self.element, terms, **self.keywords)
        listed = self.mu[self.mu < self.mu[-1] * (1 - 1e-9)]
        others = self.mu[-1] * np.r_[np.geomspace(1, 30, 300), np.geomspace(30, 1e8, 100)]
        values, barred = (np.concatenate([solve(mu) for mu in own]) for own in (listed, others))
        digits = min(self.digits, 4.5 if traits.get("defective") else np.inf)
        traits = {
            "selfadjoint": False,
            "accuracy": 1e-13,
            "barred": np.r_[barred, singular],
        } | traits
        return Scattered(problem, values, speed * self.typical / 4, digits, **traits)


def drum(rng, comm):
    """A string, a rectangle, a Bloch cell, a triangle, a sector or a box."""
    kind, a = rng.choice(6, p=[0.15, 0.3, 0.15, 0.15, 0.15, 0.1]), unit(rng)
    held, b = (
        rng.integers(2, size=4) | (rng.random() < 0.4),
        a * rng.choice([1, rng.uniform(0.4, 2)]),
    )
    if kind == 0:
        sides = {"dirichlet": [end + 1 for end in range(2) if held[end]]}
        return Drum(ec.Domain.interval([0, a], comm=comm), sides, wavenumbers(a, *held[:2]) ** 2)
    if kind == 1:
        mu = wavenumbers(a, held[3], held[1])[:, None] ** 2 + wavenumbers(b, held[0], held[2]) ** 2
        sides = {"dirichlet": [side + 1 for side in range(4) if held[side]]}
        return Drum(oblong(a, b, comm, size(rng, 2 * min(a, b))), sides, lowest(mu))
    if kind == 2:
        corners, k = [(0, 0), (a, 0), (a, b), (0, b)], rng.uniform(-np.pi, np.pi, 2) / [a, b]
        cell = ec.Domain.polygon(corners, periods=[(a, 0), (0, b)], comm=comm)
        x, y = k[:, None] + 2 * np.pi * np.arange(-9, 10) / [[a], [b]]
        return Drum(cell, {"wavevector": k}, lowest(x[:, None] ** 2 + y**2))
    known = (spectra.triangle, spectra.sector, spectra.box)[kind - 3](rng, comm)
    sides = {"dirichlet": "all" if known.values[0] else None}
    element = ("P", 4 if kind == 5 else 5)
    return Drum(known.problem.domain, sides, known.values, min(known.digits, 8), element)


def cavity(rng, comm):
    """Maxwell's equations in a metal rectangle."""
    a = unit(rng)
    b = a * rng.choice([1, rng.uniform(0.4, 2)])
    mu = lowest(wavenumbers(a, 0, 0)[:, None] ** 2 + wavenumbers(b, 0, 0) ** 2)[1:]
    domain = oblong(a, b, comm, size(rng, 2 * min(a, b)))
    return Drum(domain, {}, mu, 7, ("N1curl", 4), lambda E, v: inner(curl(E), curl(v)) * dx)


def roots_of(polynomial, scale):
    """Polished, since the companion matrix loses the small ones."""
    roots = polynomial(Polynomial([0, scale])).roots() * scale + 0j
    for _ in range(2):
        roots -= polynomial(roots) / (polynomial.deriv()(roots) + 1e-300)
    return roots


def damped(rng, comm):
    """Rayleigh's damping, alpha + beta mu. One mode may be damped critically, or nearly so."""
    own, speed = drum(rng, comm), 10 ** rng.uniform(-2, 3)
    omega, critical = speed * own.typical, rng.random() < 0.4
    beta = rng.choice([0, between(rng, 0.01, 0.2) / omega])
    alpha, first = between(rng, 0.02, 4) * omega, own.mu[own.mu > 0][rng.integers(2)] * speed**2
    detuning = rng.choice([0, 0, 1e-6, -1e-3])
    if critical:
        alpha = 2 * np.sqrt(first) * (1 + detuning) - beta * first

    def solve(mu):
        half = (alpha + beta * speed**2 * mu) / 2
        large = -half - np.sqrt(half * half - speed**2 * mu + 0j)
        return np.array([speed**2 * mu / large, large])

    terms = [(0, times(speed**2, stiffness)), (1, times(alpha, mass)), (2, mass)]
    terms += [(1, times(beta * speed**2, stiffness))] if beta else []
    traits = {"selfadjoint": not critical, "defective": critical}
    traits["accuracy"] = 1e-7 if critical and not detuning else 1e-12
    known = own.known(terms, solve, speed, [-1 / beta] if beta else [], **traits)
    if critical:
        known.values[:] = known.values[np.argsort(abs(known.values + np.sqrt(first)))]
    return known


def delayed(rng, comm):
    """Diffusion with delayed feedback: lambda + mu + gain exp(-delay lambda) = 0."""
    own = drum(rng, comm)
    rate = own.typical**2
    delay, gain = between(rng, 0.3, 4) / rate, rate * between(rng, 0.2, 3) * rng.choice([-1, 1])
    branches = np.arange(25) * (-1) ** np.arange(25) // 2

    def solve(mu):
        """By Lambert's W where its argument has a float, and else by the logarithm's iteration."""
        if mu * delay < 300:
            return lambertw(-gain * delay * np.exp(mu * delay), branches) / delay - mu
        z = 0j * branches
        for _ in range(20):
            z = (2j * np.pi * branches + np.log(-gain / (z + mu))) / delay
        return z

    terms = [(0, stiffness), (1, mass), (lambda z: cmath.exp(-delay * z), times(gain, mass))]
    ends = np.add.outer(np.linspace(-50, 50, 400), [60j, -60j]).ravel() / delay
    known = own.known(terms, solve, own.typical, ends, accuracy=1e-12, selfadjoint=True)
    known.values[:] = known.values[np.argsort(abs(known.values))]
    return known


def dispersive(rng, comm):
    """A Lorentz or a Drude medium, with or without loss, for a scalar field or for Maxwell's."""
    maxwell, speed = rng.random() < 0.35, rng.choice([1, 299792458])
    own = (cavity if maxwell else drum)(rng, comm)
    omega = speed * own.typical
    resonance, plasma = rng.choice([0, between(rng, 0.7, 3)]) * omega, between(rng, 0.3, 2) * omega
    loss, background = rng.choice([0, between(rng, 0.003, 0.3)]) * omega, rng.uniform(1, 4)
    z = Polynomial([0, 1])
    below = Polynomial([resonance**2, -1j * loss, -1]) / omega**2
    above = background * below + (plasma / omega) ** 2

    def solve(mu):
        roots = roots_of((z / omega) ** 2 * above - (speed / omega) ** 2 * mu * below, omega)
        return roots[abs(roots) > 1e-6 * omega]

    def permittivity(w):
        return background + plasma**2 / (resonance**2 - w * w - 1j * loss * w)

    terms = [(0, own.stiffness), (lambda w: -w * w * permittivity(w) / speed**2, mass)]
    singular = np.r_[0, below.roots(), above.roots() if maxwell or not own.mu[0] else []]
    return own.known(terms, solve, speed, singular, selfadjoint=not loss)


def fractional(rng, comm):
    """Damping by half a derivative, whose square root is cut along the negative axis."""
    own = drum(rng, comm)
    strength = between(rng, 0.05, 2) * own.typical**1.5

    def solve(mu):
        roots = roots_of(Polynomial([mu, strength, 0, 0, 1]), np.sqrt(own.typical))
        return roots[roots.real > 1e-9 * np.sqrt(own.typical)] ** 2

    terms = [(0, stiffness), (cmath.sqrt, times(strength, mass)), (2, mass)]
    return own.known(terms, solve, 1, -own.typical * np.linspace(0, 30, 20000))


def travelling(rng, comm):
    """A membrane that moves along x between fixed edges. Its gyroscopic form is not symmetric."""
    a, speed = unit(rng), rng.uniform(0.1, 0.8)
    b, slow = a * rng.uniform(0.4, 2), 1 - speed**2
    mu = slow * wavenumbers(a, 1, 1)[:, None] ** 2 + wavenumbers(b, 1, 1) ** 2
    own = Drum(oblong(a, b, comm, size(rng, 2 * min(a, b))), {}, lowest(mu))
    terms = [
        (0, lambda u, v: stiffness(u, v) - speed**2 * inner(u.dx(0), v.dx(0)) * dx),
        (1, lambda u, v: 1j * speed * (inner(u.dx(0), v) - inner(u, v.dx(0))) * dx),
        (2, times(-1, mass)),
    ]
    return own.known(terms, lambda mu: np.sqrt(slow * mu) * np.r_[1, -1], 1, selfadjoint=True)


def zeros_in(f, center, radius):
    """Those of an analytic function in a disc; None unless they match its winding number."""
    edge = f(center + radius * _TURNS)
    steps = np.angle(np.roll(edge, 1) / edge)
    z = center + radius * np.add.outer(*np.linspace(-1, 1, 30) * [[1], [1j]]).ravel()
    with np.errstate(all="ignore"):
        for _ in range(40):
            step = 2e-6 * radius * f(z) / (f(z + 1e-6 * radius) - f(z - 1e-6 * radius))
            z = z - step
    z = z[(abs(step) < 1e-13 * radius) & (abs(z - center) < radius)]
    z = z[~np.triu(abs(z[:, None] - z) < 1e-8 * radius, 1).any(axis=0)]
    return z if abs(steps).max() < 2 and len(z) == round(-steps.sum() / (2 * np.pi)) else None


def in_disc(problem, equations, center, radius, scale):
    """A `Scattered` from one equation for each transverse mode; None if their roots are unsure."""
    roots = [zeros_in(f, center, radius) for f in equations]
    if any(own is None for own in roots) or len(roots[-1]) or sum(map(len, roots)) < 4:
        return None
    values, barred = np.concatenate(roots), center + radius * _TURNS
    traits = {"selfadjoint": False, "barred": barred, "accuracy": 1e-12}
    return Scattered(problem, values[np.argsort(abs(values))], scale, 9, **traits)


def duct(rng, comm):
    """A rigid duct that ends in an impedance: a resistance, or one with a mass and a spring."""
    a = unit(rng)
    b, resistance, reach = a * rng.uniform(0.2, 0.7), between(rng, 0.3, 8), rng.uniform(9, 14) / a
    inertia, spring = rng.choice([0, 1]) * rng.uniform(0, 1, 2) * [0.02 * a, 4 / a]

    def admittance(k):
        """The normal derivative over the pressure."""
        return 1j * k / (resistance - 1j * (inertia * k - spring / k))

    def equation(across):
        return lambda k: (
            (q := np.sqrt(k * k - across**2)) * np.sin(q * a) + admittance(k) * np.cos(q * a)
        )

    wall = (admittance, lambda u, v: -inner(u, v) * ds(2))
    terms = [(0, stiffness), (2, times(-1, mass)), wall]
    problem = ec.NonlinearProblem(oblong(a, b, comm, None), ("P", 5), terms, dirichlet=None)
    equations = [equation(across) for across in wavenumbers(b, 0, 0)[:25]]
    return in_disc(problem, equations, 0.52 * reach, 0.5 * reach, 1 / a) or duct(rng, comm)


def coated(rng, comm):
    """A cavity with a layer of a lossy Drude metal, whose permittivity divides the stiffness."""
    a, share = unit(rng), rng.uniform(0.2, 0.5)
    plasma, loss = rng.uniform(2, 5) / a, rng.uniform(0.01, 0.4) / a
    domain = ec.Domain.interval([0, share * a, a], comm=comm)

    def permittivity(w):
        return 1 - plasma**2 / (w * (w + 1j * loss))

    def equation(across):
        def f(w):
            inside, air = np.sqrt(w * w * permittivity(w) - across**2), np.sqrt(w * w - across**2)
            x, y = inside * share * a, air * (1 - share) * a
            return inside * np.sin(x) * np.cos(y) / permittivity(w) + air * np.sin(y) * np.cos(x)

        return f

    along = rng.uniform(0, 6) / a

    def layer(tag):
        return lambda u, v: (inner(grad(u), grad(v)) + along**2 * inner(u, v)) * dx(tag)

    terms = [(0, layer(2)), (lambda w: 1 / permittivity(w), layer(1)), (2, times(-1, mass))]
    problem = ec.NonlinearProblem(domain, ("P", 5), terms, dirichlet=None)
    radius = rng.uniform(8, 15) / a
    equations = [equation(along), lambda w: 1 + 0 * w]
    return in_disc(problem, equations, 1.05 * plasma + radius, radius, 1 / a) or coated(rng, comm)


FAMILIES = [damped, delayed, dispersive, duct, damped, fractional, travelling, dispersive, coated]
