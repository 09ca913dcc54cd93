"""Random problems on an interval, and forms in a PML.

The references are closed forms, and spectral elements in NumPy. Neither uses eigcluster.
"""

from itertools import pairwise, product

import gmsh
import numpy as np
import scipy.linalg
import ufl
from line import Line
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp
from spectra import Known, between, cad_unit, cut, drawn, oblong, rings, roots, size, unit
from ufl import curl, div, dx, grad, inner, sym

import eigcluster as ec


def interval(rng, comm, a, points):
    return ec.Domain.interval(a * np.array(points), h=size(rng, a * np.ptp(points)), comm=comm)


def finer(points, pieces):
    return np.unique([np.linspace(*ends, pieces + 1) for ends in pairwise(points)])


def strata(rng, comm):
    """Layers, by their tags or by conditions on x, and any ends. Source: `Line`."""
    a, count = unit(rng), int(rng.integers(2, 7))
    points = np.r_[0, np.cumsum(10 ** rng.uniform(-2, 0, count))]
    points /= points[-1]
    p, w = 10 ** rng.uniform(-1.5, 1.5, (2, count))
    q = rng.choice([0, 1]) * rng.uniform(-200, 200, count) * np.minimum(p, w)
    ends = [[None, 0, p[i] * rng.uniform(-5, 20)][rng.integers(3)] for i in (0, -1)]
    tagged = rng.random() < 0.5

    def coefficient(values):
        def chained(x):
            value = values[0]
            for point, other in zip(points[1:-1], values[1:], strict=True):
                value = ufl.conditional(ufl.gt(x[0], a * point), other, value)
            return value

        return dict(enumerate(values, start=1)) if tagged else chained

    sides = list(zip([1, count + 1 if tagged else 2], ends, strict=True))
    problem = ec.EllipticProblem(
        interval(rng, comm, a, points if tagged else [0, 1]),
        diffusion=coefficient(p),
        potential=coefficient(q / a**2),
        weight=coefficient(w),
        dirichlet=[side for side, alpha in sides if alpha is None],
        robin={side: alpha / a for side, alpha in sides if alpha},
    )
    basis = Line.on(finer(points, 6))
    layer = np.searchsorted(points, basis.x) - 1
    values = basis.spectrum(-1e7, p[layer], q[layer], w[layer], ends, 13)
    values = basis.spectrum(
        2 * values[0] - values[-1] - 2 * abs(values[0]), p[layer], q[layer], w[layer], ends, 13
    )
    scale = 1 / (np.diff(points) @ (1 / p) * (np.diff(points) @ w) * a * a)
    return Known(problem, scale=scale, digits=7, accuracy=1e-11, **cut(values / a**2, 12))


def ripples(rng, comm):
    """Smooth coefficients, and a well down to a thousandth of the length. Source: `Line`."""
    a, centre, width = unit(rng), rng.uniform(0.1, 0.9), between(rng, 1e-3, 0.1)
    depth, (k, n), (swing, height) = (
        between(rng, 0.3, 5) / width**2,
        rng.uniform(1, 40, 2),
        rng.uniform(0, 1, 2),
    )

    def coefficients(x, f):
        well = -depth * f.exp(-(((x - centre) / width) ** 2))
        return f.exp(swing * f.sin(k * x)), well + 300 * height * f.cos(n * x), 1 + 3 * swing * x

    problem = ec.EllipticProblem(
        interval(rng, comm, a, [0, 1]),
        diffusion=lambda x: coefficients(x[0] / a, ufl)[0],
        potential=lambda x: coefficients(x[0] / a, ufl)[1] / a**2,
        weight=lambda x: coefficients(x[0] / a, ufl)[2],
    )
    near = centre + width * np.outer([-1, 1], 1.5 ** np.arange(8)).ravel()
    basis = Line.on(np.unique(np.r_[np.linspace(0, 1, 25), centre, near.clip(0, 1)]))
    values = basis.spectrum(-depth - 301, *coefficients(basis.x, np), count=13)
    return Known(problem, scale=1 / a**2, digits=8, accuracy=1e-11, **cut(values / a**2, 12))


