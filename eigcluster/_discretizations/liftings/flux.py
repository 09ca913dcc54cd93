"""The dual norm of a residual: the least broken norm that any choice of facet fluxes leaves.

That is what DPG makes of it, with u held fixed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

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
        tiers = _whitened(level)
        skeleton = _oriented(level, skeleton)
    symmetry = "definite" if np.iscomplexobj(data.phases) else "symmetric"
    copies = min(mesh.comm.size, _COPIES) if many else 1
    shape = skeleton.dofs.shape

    def matrices(copy: int) -> np.ndarray:
        grams = np.empty((*shape, shape[1]))
        for cells, _, _, WT in tiers:
            grams[cells] = WT.grams()
        return skeleton.between_unknowns(grams)

    with PoleSystems(mesh.comm, skeleton.starts, skeleton.dofs, copies, quiet=True) as system:
        system.factor(matrices, symmetry, "eigcluster_flux_")

        def lift(r: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residual, loads = np.zeros_like(r), np.empty((*shape, r.shape[2]), r.dtype)
            for cells, m, W, WT in tiers:
                residual[cells, :m] = own = W.times(r[cells, :m])
                loads[cells] = WT.transposed_times(own)
            q = system.solve(np.array_split(skeleton.tested(loads), copies, axis=2))
            fluxes = skeleton.in_cells(np.dstack(q))
            residual = residual.astype(np.result_type(residual, fluxes), copy=False)
            for cells, m, _, WT in tiers:
                residual[cells, :m] -= WT.times(fluxes[cells])
            return residual, r[:, :0]

        yield lift


def _whitened(level: Level) -> list[tuple[np.ndarray, int, Whitening, Whitening]]:
    """Each tier's cells, rich dofs, W and W T. A lower degree has both bases' leading parts."""
    mesh, sides = level.triangulation, level.triangulation.dim + 1
    traces, found = reference_traces(level.forms.rich, raviart_thomas(mesh.dim, level.degree)), []
    for tier in level.tiers:
        cells, m = np.arange(mesh.num_cells)[tier.cells], tier.forms.rich.dim
        W = Whitening(tier.forms.broken_product, level.data, cells)
        is_used = np.tile(np.arange(traces.shape[1] // sides) < tier.forms.degree, sides)
        found.append((cells, m, W, W.after(traces[:m] * is_used)))
    return found


def _oriented(level: Level, skeleton: Skeleton) -> Skeleton:
    """With the signs that take its unknowns to the reference cell's fluxes among its phases."""
    mesh = level.triangulation
    # A mirrored cell's outer normals are the reference cell's inner ones.
    signs = np.sign(determinants(mesh.vertices))[:, None] * np.ones(skeleton.dofs.shape)
    fluxes, codes = raviart_thomas(mesh.dim, level.degree), orientations(mesh.vertex_ids)
    signs = turned(fluxes, codes, signs[..., None], "functionals")[..., 0]
    return replace(skeleton, phases=signs if skeleton.phases is None else signs * skeleton.phases)
