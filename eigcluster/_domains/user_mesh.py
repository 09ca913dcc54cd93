"""A triangulation on the user's own DOLFINx mesh."""

from dataclasses import replace
from typing import Any

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from eigcluster._domains.cells import Cells
from eigcluster._domains.joining import joined
from eigcluster._domains.root import Draft, Root
from eigcluster._domains.shape import Shape
from eigcluster._domains.simplices import CELL_TYPES, facets_of
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.collective import on_root, to_root
from eigcluster._parallel.failures import shared_errors

_COMMUNICATORS: list[MPI.Intracomm] = []


def adopt(
    mesh: dolfinx.mesh.Mesh,
    cell_tags: dolfinx.mesh.MeshTags | None,
    facet_tags: dolfinx.mesh.MeshTags | None,
    periods: Any = None,
) -> Triangulation:
    """The triangulation whose ``mesh`` is this one. Collective."""
    _check_mesh(mesh)
    comm, dim = _lasting(mesh.comm), mesh.topology.dim
    numbering = mesh.topology.index_map(dim)
    local_vertices = mesh.topology.connectivity(dim, 0).array
    cells = mesh.topology.index_map(0).local_to_global(local_vertices).reshape(-1, dim + 1)
    with shared_errors(comm):
        tagged_cells = _tagged(mesh, cells, cell_tags, "cell_tags", dim)
        tagged_facets = _tagged(mesh, cells, facet_tags, "facet_tags", dim - 1)
    owned = slice(numbering.size_local)
    nodes = mesh.geometry.x[mesh.geometry.dofmap[owned], :dim]
    parts = to_root(comm, (cells[owned], nodes, tagged_cells, tagged_facets))
    root, labels = on_root(
        comm, lambda: _root(mesh, periods, *map(np.concatenate, zip(*parts, strict=True)))
    )
    rows = numbering.local_to_global(np.arange(len(cells), dtype=np.int32))
    local = Cells.of_root(root, labels[rows])
    return Triangulation(comm, root, np.array([root.token()]), mesh, local, shaped=True)


def _check_mesh(mesh: dolfinx.mesh.Mesh) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"Expected a dolfinx.mesh.Mesh, but got a {type(mesh).__name__}.")
    kind, dim = mesh.topology.cell_name(), mesh.topology.dim
    if kind not in ("interval", "triangle", "tetrahedron"):
        raise InputError(
            f"Cells must be intervals, triangles or tetrahedra, but this mesh has {kind} cells."
        )
    if mesh.geometry.dim != dim:
        kind, flat = ("curve", "straight") if dim == 1 else ("surface", "plane")
        raise InputError(
            f"The mesh is a {kind} in {mesh.geometry.dim} dimensions. If it is {flat}, create it "
            f"with gdim={dim}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError(f"The mesh has {mesh.geometry.x.dtype} coordinates; it needs float64.")
    if mesh.topology.index_map(dim).size_global == 0:
        raise InputError("The mesh has no cells.")


def _lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A communicator with the same ranks that outlives the mesh, which frees its own."""
    for known in (MPI.COMM_WORLD, MPI.COMM_SELF, *_COMMUNICATORS):
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _COMMUNICATORS.append(comm.Dup())
    return _COMMUNICATORS[-1]


def _tagged(
    mesh: dolfinx.mesh.Mesh,
    cells: np.ndarray,
    tags: dolfinx.mesh.MeshTags | None,
    name: str,
    dim: int,
) -> np.ndarray:
    """A row for each tagged entity on this rank: its global vertices, then its tag."""
    if tags is None:
        return np.zeros((0, dim + 2), np.int64)
    if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != dim:
        raise InputError(f"{name} must be a dolfinx.mesh.MeshTags of dimension {dim}.")
    if tags.topology is not mesh.topology._cpp_object:
        raise InputError(f"{name} belongs to another mesh.")
    if not np.array_equal(tags.values, tags.values.astype(np.int32)):
        raise InputError(f"The values of {name} must be 32-bit integers.")
    entities = cells
    if dim < mesh.topology.dim:
        facets = mesh.topology.connectivity(dim + 1, dim).array
        entities = facets_of(cells)[np.unique(facets, return_index=True)[1]]
    return np.c_[entities[tags.indices], tags.values.astype(np.int64)]


def _root(
    mesh: dolfinx.mesh.Mesh,
    periods: Any,
    cells: np.ndarray,
    nodes: np.ndarray,
    cell_tags: np.ndarray,
    facet_tags: np.ndarray,
) -> tuple[Root, np.ndarray]:
    """The root of the gathered mesh, and each gathered cell's label in it."""
    dim, cmap = mesh.topology.dim, mesh.geometry.cmap
    # An order that follows from the geometry gives the same root on any number of ranks.
    order = np.lexsort(nodes[:, : dim + 1].mean(axis=1).T)
    cells, nodes = cells[order], nodes[order]
    x = np.zeros((cells.max() + 1, dim))
    x[cells] = nodes[:, : dim + 1]
    variant = basix.LagrangeVariant(cmap.variant)
    element = basix.create_element(basix.ElementFamily.P, CELL_TYPES[dim], cmap.degree, variant)
    shape = Shape.through(x[cells], cmap.degree, element.points, nodes)
    draft = Draft(x, cells, shape, cell_tags, facet_tags, {}, {})
    root = joined(Root.from_draft(draft), periods)
    # Joining puts the nodes of a side exactly opposite their images, and the user's stay.
    error = max(root.shape.error, np.abs(root.x[root.cells] - x[cells]).max())
    return replace(root, shape=replace(root.shape, error=error)), np.argsort(order)
