"""A thermal lens: your own mesh file, and a coefficient from your own DOLFINx solve.

A rod is heated in its core and cooled at its rim. Warm glass has a higher index, and guides light:

    -Laplace T = 1 in the core and 0 outside,   -Laplace u - lens T u = lambda u,

with T = u = 0 on the rim. The error bars are for the file's shape and the computed T. Neither is
exact, so the distance to the true rod's eigenvalues does not fall with the tolerance for ever.
"""

import argparse
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from ufl import grad, inner

import eigcluster as ec

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tol", type=float, default=1e-8, help="relative tolerance")
parser.add_argument("--output", default="heat.png", help="the picture to write")
args = parser.parse_args()
lens = 500

# The file has curved cells, and the physical groups "core", "jacket" and "rim".
rod = ec.Domain.read(Path(__file__).with_name("rod.msh"))


def measure(domain):
    """dx with the domain's tags. On curved cells UFL would choose a needlessly fine quadrature."""
    return ufl.dx(domain=domain.mesh, subdomain_data=domain.cell_tags, degree=14)


# The heat solve is plain DOLFINx, on the domain's mesh.
V = fem.functionspace(rod.mesh, ("Lagrange", 4))
t, v, dx = ufl.TrialFunction(V), ufl.TestFunction(V), measure(rod)
rim = fem.locate_dofs_topological(V, 1, rod.facet_tags.find(rod.tags["rim"]))
T = LinearProblem(
    inner(grad(t), grad(v)) * dx,
    inner(1, v) * dx(rod.tags["core"]),
    bcs=[fem.dirichletbc(np.complex128(0), rim, V)],
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
).solve()

problem = ec.EllipticProblem(rod, potential=-lens * ufl.real(T), dirichlet=["rim"])
result = ec.solve(problem, ec.Interval(-100, -20), tol=args.tol)
result.plot(args.output, kind="modes")

# The modes go back into UFL, on the refined mesh. Each has a power of 1.
core = measure(result.domain())(rod.tags["core"])
shares = [fem.assemble_scalar(fem.form(inner(u, u) * core)).real for u in result.modes()]
shares = MPI.COMM_WORLD.allreduce(np.array(shares))


def on_rim(value, order):
    """The true rod's mode is r^order w(r) cos(order phi). This is w(1), shot from the axis."""

    def slopes(r, w):
        exact_T = (max(0.25 - r * r, 0) - 0.5 * np.log(max(r, 0.5))) / 4
        return w[1], -(2 * order + 1) / r * w[1] - (value + lens * exact_T) * w[0]

    return solve_ivp(slopes, (1e-8, 1), (1, 0), "DOP853", rtol=1e-12, atol=1e-14).y[0, -1]


if MPI.COMM_WORLD.rank == 0:
    exact = [brentq(on_rim, -100, -20, order) for order in (0, 1)]
    print(result)
    print(f"power in the core: {shares.round(4)}")
    print(f"distance to the reference: {ec.hausdorff(result, exact):.1e}")
    print(f"wrote {args.output}")
