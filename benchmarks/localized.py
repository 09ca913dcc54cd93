"""Random problems whose modes live in a small part of the domain: wells, nuclei and Robin sides."""

import line
import numpy as np
import ufl
from line import Line, graded
from radial import ball_spectrum, bound_states
from spectra import Known, between, cad_unit, cut, drawn, oblong, size, unit

import eigcluster as ec

# Shapes of wells, in NumPy or UFL, from the square of the radius. All fall beyond r = 2.
PROFILES = [
    lambda lib, s: lib.exp(-s),
    lambda lib, s: 1 / lib.cosh(lib.sqrt(s)) ** 2,
    lambda lib, s: 1 / (1 + s) ** 2,
    lambda lib, s: lib.exp(-s * s),
    lambda lib, s: s * lib.exp(1 - s),
]


def square_distance(x, center, length):
    return sum(((x[i] - center[i]) / length) ** 2 for i in range(len(center)))


def room(rng, comm, dim, radius):
    """A box of random size around a ball, its unit of length, the ball's centre, and the scale."""
    a = unit(rng) if dim == 2 else cad_unit(rng)
    behind, ahead = a * radius * rng.uniform(1, 2.5 if dim == 2 else 1.6, (2, dim))
    place = rng.choice(["anywhere", "origin", "middle"], p=[0.7, 0.15, 0.15])
    sides = behind + (behind if place == "middle" else ahead)
    center = behind if place == "anywhere" else np.zeros(dim)
    if dim == 2:
        corners = center - behind + sides * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
        domain = ec.Domain.polygon(corners, h=size(rng, sides.min()), comm=comm)
    else:
        domain = drawn(lambda occ, _: occ.addBox(*(center - behind), *sides), comm, None)
    return domain, a, center, 1 / (sides @ sides)


def well(rng, comm):
    """A smooth radial well, from an eighth to under a hundredth of the box's width.

    Source: the radial equation, enclosed by `bound_states`.
    """
    dim = 3 if rng.random() < 0.08 else 2
    digits, profile = (8, 3)[dim - 2], PROFILES[rng.integers(len(PROFILES))]
    depth, radius = between(rng, 6, (200, 50)[dim - 2]), between(rng, 4, (50, 20)[dim - 2])

    def potential(r):
        return -depth * profile(np, r * r)

    wells = [(potential, radius, 1, -depth)]
    values, ceiling, accuracy = bound_states(wells, dim, potential(radius), 10.0 ** -(digits + 2))
    if not len(values):
        return well(rng, comm)
    domain, a, center, scale = room(rng, comm, dim, radius)
    problem = ec.EllipticProblem(
        domain, potential=lambda x: -depth / a**2 * profile(ufl, square_distance(x, center, a))
    )
    return Known(problem, values / a**2, scale, digits, ceiling=ceiling / a**2, accuracy=accuracy)


def coulomb(rng, comm):
    """Hydrogen, with a random mass. In its own units the levels are -1 / (n + (dim - 1) / 2)^2.

    Source: the radial equation, enclosed by `bound_states`.
    """
    dim = 3 if rng.random() < 0.08 else 2
    digits, radius = (6, 2.5)[dim - 2], between(rng, *[(7, 60), (10, 40)][dim - 2])
    wells = [(lambda r: -2 / r, radius, 2, -5)]
    values, ceiling, accuracy = bound_states(wells, dim, -2 / radius, 10.0 ** -(digits + 2))
    domain, a, center, scale = room(rng, comm, dim, radius)
    diffusion = rng.choice([1, between(rng, 0.01, 100)])
    energy = diffusion / a**2
    problem = ec.EllipticProblem(
        domain,
        diffusion=diffusion,
        potential=lambda x: -2 * energy / ufl.sqrt(square_distance(x, center, a)),
    )
    listed = {"ceiling": ceiling * energy, "accuracy": accuracy}
    return Known(problem, values * energy, scale * diffusion, digits, **listed)


def distant_wells(rng, comm):
    """Two Gaussian wells too far apart to tunnel: twins, or a wide one and a narrow one.

    Source: the radial equations, enclosed by `bound_states`. Each well is under 1e-20 of its
    depth in the other's ball.
    """
    radius, angle = between(rng, 7, 20), rng.uniform(0, 2 * np.pi)
    widths, depths = np.ones(2), np.full(2, between(rng, 8, 60))
    if rng.random() < 0.7:
        widths[1] = between(rng, 0.2, 1)
        depths[1] *= rng.uniform(0.7, 1.5) / widths[1]
    wells = [
        (lambda r, d=d, w=w: -d * np.exp(-((r / w) ** 2)), radius, w, -d)
        for d, w in zip(depths, widths, strict=True)
    ]
    values, ceiling, accuracy = bound_states(wells, 2, -1e-15, 1e-10)
    domain, a, center, scale = room(rng, comm, 2, 2 * radius)
    arm = a * radius * np.array([np.cos(angle), np.sin(angle)])

    def potential(x):
        each = zip(depths / a**2, [center - arm, center + arm], a * widths, strict=True)
        return sum(-d * ufl.exp(-square_distance(x, c, w)) for d, c, w in each)

    problem = ec.EllipticProblem(domain, potential=potential)
    return Known(problem, values / a**2, scale, 8, ceiling=ceiling / a**2, accuracy=accuracy)


