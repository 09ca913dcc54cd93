"""The DOLFINx objects that users see: the curved mesh and its tags."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from eigcluster._domains.cells import Cells, coordinate_element
from eigcluster._domains.root import Root
from eigcluster._domains.shape import Shape
from eigcluster._domains.simplices import containing_facets
from eigcluster._parallel.failures import meet


def curved_mesh(
    comm: MPI.Intracomm, twin: dolfinx.mesh.Mesh, cells: Cells, shape: Shape
) -> dolfinx.mesh.Mesh:
    """The true shape on the topology of the twin, whose cells these are. Collective."""
    dim = twin.topology.dim
    element = coordinate_element(dim, shape.degree)
    meet(comm)
    dofmap = dolfinx.fem.functionspace(twin, element).dofmap
    numbering = dofmap.index_map
    count = numbering.size_local + numbering.num_ghosts
    x = np.zeros((count, dim))
    x[dofmap.list] = shape.nodes(cells.vertices, cells.ancestry[:, 0], cells.corners)
    inputs = numbering.local_to_global(np.arange(count, dtype=np.int32))
    meet(comm)
    return _reshaped(twin, element, numbering, dofmap.list, x, inputs)


def enlarged(mesh: dolfinx.mesh.Mesh, factor: float) -> dolfinx.mesh.Mesh:
    """A copy that is this many times as large, on the same topology. Collective."""
    element, geometry = mesh.ufl_domain().ufl_coordinate_element(), mesh.geometry
    x, inputs = factor * geometry.x[:, : geometry.dim], geometry.input_global_indices
    return _reshaped(mesh, element, geometry.index_map(), geometry.dofmap, x, inputs)


def _reshaped(
    mesh: dolfinx.mesh.Mesh,
    element: Any,
    numbering: Any,
    dofmap: np.ndarray,
    x: np.ndarray,
    inputs: np.ndarray,
) -> dolfinx.mesh.Mesh:
    cmap = dolfinx.fem.coordinate_element(element.basix_element)._cpp_object
    geometry = dolfinx.cpp.mesh.Geometry_float64(numbering, dofmap, cmap, x, inputs)
    created = dolfinx.cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry)
    return dolfinx.mesh.Mesh(created, ufl.Mesh(element))


def on_facets(cells: Cells, table: np.ndarray) -> np.ndarray:
    """For each facet of the cells, its root facet's entry in a table; zero inside a root cell."""
    facets = containing_facets(cells.corners)
    entries = table.reshape(-1, facets.shape[1])[cells.ancestry[:, :1], facets]
    entries[facets < 0] = 0
    return entries


def cell_tags(mesh: dolfinx.mesh.Mesh, cells: Cells, root: Root) -> dolfinx.mesh.MeshTags:
    """One tag for each cell that has any, ghosts included. Not collective."""
    tagged, values = (
        table[cells.ancestry[:, 0]] for table in root.cell_groups.single_valued(len(root.cells))
    )
    return dolfinx.mesh.meshtags(mesh, mesh.topology.dim, np.flatnonzero(tagged), values[tagged])


def facet_tags(mesh: dolfinx.mesh.Mesh, cells: Cells, root: Root) -> dolfinx.mesh.MeshTags:
    """One tag for each facet that has any, ghosts included. The facets must exist."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    tagged, values = (
        on_facets(cells, table).ravel()
        for table in root.facet_groups.single_valued(root.cells.size)
    )
    facets = mesh.topology.connectivity(dim, dim - 1).array[tagged]
    facets, first = np.unique(facets, return_index=True)
    return dolfinx.mesh.meshtags(mesh, dim - 1, facets, values[tagged][first])
