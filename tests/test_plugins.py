import runpy
from contextlib import contextmanager

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import ROOT

import eigcluster as ec

DEMO = runpy.run_path(str(ROOT / "demos" / "plugin.py"))
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def solve(method, tol=1e-4, region=None, **coefficients):
    problem = ec.EllipticProblem(ec.Domain.polygon(SQUARE), **coefficients)
    region = region or ec.Circle(2 * np.pi**2, 10)
    return ec.solve(problem, region, tol=tol, method=method, degree=3, progress=False)


@pytest.mark.parallel
def test_the_demo_gets_the_adaptive_loop():
    result = solve(DEMO["InteriorPenalty"](), 1e-5)
    assert (result.converged, result.method) == (True, "InteriorPenalty")
    assert len(result.history) > 1
    assert abs(result.eigenvalues - 2 * np.pi**2) < result.errors


class Residual(ec.plugins.Discretization):
    """Galerkin's method with the strong residual in the cells, times a factor."""

    def __init__(self, factor=1, change=lambda u, estimator: (u, estimator)):
        self.factor, self.change, self.open = factor, change, 0

    @contextmanager
    def resolvent(self, source, z):
        V, z = source.space, fem.Constant(source.domain.mesh, z)
        u, v, f = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        pencil, factor = z * source.b(u, v) - source.a(u, v), fem.Constant(V.mesh, self.factor + 0j)
        with DEMO["factored"](pencil, source.b(f, v), source.bcs) as (uh, step):
            strong = source.weight * (z * uh - f) + ufl.div(source.flux(uh)) - source.reaction(uh)

            def apply(given):
                f.x.array[:] = given.x.array
                step()
                return self.change(uh, factor * source.h * strong)

            self.open += 1
            try:
                yield apply
            finally:
                self.open -= 1


def test_eta_is_the_plug_ins_estimator():
    once, thrice = (solve(Residual(factor), 1e-5) for factor in (1, 3))
    assert thrice.history[0].eta == pytest.approx(3 * once.history[0].eta)
    assert 0 < once.eta < once.history[0].eta


def test_the_source_problem_has_the_coefficients_the_sides_and_the_transpose():
    def potential(x):
        above, left = ufl.conditional(x[1] > 0.5, x[1] - 0.5, 0), ufl.conditional(x[0] <= 2, 9, 0)
        return above**2 + left

    coefficients = {"convection": (2, 0), "potential": potential, "robin": {2: 1 + 1j}}
    region = ec.Nearest(24, 1)
    plugged, own = (solve(m, 1e-4, region, **coefficients) for m in (Residual(), "galerkin"))
    assert plugged.converged
    assert ec.hausdorff(plugged, own) < plugged.errors + own.errors
    # Only the solution of the right equation has a residual that falls.
    assert plugged.eta < 0.02


def test_the_forms_of_a_pml_can_be_assembled():
    methods, pml = (Residual(change=lambda u, _: (u, u)), "galerkin"), ec.RadialPML(1, 1.4, 0.01)
    plugged, own = (solve(method, 1e-2, pml=pml) for method in methods)
    assert plugged.eigenvalues.imag.all()
    assert ec.hausdorff(plugged, own) < own.errors


@pytest.mark.parallel
def test_an_error_on_one_rank_is_raised_on_all_and_frees_the_solvers(comm):
    def fail(u, estimator):
        if comm.rank == comm.size - 1:
            raise ZeroDivisionError
        return u, estimator

    method = Residual(change=fail)
    with pytest.raises(ZeroDivisionError):
        solve(method)
    assert method.open == 0


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (Residual(change=lambda u, e: u), "function in source.space"),
        (Residual(change=lambda u, e: (u, ufl.inner(e, e) * ufl.dx)), "UFL expression"),
        (Residual(np.nan), "not finite"),
        (type("Plain", (Residual,), {"resolvent": lambda *_: print})(), "context manager"),
        (Residual, "method"),
    ],
)
def test_a_plug_in_that_breaks_the_contract_is_told_how(method, cause):
    with pytest.raises(ec.InputError, match=cause):
        solve(method)


def first_refinement(indicators, marking="greedy"):
    options = ec.Options(indicators=indicators, marking=marking)
    problem = ec.EllipticProblem(ec.Domain.polygon(SQUARE, h=0.2))
    results = ec.adapt(problem, ec.Circle(20, 5), degree=2, options=options, progress=False)
    return next(results), next(results)


@pytest.mark.parallel
@pytest.mark.parametrize("marking", ["greedy", "predicted"])
def test_a_users_indicators_steer_the_refinement(comm, marking):
    def left_edge(result):
        eta = fem.Function(fem.functionspace(result.domain().mesh, ("DG", 0)))
        eta.interpolate(lambda x: 1.0 * (x[0] < 0.2))
        return eta

    def counts(result):
        grid = result.domain().mesh
        cells = np.arange(grid.topology.index_map(2).size_local, dtype=np.int32)
        x = mesh.compute_midpoints(grid, 2, cells)[:, 0]
        return comm.allreduce(np.array([(x < 0.2).sum(), (x > 0.6).sum()]))

    before, after = map(counts, first_refinement(left_edge, marking))
    assert after[0] >= 1.8 * before[0]
    assert after[1] == before[1]


@pytest.mark.parametrize("indicators", [lambda result: 1.0, lambda result: result.modes()[0]])
def test_indicators_must_be_a_dg0_function(indicators):
    with pytest.raises(ec.InputError, match="DG0"):
        first_refinement(indicators)
