"""The bands of a photonic crystal: a square lattice of dielectric rods in air.

    -laplace E = (omega / c)^2 epsilon E,   E(x + a) = exp(i k . a) E(x),

for light with E along the rods. The wavevector k goes around the edge of the irreducible Brillouin
zone, and no band has a frequency in the gap over the first. The lattice constant is the unit.
"""

import argparse

import gmsh
import numpy as np
from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--radius", type=float, default=0.2, help="of the rods, under 0.5")
parser.add_argument("--epsilon", type=float, default=8.9, help="of the rods")
parser.add_argument("--steps", type=int, default=10, help="on each of the three edges")
parser.add_argument("--output", default="crystal.png", help="the picture to write")
args = parser.parse_args()

gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
square, rod = occ.addRectangle(-0.5, -0.5, 0, 1, 1), occ.addDisk(0, 0, 0, args.radius, args.radius)
((_, air),), _ = occ.cut([(2, square)], [(2, rod)], removeTool=False)
occ.synchronize()
gmsh.model.addPhysicalGroup(2, [air], name="air")
gmsh.model.addPhysicalGroup(2, [rod], name="rod")


def crystal(k, comm):
    cell = ec.Domain.from_gmsh(gmsh.model, periods=[(1, 0), (0, 1)], comm=comm)
    return ec.EllipticProblem(cell, weight={"air": 1, "rod": args.epsilon}, wavevector=k)


corners = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 0)])  # Gamma, X, M and Gamma
path = [*np.vstack(np.linspace(corners[:-1], corners[1:], args.steps, False, axis=1)), corners[-1]]
bands = ec.sweep(crystal, path, ec.Nearest(0, 6), tol=1e-6)
gmsh.finalize()

if MPI.COMM_WORLD.rank == 0:
    bands.plot(args.output)
    frequencies = np.sqrt(np.sort(abs(bands.eigenvalues), axis=1)) / (2 * np.pi)
    gap = frequencies[:, 0].max(), frequencies[:, 1].min()
    print(
        "omega a / (2 pi c): the first band ends at {:.6f}, the second starts at {:.6f}".format(
            *gap
        )
    )
    print(f"wrote {args.output}")
