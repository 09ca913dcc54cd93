"""The dual norm of a residual: the least broken norm that any choice of facet fluxes leaves.

That is what DPG makes of it, with u held fixed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from eigcluster._discretizations.blocks import combine, gram, multiply, pairing, squares, whitener
from eigcluster._discretizations.fluxes import flux_skeleton, up_to
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._parallel.collective import Exchange, agreed, on_root, total
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import chunks
from eigcluster._spectral.schur import orthonormalising

Map = Callable[[np.ndarray], np.ndarray]


@contextmanager
def flux_lifting(level: Level) -> Iterator[Callable[..., tuple[np.ndarray, np.ndarray]]]:
    """The map from functionals r on the rich space to W (r - T q), for the best flux q. Collective.

    T is the trace form, and W whitens the broken energy product. `Residual.signed` is empty.
    """
    data, mesh = level.data, level.triangulation
    with phase("tabulate"):
        skeleton = flux_skeleton(data, level.degree)
        if len(level.tiers) > 1:
            skeleton = up_to(skeleton, level.facet_degrees)
        W, WT = _whitened(level)
    fluxes = WT.shape[2]
    # In 3D the fluxes outnumber the eigenproblem's unknowns, so only their means are factored.
    stride = 1 if mesh.dim < 3 else fluxes // 4
    factored = np.ascontiguousarray(WT[..., ::stride])
    phases = None if skeleton.phases is None else skeleton.phases[:, ::stride]
    means = Skeleton(
        mesh.comm, skeleton.starts // stride, skeleton.dofs[:, ::stride] // stride, phases
    )
    symmetry = "definite" if np.iscomplexobj(data.phases) else "symmetric"
    with PoleSystems(mesh.comm, means.starts, means.dofs, 1) as system:
        system.factor(
            lambda _: means.between_unknowns(factored.mT @ factored), symmetry, "eigcluster_flux_"
        )

        def project(residual: np.ndarray) -> np.ndarray:
            (q,) = system.solve([means.tested(multiply(factored.mT, residual))])
            return residual - multiply(factored, means.in_cells(q))

        minimise = project if stride == 1 else _descent(skeleton, WT, project)
        yield lambda r, _: (minimise(multiply(W, r)), r[:, :0])


def _whitened(level: Level) -> tuple[np.ndarray, np.ndarray]:
    """W and W T. Both bases are hierarchical, so a lower degree has their leading parts."""
    mesh, (n, fluxes) = level.triangulation, level.forms.lifting[1].shape
    W, WT = np.zeros((mesh.num_cells, n, n)), np.zeros((mesh.num_cells, n, fluxes))
    by_facet = WT.reshape(mesh.num_cells, n, mesh.dim + 1, fluxes // (mesh.dim + 1))
    for tier in level.tiers:
        (norm, trace), cells = tier.forms.lifting, np.arange(mesh.num_cells)[tier.cells]
        m, each = trace.shape[0], trace.shape[1] // (mesh.dim + 1)
        for some in (cells[chunk] for chunk in chunks(len(cells), min(m * m, 2500))):
            W[some, :m, :m] = own = whitener(norm.matrices(level.data, some))
            traces = own @ trace.matrices(level.data, some)
            by_facet[some, :m, :, :each] = traces.reshape(len(some), m, mesh.dim + 1, each)
    return W, WT


def _descent(skeleton: Skeleton, T: np.ndarray, project: Map) -> Map:
    """Minimise |r - T q| by block conjugate gradients, with a Neumann-Neumann preconditioner.

    ``project`` minimises over the coarse fluxes. Any q gives an upper bound, so a few steps do.
    """
    comm, exchange = skeleton.comm, Exchange(skeleton.comm, skeleton.starts, skeleton.dofs)

    def assembled(values: np.ndarray) -> np.ndarray:
        return skeleton.in_cells(exchange.gather(exchange.scatter_add(skeleton.tested(values))))

    with phase("condense"):
        absent = skeleton.dofs < 0
        T *= ~absent[:, None]
        S = T.mT @ T + absent[:, None] * np.eye(T.shape[2])
        diagonal = np.linalg.diagonal(S)[..., None]
        shares = diagonal / (exchange.gather(exchange.scatter_add(diagonal)) + absent[..., None])
        local = shares * np.linalg.inv(S)

    def traces(loads: np.ndarray) -> np.ndarray:
        return multiply(T, assembled(multiply(local, loads)))

    def without(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return block - combine(basis, pairing(comm, basis.conj(), block))

    def minimise(residual: np.ndarray) -> np.ndarray:
        # Averaging each cell's own best flux is exact for the true eigenfunction.
        residual = project(residual - traces(multiply(T.mT, residual)))
        direction, sizes = residual[..., :0], total(comm, squares(residual).sum(axis=0))
        for _ in range(30):
            step = project(traces(shares * assembled(multiply(T.mT, residual))))
            step = without(step, direction)
            direction = combine(step, on_root(comm, partial(orthonormalising, gram(comm, step))))
            residual, before = without(residual, direction), sizes
            sizes = total(comm, squares(residual).sum(axis=0))
            if agreed(comm, (sizes >= 0.98 * before).all()):
                break
        return residual

    return minimise