def radial_problem(rng, domain, dim, order, potential):
    """The equation of one angular order with the weight r^(dim - 1), or else in reduced form."""
    nu = order + dim / 2 - 1
    if nu >= 0.5 and rng.random() < 0.5:
        barrier = nu * nu - 0.25
        return ec.EllipticProblem(domain, potential=lambda x: barrier / x[0] ** 2 + potential(x[0]))
    barrier = order * (order + dim - 2)
    return ec.EllipticProblem(
        domain,
        diffusion=lambda x: x[0] ** (dim - 1),
        potential=lambda x: (barrier / x[0] ** 2 + potential(x[0])) * x[0] ** (dim - 1),
        weight=lambda x: x[0] ** (dim - 1),
        dirichlet=[2] if rng.random() < 0.5 else "all",
    )


def hydrogen(rng, comm):
    """In the plane or in space. Source: Bohr's levels, whose modes have died before the wall."""
    a, dim, order = unit(rng), int(rng.integers(2, 4)), int(rng.integers(3))
    domain = interval(rng, comm, a, [0, rng.uniform(400, 1500)])
    problem = radial_problem(rng, domain, dim, order, lambda r: -2 / (a * r))
    values = -1 / (a * (np.arange(6) + order + (dim - 1) / 2)) ** 2
    return Known(problem, scale=1e-6 / a**2, digits=9, accuracy=1e-13, **cut(values, 5))


def bessel(rng, comm):
    """A whole or a broken order, as in a sector. Source: the zeros of J_nu."""
    a, dim = unit(rng), int(rng.integers(2, 4))
    order = rng.choice([rng.integers(4), rng.uniform(0.5, 3), rng.uniform(3, 30)])
    problem = radial_problem(rng, interval(rng, comm, a, [0, 1]), dim, order, lambda r: 0)
    zeros = roots(lambda x: jv(order + dim / 2 - 1, x), 120)
    return Known(problem, scale=1 / a**2, digits=9, accuracy=1e-13, **cut(zeros**2 / a**2, 16))


def legendre(rng, comm):
    """On the sphere, in the angle or in its cosine. Source: l (l + 1) for l >= m."""
    a, m = unit(rng), float(rng.integers(4))
    if rng.random() < 0.5:
        ends, p, w = [0, np.pi], lambda x: ufl.sin(x[0] / a), lambda x: ufl.sin(x[0] / a)
    else:
        ends, p, w = [-1, 1], lambda x: (1 - x[0] / a) * (1 + x[0] / a), 1
    problem = ec.EllipticProblem(
        interval(rng, comm, a, ends),
        diffusion=p,
        potential=lambda x: (m / a) ** 2 / p(x),
        weight=w,
        dirichlet=None if rng.random() < 0.5 else "all",
    )
    degrees = m + np.arange(17)
    listed = cut(degrees * (degrees + 1) / a**2, 16)
    return Known(problem, scale=0.2 / a**2, digits=8, accuracy=1e-13, **listed)


def drift(rng, comm):
    """Convection, or Davies's complex oscillator. Far from normal. Source: closed forms."""
    a, n = unit(rng), np.arange(12)
    if rng.random() < 0.5:
        speed = rng.uniform(-25, 25)
        problem = ec.EllipticProblem(interval(rng, comm, a, [0, 1]), convection=[speed / a])
        return Known(problem, ((np.pi * (n + 1)) ** 2 + speed**2 / 4) / a**2, 1 / a**2, 7, False)
    c = np.exp(1j * rng.uniform(-1.5, 1.5))
    domain = interval(rng, comm, a, [-rng.uniform(11, 20), rng.uniform(11, 20)])
    problem = ec.EllipticProblem(domain, potential=lambda x: c * x[0] ** 2 / a**4)
    return Known(problem, c**0.5 * (2 * n + 1) / a**2, 1e-3 / a**2, 8, False)


def timoshenko(rng, comm):
    """A hinged beam's deflection and rotation. Source: two branches of sines, and pure shear."""
    a, inertia, shear = unit(rng), between(rng, 0.005, 0.2) ** 2, rng.uniform(0.25, 0.4)

    def stiffness(u, v):
        bending = inertia * a**2 * inner(u[1].dx(0), v[1].dx(0))
        return (bending + shear * inner(u[0].dx(0) - u[1], v[0].dx(0) - v[1])) * dx

    def mass(u, v):
        return (inner(u[0], v[0]) + inertia * a**2 * inner(u[1], v[1])) * dx

    domain = interval(rng, comm, a, [0, 1])
    problem = ec.FormProblem(domain, ("P", 6, (2,)), stiffness, mass, dirichlet={0: "all"})
    squares = (np.pi * np.arange(1, 14)) ** 2
    mean = ((shear + 1) * squares + shear / inertia) / 2
    upper = mean + np.sqrt(mean**2 - shear * squares**2)
    listed = cut(np.r_[upper, shear * squares**2 / upper, shear / inertia] / a**2, 12)
    return Known(problem, scale=listed["values"][0], digits=7, accuracy=1e-13, **listed)


