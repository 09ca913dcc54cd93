"""Random problems of elasticity and electromagnetism, as pairs of forms."""

from itertools import product

import line
import numpy as np
from line import Line, gather, ritz
from media import around
from radial import ball_spectrum
from scipy.special import jv, jvp
from spectra import Known, between, cad_unit, cut, drawn, oblong, rings, roots, size, unit, wedge
from ufl import curl, div, dx, grad, inner, sym

import eigcluster as ec


def material(rng):
    """The shear modulus, Lamé's constant over it, and the density: of order one, or in SI units."""
    poisson = rng.choice([rng.uniform(0, 0.45), 0.5 - between(rng, 0.005, 0.05)], p=[0.8, 0.2])
    mu, density = (1, 1) if rng.random() < 0.5 else (between(rng, 1e6, 2e11), rng.uniform(1e3, 8e3))
    return mu, 2 * poisson / (1 - 2 * poisson), density


def solid(domain, mu, ratio, density, dirichlet):
    def a(u, v):
        return mu * (2 * inner(sym(grad(u)), sym(grad(v))) + ratio * inner(div(u), div(v))) * dx

    dim = domain.mesh.geometry.dim
    element = ("Lagrange", 7 - dim, (dim,))
    return ec.FormProblem(
        domain, element, a, lambda u, v: density * inner(u, v) * dx, dirichlet=dirichlet
    )


def disc_vibrations(ratio, clamped):
    """The values under 100 of the unit disc, for a shear modulus and a density of one.

    Source: a pressure and a shear wave of one angular order meet the condition on the rim (Love,
    Mathematical Theory of Elasticity). The tests compare with Ritz's method.
    """

    def conditions(n, s):
        p = s / np.sqrt(ratio + 2)
        P, dP, S, dS = jv(n, p), p * jvp(n, p), jv(n, s), s * jvp(n, s)
        if clamped:
            return dP, dS, n * n * P * S
        shear = 2 * n * n - s * s
        return shear * P - 2 * dP, shear * S - 2 * dS, 4 * n * n * (dP - P) * (dS - S)

    def determinant(n, s):
        radial, tangential, coupling = conditions(n, s)
        return radial * tangential - coupling

    # At order 0 the two waves do not couple, and their roots may lie close together.
    single = [roots(lambda s, i=i: conditions(0, s)[i], 10, 400) for i in range(2)]
    double = [roots(lambda s, n=n: determinant(n, s), 10, 400) for n in range(1, 13)]
    found = np.concatenate([*single, *double, *double])
    return np.r_[np.zeros(0 if clamped else 3), found[found > 1] ** 2]  # under 1 is round-off


def elastic_disc(rng, comm):
    """Clamped, or free with three rigid motions. Source: `disc_vibrations`."""
    a, clamped, (mu, ratio, density) = cad_unit(rng), rng.random() < 0.5, material(rng)
    domain = drawn(lambda occ, r: occ.addDisk(0, 0, 0, r, r), comm, size(rng, 2 * a), a)
    problem = solid(domain, mu, ratio, density, "all" if clamped else None)
    energy = mu / density / a**2
    listed = cut(disc_vibrations(ratio, clamped) * energy, 16)
    return Known(problem, scale=(ratio + 2) * energy / 8, digits=8, accuracy=1e-13, **listed)


def beam_branch(ratio, thickness, k):
    """The values of a free strip for the displacement (U(y) cos kx, W(y) sin kx), with k > 0."""
    basis = Line.on([0, thickness])
    dy, zero = basis.dx, 0 * basis.values
    U, dU = (np.c_[rows, zero] for rows in (basis.values, basis.slopes))
    W, dW = (np.c_[zero, rows] for rows in (basis.values, basis.slopes))
    a = [(2 * dy, k * U), (2 * dy, dW), (dy, dU + k * W), (ratio * dy, dW - k * U)]
    return ritz(a, [(dy, U), (dy, W)], 0, 13)


def beam(rng, comm):
    """A simply supported beam, up to 40 times as long as thick, whose bending values are tiny.

    It can slide along itself, and the regions leave out that 0. Source: Ritz's method across the
    thickness, for each wave along the length.
    """
    a, thickness, (mu, ratio, density) = unit(rng), 1 / between(rng, 2, 40), material(rng)
    waves = gather(lambda m: beam_branch(ratio, thickness, (m + 1) * np.pi), 13)
    shears = (np.arange(1, 14) * np.pi / thickness) ** 2
    listed = cut(np.r_[waves, shears] * mu / density / a**2, 12)
    domain = oblong(a, a * thickness, comm, size(rng, a))
    problem, least = solid(domain, mu, ratio, density, {1: [2, 4]}), listed["values"][0]
    return Known(problem, scale=least, digits=6, floor=least / 20, accuracy=line.ACCURACY, **listed)


def cavity(domain, values, digits, permittivity=None, accuracy=1e-14):
    """Maxwell's problem in metal walls. The values leave out the kernel, and the regions too."""

    def b(E, v):
        if permittivity is None:
            return inner(E, v) * dx
        return permittivity * inner(E, v) * dx(1) + inner(E, v) * dx(2)

    dim = domain.mesh.geometry.dim
    problem = ec.FormProblem(
        domain, ("N1curl", 6 - dim), lambda E, v: inner(curl(E), curl(v)) * dx, b
    )
    listed, least = cut(values, 16 if dim == 2 else 8), min(values)
    return Known(problem, scale=least, digits=digits, floor=least / 20, accuracy=accuracy, **listed)


def maxwell_box(rng, comm):
    """Source: products of sines and cosines, with two polarisations if no order is 0 in 3D."""
    dim, a = 3 if rng.random() < 0.2 else 2, cad_unit(rng)
    sides = a * (np.ones(dim) if rng.random() < 0.3 else rng.uniform(0.5, 1.5, dim))
    orders = np.array(list(product(range(18), repeat=dim)))
    copies = np.count_nonzero(orders, axis=1) - 1 if dim == 3 else orders.any(axis=1)
    values = np.repeat(((orders * np.pi / sides) ** 2).sum(axis=1), np.maximum(copies, 0))
    if dim == 2:
        return cavity(oblong(*sides, comm, size(rng, a)), values, 8)
    return cavity(drawn(lambda occ, _: occ.addBox(0, 0, 0, *sides), comm, None), values, 3)


def maxwell_sector(rng, comm):
    """The field is unbounded at a re-entrant tip. Source: curl E is a Neumann mode, of J_nu."""
    a, angle = cad_unit(rng), np.radians(rng.uniform(60, 345))
    zeros = [roots(lambda x, m=m: jvp(m * np.pi / angle, x), 26, 300) for m in range(50)]
    domain = drawn(lambda occ, r: wedge(occ, r, angle), comm, size(rng, a), a)
    return cavity(domain, np.concatenate(zeros) ** 2 / a**2, 8 if angle < np.pi else 5)


def maxwell_rod(rng, comm):
    """A dielectric rod in a round cavity.

    Source: H = curl E solves -div(grad H / permittivity) = lambda H with a Neumann wall, which is a
    radial equation.
    """
    a, radius, permittivity = cad_unit(rng), between(rng, 0.05, 0.6), between(rng, 2, 1000)
    basis = around(radius)
    p = np.where(basis.x < radius, 1 / permittivity, 1)
    values = ball_spectrum(basis, 2, -1, p, wall=0)[1:] / a**2
    domain = rings([radius * a, a], comm, size(rng, 2 * a))
    return cavity(domain, values, 7, permittivity, line.ACCURACY)


FAMILIES = [elastic_disc, beam, maxwell_box, maxwell_sector, maxwell_rod]
