"""Random problems with small heavy inclusions, and with a high contrast in diffusion."""

import gmsh
import line
import numpy as np
import ufl
from line import Line, gather, graded
from radial import ball_spectrum
from scipy.special import jv
from spectra import Known, between, cad_unit, cut, drawn, roots, size

import eigcluster as ec


class Eccentric:
    """The map z -> (z - s) / (1 - conj(s) z) of a disc onto itself, with z in units of its radius.

    It is conformal. So a radial problem keeps its spectrum when its coefficients are composed with
    the map and its weight is multiplied by the Jacobian, and its centre moves to s.
    """

    def __init__(self, rng):
        self.radius = cad_unit(rng)
        self.s = rng.choice([0, 1, 1, 1]) * rng.uniform(0, 0.5) * np.exp(2j * np.pi * rng.random())

    def _parts(self, x):
        (u, v), s, t = x / self.radius, self.s.real, self.s.imag
        return (u - s) ** 2 + (v - t) ** 2, (1 - s * u - t * v) ** 2 + (s * v - t * u) ** 2

    def square(self, x):
        """The square of the radius of the image of x."""
        above, below = self._parts(x)
        return above / below

    def jacobian(self, x):
        return ((1 - abs(self.s) ** 2) / self._parts(x)[1]) ** 2 if self.s else 1

    def domain(self, rng, comm, inner):
        """The disc, with the tag 1 where the image's radius is under ``inner``, and 2 beyond."""
        common = self.radius / (1 - abs(self.s * inner) ** 2)
        center, r = common * self.s * (1 - inner**2), common * inner * (1 - abs(self.s) ** 2)

        def draw(occ, a):
            discs = occ.addDisk(0, 0, 0, a, a), occ.addDisk(center.real, center.imag, 0, r, r)
            whole, core = occ.fragment([(2, discs[0])], [(2, discs[1])])[1]
            tag_cells(occ, [core, set(whole) - set(core)])

        return drawn(draw, comm, size(rng, 2 * self.radius), self.radius)


def tag_cells(occ, groups):
    occ.synchronize()
    for number, group in enumerate(groups, 1):
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in group], number)


def around(inner):
    """Radial cells in the unit disc, with a break at ``inner``."""
    return Line.on(np.r_[0, inner / 3, inner * 2 / 3, np.geomspace(inner, 1, 9)[:-1], 1])


def in_disc(problem, values, radius, scale):
    listed = cut(values / radius**2)
    return Known(problem, scale=scale / (8 * radius**2), digits=8, accuracy=line.ACCURACY, **listed)


def drawn_inclusion(rng, comm):
    """A small heavy disc, drawn in a drum. Source: the radial equation, and `Eccentric`."""
    disc, inner, mass = Eccentric(rng), between(rng, 0.005, 0.2), between(rng, 0.2, 200)
    basis, heavy = around(inner), mass / inner**2
    values = ball_spectrum(basis, 2, 0, w=np.where(basis.x < inner, heavy, 1))
    weight = {1: lambda x: heavy * disc.jacobian(x), 2: disc.jacobian}
    problem = ec.EllipticProblem(disc.domain(rng, comm, inner), weight=weight)
    return in_disc(problem, values, disc.radius, 1 / (1 + mass))


def smooth_inclusion(rng, comm):
    """A narrow Gaussian in the weight of a drum. Source: the radial equation, and `Eccentric`."""
    disc, width, mass = Eccentric(rng), between(rng, 0.005, 0.2), between(rng, 0.2, 200)

    def weight(lib, square):
        return 1 + mass / width**2 * lib.exp(-square / width**2)

    basis, a = Line.on(graded(width / 2, 1, 0.25)), disc.radius
    values = ball_spectrum(basis, 2, 0, w=weight(np, basis.x**2))
    domain = drawn(lambda occ, r: occ.addDisk(0, 0, 0, r, r), comm, size(rng, 2 * a), a)
    problem = ec.EllipticProblem(
        domain, weight=lambda x: weight(ufl, disc.square(x)) * disc.jacobian(x)
    )
    return in_disc(problem, values, a, 1 / (1 + mass))


