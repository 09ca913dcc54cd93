"""Dumbbells: two chambers joined by a thin neck, with a solver in SciPy for their spectra."""

import numpy as np
from line import Line
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from spectra import Known, between, cut, size, unit

import eigcluster as ec

LAYERS = 6
ACCURACY = 1e-6  # relative; the tests compare with more layers, and with the L-shape


def toward_corner(before, after):
    """A `Line` on (-before, after), whose cells shrink and whose degrees fall toward 0."""
    near, halves = min(before, after, 0.3), []
    for length in before, after:
        coarse = np.geomspace(near, length, 1 + int(np.ceil(np.log(length / near) / np.log(4))))
        breaks = np.r_[0, near * 0.2 ** np.arange(LAYERS, 0, -1), coarse]
        degrees = np.minimum(2 + np.arange(len(breaks) - 1), LAYERS)
        halves.append((breaks, degrees + np.ceil(10 * np.diff(breaks) - 0.1).astype(int)))
    (left, falling), (right, rising) = halves
    return Line.on(np.r_[-left[:0:-1], right], np.r_[falling[::-1], rising])


def matrices(basis, side):
    """The stiffness and mass matrices of the part of a `Line` where x has the sign ``side``."""
    dx = basis.dx * (side * basis.x > 0)
    for rows in basis.slopes, basis.values:
        matrix = rows.T * dx @ rows
        sizes = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        yield sparse.csr_array(np.where(abs(matrix) > 1e-13 * sizes, matrix, 0))


def step_spectra(neck, chamber, held, cuts, count=6):
    """The Laplacian's lowest values on (-neck[0], 0) x (0, neck[1]) joined to (0, 0) + chamber.

    There is a row for each pair in ``cuts``, which tells if u = 0 on the neck's far end and on
    y = 0. ``held`` tells it for the other sides. Source: Galerkin's method on the product of two
    meshes that are graded geometrically toward the re-entrant corner.
    """
    x, y = toward_corner(neck[0], chamber[0]), toward_corner(neck[1], chamber[1] - neck[1])
    blocks = []
    for i, j in (-1, -1), (1, -1), (1, 1), (-1, 1):
        (Kx, Mx), (Ky, My) = matrices(x, i), matrices(y, j)
        blocks.append((sparse.kron(Kx, My) + sparse.kron(Mx, Ky), sparse.kron(Mx, My)))
    K, M = (sum(parts).tocsr() for parts in zip(*blocks[:3], strict=True))
    rows = []
    for end, axis in cuts:
        free = blocks[3][1].diagonal() == 0 if held else M.diagonal() > 0
        grid = free.reshape(x.values.shape[1], -1)
        for side, zero in (grid[0], end), (grid[:, 0], axis), (grid[-1], held), (grid[:, -1], held):
            side &= not zero
        A, B = K[free][:, free], M[free][:, free]
        factors = splu((A + B).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        inverse = LinearOperator(A.shape, factors.solve, dtype=float)
        start = np.random.default_rng(0).random(A.shape[0])
        vectors = eigsh(A, count, B, -1, v0=start, tol=1e-9, OPinv=inverse)[1]
        modes = np.zeros((count, len(free)))
        modes[:, free] = vectors.T
        rows.append(sorted(quotient(x, y, mode.reshape(grid.shape)) for mode in modes))
    return np.array(rows)


def quotient(x, y, mode):
    """Rayleigh's, as a sum of squares: the matrices lose digits in the long, thin cells."""
    area = np.outer(x.dx, y.dx) * ~np.outer(x.x < 0, y.x > 0)
    slopes = (x.slopes @ mode @ y.values.T) ** 2 + (x.values @ (mode @ y.slopes.T)) ** 2
    return (area * slopes).sum() / (area * (x.values @ mode @ y.values.T) ** 2).sum()


def dumbbell(rng, comm):
    """With Neumann walls one value is tiny, and with Dirichlet walls all come in close pairs.

    Source: `step_spectra` on a quarter, for the four symmetry classes.
    """
    a, held, turn = unit(rng), rng.random() < 0.5, np.exp(2j * np.pi * rng.random())
    neck = length, width = between(rng, 0.05, 0.5), between(rng, 0.005, 0.1)
    chamber = 1, rng.uniform(0.3, 0.7)
    classes = step_spectra(neck, chamber, held, [(0, 0), (0, 1), (1, 0), (1, 1)])
    values = classes[classes <= classes[:, -1].min()]
    quarter = length + np.array([1 + 1j * chamber[1], 1j * chamber[1], 1j * width])
    half = np.r_[quarter, -quarter[::-1].conj()]
    outline = a * turn * np.r_[half, -half]
    domain = ec.Domain.polygon(np.c_[outline.real, outline.imag], h=size(rng, a), comm=comm)
    problem = ec.EllipticProblem(domain, dirichlet="all" if held else None)
    scale = 1 / abs(2 * a * quarter[0]) ** 2
    return Known(problem, scale=scale, digits=4.5, accuracy=ACCURACY, **cut(values / a**2, 14))


FAMILIES = [dumbbell]
