"""The global numbering of the Lagrange nodes and of the facet fluxes, and the fluxes' signs."""

from functools import cache
from typing import Any

import numpy as np

from eigcluster._discretizations.spaces import Skeleton, lagrange, raviart_thomas, shared_dofs
from eigcluster._parallel.collective import offsets
from eigcluster._problems.evaluation import CellData


def lagrange_skeleton(data: CellData, degree: int) -> Skeleton:
    """The Lagrange nodes on vertices, edges and faces, less those on Dirichlet facets."""
    triangulation = data.triangulation
    element = lagrange(triangulation.dim, degree)
    dofmap, count = triangulation.space(element).dofmap, shared_dofs(element)
    keys = _global(dofmap.index_map, dofmap.list[: triangulation.num_cells, :count])
    on_facet = [np.isin(np.arange(count), dofs) for dofs in element.entity_closure_dofs[-2]]
    held = data.dirichlet @ np.array(on_facet)
    return Skeleton.of(triangulation.comm, dofmap.index_map.size_local, keys, held)


def flux_skeleton(data: CellData, degree: int, on_robin: bool = False) -> Skeleton:
    """The normal fluxes on facets. They vanish on Neumann sides, and on Robin sides unless asked.

    The flux jumps across a Dirichlet facet inside the domain, so each cell there has its own.
    """
    triangulation = data.triangulation
    comm, dim, topology = triangulation.comm, triangulation.dim, triangulation.mesh.topology
    index_map, cells = triangulation.entities(dim - 1), triangulation.num_cells
    topology.create_connectivity(dim, dim - 1)
    topology.create_entity_permutations()  # collective, and orient_fluxes is not
    facets = _global(
        index_map, topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[:cells]
    )
    inner = np.where(triangulation.exterior | data.dirichlet, -1, facets)
    shared = Skeleton.of(comm, index_map.size_local, inner, np.zeros(inner.shape))
    private = data.dirichlet | (on_robin & (data.robin > 0))
    starts = offsets(comm, int(private.sum()))
    numbers = np.where(private, starts[comm.rank] + np.cumsum(private).reshape(private.shape), 0)
    both = shared.joined(Skeleton(comm, starts, numbers - 1))
    first = np.maximum(*np.hsplit(both.dofs, 2))[..., None]
    each = shared_dofs(raviart_thomas(dim, degree)) // (dim + 1)
    dofs = np.where(first < 0, -1, each * first + np.arange(each))
    return Skeleton(comm, each * both.starts, dofs.reshape(cells, (dim + 1) * each))


def orient_fluxes(data: CellData, degree: int, cells: slice, matrices: np.ndarray) -> np.ndarray:
    """Turn cell matrices' Raviart-Thomas columns, in place, to the orientation of the facets."""
    mesh = data.triangulation
    kinds = mesh.mesh.topology.get_cell_permutation_info()[: mesh.num_cells][cells]
    for kind in np.unique(kinds):
        turn = _orientation(mesh.dim, degree, int(kind))
        matrices[kinds == kind, :, : len(turn)] = matrices[kinds == kind, :, : len(turn)] @ turn.T
    return matrices


@cache
def _orientation(dim: int, degree: int, kind: int) -> np.ndarray:
    element = raviart_thomas(dim, degree)
    turn = np.eye(element.dim, shared_dofs(element))
    element.basix_element.T_apply(turn.reshape(-1), turn.shape[1], kind)
    return turn[: turn.shape[1]].copy()


def _global(index_map: Any, local: np.ndarray) -> np.ndarray:
    return index_map.local_to_global(local.ravel().astype(np.int32)).reshape(local.shape)