def one_of(rng, problem, values, among, scale, digits, accuracy):
    """One of some values, with its copies, and how far from it no other lies."""
    value = rng.choice(among)
    away = abs(values - value)
    copies = away <= 1e-9 * abs(value)
    reach = min(0.9 * away[~copies].min(), 0.3 * abs(value))
    return Known(problem, values[copies], scale, digits, False, reach, accuracy=accuracy)


def leaky_slab(rng, comm):
    """A core behind a barrier, with a wall at its middle. The PML's own modes count too.

    Source: the transfer matrix, with the layer as a complex length. `Line` finds all its roots.
    """
    a, barrier, gap, width = unit(rng), *rng.uniform([0.05, 0.1, 1], [0.4, 1, 3])
    height, index, strength = rng.uniform([0, 1, 0.5], [60, 3, 3])
    points = np.cumsum([0, 1, barrier, gap + width])
    start, end = a * (points[-1] - width), a * points[-1]
    if rng.random() < 0.5:
        pml, outside = ec.BoxPML((0, start), (0, end), strength), gap + width * (1 + 1j * strength)
    else:
        strength /= 2
        pml, outside = ec.RadialPML(start, end, strength), gap + width + 1j * strength * points[-1]
    lengths, w, q = (
        np.array([1, barrier, outside]),
        np.array([index**2, 1, 1]),
        np.array([0, height, 0]),
    )

    def mismatch(z):
        u, slope = 0, 1
        for length, k in zip(lengths[:2], np.sqrt(z * w - q + 0j), strict=False):
            c, s = np.cos(k * length), np.sin(k * length)
            u, slope = c * u + s / k * slope, c * slope - k * s * u
        return np.sqrt(z) * u + slope * np.tan(np.sqrt(z) * outside)

    basis = Line.on(finer([0, 1, 2, 3], 3))
    layer, u, du = basis.x.astype(int), basis.values[:, 1:-1], basis.slopes[:, 1:-1]
    measure = basis.dx * lengths[layer]
    A = du.T * (measure / lengths[layer] ** 2) @ du + u.T * (measure * q[layer]) @ u
    values = scipy.linalg.eigvals(A, u.T * (measure * w[layer]) @ u)
    values = values[np.argsort(abs(values))]
    among = np.union1d(np.arange(3), np.flatnonzero((np.angle(values) > -0.3) & (abs(values) < 80)))
    values[among] = [newton(mismatch, z, x1=z * (1 + 1e-10), tol=1e-12) for z in values[among]]
    problem = ec.EllipticProblem(
        interval(rng, comm, a, points),
        potential=dict(enumerate(q / a**2, start=1)),
        weight=dict(enumerate(w, start=1)),
        pml=pml,
    )
    return one_of(rng, problem, values / a**2, values[among] / a**2, 0.01 / a**2, 8, 1e-12)


def curls(u, v):
    return inner(curl(u), curl(v)) * dx