def double_well(rng, comm):
    """Two wells on a trough, level or tilted, whose values split by tunnelling.

    Source: the potential is f(x) + g(y), so the values are sums from two `Line`s, walls included.
    """
    a, depth, half = unit(rng), between(rng, 4, 40), rng.uniform(1, 3)
    tilt, trough = rng.choice([1, 1 + between(rng, 1e-4, 0.3)]), between(rng, 4, 40)
    behind, ahead = between(rng, 3, 25) * rng.uniform(1, 2, (2, 2)) + [half, 0]

    def along(lib, x):
        return -depth * (lib.exp(-((x + half) ** 2)) + tilt * lib.exp(-((x - half) ** 2)))

    def across(lib, y):
        return -trough / lib.cosh(y) ** 2

    levels = []
    for f, back, front in zip([along, across], behind, ahead, strict=True):
        basis = Line.on(np.r_[-graded(0.8, back, 6)[:0:-1], graded(0.8, front, 6)])
        levels.append(basis.spectrum(-100, q=f(np, basis.x)))
    sides = a * (behind + ahead)
    problem = ec.EllipticProblem(
        oblong(*sides, comm, size(rng, sides.min())),
        potential=lambda x: (
            (along(ufl, x[0] / a - behind[0]) + across(ufl, x[1] / a - behind[1])) / a**2
        ),
    )
    listed = cut(np.add.outer(*levels) / a**2, 10)
    return Known(problem, scale=1 / (sides @ sides), digits=8, accuracy=line.ACCURACY, **listed)


def robin_corners(rng, comm):
    """A rectangle with negative Robin sides: states near -alpha^2 on them, and lower at corners.

    Source: sums from two `Line`s.
    """
    a, sides = unit(rng), np.array([1, rng.choice([1, rng.uniform(0.5, 2)])])
    alphas = -between(rng, 4, 300) * (np.ones(4) if rng.random() < 0.5 else rng.uniform(0.5, 1, 4))
    kinds = rng.choice(["robin", "neumann", "dirichlet"], 4, p=[0.7, 0.15, 0.15])
    kinds[rng.integers(4)] = "robin"
    ends = [
        {"robin": alpha, "neumann": 0}.get(kind) for alpha, kind in zip(alphas, kinds, strict=True)
    ]
    levels, steepest = [], -alphas.min()
    for length, pair in zip(sides, [(ends[3], ends[1]), (ends[0], ends[2])], strict=True):
        breaks = graded(min(3 / steepest, length / 10), length / 2, length / 10)
        basis = Line.on(np.r_[breaks, length - breaks[-2::-1]])
        levels.append(basis.spectrum(-4 * steepest**2, ends=pair))
    problem = ec.EllipticProblem(
        oblong(*(a * sides), comm, size(rng, a)),
        robin={side + 1: alphas[side] / a for side in range(4) if kinds[side] == "robin"},
        dirichlet=[side + 1 for side in range(4) if kinds[side] == "dirichlet"],
    )
    return with_edge_states(problem, np.add.outer(*levels), steepest, a, sides @ sides)


def robin_disc(rng, comm):
    """Edge states on the negative Robin rim of a disc.

    Source: the radial equation. The tests compare it with k I_m'(k) + alpha I_m(k) = 0.
    """
    a, alpha = cad_unit(rng), -between(rng, 3, 100)
    basis = Line.on(1 - graded(min(-3 / alpha, 0.2), 1, 0.3)[::-1])
    values = ball_spectrum(basis, 2, -4 * alpha**2, wall=alpha)
    domain = drawn(lambda occ, r: occ.addDisk(0, 0, 0, r, r), comm, size(rng, 2 * a), a)
    problem = ec.EllipticProblem(domain, robin={everywhere: alpha / a})
    return with_edge_states(problem, values, alpha, a, 8)


def with_edge_states(problem, values, alpha, length, square_diameter):
    """A value near 0 is a difference of terms of size alpha^2, which costs it accuracy."""
    cancellation = alpha**2 / max(abs(values).min(), 1 / square_diameter)
    accuracy, scale = line.ACCURACY + 1e-14 * cancellation, 1 / (square_diameter * length**2)
    return Known(problem, scale=scale, digits=8, accuracy=accuracy, **cut(values / length**2))


def everywhere(x):
    return np.full(x.shape[1], True)


FAMILIES = [well, coulomb, distant_wells, double_well, robin_corners, robin_disc]
