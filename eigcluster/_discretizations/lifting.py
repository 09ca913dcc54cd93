"""The dual norm of a residual: the least broken norm that any choice of facet fluxes leaves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from eigcluster._discretizations.blocks import multiply, whitener
from eigcluster._discretizations.forms import Forms
from eigcluster._discretizations.spaces import flux_skeleton, orient_fluxes
from eigcluster._parallel.collective import shared_errors
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import CellData, chunks


@contextmanager
def lifting(forms: Forms, data: CellData) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """The map from functionals r on the rich space to W (r - T q), for the best flux q. Collective.

    T is the trace form, and W whitens the broken energy product.
    """
    comm, cells = data.triangulation.comm, data.triangulation.num_cells
    n, fluxes = forms.trace.shape
    with phase("tabulate"):
        skeleton = flux_skeleton(data, forms.degree)
        W, WT = np.empty((cells, n, n)), np.empty((cells, n, fluxes))
        with shared_errors(comm):
            for chunk in chunks(cells, n * n):
                W[chunk] = whitener(forms.lifting_product.matrices(data, chunk))
                T = orient_fluxes(data, forms.degree, chunk, forms.trace.matrices(data, chunk))
                WT[chunk] = W[chunk] @ T
    with PoleSystems(comm, skeleton.starts, skeleton.dofs, 1) as system:
        system.factor(lambda _: WT.mT @ WT, "symmetric", "eigcluster_flux_")

        def lift(functionals: np.ndarray) -> np.ndarray:
            residual = multiply(W, functionals)
            (q,) = system.solve([multiply(WT.mT, residual)])
            return residual - multiply(WT, q)

        yield lift
