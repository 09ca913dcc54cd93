"""The normal fluxes on facets, which DPG, FOSLS and the flux lifting solve for."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.geometry import rule, table
from eigcluster._discretizations.periodic import joined_facets
from eigcluster._discretizations.skeleton import Skeleton
from eigcluster._parallel.collective import Exchange, offsets
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import parts, raviart_thomas


def flux_skeleton(data: CellData, degree: int, on_robin: bool = False) -> Skeleton:
    """They vanish on Neumann sides, and on Robin sides unless asked. Collective.

    The flux jumps across a Dirichlet facet inside the domain, so each cell there has its own.
    """
    mesh, dirichlet = data.triangulation, data.dirichlet[..., 0]
    comm, dim, topology = mesh.comm, mesh.dim, mesh.mesh.topology
    index_map, cells = mesh.entities(dim - 1), mesh.num_cells
    topology.create_connectivity(dim, dim - 1)
    facets = topology.connectivity(dim, dim - 1).array[: dirichlet.size]
    facets, phases = joined_facets(data, index_map.local_to_global(facets).reshape(dirichlet.shape))
    inner = np.where(mesh.exterior | dirichlet, -1, facets)
    shared = Skeleton.of(comm, index_map.size_local, inner, np.zeros(inner.shape))
    private = dirichlet | (on_robin & data.sides.any(axis=2))
    starts = offsets(comm, int(private.sum()))
    numbers = np.where(private, starts[comm.rank] + np.cumsum(private).reshape(private.shape), 0)
    both = shared.joined(Skeleton(comm, starts, numbers - 1))
    first = np.maximum(*np.hsplit(both.dofs, 2))[..., None]
    each = raviart_thomas(dim, degree).num_entity_dofs[-2][0]
    dofs = np.where(first < 0, -1, each * first + np.arange(each))
    phases = None if phases is None else phases.repeat(each, axis=1)
    return Skeleton(comm, each * both.starts, dofs.reshape(cells, (dim + 1) * each), phases)


def over_facets(data: CellData, values: np.ndarray) -> np.ndarray:
    """Values (cells, facets, ...) with those of the cell across each facet added. Collective."""
    shared = flux_skeleton(data, 1)
    exchange = Exchange(shared.comm, shared.starts, shared.dofs)
    sums = exchange.gather(exchange.scatter_add(values))
    sums[shared.dofs < 0] = values[shared.dofs < 0]
    return sums


def up_to(fluxes: Skeleton, degrees: np.ndarray) -> Skeleton:
    """The fluxes that go with these degrees of the triangles' edges. Collective."""
    orders = np.arange(fluxes.dofs.shape[1] // 3)
    unused = (orders >= degrees[..., None]).reshape(fluxes.dofs.shape)
    owned = np.diff(fluxes.starts)[fluxes.comm.rank]
    return replace(Skeleton.of(fluxes.comm, owned, fluxes.dofs, unused), phases=fluxes.phases)


@cache
def reference_traces(rich: Any, fluxes: Any) -> np.ndarray:
    """The reference cell's form grad v . q + v div q, on the fluxes that have a trace."""
    at = rule(rich.cell.topological_dimension(), 2 * rich.embedded_superdegree)
    v, q = (table(parts(element)[0], at, 0) for element in (rich, fluxes))
    q = q[..., : sum(fluxes.num_entity_dofs[-2])]
    return ((np.roll(v, -1, axis=0).mT * at.weights) @ q).sum(axis=0)


def on_traces(form: CellForm) -> CellForm:
    """A form in q . n alone, on the Raviart-Thomas functions that have one. They come first."""
    # The Piola map cancels the Jacobian, on curved cells too.
    return replace(form, frozen=True, columns=sum(form.trial.num_entity_dofs[-2]))
