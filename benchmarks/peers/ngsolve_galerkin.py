"""Adaptive conforming elements in NGSolve: shift-invert iteration and gradient recovery."""

import common
import ngsolve as ng
import ngsolve_cases as cases
import numpy as np


def eigenpairs(problem, space, shift, rows, count, tolerance):
    """Inverse subspace iteration from `rows`, until the `count` nearest Ritz values settle."""
    u, v = space.TnT()
    shifted = ng.BilinearForm(
        problem.shifted(u, v, shift), symmetric=True, condense=True
    ).Assemble()
    inverse = cases.condensed_inverse(shifted)
    mass = (
        ng.BilinearForm(problem.mass(u, v), symmetric=True, symmetric_storage=True).Assemble().mat
    )
    loads, old = cases.apply(mass, rows), np.inf
    for _ in range(20):
        rows = cases.apply(inverse, loads)
        weighted = cases.apply(mass, rows)
        values, mix = cases.ritz(rows @ loads.T, rows @ weighted.T)
        loads, new = mix @ weighted, np.sort(values[:count])
        if abs(new - old).max() < tolerance:
            break
        old = new
    return shift + values, mix @ rows


def lowest_eigenpair(problem, space, shift, rows, count, tolerance):
    """LOBPCG with a BDDC preconditioner. In 3D this is far cheaper than Cholesky factors."""
    u, v = space.TnT()
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True)
    bddc = ng.Preconditioner(stiffness, "bddc", inverse="sparsecholesky")
    stiffness.Assemble()
    mass = ng.BilinearForm(problem.mass(u, v), symmetric=True, symmetric_storage=True).Assemble()
    free = np.array(space.FreeDofs(), dtype=bool)

    def with_images(row):
        return np.vstack([row, cases.apply(stiffness.mat, row), cases.apply(mass.mat, row)])

    x, previous = with_images(rows), []  # each vector travels with its images: x, A x, M x
    value = x[0] @ x[1] / (x[0] @ x[2])
    for _ in range(200):
        residual = free * (x[1:2] - value * x[2:3])
        basis = np.array([x, with_images(cases.apply(bddc.mat, residual)), *previous])
        values, mix = cases.ritz(basis[:, 0] @ basis[:, 1].T, basis[:, 0] @ basis[:, 2].T)
        previous = [np.tensordot(mix[0, 1:], basis[1:], 1)]
        x, gain, value = mix[0, 0] * x + previous[0], value - values[0], values[0]
        if gain < tolerance / 30:  # the steps are cheap, and each gains little
            break
    return values[:1], x[:1]


def indicators(space, rows, degree):
    """Squared distance of each gradient from its continuous average, summed over the cluster."""
    mesh, total = space.mesh, 0
    smooth = ng.H1(mesh, order=degree - 1, dim=mesh.dim, autoupdate=False)
    mode, recovered = (
        ng.GridFunction(space, autoupdate=False),
        ng.GridFunction(smooth, autoupdate=False),
    )
    gap = ng.grad(mode) - recovered
    square = ng.InnerProduct(gap, gap).Compile()
    for row in cases.real_parts(rows):
        mode.vec.FV().NumPy()[:] = row
        recovered.Set(ng.grad(mode))
        total += ng.Integrate(square, mesh, order=2 * degree - 2, element_wise=True).NumPy()
    return total


def cell_vertices(mesh):
    elements = mesh.ngmesh.Elements2D() if mesh.dim == 2 else mesh.ngmesh.Elements3D()
    return elements.NumPy()["nodes"][:, : mesh.dim + 1].copy()


def main(args):
    run, case = common.Run(args), common.CASES[args.case]
    count = len(case.reference)
    if args.case == "bragg":  # the coefficients give the wavenumber in the glass
        mesh = cases.bragg_mesh(
            args.h, glass=args.kh * args.degree / abs(common.BRAGG_POTENTIAL) ** 0.5
        )
        problem, geometry_order = cases.Fibre(mesh), args.degree
    else:
        mesh = {"gww": cases.gww_mesh, "fichera": cases.fichera_mesh}[args.case](args.h)
        problem, geometry_order = cases.Laplace(), 1
    mesh.Curve(geometry_order)
    space = ng.H1(
        mesh, order=args.degree, dirichlet="wall", complex=problem.is_complex, wb_withedges=False
    )
    refine = cases.Refiner(mesh, args.degree, geometry_order)
    rows, tolerance = cases.random_rows(space, count + args.guards), 1e-3
    solve = lowest_eigenpair if args.solver == "lobpcg" else eigenpairs
    while True:
        values, rows = solve(problem, space, case.center, rows, count, tolerance)
        if run.finished(values[:count], space.FreeDofs().NumSet()):
            return
        eta2 = indicators(refine.space, rows[:count], args.degree)
        tolerance = max(args.error / 10, min(1e-3, eta2.sum() / 100))
        hot = common.hot_vertices(cell_vertices(mesh), eta2) if args.extra else []
        rows = refine(common.doerfler(eta2, args.theta), rows)
        for _ in range(args.extra if len(hot) else 0):
            rows = refine(np.isin(cell_vertices(mesh), hot).any(axis=1), rows)


if __name__ == "__main__":
    arguments = common.parse(
        __doc__,
        ["gww", "bragg", "fichera"],
        degree={"gww": 5, "bragg": 10, "fichera": 4},
        h={"gww": 1.0, "bragg": 1.0, "fichera": 1.0},
        kh={"gww": 0.0, "bragg": 0.7, "fichera": 0.0},  # wavenumber * h / degree in the glass
        theta={"gww": 0.98, "bragg": 0.9, "fichera": 0.7},
        extra={"gww": 3, "bragg": 0, "fichera": 0},  # refinements at hot vertices between solves
        solver={
            "gww": "cholesky",
            "bragg": "cholesky",
            "fichera": "lobpcg",
        },  # lobpcg: fichera only
        guards={"gww": 1, "bragg": 0, "fichera": 0},
    )
    with cases.threads(arguments.threads):
        main(arguments)
