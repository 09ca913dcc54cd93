"""The lowest eigenvalue of the Fichera corner: the cube (-1, 1)^3 without the octant [0, 1]^3.

    -Laplace u = lambda u in the solid,   u = 0 on its faces.

The mode is singular along three re-entrant edges and where they meet. The solver lays
long, thin cells along those edges: 1e-4 takes seconds, and 1e-6 half a minute and 3 GB.
"""

import argparse

import gmsh
from mpi4py import MPI

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-4, help="relative tolerance")
parser.add_argument("--output", default="fichera.png", help="the picture to write")
args = parser.parse_args()

gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
occ.cut([(3, occ.addBox(-1, -1, -1, 2, 2, 2))], [(3, occ.addBox(0, 0, 0, 1, 1, 1))])
occ.synchronize()
solid = ec.Domain.from_gmsh(gmsh.model)
gmsh.finalize()

result = ec.solve(ec.EllipticProblem(solid), ec.Nearest(0, 1), tol=args.tol)
result.plot(args.output)

# Computed for this project by two hp methods that share no code with the package.
reference = [10.53205425]
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"distance to the reference: {ec.hausdorff(result, reference):.1e}")
    print(f"wrote {args.output}")
