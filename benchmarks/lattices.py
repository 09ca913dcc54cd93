"""Random periodic problems: empty lattices, layers and smooth crystals, at any wavevector.

The references are plane waves, and spectral elements on a line. Neither uses eigcluster.
"""

from dataclasses import dataclass
from itertools import pairwise, product

import gmsh
import line
import numpy as np
import ufl
from line import Line, gather
from media import tag_cells
from scipy.linalg import eigh
from scipy.spatial import Voronoi
from spectra import Known, between, cad_unit, cut, size
from ufl import curl, div, dx, grad, inner, sym

import eigcluster as ec

PLANE_WAVES = 11  # along each reciprocal vector, in either direction


@dataclass(frozen=True)
class Lattice:
    """The ``periods`` as rows, and a wavevector ``k``."""

    periods: np.ndarray
    k: np.ndarray

    @classmethod
    def random(cls, rng, shape):
        """These periods in any unit, turned in the plane. Many k are special, or small."""
        dim, angle = len(shape), rng.choice([0, 1]) * rng.uniform(0, 2 * np.pi)
        turn = np.eye(dim)
        turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        periods = cad_unit(rng) * np.array(shape) @ turn
        special = rng.choice([0, 0, 1 / 2, 1 / 2, 1 / 3, 2 / 3], dim)
        share, anywhere = rng.random(), rng.uniform(-1.5, 1.5, dim)
        turns = special if share < 0.4 else anywhere * (0.02 if share < 0.55 else 1)
        return cls(periods, np.linalg.solve(periods, 2 * np.pi * turns))

    @property
    def reciprocal(self):
        return 2 * np.pi * np.linalg.inv(self.periods).T

    @property
    def length(self):
        return np.linalg.norm(self.periods[0])

    @property
    def scale(self):
        """Of the Laplacian, by the cell's diameter."""
        return 1 / (abs(self.periods).sum(axis=0) ** 2).sum()

    def steps(self, most):
        return np.array([*product(range(-most, most + 1), repeat=len(self.k))])

    def waves(self, most=9):
        """The vectors k + G."""
        return self.k + self.steps(most) @ self.reciprocal

    def cell(self, rng, comm):
        """A parallelogram or a Wigner-Seitz cell; or a cell that an ellipse or a ball crosses."""
        h, kind = size(rng, 2 * self.length), rng.integers(3)
        if len(self.k) == 3 or kind == 0:
            return self.drawn(comm, h, lambda occ: self._with_inclusion(rng, occ))
        outline = [(0, 0), (1, 0), (1, 1), (0, 1)] @ self.periods
        if kind == 1:
            diagram = Voronoi(self.steps(2) @ self.periods)
            nearest = diagram.vertices[diagram.regions[diagram.point_region[12]]]
            sides = np.linalg.norm(nearest - np.roll(nearest, 1, axis=0), axis=1)
            outline = nearest if sides.min() > 0.05 * self.length else outline
        return ec.Domain.polygon(outline, h=h, periods=self.periods, comm=comm)

    def drawn(self, comm, h, draw):
        gmsh.initialize(interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            draw(gmsh.model.occ)
            gmsh.model.occ.synchronize()
            return ec.Domain.from_gmsh(gmsh.model, h=h, periods=self.periods, comm=comm)
        finally:
            gmsh.finalize()

    def part(self, occ, lower, upper):
        """The block of the cell between these fractions of the periods."""
        dim, edges = len(self.k), np.subtract(upper, lower)[:, None] * self.periods
        block = [(0, occ.addPoint(*np.pad(lower @ self.periods, (0, 3 - dim))))]
        for d, edge in enumerate(np.pad(edges, [(0, 0), (0, 3 - dim)]), start=1):
            block = [entity for entity in occ.extrude(block, *edge) if entity[0] == d]
        return block

    def _with_inclusion(self, rng, occ):
        dim = len(self.k)
        whole, radius = self.part(occ, np.zeros(dim), np.ones(dim)), 0.25 * self.length
        if dim == 2:
            centres = (rng.uniform(-0.08, 0.08, 2) + np.array([*np.ndindex(2, 2)])) @ self.periods
            shapes = [(2, occ.addDisk(*c, 0, radius, 0.8 * radius)) for c in centres]
        elif rng.random() < 0.3:
            centres = [(0.1, 0.5, 0.5), (1.1, 0.5, 0.5)] @ self.periods
            shapes = [(3, occ.addSphere(*c, radius)) for c in centres]
        else:
            return
        occ.fragment(whole, occ.intersect(shapes, whole, removeTool=False)[0])


def any_lattice(rng, dim=2):
    oblique = np.eye(dim) + np.tril(rng.uniform(-0.3, 0.3, (dim, dim)))
    triangular = np.eye(dim)
    triangular[1, :2] = 0.5, 0.75**0.5
    return Lattice.random(rng, [np.eye(dim), triangular, oblique][rng.integers(3)])


def empty_lattice(rng, comm):
    """Plane waves, in 2D or 3D, perhaps in a drift that makes their values complex."""
    dim = 2 + (rng.random() < 0.3)
    lattice, stiffness = any_lattice(rng, dim), np.eye(dim)
    if rng.random() < 0.3:
        stiffness += (lambda v: np.outer(v, v))(rng.uniform(-1, 1, dim))
    drift = rng.uniform(-3, 3, dim) / lattice.length if rng.random() < 0.25 else None
    q = lattice.waves(9 if dim == 2 else 6)
    values = np.vecdot(q, q @ stiffness)
    ceiling = cut(values, 24 if dim == 2 else 10)["ceiling"]
    values = np.sort((values if drift is None else values + 1j * q @ drift)[values < ceiling])
    problem = ec.EllipticProblem(
        lattice.cell(rng, comm), diffusion=stiffness, convection=drift, wavevector=lattice.k
    )
    digits = 9 if dim == 2 else 4.5
    return Known(problem, values, lattice.scale, digits, drift is None, ceiling=ceiling)


def crystal_bands(lattice, steps, amplitudes):
    """In the potential that sums the real parts of amplitude exp(i G . x), by plane waves."""
    indices, q = lattice.steps(PLANE_WAVES), lattice.waves(PLANE_WAVES)
    couplings = (indices[:, None, None] - indices[:, None] == steps).all(axis=3) @ amplitudes / 2
    H = np.diag(np.vecdot(q, q)) + couplings + couplings.conj().T
    vectors = eigh(H, subset_by_index=[0, 24])[1]
    return np.vecdot(vectors.T, (H @ vectors).T).real


def crystal(rng, comm):
    """A potential of two or three waves. With two at right angles the equation is Mathieu's."""
    lattice = any_lattice(rng)
    steps = np.array([(1, 0), (0, 1), (1, 1)])[: rng.integers(2, 4)]
    phases = np.exp(2j * np.pi * rng.choice([0, 1]) * rng.random(len(steps)))
    amplitudes = between(rng, 1, 150) * phases / lattice.length**2

    def potential(x):
        pairs = zip(amplitudes, steps @ lattice.reciprocal, strict=True)
        return sum(abs(c) * ufl.cos(ufl.dot(ufl.as_vector(G), x) + np.angle(c)) for c, G in pairs)

    problem = ec.EllipticProblem(lattice.cell(rng, comm), potential=potential, wavevector=lattice.k)
    listed = cut(crystal_bands(lattice, steps, amplitudes))
    return Known(problem, scale=10 * lattice.scale, digits=8, accuracy=line.ACCURACY, **listed)


def bloch_spectrum(breaks, angle, p=1, q=0, w=1):
    """Of -(p u')' + q u = lambda w u with u(end) = exp(i angle) u(0), constants between breaks."""
    basis = Line.on(np.unique([np.linspace(*ends, 4) for ends in pairwise(breaks)]))
    pieces = np.searchsorted(breaks, basis.x) - 1
    p, q, w = (basis.dx * np.broadcast_to(c, len(breaks) - 1)[pieces] for c in (p, q, w))
    u, du = (
        np.c_[t[:, 0] + np.exp(1j * angle) * t[:, -1], t[:, 1:-1]]
        for t in (basis.values, basis.slopes)
    )
    A, B = du.conj().T * p @ du + u.conj().T * q @ u, u.conj().T * w @ u
    bottom = (q / w).min() - (p / w).min() / breaks[-1] ** 2
    vectors = eigh(B, A - bottom * B, subset_by_index=[len(A) - 25, len(A) - 1])[1]
    values, slopes = abs(u @ vectors) ** 2, abs(du @ vectors) ** 2
    return np.sort((p @ slopes + q @ values) / (w @ values))


def blocks(rng, comm, lattice, breaks):
    """The cell, cut at these fractions of each period into blocks with the tags 1, 2 and so on."""

    def draw(occ):
        spans = product(*map(pairwise, breaks))
        parts = [lattice.part(occ, *np.transpose(span))[0] for span in spans]
        tag_cells(occ, occ.fragment(parts[:1], parts[1:])[1])

    return lattice.drawn(comm, size(rng, 2 * lattice.length), draw)


def kronig_penney(rng, comm):
    """The sum of a square barrier or well along x and one along y."""
    sides = np.array([1, rng.choice([1, rng.uniform(0.5, 1.5)])])
    lattice = Lattice.random(rng, np.diag(sides))
    breaks = [np.array([0, rng.uniform(0.1, 0.9), 1]) for _ in sides]
    heights = [np.array([0, rng.choice([-1, 1]) * between(rng, 3, 300)]) for _ in sides]
    angles, a = lattice.periods @ lattice.k, lattice.length
    lines = map(bloch_spectrum, sides[:, None] * breaks, angles, [1, 1], heights)
    problem = ec.EllipticProblem(
        blocks(rng, comm, lattice, breaks),
        potential=dict(enumerate(np.add.outer(*heights).ravel() / a**2, start=1)),
        wavevector=lattice.k,
    )
    listed = cut(np.add.outer(*lines) / a**2)
    return Known(problem, scale=10 * lattice.scale, digits=8, accuracy=line.ACCURACY, **listed)


def multilayer(rng, comm):
    """Light in a stack of dielectrics: E along the layers, H along them, or that by Nedelec's E."""
    height, count = rng.uniform(0.4, 1.2), rng.integers(2, 4)
    lattice = Lattice.random(rng, np.diag([1, height]))
    breaks = np.r_[0, np.cumsum(rng.uniform(0.2, 1, count))]
    breaks, epsilon = (
        breaks / breaks[-1],
        np.array([1, *(between(rng, 1.5, 40) for _ in range(count - 1))]),
    )
    domain, kind = blocks(rng, comm, lattice, [breaks, [0, 1]]), rng.integers(3)
    (across, along), a = lattice.periods @ lattice.k, lattice.length
    p, w = (1 + 0 * epsilon, epsilon) if kind == 0 else (1 / epsilon, 1 + 0 * epsilon)
    squares = np.sort((along + 2 * np.pi * np.arange(-40, 41)) ** 2) / height**2
    values = gather(lambda n: bloch_spectrum(breaks, across, p, p * squares[n], w)) / a**2
    known = {"scale": lattice.scale / epsilon.mean(), "digits": 7, "accuracy": 10 * line.ACCURACY}
    if kind < 2:
        p, w = dict(enumerate(p, start=1)), dict(enumerate(w, start=1))
        problem = ec.EllipticProblem(domain, diffusion=p, weight=w, wavevector=lattice.k)
        return Known(problem, **known, **cut(values))
    problem = ec.FormProblem(
        domain,
        ("N1curl", 4),
        lambda E, v: inner(curl(E), curl(v)) * dx,
        lambda E, v: sum(e * inner(E, v) * dx(tag) for tag, e in enumerate(epsilon, start=1)),
        wavevector=lattice.k,
    )
    floor = 1e-3 * known["scale"]  # over the kernel of the curl
    return Known(problem, floor=floor, **known, **cut(values[values > floor], 20))


def elastic_lattice(rng, comm):
    """Shear and pressure waves in the plane."""
    lattice, ratio = any_lattice(rng), between(rng, 0.3, 10)

    def a(u, v):
        return (2 * inner(sym(grad(u)), sym(grad(v))) + ratio * inner(div(u), div(v))) * dx

    domain, element = lattice.cell(rng, comm), ("Lagrange", 4, (2,))
    problem = ec.FormProblem(
        domain, element, a, lambda u, v: inner(u, v) * dx, wavevector=lattice.k
    )
    values = np.outer((lattice.waves() ** 2).sum(axis=1), [1, 2 + ratio])
    return Known(problem, scale=lattice.scale, digits=7, **cut(values))


FAMILIES = [empty_lattice, crystal, kronig_penney, multilayer, elastic_lattice]
