"""The dual norm of a residual: the least broken norm that any choice of facet fluxes leaves.

That is what DPG makes of it, with u held fixed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from eigcluster._discretizations.blocks import multiply, squares
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.fluxes import flux_skeleton, up_to
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.descent import flux_descent
from eigcluster._discretizations.liftings.edge_fluxes import EdgeFluxes
from eigcluster._discretizations.liftings.tiered import TieredNorm
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._domains.simplices import determinants
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.gradients import Map
from eigcluster._parallel.poles import PoleSystems
from eigcluster._parallel.runtime import phase
from eigcluster._problems.parts import raviart_thomas

_PREFIX = "eigcluster_flux_"
_COPIES = 4  # with more, each would have too few columns to solve for them efficiently
_STRETCHED = 100  # a cell's `stretch`, up to which iterating ends within 2% of the least square


@contextmanager
def flux_lifting(
    level: Level, many: bool = False
) -> Iterator[Callable[..., tuple[np.ndarray, np.ndarray]]]:
    """The map from functionals r on the rich space to W (r - T q), for the best flux q. Collective.

    T is the trace form, and W whitens the broken energy product. `Residual.signed` is empty.
    For ``many`` functionals, a few groups of ranks each factor the fluxes and solve for a share.
    """
    if level.triangulation.dim == 3:
        with flux_descent(level) as descent:
            yield descent
        return
    with phase("tabulate"):
        norm = TieredNorm(level)
        skeleton = flux_skeleton(level.data, level.degree)
    # Several degrees are chosen for a few modes on a costly mesh, which is where iterating pays.
    is_tiered = len(level.tiers) > 1
    if is_tiered and not many and not anywhere(level.comm, norm.stretch > _STRETCHED):
        lifting = _iterated(level, norm, _oriented(level, skeleton))
    else:
        skeleton = up_to(skeleton, level.facet_degrees) if is_tiered else skeleton
        copies = min(level.comm.size, _COPIES) if many else 1
        lifting = _factored(level, norm, _oriented(level, skeleton), copies)
    with lifting as lift:
        yield lambda r, _: (lift(r), r[:, :0])


@contextmanager
def _factored(level: Level, norm: TieredNorm, skeleton: Skeleton, copies: int) -> Iterator[Map]:
    def solve(loads: np.ndarray, _: np.ndarray) -> np.ndarray:
        q = system.solve(np.array_split(skeleton.tested(loads), copies, axis=2))
        return skeleton.in_cells(np.dstack(q))

    with PoleSystems(skeleton.comm, skeleton.starts, skeleton.dofs, copies, quiet=True) as system:
        with phase("tabulate"):
            grams = [skeleton.between_unknowns(norm.grams())] * copies
        system.factor(lambda _: grams.pop(), _symmetry(level), _PREFIX)
        yield lambda r: norm.lifted(r, solve)


@contextmanager
def _iterated(level: Level, norm: TieredNorm, skeleton: Skeleton) -> Iterator[Map]:
    with phase("tabulate"):
        grams = skeleton.between_unknowns(norm.grams())
        edges = EdgeFluxes(skeleton, level.facet_degrees, grams)

    def solve(loads: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return skeleton.in_cells(edges.solve(skeleton.tested(loads), level.sum(squares(residual))))

    def lift(r: np.ndarray) -> np.ndarray:
        start = skeleton.in_cells(edges.averaged(skeleton.tested(norm.own_fluxes(r))))
        return norm.lifted(r - multiply(norm.traces, start), solve)

    with edges.means as system:
        means = grams[:, :: level.degree, :: level.degree]
        system.factor(lambda _: means, _symmetry(level), _PREFIX)
        yield lift


def _symmetry(level: Level) -> str:
    return "definite" if np.iscomplexobj(level.data.phases) else "symmetric"


def _oriented(level: Level, skeleton: Skeleton) -> Skeleton:
    """With the signs that take its unknowns to the reference cell's fluxes among its phases."""
    mesh = level.triangulation
    # A mirrored cell's outer normals are the reference cell's inner ones.
    signs = np.sign(determinants(mesh.vertices))[:, None] * np.ones(skeleton.dofs.shape)
    fluxes, codes = raviart_thomas(mesh.dim, level.degree), orientations(mesh.vertex_ids)
    signs = turned(fluxes, codes, signs[..., None], "functionals")[..., 0]
    return replace(skeleton, phases=signs if skeleton.phases is None else signs * skeleton.phases)
