"""The paper's two problems on its first meshes, and the values to compare with."""

import gmsh
import numpy as np
import ufl

import eigcluster as ec

DRUM = [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)]
NINTH = 5 * np.pi**2 / 4
CLUSTER = [11.5413953956, NINTH, 13.0536540557]  # Driscoll, SIAM Review 39 (1997)

# The paper's table rounds the core's radius to 2.7183, which moves the eigenvalue by 1.4e-4.
CORE, RING = 40.775 / 15, 50.775 / 15
PML_START, PML_END = 4.385, 8.05166666
LEAKY = 2.03026705725377 - 0.00244863900012147j  # from Bessel functions, as `exact_modes` gives it


def drum(h: float = 0.3) -> ec.EllipticProblem:
    """The Dirichlet Laplacian on the drum of Gordon, Webb and Wolpert. Collective."""
    return ec.EllipticProblem(ec.Domain.polygon(DRUM, h=h))


def ninth_mode(x: ufl.SpatialCoordinate) -> ufl.classes.Expr:
    """The lowest mode of each of the drum's seven triangles, with alternating signs."""
    s, t = np.pi * (x[0] + 1) / 2, np.pi * (x[1] + 1) / 2
    return ufl.sin(s) * ufl.sin(2 * t) - ufl.sin(2 * s) * ufl.sin(t)


def bragg(core_size: float = 0.1) -> ec.EllipticProblem:
    """The Bragg fibre, with cells of size 0.1 in the glass that grow to 1 in the PML. Collective.

    Towards the axis they go to ``core_size``.
    """
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    occ = gmsh.model.occ
    discs = [(2, occ.addDisk(0, 0, 0, r, r)) for r in (CORE, RING, PML_START, PML_END)]
    _, parts = occ.fragment(discs[:1], discs[1:])
    occ.synchronize()
    glass = {tag for _, tag in set(parts[1]) - set(parts[0])}
    gmsh.model.addPhysicalGroup(2, list(glass), name="glass")
    gmsh.model.addPhysicalGroup(2, list({tag for _, tag in parts[3]} - glass), name="air")
    radii, sizes = [CORE - 1, CORE, RING, PML_START], [core_size, 0.1, 0.1, 1.0]
    gmsh.model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, size: float(np.interp(np.hypot(x, y), radii, sizes))
    )
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.removeSizeCallback()
    domain = ec.Domain.from_gmsh(gmsh.model)
    gmsh.finalize()

    length, wavenumber, n_air, n_glass = 15e-6, 2 * np.pi / 1.7e-6, 1.00027717, 1.43881648
    well = (length * wavenumber) ** 2 * (n_air**2 - n_glass**2)
    pml = ec.RadialPML(start=PML_START, end=PML_END, strength=10)
    return ec.EllipticProblem(domain, potential={"glass": well, "air": 0}, pml=pml)
