"""Which modes of a layered fibre lie in a region, by separation of variables. Not collective.

The long cells of a layered fibre's mesh cannot show a mode that runs around a layer or the PML.
A mode is f(r) exp(i m angle), so one small problem in r for each order m tells if there is any.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from eigcluster._domains.simplices import lagrange, quadrature
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.surround import Surround
from eigcluster._problems.pml import profile
from eigcluster._spectral.regions import Region

DEGREE = 5
MAX_UNKNOWNS = 1_000_000  # of all orders together
COUNTS = 3, 6, 12  # of the eigenvalues that are sought, attempt by attempt


@dataclass(frozen=True)
class Census:
    """The modes in and next to a region, with each pair of cos and sin once.

    ``shares`` splits each one's |u|^2 by the cells' tags, and has the PML's part in column 0.
    """

    orders: np.ndarray
    shares: np.ndarray


def census(
    guide: Guide,
    radii: np.ndarray,
    tags: np.ndarray,
    surround: Surround,
    top: float,
    scale: float,
    region: Region,
) -> Census | None:
    """The modes of the problem with this surround, or None if that is no small job.

    ``radii`` and ``tags`` are those of rings that resolve Z^2 up to ``top``. The region is for
    a mesh that is ``scale`` times as large.
    """
    line = _Line(guide, radii, tags, surround, top)
    center, _ = region._disc(np.zeros(0, complex))
    shift = scale**2 * center + 1e-3j * guide.ground
    size = line.mass.shape[0]
    if abs(shift - guide.bottom) > top - guide.bottom or line.orders * size > MAX_UNKNOWNS:
        return None
    each, squares = sparse.eye_array(line.orders), sparse.diags_array(np.arange(line.orders) ** 2.0)
    shifted = sparse.kron(each, line.radial - shift * line.mass) + sparse.kron(squares, line.around)
    factors, mass = splu(shifted.tocsc(), "NATURAL"), sparse.kron(each, line.mass, "csr")
    operator = LinearOperator(mass.shape, lambda x: factors.solve(mass @ x), dtype=complex)
    start = np.random.default_rng(0).normal(size=mass.shape[0]) + 0j
    slack = 2e-3 * guide.ground + 1e-6 * abs(guide.potentials).max()  # ten times the values' error
    for count in COUNTS:
        try:
            images, vectors = eigs(operator, count, v0=start, tol=1e-2, maxiter=10)
        except ArpackNoConvergence:
            continue
        power = abs(vectors.T.reshape(count, line.orders, size)) ** 2 * abs(line.mass.diagonal())
        values, orders = shift + 1 / images, power.sum(axis=2).argmax(axis=1)
        _, radius = region._disc(np.r_[values, values[orders > 0]] / scale**2)
        radius = 1.05 * scale**2 * radius + slack
        if abs(shift - guide.bottom) + radius > top - guide.bottom:
            return None
        if not (near := abs(values - shift) <= radius).all():
            shares = power[near].sum(axis=1) @ np.eye(len(guide.names) + 1)[line.tags]
            shares /= shares.sum(axis=1, keepdims=True)
            return Census(orders[near], shares)
    return None


class _Line:
    """Elements along a radius, on which a mode solves (radial + m^2 around) f = Z^2 mass f.

    No mode up to ``top`` has an m of ``orders`` or more. ``tags`` has one for each unknown.
    """

    def __init__(
        self, guide: Guide, radii: np.ndarray, tags: np.ndarray, surround: Surround, top: float
    ) -> None:
        rings = np.r_[radii, surround.radii]
        # A mode of high order fades faster beside its layer than any that the rings were made for.
        rate = np.sqrt(top - guide.potentials.real.min())
        steps = 2 ** np.arange(1, np.log2(rate)) / rate
        beside = (radii[:-1][np.diff(tags) > 0, None] + np.r_[-steps, steps]).ravel()
        ends = np.unique(np.r_[0, rings, beside[(beside > 0) & (beside < rings[-1])]])
        widths, middles = np.diff(ends)[:, None], (ends[1:] + ends[:-1]) / 2
        own = np.r_[tags, np.full(len(surround.radii), len(guide.names))]
        own = own[np.searchsorted(rings, middles)]

        (points,), weights = quadrature(1, 2 * DEGREE + 6, False)
        r = ends[:-1, None] + widths * points.T
        depth = surround.end - surround.start or 1.0
        phi, slope = profile(np.clip((r - surround.start) / depth, 0, 1), surround.strength, depth)
        stretched, along = r * (1 + 1j * phi), 1 + 1j * (phi + r * slope)
        potential = guide.potentials[own - 1, None]
        u, du = lagrange(1, DEGREE).tabulate(1, points)[..., 0]
        dofs = DEGREE * np.arange(len(own))[:, None] + np.r_[0, DEGREE, 1:DEGREE]

        def matrix(factor: np.ndarray, table: np.ndarray) -> sparse.csr_array:
            cells = np.einsum("cq,qi,qj->cij", factor * weights * widths, table, table)
            places = (a.ravel() for a in np.broadcast_arrays(dofs[:, :, None], dofs[:, None]))
            return sparse.csr_array((cells.ravel(), tuple(places)))[:-1, :-1]  # u = 0 at the wall

        self.mass, self.around = matrix(stretched * along, u), matrix(along / stretched, u)
        self.radial = matrix(stretched / (along * widths**2), du)
        self.radial += matrix(potential * stretched * along, u)
        self.tags = np.repeat(np.where(middles > surround.start, 0, own), DEGREE)
        wavenumbers = np.sqrt(abs(potential - guide.bottom) + top - guide.bottom)
        self.orders = 2 + int((abs(stretched) * wavenumbers).max())