def contrast_inclusion(rng, comm):
    """A soft or stiff disc in a drum. Source: the radial equation, and `Eccentric`."""
    disc, inner = Eccentric(rng), between(rng, 0.03, 0.5)
    basis, contrast = around(inner), between(rng, 1e2, 1e6) ** rng.choice([-1, -1, 1])
    values = ball_spectrum(basis, 2, 0, p=np.where(basis.x < inner, contrast, 1))
    problem = ec.EllipticProblem(
        disc.domain(rng, comm, inner), diffusion={1: contrast, 2: 1}, weight=disc.jacobian
    )
    return in_disc(problem, values, disc.radius, 1 / (1 - inner**2 + inner**2 / contrast))


def layers(rng, comm):
    """A rectangle of two to four layers, soft and stiff by turns.

    Source: a `Line` across the layers for each sine or cosine along them.
    """
    a, height, held = cad_unit(rng), rng.uniform(0.4, 1.5), rng.random() < 0.6
    widths = 10 ** rng.uniform(-1, 0, rng.integers(2, 5))
    widths /= widths.sum()
    edges, stiff = np.r_[0, widths.cumsum()], (np.arange(len(widths)) + rng.integers(2)) % 2
    diffusions = between(rng, 1e2, 1e6) ** stiff * rng.uniform(1, 2, len(widths))
    basis = Line.on(np.interp(np.arange(4 * len(widths) + 1) / 4, range(len(edges)), edges))
    p, ends = diffusions[np.searchsorted(edges, basis.x) - 1], [None if held else 0] * 2
    values = gather(
        lambda m: basis.spectrum(-10, p, p * ((m + held) * np.pi / height) ** 2, ends=ends)
    )

    def draw(occ, _):
        each = zip(a * edges, a * widths, strict=False)
        strips = [(2, occ.addRectangle(x, 0, 0, width, a * height)) for x, width in each]
        tag_cells(occ, occ.fragment(strips[:1], strips[1:])[1])

    problem = ec.EllipticProblem(
        drawn(draw, comm, size(rng, a)),
        diffusion=dict(enumerate(diffusions, 1)),
        dirichlet="all" if held else None,
    )
    scale = 1 / (widths @ (1 / diffusions) * a * a * (1 + height**2))
    return Known(problem, scale=scale, digits=7, accuracy=line.ACCURACY, **cut(values / a**2))


def checkerboard_orders(contrast):
    """The exponents under 19 at a point where quadrants of diffusion 1 and ``contrast`` meet.

    Source: Kellogg, Applicable Analysis 4 (1975). The transfer matrix of two quadrants has the
    trace 2 or -2 there.
    """
    least, even = 4 / np.pi * np.arctan(contrast**-0.5), np.arange(2, 20, 2)
    return np.sort(np.r_[0, least, even, even, even - least, even + least])


def checkerboard(rng, comm):
    """A drum of four quadrants, whose modes go like r^nu, with nu down to 0.13.

    Source: with the weight equal to the diffusion, the values are squares of zeros of J_nu.
    """
    a, contrast, turn = cad_unit(rng), between(rng, 2, 100), rng.uniform(0, np.pi)
    orders = checkerboard_orders(contrast)
    zeros = np.concatenate([roots(lambda x, nu=nu: jv(nu, x), 14, 200) for nu in orders])

    def draw(occ, r):
        center, angles = occ.addPoint(0, 0, 0), turn + np.pi / 2 * np.arange(4)
        rim = [occ.addPoint(r * np.cos(t), r * np.sin(t), 0) for t in angles]
        spokes, quadrants = [occ.addLine(center, point) for point in rim], []
        for i in range(4):
            sides = [spokes[i - 1], occ.addCircleArc(rim[i - 1], center, rim[i]), spokes[i]]
            quadrants.append((2, occ.addPlaneSurface([occ.addCurveLoop(sides)])))
        tag_cells(occ, [quadrants[::2], quadrants[1::2]])

    both = {1: contrast, 2: 1}
    problem = ec.EllipticProblem(drawn(draw, comm, size(rng, a), a), diffusion=both, weight=both)
    # The error goes like h^(2 nu), and these digits need cells of 1e-8 of the radius.
    digits = min(7, 16 * orders[1])
    return Known(problem, scale=1 / (8 * a * a), digits=digits, **cut(zeros**2 / a**2))


FAMILIES = [drawn_inclusion, smooth_inclusion, contrast_inclusion, layers, checkerboard]
