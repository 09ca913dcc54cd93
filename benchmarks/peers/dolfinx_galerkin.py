"""Adaptive conforming elements in DOLFINx: SLEPc's Krylov-Schur and a residual estimator."""

import ctypes

import common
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
from ufl import dS, dx, grad, inner

COMM = MPI.COMM_SELF


def initial_mesh(case, h):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", h)
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    occ = gmsh.model.occ
    if case == "gww":
        points = [occ.addPoint(x, y, 0) for x, y in common.GWW_VERTICES]
        lines = [occ.addLine(p, q) for p, q in zip(points, points[1:] + points[:1], strict=False)]
        dim, tag = 2, occ.addPlaneSurface([occ.addCurveLoop(lines)])
    else:
        cube, octant = occ.addBox(-1, -1, -1, 2, 2, 2), occ.addBox(0, 0, 0, 1, 1, 1)
        dim, tag = occ.cut([(3, cube)], [(3, octant)])[0][0]
    occ.synchronize()
    gmsh.model.addPhysicalGroup(dim, [tag])
    gmsh.model.mesh.generate(dim)
    mesh = model_to_mesh(gmsh.model, COMM, 0, gdim=dim).mesh
    gmsh.finalize()
    return mesh


def eigenpairs(space, shift, count, tolerance):
    """The `count` eigenpairs nearest the shift. Dirichlet dofs get no mass, so they lie far."""
    mesh, u, v = space.mesh, ufl.TrialFunction(space), ufl.TestFunction(space)
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    wall = fem.locate_dofs_topological(space, dim - 1, meshes.exterior_facet_indices(mesh.topology))
    bcs = [fem.dirichletbc(PETSc.ScalarType(0), wall, space)]
    a = assemble_matrix(fem.form(inner(grad(u), grad(v)) * dx), bcs)
    m = assemble_matrix(fem.form(inner(u, v) * dx), bcs, diag=0)
    for matrix in a, m:
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    eps = SLEPc.EPS().create(COMM)
    eps.setOperators(a, m)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setTarget(shift)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setDimensions(count, 2 * count + 6)
    eps.setTolerances(tolerance)
    eps.setPurify(False)
    st = eps.getST()
    st.setType(SLEPc.ST.Type.SINVERT)
    st.setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    st.getKSP().getPC().setType("cholesky")
    st.getKSP().getPC().setFactorSolverType("mumps")
    eps.setFromOptions()
    eps.solve()
    modes = [fem.Function(space) for _ in range(count)]
    values = [eps.getEigenpair(i, mode.x.petsc_vec).real for i, mode in enumerate(modes)]
    for handle in eps, a, m:
        handle.destroy()
    return values, modes, space.dofmap.index_map.size_global - len(wall)


def indicators(values, modes, degree):
    """The squared residual estimator of each cell, summed over the cluster."""
    mesh = modes[0].function_space.mesh
    w = ufl.TestFunction(fem.functionspace(mesh, ("DG", 0)))
    h, n = ufl.CellDiameter(mesh) / degree, ufl.FacetNormal(mesh)
    cells = facets = 0
    for value, u in zip(values, modes, strict=False):
        residual = ufl.div(grad(u)) + fem.Constant(mesh, PETSc.ScalarType(value)) * u
        cells += inner(residual, residual)
        facets += inner(ufl.jump(grad(u), n), ufl.jump(grad(u), n))
    form = inner(h**2 * cells, w) * dx(degree=2 * degree - 2)
    form += inner(ufl.avg(h) * facets, ufl.avg(w)) * dS(degree=2 * degree - 2)
    return fem.assemble_vector(fem.form(form)).array.real


def refine(mesh, marked):
    dim = mesh.topology.dim
    mesh.topology.create_entities(1)
    mesh.topology.create_connectivity(dim, 1)
    edges = meshes.compute_incident_entities(
        mesh.topology, np.flatnonzero(marked).astype(np.int32), dim, 1
    )
    return meshes.refine(mesh, edges)[0]


def main(args):
    PETSc.Options()["st_mat_mumps_icntl_7"] = 0 if args.case == "gww" else 5  # AMD or METIS
    run, case = common.Run(args), common.CASES[args.case]
    mesh = initial_mesh(args.case, args.h)
    while True:
        space = fem.functionspace(mesh, ("Lagrange", args.degree))
        # The eigenvalue error is about the square of the residual.
        values, modes, ndofs = eigenpairs(
            space, case.center, len(case.reference), args.error**0.5 / 10
        )
        if run.finished(values, ndofs):
            return
        mesh = refine(mesh, common.doerfler(indicators(values, modes, args.degree), args.theta))


if __name__ == "__main__":
    arguments = common.parse(
        __doc__,
        ["gww", "fichera"],
        degree={"gww": 5, "fichera": 5},
        h={"gww": 1.0, "fichera": 1.0},
        theta={"gww": 0.9, "fichera": 0.7},
    )
    ctypes.CDLL("libopenblas.so.0").openblas_set_num_threads(
        arguments.threads
    )  # all that is threaded
    main(arguments)