def complex_box(rng, comm):
    """Maxwell's equations or elasticity between sliding walls, in a box that a PML makes complex.

    Source: sines and cosines, as for real sides.
    """
    a, dim, elastic = cad_unit(rng), 3 if rng.random() < 0.15 else 2, rng.random() < 0.5
    sides, strength, ratio = rng.uniform(0.7, 1.4, dim), rng.uniform(0.2, 1.2), rng.uniform(0, 3)
    widths = rng.uniform(0.25, 0.4, (2, dim)) * sides * (rng.random((2, dim)) < 1 / dim)
    widths[1, 0] = 0.4 * sides[0]
    pml = ec.BoxPML(a * np.array([widths[0], sides - widths[1]]), [0 * sides, a * sides], strength)
    orders = np.array([*product(range(12), repeat=dim)])
    squares = ((np.pi * orders / (a * (sides + 1j * strength * widths.sum(axis=0)))) ** 2).sum(1)
    waves = np.count_nonzero(orders, axis=1)
    if dim == 2:
        domain = oblong(*a * sides, comm, size(rng, a))
    else:
        domain = drawn(lambda occ, _: occ.addBox(0, 0, 0, *a * sides), comm, None)
    if elastic:

        def form(u, v):
            return (2 * inner(sym(grad(u)), sym(grad(v))) + ratio * inner(div(u), div(v))) * dx

        def walls(i):
            return [lambda x, at=at: abs(x[i] - at) < 1e-6 * a for at in (0, a * sides[i])]

        element, held = ("P", 7 - dim, (dim,)), {i: walls(i) for i in range(dim)}
        values = np.r_[(ratio + 2) * squares[1:], squares.repeat(np.maximum(waves - 1, 0))]
    else:
        form, element, held = curls, ("N1curl", 7 - dim), "all"
        values = squares[1:] if dim == 2 else squares.repeat(np.maximum(waves - 1, 0))
    problem = ec.FormProblem(
        domain, element, form, lambda u, v: inner(u, v) * dx, dirichlet=held, pml=pml
    )
    among = values[np.argsort(abs(values))[: 12 - 3 * dim]]
    return one_of(rng, problem, values, among, 0.1 / a**2, 5 if dim == 2 else 2.5, 1e-14)


def disc_resonance(order, index, transverse_electric, number=0):
    """k^2 for the unit disc in the open plane: the root that comes from a zero of J_(order - 1)."""
    factor = 1 / index if transverse_electric else index

    def mismatch(k):
        return factor * jvp(order, index * k) * hankel1(order, k) - jv(order, index * k) * h1vp(
            order, k
        )

    zero = roots(lambda x: jv(order - (not transverse_electric), x), 40)[number]
    return (
        newton(mismatch, (0.95 if transverse_electric else 1) * zero / index - 0.01j, tol=1e-13)
        ** 2
    )


def disc_in_square(a, half, comm):
    def draw(occ, _):
        square = occ.addRectangle(-a * half, -a * half, 0, 2 * a * half, 2 * a * half)
        whole, core = map(set, occ.fragment([(2, square)], [(2, occ.addDisk(0, 0, 0, a, a))])[1])
        occ.synchronize()
        for number, part in enumerate([core, whole - core], start=1):
            gmsh.model.addPhysicalGroup(2, [tag for _, tag in part], number)

    return drawn(draw, comm, None)


def dielectric_disc(rng, comm):
    """A whispering mode of either polarisation, in a box PML or a radial one.

    Source: `disc_resonance`. The layers return less than 1e-9 of the wave.
    """
    a, index, order = cad_unit(rng), rng.uniform(2.5, 3.5), int(rng.integers(3, 6))
    is_vector, (start, width) = rng.random() < 0.5, rng.uniform([1.1, 1.5], [1.6, 2.5])
    value, end = disc_resonance(order, index, is_vector), start + width
    depth = 11 / np.sqrt(value).real
    if rng.random() < 0.5:
        domain, pml = rings([a, a * end], comm, None), ec.RadialPML(a * start, a * end, depth / end)
    else:
        boxes = (a * half * np.array([[-1, -1], [1, 1]]) for half in (start, end))
        domain, pml = disc_in_square(a, end, comm), ec.BoxPML(*boxes, depth / width)
    problem = ec.FormProblem(
        domain,
        ("N1curl" if is_vector else "P", 6),
        curls if is_vector else lambda u, v: inner(grad(u), grad(v)) * dx,
        lambda u, v: index**2 * inner(u, v) * dx(1) + inner(u, v) * dx(2),
        pml=pml,
    )
    others = [disc_resonance(m, index, is_vector, n) for m in range(8) for n in range(3)]
    values = np.array([value, value, *(z for z in others if abs(z - value) > 1e-9)]) / a**2
    return one_of(rng, problem, values, values[:1], 0.01 / a**2, 5, 1e-9)


FAMILIES = [
    strata,
    ripples,
    hydrogen,
    bessel,
    legendre,
    drift,
    timoshenko,
    leaky_slab,
    complex_box,
    dielectric_disc,
]
