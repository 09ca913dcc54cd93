"""The dual norm of a residual: the least broken norm that any choice of facet fluxes leaves.

That is what DPG makes of it, with u held fixed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from eigcluster._discretizations.blocks import multiply, whitener
from eigcluster._discretizations.fluxes import flux_skeleton, up_to
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.descent import flux_descent
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import chunks


@contextmanager
def flux_lifting(level: Level) -> Iterator[Callable[..., tuple[np.ndarray, np.ndarray]]]:
    """The map from functionals r on the rich space to W (r - T q), for the best flux q. Collective.

    T is the trace form, and W whitens the broken energy product. `Residual.signed` is empty.
    """
    data, mesh = level.data, level.triangulation
    if mesh.dim == 3:
        with flux_descent(level) as descent:
            yield descent
        return
    with phase("tabulate"):
        skeleton = flux_skeleton(data, level.degree)
        if len(level.tiers) > 1:
            skeleton = up_to(skeleton, level.facet_degrees)
        W, WT = _whitened(level)
    symmetry = "definite" if np.iscomplexobj(data.phases) else "symmetric"
    with PoleSystems(mesh.comm, skeleton.starts, skeleton.dofs, 1) as system:
        system.factor(lambda _: skeleton.between_unknowns(WT.mT @ WT), symmetry, "eigcluster_flux_")

        def lift(r: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residual = np.zeros_like(r)
            for cells, own in W:
                residual[cells, : own.shape[1]] = multiply(own, r[cells, : own.shape[1]])
            (q,) = system.solve([skeleton.tested(multiply(WT.mT, residual))])
            return residual - multiply(WT, skeleton.in_cells(q)), r[:, :0]

        yield lift


def _whitened(level: Level) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Chunks of cells with their W, and W T. A lower degree has the leading parts of both bases."""
    mesh, (n, fluxes) = level.triangulation, level.forms.lifting[1].shape
    W, WT = [], np.zeros((mesh.num_cells, n, fluxes))
    by_facet = WT.reshape(mesh.num_cells, n, mesh.dim + 1, fluxes // (mesh.dim + 1))
    for tier in level.tiers:
        (norm, trace), cells = tier.forms.lifting, np.arange(mesh.num_cells)[tier.cells]
        m, each = trace.shape[0], trace.shape[1] // (mesh.dim + 1)
        for some in (cells[chunk] for chunk in chunks(len(cells), min(m * m, 2500))):
            W.append((some, own := whitener(norm.matrices(level.data, some))))
            traces = own @ trace.matrices(level.data, some)
            by_facet[some, :m, :, :each] = traces.reshape(len(some), m, mesh.dim + 1, each)
    return W, WT
