"""Two classical estimators for -Laplace u = lambda u with u = 0 on the boundary.

Each takes a result to a DG0 function of eta_K, and so fits ``Options(indicators=...)``. Both are
made for one eigenpair, with |u| = 1 in L2, and are summed over the cluster in each cell. With h
the cell's longest edge, they weight the same residual

    rho_K^2 = |Laplace u + lambda u|_K^2 + |jump of du/dn|_dK^2 / (2 h).

All functions are collective.
"""

import numpy as np
import ufl
from dolfinx import fem, la
from ufl import div, dS, dx, grad, inner, jump

import eigcluster as ec


def residual(result: ec.Result) -> fem.Function:
    """The explicit residual estimator: eta_K = h rho_K."""
    return _summed(result, weighted=False)


def dwr(result: ec.Result) -> fem.Function:
    """The dual weighted residual with a first-order weight: eta_K = rho_K h |grad u|_K."""
    return _summed(result, weighted=True)


def l2(eta: fem.Function) -> float:
    """The root of the sum of eta_K^2."""
    return float(la.norm(eta.x))


def _summed(result: ec.Result, weighted: bool) -> fem.Function:
    mesh = result.domain().mesh
    cells = fem.functionspace(mesh, ("DG", 0))
    h, n, w = ufl.CellDiameter(mesh), ufl.FacetNormal(mesh), ufl.TestFunction(cells)
    eta = fem.Function(cells)
    for value, u in zip(result.eigenvalues, result.modes(), strict=True):
        interior = div(grad(u)) + fem.Constant(mesh, value) * u
        kink = jump(grad(u), n)
        squares = _by_cell(
            inner(h**2 * inner(interior, interior), w) * dx
            + inner(inner(kink, kink), ufl.avg(h * w)) * dS
        )
        if weighted:
            squares *= _by_cell(inner(inner(grad(u), grad(u)), w) * dx)
        eta.x.array[:] += np.sqrt(squares)
    return eta


def _by_cell(form: ufl.Form) -> np.ndarray:
    vector = fem.assemble_vector(fem.form(form))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return abs(vector.array)
