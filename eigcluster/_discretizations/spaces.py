"""The elements, and the global numbering of the unknowns that neighbouring cells share."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import Exchange, offsets
from eigcluster._problems.evaluation import CELL_NAMES, CellData


@cache
def lagrange(dim: int, degree: int) -> Any:
    """The element of the eigenfunctions."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("P", CELL_NAMES[dim], degree, lagrange_variant=variant)


@cache
def legendre(dim: int, degree: int) -> Any:
    """Broken polynomials in an orthonormal basis, which keeps the constant apart in tiny cells."""
    variant = basix.LagrangeVariant.legendre
    return basix.ufl.element("DG", CELL_NAMES[dim], degree, lagrange_variant=variant)


@cache
def raviart_thomas(dim: int, degree: int) -> Any:
    """The element of the fluxes, with normal components of ``degree - 1``."""
    variant = basix.LagrangeVariant.legendre
    return basix.ufl.element("RT", CELL_NAMES[dim], degree, lagrange_variant=variant)


def shared_dofs(element: Any) -> int:
    """How many of an element's dofs lie on the cell's boundary. They come first."""
    return int(element.dim - element.num_entity_dofs[-1][0])


def dimension(triangulation: Triangulation, degree: int) -> int:
    """The number of Lagrange nodes, without building the space. Collective."""
    topology, element = triangulation.mesh.topology, lagrange(triangulation.dim, degree)
    count = 0
    for dim, dofs in enumerate(element.num_entity_dofs):
        if dofs[0]:
            topology.create_entities(dim)
            count += dofs[0] * topology.index_map(dim).size_global
    return count


@dataclass(frozen=True)
class Skeleton:
    """Global numbers for some unknowns of each cell: shape (cells, n), and -1 for those held at 0.

    Rank r owns the numbers from ``starts[r]`` up to ``starts[r + 1]``.
    """

    comm: MPI.Intracomm
    starts: np.ndarray
    dofs: np.ndarray

    @classmethod
    def of(cls, comm: MPI.Intracomm, owned: int, keys: np.ndarray, held: np.ndarray) -> "Skeleton":
        """Number the global ``keys`` without gaps, leaving out any that some cell has ``held``."""
        exchange = Exchange(comm, offsets(comm, owned), keys)
        uses, holds = exchange.scatter_add(np.stack([np.ones(keys.shape), held], axis=2)).T
        free = (uses > 0) & (holds == 0)
        starts = offsets(comm, int(free.sum()))
        numbers = np.where(free, starts[comm.rank] + np.cumsum(free), 0)
        return cls(comm, starts, exchange.gather(numbers) - 1)

    def _beside(self, other: "Skeleton", first: bool) -> np.ndarray:
        owner = np.searchsorted(self.starts, self.dofs, side="right") - 1
        return np.where(self.dofs < 0, -1, self.dofs + other.starts[owner + (not first)])

    def joined(self, other: "Skeleton") -> "Skeleton":
        """These unknowns and then the other's, in one numbering."""
        dofs = np.hstack([self._beside(other, True), other._beside(self, False)])
        return Skeleton(self.comm, self.starts + other.starts, dofs)


def lagrange_skeleton(data: CellData, degree: int) -> Skeleton:
    """The Lagrange nodes on vertices, edges and faces, less those on Dirichlet facets."""
    triangulation = data.triangulation
    element = lagrange(triangulation.dim, degree)
    dofmap, count = fem.functionspace(triangulation.mesh, element).dofmap, shared_dofs(element)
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
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim, dim - 1)
    topology.create_entity_permutations()  # collective, and orient_fluxes is not
    index_map, cells = topology.index_map(dim - 1), triangulation.num_cells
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
    triangulation = data.triangulation
    kinds = triangulation.mesh.topology.get_cell_permutation_info()[: triangulation.num_cells][
        cells
    ]
    for kind in np.unique(kinds):
        turn = _orientation(triangulation.dim, degree, int(kind))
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
