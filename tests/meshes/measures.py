"""Measurements of a domain's DOLFINx mesh that use nothing of the package's own geometry."""

import basix
import dolfinx
import numpy as np


def _jacobians(mesh, points):
    """The Jacobians (owned cells, points, dim, dim) at reference points."""
    dim, cmap = mesh.topology.dim, mesh.geometry.cmap
    variant = basix.LagrangeVariant(cmap.variant)
    element = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant)
    gradients = element.tabulate(1, np.ascontiguousarray(points))[1:, :, :, 0]
    nodes = mesh.geometry.x[mesh.geometry.dofmap[: mesh.topology.index_map(dim).size_local], :dim]
    return np.tensordot(nodes - nodes[:, :1], gradients, (1, 2)).transpose(0, 3, 1, 2)


def volumes(mesh):
    """The area or volume of each owned cell, none of which may fold over."""
    degree = mesh.topology.dim * (mesh.geometry.cmap.degree - 1)
    points, weights = basix.make_quadrature(mesh.basix_cell(), degree)
    determinants = np.linalg.det(_jacobians(mesh, points))
    assert (determinants * determinants[:, :1] > 0).all()
    return np.abs(determinants) @ weights


def facet_areas(mesh):
    """The length or area (owned cells, dim + 1) of each facet."""
    dim = mesh.topology.dim
    kind = basix.CellType.interval if dim == 2 else basix.CellType.triangle
    points, weights = basix.make_quadrature(kind, 2 * mesh.geometry.cmap.degree)
    areas = []
    for corners in basix.geometry(mesh.basix_cell())[basix.topology(mesh.basix_cell())[dim - 1]]:
        axes = corners[1:] - corners[0]
        tangents = _jacobians(mesh, corners[0] + points @ axes) @ axes.T
        areas.append(np.sqrt(np.linalg.det(tangents.mT @ tangents)) @ weights)
    return np.transpose(areas)


def volume(domain, tag=None):
    """The area or volume of the domain, or of the cells with this value in ``cell_tags``."""
    each = volumes(domain.mesh)
    if tag is not None:
        cells = domain.cell_tags.find(domain.tags.get(tag, tag))
        each = each[cells[cells < len(each)]]
    return domain.mesh.comm.allreduce(each.sum())


def surface(domain, tag=None):
    """The measure of the facets with this value in ``facet_tags``, or of those with one cell.

    The latter is the size of the boundary only if the mesh is conforming.
    """
    topology, tags = domain.mesh.topology, domain.facet_tags
    if tag is None:
        facets = dolfinx.mesh.exterior_facet_indices(topology)
    else:
        facets = tags.find(domain.tags.get(tag, tag))
    areas = facet_areas(domain.mesh).ravel()
    seen = topology.connectivity(topology.dim, topology.dim - 1).array[: len(areas)]
    numbers = topology.index_map(topology.dim - 1).local_to_global
    comm = domain.mesh.comm
    wanted = np.concatenate(comm.allgather(numbers(facets)))
    seen, areas = (np.concatenate(comm.allgather(a)) for a in (numbers(seen), areas))
    seen, first = np.unique(seen, return_index=True)
    return areas[first][np.isin(seen, wanted)].sum()


def refined(domain, rounds=2):
    """The domain after uneven refinement, which is the same on any number of ranks."""
    mesh = domain._triangulation
    for _ in range(rounds):
        phase = mesh.vertices.mean(axis=1) @ [37, 61, 83][: mesh.dim] / mesh.diameter
        mesh = mesh.refine(np.select([np.sin(phase) > 0.9, np.sin(phase) > 0.6], [mesh.dim, 1]))
    return type(domain)(mesh)
