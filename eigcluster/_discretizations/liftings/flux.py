"""The dual norm of a residual: the least broken norm that any choice of facet fluxes leaves.

That is what DPG makes of it, with u held fixed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.fluxes import flux_skeleton, reference_traces, up_to
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.descent import flux_descent
from eigcluster._discretizations.liftings.whitening import Whitening
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._domains.simplices import determinants
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase
from eigcluster._problems.parts import raviart_thomas

_COPIES = 4  # with more, each would have too few columns to solve for them efficiently


@contextmanager
def flux_lifting(
    level: Level, many: bool = False
) -> Iterator[Callable[..., tuple[np.ndarray, np.ndarray]]]:
    """The map from functionals r on the rich space to W (r - T q), for the best flux q. Collective.

    T is the trace form, and W whitens the broken energy product. `Residual.signed` is empty.
    For ``many`` functionals, a few groups of ranks each factor the fluxes and solve for a share.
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
        skeleton = _oriented(level, skeleton)
    symmetry = "definite" if np.iscomplexobj(data.phases) else "symmetric"
    copies = min(mesh.comm.size, _COPIES) if many else 1
    with PoleSystems(mesh.comm, skeleton.starts, skeleton.dofs, copies, quiet=True) as system:
        system.factor(lambda _: skeleton.between_unknowns(WT.mT @ WT), symmetry, "eigcluster_flux_")

        def lift(r: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residual = np.zeros_like(r)
            for cells, m, own in W:
                residual[cells, :m] = own.times(r[cells, :m])
            loads = skeleton.tested(multiply(WT.mT, residual))
            q = np.dstack(system.solve(np.array_split(loads, copies, axis=2)))
            return residual - multiply(WT, skeleton.in_cells(q)), r[:, :0]

        yield lift


def _whitened(level: Level) -> tuple[list[tuple[np.ndarray, int, Whitening]], np.ndarray]:
    """Each tier's cells, rich dofs and W; and W T.

    A lower degree has the leading parts of both bases.
    """
    mesh, sides = level.triangulation, level.triangulation.dim + 1
    fluxes = raviart_thomas(mesh.dim, level.degree)
    traces = reference_traces(level.forms.rich, fluxes)
    W, WT = [], np.zeros((mesh.num_cells, *traces.shape))
    each = traces.shape[1] // sides
    for tier in level.tiers:
        cells, m = np.arange(mesh.num_cells)[tier.cells], tier.forms.rich.dim
        W.append((cells, m, own := Whitening(tier.forms.broken_product, level.data, cells)))
        is_used = np.tile(np.arange(each) < tier.forms.degree, sides)
        WT[cells, :m] = own.times_shared(traces[:m] * is_used)
    return W, WT


def _oriented(level: Level, skeleton: Skeleton) -> Skeleton:
    """With the signs that take its unknowns to the reference cell's fluxes among its phases."""
    mesh = level.triangulation
    # A mirrored cell's outer normals are the reference cell's inner ones.
    signs = np.sign(determinants(mesh.vertices))[:, None] * np.ones(skeleton.dofs.shape)
    fluxes, codes = raviart_thomas(mesh.dim, level.degree), orientations(mesh.vertex_ids)
    signs = turned(fluxes, codes, signs[..., None], "functionals")[..., 0]
    return replace(skeleton, phases=signs if skeleton.phases is None else signs * skeleton.phases)
