"""Meshes with every kind of cell, and Gmsh's own measure of them."""

import gmsh
import numpy as np

occ = gmsh.model.occ


def plate(simplices=False):
    """A quarter of a ring in quadrilaterals, "steel", and a square in triangles, "brass"."""
    ring = occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])[0]
    quarter = occ.intersect(ring, [(2, occ.addRectangle(0, 0, 0, 3, 3))])[0]
    steel, brass = occ.fragment(quarter, [(2, occ.addRectangle(1, -1, 0, 1, 1))])[1]
    occ.synchronize()
    if not simplices:
        gmsh.model.mesh.setRecombine(*steel[0])
    return steel, brass


def mixed(dim, order=1, *, complete=True, pyramids=True, simplices=False, size=0.6):
    """The plate, or hexahedra and prisms on it and a box of pyramids and tetrahedra beside."""
    steel, brass = plate(simplices)
    if dim == 3:
        solids = occ.extrude(steel + brass, 0, 0, 1, [2], recombine=not simplices)
        steel, brass = ([solid] for solid in solids if solid[0] == 3)
        occ.synchronize()
    if dim == 3 and pyramids:
        end = gmsh.model.getEntitiesInBoundingBox(0.9, -1.1, -0.1, 2.1, -0.9, 1.1, 2)
        brass += [solid for solid in occ.extrude(end, 0, -1, 0) if solid[0] == 3]
        occ.synchronize()
    clamp = gmsh.model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 3, 2, dim - 1)
    for number, name, parts in (3, "steel", steel), (5, "brass", brass), (8, "clamp", clamp):
        gmsh.model.addPhysicalGroup(parts[0][0], [tag for _, tag in parts], number, name)
    for name, value in {"SizeMin": size, "SizeMax": size}.items():
        gmsh.option.setNumber(f"Mesh.Mesh{name}", value)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
    gmsh.option.setNumber("Mesh.BdfFieldFormat", 2)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)


def measure(dim, group):
    """The volume, area or length of a physical group's elements, by Gmsh's quadrature."""
    mesh, total = gmsh.model.mesh, 0.0
    for entity in gmsh.model.getEntitiesForPhysicalGroup(dim, group):
        for kind in mesh.getElementTypes(dim, entity):
            points, weights = mesh.getIntegrationPoints(kind, "CompositeGauss9")
            determinants = mesh.getJacobians(kind, points, entity)[1]
            total += np.abs(determinants.reshape(-1, len(weights)) @ weights).sum()
    return total
