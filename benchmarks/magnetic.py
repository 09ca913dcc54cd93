"""Random problems in a uniform magnetic field, as an `EllipticProblem` or as a pair of forms."""

import line
import numpy as np
import ufl
from line import Line, gather
from localized import room, square_distance
from radial import magnetic_branch
from spectra import Known, between, cad_unit, cut, drawn, size
from ufl import dx, grad, inner

import eigcluster as ec

DOT_RADIUS, DOT_ACCURACY = 7.5, 1e-11


def in_field(rng, domain, field, gauge, potential):
    """-(grad - i A)^2 + potential, with curl A = ``field`` and A = 0 at the point ``gauge``.

    Returns the problem, and whether it takes an `Interval`.
    """

    def A(x):
        return field / 2 * ufl.as_vector([gauge[1] - x[1], x[0] - gauge[0]])

    if rng.random() < 0.5:
        return ec.EllipticProblem(
            domain,
            convection=lambda x: 2j * A(x),
            potential=lambda x: ufl.dot(A(x), A(x)) + potential(x),
        ), False
    x = ufl.SpatialCoordinate(domain.mesh)

    def a(u, v):
        kinetic = inner(grad(u) - 1j * A(x) * u, grad(v) - 1j * A(x) * v)
        return (kinetic + potential(x) * inner(u, v)) * dx

    return ec.FormProblem(domain, ("Lagrange", 5), a, lambda u, v: inner(u, v) * dx), True


def dot_levels(field):
    """In the potential (1 - field^2 / 4) r^2. Source: Fock (1928) and Darwin (1931)."""
    n, m = np.mgrid[:13, -13:14]
    return 2 * (2 * n + abs(m) + 1) - field * m


def fock_darwin(rng, comm):
    """A parabolic quantum dot. The tests enclose the effect of walls beyond `DOT_RADIUS`."""
    field = rng.uniform(0.1, 1.6)
    domain, a, center, scale = room(rng, comm, 2, between(rng, DOT_RADIUS, 15))
    problem, selfadjoint = in_field(
        rng,
        domain,
        field / a**2,
        center + a * rng.choice([0, 1]) * rng.uniform(-2, 2, 2),
        lambda x: (1 - field**2 / 4) / a**2 * square_distance(x, center, a),
    )
    listed = cut(dot_levels(field) / a**2, 12)
    return Known(
        problem, scale=scale, digits=8, selfadjoint=selfadjoint, accuracy=DOT_ACCURACY, **listed
    )


def landau(rng, comm):
    """A disc with up to 15 flux quanta, whose lowest values crowd at the first Landau level.

    Source: the radial equation, wall included. The tests compare it with Kummer's function.
    """
    a, field, basis = cad_unit(rng), between(rng, 3, 30), Line.on(np.linspace(0, 1, 4))
    values = gather(lambda order: magnetic_branch(basis, field, order))
    domain = drawn(lambda occ, r: occ.addDisk(0, 0, 0, r, r), comm, size(rng, 2 * a), a)
    gauge = a * rng.choice([0, 1]) * rng.uniform(-0.5, 0.5, 2)
    problem, selfadjoint = in_field(rng, domain, field / a**2, gauge, lambda x: 0)
    listed = {**cut(values / a**2), "accuracy": line.ACCURACY}
    return Known(problem, scale=1 / (8 * a * a), digits=8, selfadjoint=selfadjoint, **listed)


FAMILIES = [fock_darwin, landau]
