"""A source solver and an estimator from outside the package, on the L-shaped membrane.

The solver is the continuous interior penalty method, which charges the jumps of the flux. The
estimator is the distance from the flux to its projection on Raviart-Thomas elements.
"""

import argparse
from contextlib import contextmanager

import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc
from ufl import inner, jump

import eigcluster as ec


@contextmanager
def factored(form, load, bcs=()):
    """Factor a form once, and yield a function that solves for the load as it then stands."""
    solution = fem.Function(form.arguments()[1].ufl_function_space())
    matrix, load = petsc.assemble_matrix(fem.form(form), bcs), fem.form(load)
    matrix.assemble()
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")

    def solve():
        vector = petsc.assemble_vector(load)
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(vector, bcs)
        ksp.solve(vector, solution.x.petsc_vec)
        solution.x.scatter_forward()
        vector.destroy()

    try:
        yield solution, solve
    finally:
        ksp.destroy()
        matrix.destroy()


class InteriorPenalty(ec.plugins.Discretization):
    @contextmanager
    def resolvent(self, source, z):
        V, mesh, dx, dS = source.space, source.domain.mesh, source.dx, source.dS
        degree = V.ufl_element().degree
        u, v, f = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        n, h = ufl.FacetNormal(mesh), ufl.avg(source.h)
        penalty = 0.01 * h / degree**3 * inner(jump(source.flux(u), n), jump(source.flux(v), n))
        # As a Constant, each new pole finds its form compiled already.
        pencil = fem.Constant(mesh, z) * source.b(u, v) - source.a(u, v) - penalty * dS
        Q = fem.functionspace(mesh, ("RT", degree + 1))
        q, r = ufl.TrialFunction(Q), ufl.TestFunction(Q)
        with (
            factored(pencil, source.b(f, v), source.bcs) as (uh, solve),
            factored(inner(q, r) * dx, inner(source.flux(uh), r) * dx) as (qh, project),
        ):

            def apply(given):
                f.x.array[:] = given.x.array
                solve()
                project()
                return uh, qh - source.flux(uh)

            yield apply


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tol", type=float, default=1e-5, help="relative tolerance")
    args = parser.parse_args()
    membrane = ec.Domain.polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
    problem, region = ec.EllipticProblem(membrane), ec.Interval(5, 17)
    result = ec.solve(problem, region, tol=args.tol, method=InteriorPenalty(), degree=3)
    if MPI.COMM_WORLD.rank == 0:
        print(result)
        published = [9.6397238440219, 15.1972519265]  # Trefethen and Betcke
        print(f"distance to the reference: {ec.hausdorff(result, published):.1e}")
