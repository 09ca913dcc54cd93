"""How long does a band diagram take? Eight bands of a square lattice of rods, at 30 wavevectors.

    OMP_NUM_THREADS=1 python benchmarks/bands.py

The rods have the radius 0.2 and the permittivity 8.9. The time is the CPU's, with compiled forms,
and includes meshing the cell anew for each wavevector. With E along the rods, the values at three
of the wavevectors are checked against plane waves, which bound them from above.
"""

import time

import gmsh
import numpy as np
from scipy.linalg import eigh
from scipy.special import j1

import eigcluster as ec

RADIUS, EPSILON = 0.2, 8.9
CORNERS = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 0)])
PATH = np.vstack(np.linspace(CORNERS[:-1], CORNERS[1:], 10, endpoint=False, axis=1))
FIELDS = {"E": {"weight": {1: 1, 2: EPSILON}}, "H": {"diffusion": {1: 1, 2: 1 / EPSILON}}}


def plane_waves(k, most):
    """The eight lowest values for E along the rods, from the waves with |G| up to 2 pi most."""
    steps = np.mgrid[-most : most + 1, -most : most + 1].reshape(2, -1).T
    G = 2 * np.pi * steps[np.hypot(*steps.T) <= most]
    x = RADIUS * np.linalg.norm(G[:, None] - G, axis=2) + 1e-300
    epsilon = np.eye(len(G)) + (EPSILON - 1) * 2 * np.pi * RADIUS**2 * j1(x) / x
    A = np.diag(((k + G) ** 2).sum(axis=1))
    return eigh(A, epsilon, subset_by_index=[0, 7], eigvals_only=True)


def diagram(coefficients, path):
    def problem(k, comm):
        cell = ec.Domain.from_gmsh(gmsh.model, periods=np.eye(2), comm=comm)
        return ec.EllipticProblem(cell, wavevector=k, **coefficients)

    return ec.sweep(problem, path, ec.Nearest(0, 8), tol=1e-6, progress=False)


def main():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    square, rod = occ.addRectangle(-0.5, -0.5, 0, 1, 1), occ.addDisk(0, 0, 0, RADIUS, RADIUS)
    ((_, air),), _ = occ.cut([(2, square)], [(2, rod)], removeTool=False)
    occ.synchronize()
    for number, surface in enumerate((air, rod), start=1):
        gmsh.model.addPhysicalGroup(2, [surface], number)
    for field, coefficients in FIELDS.items():
        diagram(coefficients, PATH[:2])
        start = time.process_time()
        bands = diagram(coefficients, PATH)
        seconds = time.process_time() - start
        print(f"{field} along the rods: {seconds:.1f} s, {bands}, up to {bands.ndofs.max()} dofs")
        if field == "E":
            ours = np.sort(bands.eigenvalues.real, axis=1)[5::10, :8]
            for most in 10, 20:
                excess = np.array([plane_waves(k, most) for k in PATH[5::10]]) / ours - 1
                print(f"  plane waves to {most} lie {excess.min():.1e} to {excess.max():.1e} above")


if __name__ == "__main__":
    main()
