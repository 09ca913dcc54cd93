"""Domains and published eigenvalues that several test files share."""

import gmsh
import numpy as np
from mpi4py import MPI

import eigcluster as ec
from eigcluster._choices import first_level

DRUM = [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)]
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]

# The eighth to tenth eigenvalues of the drum, to 12 digits: Driscoll, SIAM Review 39 (1997).
DRUM_CLUSTER = np.array([11.5413953956, 5 * np.pi**2 / 4, 13.0536540557])
# Trefethen and Betcke, Computed eigenmodes of planar regions (2006).
L_SHAPE_LOWEST = np.array([9.6397238440219, 15.1972519265, 2 * np.pi**2])

METHODS = ["galerkin", "dpg", "fosls"]


def square(side=np.pi, **kwargs):
    """With side pi, the Dirichlet eigenvalues are m^2 + n^2."""
    return ec.Domain.polygon(side * np.array([(0, 0), (1, 0), (1, 1), (0, 1)]), **kwargs)


def rings(radii, comm=MPI.COMM_WORLD, h=None):
    """Concentric discs, with the cell tags 1, 2, ... from the middle outwards."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        discs = [(2, occ.addDisk(0, 0, 0, r, r)) for r in radii]
        parts = occ.fragment(discs[:1], discs[1:])[1] if len(discs) > 1 else [discs]
        occ.synchronize()
        for number, (inner, outer) in enumerate(zip([[], *parts], parts, strict=False), start=1):
            gmsh.model.addPhysicalGroup(2, [tag for _, tag in set(outer) - set(inner)], number)
        return ec.Domain.from_gmsh(gmsh.model, h=h, comm=comm)
    finally:
        gmsh.finalize()


def refined(domain, bisections=2):
    return ec.Domain(domain._triangulation.refine(bisections))


def level_of(problem, degree=None, **options):
    return first_level(problem, ec.Circle(0, 1), None, degree, ec.Options(**options))


def run(domain, region, settings=None, **coefficients):
    problem = ec.EllipticProblem(domain, **coefficients)
    return ec.solve(problem, region, progress=False, **settings or {})


def assert_certified(result, exact, digits=1e-13, tol=None):
    """The result has converged to just these eigenvalues, each within its bar."""
    exact = np.array(exact, complex)
    assert result.converged, result.reason
    assert len(result.eigenvalues) == len(exact), result.eigenvalues
    errors = abs(result.eigenvalues - exact)
    assert (errors <= result.errors + digits * abs(exact)).all(), (errors, result.errors)
    if tol is not None:
        assert (result.errors <= tol * abs(exact)).all()
