"""The runs whose checkpoints are in tests/stored. Each gives the arguments of a solve.

A number or a function can be changed, to pose a problem that the checkpoint is not of.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import curl, ds, dx, grad, inner

import eigcluster as ec


def square(comm):
    grid = mesh.create_unit_square(comm, 2, 2)
    cells = np.arange(len(grid.geometry.dofmap), dtype=np.int32)
    right = mesh.compute_midpoints(grid, 2, cells)[:, 0] > 0.5
    tags = mesh.meshtags(grid, 2, cells, 1 + right.astype(np.int32))
    return ec.Domain.from_dolfinx(grid, cell_tags=tags)


def coefficients(comm, number=2.0, function=ufl.sin):
    """Every kind of coefficient, a Robin side and a PML, by DPG with a contour."""
    domain = square(comm)
    field = fem.Function(fem.functionspace(domain.mesh, ("P", 1)))
    field.interpolate(lambda x: 1 + x[0] / 4)
    problem = ec.EllipticProblem(
        domain,
        diffusion={1: 1, 2: lambda x: 1 + x[1] / 8},
        convection=(0.5, 0),
        potential=lambda x: number * function(x[0]),
        weight=field,
        robin={lambda x: np.isclose(x[1], 0): 30},
        pml=ec.RadialPML(1, 1.4, 0.01),
    )
    options = ec.Options(contour=ec.Circle(18, 8), poles=2)
    return (
        problem,
        ec.Circle(18, 5),
        {"tol": 1e-3, "degree": 3, "method": "dpg", "options": options},
    )


def scalar_forms(comm, number=2.0, function=ufl.sin):
    domain = square(comm)
    x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)

    def a(u, v):
        well = number * function(x[0]) * inner(u, v) * dx(2)
        return inner(grad(u), grad(v)) * dx + well + (3 + n[0]) * inner(u, v) * ds

    problem = ec.FormProblem(domain, ("P", 2), a, lambda u, v: inner(u, v) * dx, dirichlet=None)
    return problem, ec.Nearest(0, 1), {"tol": 1e-4}


def maxwell(comm, number=2.0, function=ufl.sin):
    domain = square(comm)
    x = ufl.SpatialCoordinate(domain.mesh)
    problem = ec.FormProblem(
        domain,
        basix.ufl.element("N1curl", "triangle", 3),
        lambda u, v: inner(curl(u), curl(v)) * dx,
        lambda u, v: (number + function(x[1])) * inner(u, v) * dx,
    )
    return problem, ec.Interval(2, 6), {"tol": 1e-4}


RUNS = [coefficients, scalar_forms, maxwell]
