"""The lowest eigenvalues of a shape by DOLFINx and SLEPc, on one mesh that is known to suffice."""

import argparse
import json
import resource
import time

import common  # noqa: F401, which limits the threads before NumPy loads
import gmsh
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from dolfinx.fem.petsc import assemble_matrix
from dolfinx.io.gmsh import model_to_mesh
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc
from ufl import grad, inner

COMM = MPI.COMM_SELF


def make_mesh(corners, h, corner):
    """Triangles of size h in a polygon, graded down to ``corner`` at the first; or in a disc."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.option.setNumber("Mesh.MeshSizeMin", corner or h)
    occ = gmsh.model.occ
    if corners:
        points = [occ.addPoint(x, y, 0) for x, y in corners]
        lines = [occ.addLine(p, q) for p, q in zip(points, points[1:] + points[:1], strict=True)]
        surface = occ.addPlaneSurface([occ.addCurveLoop(lines)])
    else:
        surface = occ.addDisk(0, 0, 0, 1, 1)
    occ.synchronize()
    if corner:
        field, (x, y) = gmsh.model.mesh.field, corners[0]
        field.setString(field.add("MathEval"), "F", f"{corner} + ((x - {x})^2 + (y - {y})^2)^0.5")
        field.setAsBackgroundMesh(1)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.model.addPhysicalGroup(2, [surface])
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(1 if corners else 3)  # DOLFINx reads no higher order
    mesh = model_to_mesh(gmsh.model, COMM, 0, gdim=2).mesh
    gmsh.finalize()
    return mesh


def lowest(space, count, shift, basis, tolerance):
    """Krylov-Schur from one shift. Dirichlet dofs get no mass, so they lie far."""
    mesh, u, v = space.mesh, ufl.TrialFunction(space), ufl.TestFunction(space)
    mesh.topology.create_connectivity(1, 2)
    wall = fem.locate_dofs_topological(space, 1, meshes.exterior_facet_indices(mesh.topology))
    bcs = [fem.dirichletbc(PETSc.ScalarType(0), wall, space)]
    dx = ufl.dx(degree=2 * space.ufl_element().degree)
    a = assemble_matrix(fem.form(inner(grad(u), grad(v)) * dx), bcs)
    m = assemble_matrix(fem.form(inner(u, v) * dx), bcs, diag=0)
    for matrix in a, m:
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    PETSc.Options()["st_mat_mumps_icntl_7"] = 0  # AMD
    eps = SLEPc.EPS().create(COMM)
    eps.setOperators(a, m)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setTarget(shift)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setDimensions(count, basis)
    eps.setTolerances(tolerance)
    eps.setPurify(False)
    st = eps.getST()
    st.setType(SLEPc.ST.Type.SINVERT)
    st.setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    st.getKSP().getPC().setType("cholesky")
    st.getKSP().getPC().setFactorSolverType("mumps")
    eps.setFromOptions()
    eps.solve()
    return np.sort([eps.getEigenvalue(i).real for i in range(eps.getConverged())])[:count]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "corners", type=json.loads, help="of a polygon, as JSON; none for the unit disc"
    )
    parser.add_argument("count", type=int)
    parser.add_argument("--degree", type=int, required=True)
    parser.add_argument("--h", type=float, required=True)
    parser.add_argument("--corner", type=float, help="the size of the cells at the first corner")
    parser.add_argument("--shift", type=float, default=0)
    parser.add_argument("--basis", type=float, default=1.3, help="vectors for each value")
    parser.add_argument("--tolerance", type=float, default=1e-4, help="the error is its square")
    args = parser.parse_args()
    wall, cpu = time.perf_counter(), time.process_time()
    mesh = make_mesh(args.corners, args.h, args.corner)
    space = fem.functionspace(mesh, ("Lagrange", args.degree))
    values = lowest(space, args.count, args.shift, int(args.basis * args.count), args.tolerance)
    record = {
        "eigenvalues": values.tolist(),
        "ndofs": space.dofmap.index_map.size_global,
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
    }
    print(json.dumps(record))


if __name__ == "__main__":
    main()
