"""Problems that are not linear in the eigenvalue, against closed forms."""

import cmath
import math

import numpy as np
import pytest
from campaign import distances
from cases import square
from dolfinx import fem
from nonlinear import mass, stiffness, times
from scipy.special import lambertw
from ufl import ds, dx, grad, inner

import eigcluster as ec

MU = np.add.outer(*2 * [np.arange(1.0, 12) ** 2]).ravel()  # of the square


def string(comm=None):
    """Its mu are the squares."""
    return ec.Domain.interval([0, np.pi], **{"comm": comm} if comm else {})


def solve(domain, terms, region, tol=1e-5, dirichlet="all", **settings):
    problem = ec.NonlinearProblem(domain, ("P", 5), terms, dirichlet=dirichlet)
    return ec.solve(problem, region, tol=tol, progress=False, **settings)


def membrane(damping):
    return [(0, stiffness), (1, times(damping, mass)), (2, mass)]


def damped(damping, mu=MU):
    return (np.outer([1, -1], np.sqrt(damping**2 / 4 - mu + 0j)) - damping / 2).ravel()


def assert_within_bars(result, exact, count, status="converged"):
    assert result.status == status, result.reason
    assert len(result.eigenvalues) == count
    assert (distances(result.eigenvalues, exact) <= result.errors).all()


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize(("damping", "count"), [(2.7, 2), (8**0.5, 2), (3.0, 2), (20**0.5, 4)])
def test_a_membrane_through_critical_damping(damping, count):
    result = solve(square(), membrane(damping), ec.Circle(-damping / 2, 1.2), tol=1e-3)
    assert_within_bars(result, damped(damping), count)
    assert len(result.modes()) == count == 2 * len(result.basis())


def test_a_jordan_block_keeps_the_digits_of_its_mean():
    with pytest.warns(ec.ConvergenceWarning, match="defective"):
        result = solve(string(), membrane(2.0), ec.Circle(-1, 1), tol=1e-10)
    assert_within_bars(result, np.array([-1, -1]), 2, "stalled")
    result = solve(string(), membrane(2.0), ec.Circle(-1, 1), tol=1e-10, goal="mean")
    assert result.converged and abs(result.mean + 1) <= result.mean_error <= 1e-10


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_delay_has_lamberts_values_on_a_contour():
    terms = [(0, stiffness), (1, mass), (lambda z: 2 * cmath.exp(-z), mass)]
    result = solve(string(), terms, ec.Ellipse(-1, 1, 10))
    mu = np.arange(1.0, 6)[:, None] ** 2
    exact = lambertw(-2 * np.exp(mu), np.arange(-4, 4)) - mu
    counts = (np.hypot(exact.real + 1, exact.imag / 10) < 1).sum(axis=1)
    assert_within_bars(result, exact.ravel(), counts.sum())
    assert len(result.basis()) == np.count_nonzero(counts) and counts[0] == 4
    lowest = np.sqrt(2 / np.pi) * np.sin([0.4, 1.0])
    assert np.isclose(result.evaluate([[0.4], [1.0]]), lowest, rtol=1e-3).all(axis=1).sum() == 4


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize(("impedance", "depth"), [(3.0, 0), (0.5 + 0.4j, 0.05)])
def test_an_impedance_tube(impedance, depth):
    """The wall stands for a further ``depth`` of tube, which ends in the impedance."""
    decay = cmath.atanh(1 / impedance)
    tube = ec.Domain.polygon([(0, 0), (1, 0), (1, 0.2), (0, 0.2)])
    wall = (
        lambda k: -1j * k * cmath.tanh(decay - 1j * k * depth),
        lambda u, v: inner(u, v) * ds(2),
    )
    terms = [(0, stiffness), (2, times(-1, mass)), wall]
    result = solve(tube, terms, ec.Ellipse(6, 4.8, 2), dirichlet=None)
    assert_within_bars(result, (np.pi * np.arange(5) - 1j * decay) / (1 + depth), 3)


def lorentz(z):
    return -z * z * (1 + 3 / (4 - z * z - 0.1j * z))


@pytest.mark.parametrize(
    ("region", "count"), [(ec.Circle(1.3, 0.685), 10), (ec.Nearest(1.7, 3), 3)]
)
def test_short_waves_gather_at_a_pole_that_the_first_mesh_cannot_show(region, count):
    exact = np.ravel(
        [np.roots([-1, -0.1j, 7 + m * m, 0.1j * m * m, -4 * m * m]) for m in range(1, 60)]
    )
    if isinstance(region, ec.Circle):
        count = (abs(exact - region.center) < region.radius).sum()
        assert count > 8
    assert_within_bars(solve(string(), [(0, stiffness), (lorentz, mass)], region), exact, count)


def test_a_nearest_that_a_pole_cuts_short_says_so():
    with pytest.warns(ec.ConvergenceWarning, match=r"Only 0 eigenvalues.*pole at 1\.999"):
        solve(string(), [(0, stiffness), (lorentz, mass)], ec.Nearest(2.1, 2))


def test_an_interval_holds_the_real_values_alone():
    exact = damped(5.0, np.arange(1.0, 9) ** 2)
    assert_within_bars(
        solve(string(), membrane(5.0), ec.Interval(-7, 2)), exact[exact.imag == 0], 4
    )
    with pytest.raises(ec.InputError, match="Hermitian for real lambda"):
        solve(string(), membrane(1j), ec.Interval(-7, 2))


def test_left_modes_that_differ_from_the_right_ones():
    terms = [*membrane(1.0), (0, lambda u, v: 4 * inner(u.dx(0), v) * dx)]
    exact = damped(1.0, np.arange(1.0, 9) ** 2 + 4)
    assert_within_bars(solve(string(), terms, ec.Circle(3j, 1.2), tol=1e-8), exact, 3)


def test_a_pml_lets_a_slab_radiate():
    """With the index 2 and a wall behind it, 2 cot(2 k) = i."""
    line = ec.Domain.interval([0, 1, 1.5, 4])
    terms = [(0, stiffness), (2, lambda u, v: -mass(u, v) - 3 * inner(u, v) * dx(1))]
    problem = ec.NonlinearProblem(line, ("P", 5), terms, pml=ec.BoxPML((0, 1.5), (0, 4), 2))
    result = ec.solve(problem, ec.Circle(3.2, 1.2), tol=1e-5, progress=False)
    assert_within_bars(result, (np.arange(5) + 0.5) * np.pi / 2 - 0.25j * np.log(3), 2)


def failing(z):
    raise RuntimeError("no data")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("f", "form", "message"),
    [
        (lorentz, mass, r"terms\[1\] has a pole at 1\.999-0\.05j"),
        (lambda z: z + 1e-6 / (z - 2.5), mass, r"pole at 2\.5,"),
        (lambda z: cmath.sqrt(z - 2), mass, "branch cut"),
        (lambda z: abs(z - 2), mass, "not analytic"),
        (lambda z: z if z.real < 2.5 else np.nan, mass, "returns .*nan"),
        (failing, mass, "raises RuntimeError.*no data"),
        (math.exp, mass, "raises TypeError.*complex argument"),
        (lambda z: [z, z], mass, "must return a number"),
        (1, times(-0.5, stiffness), "Infinitely many eigenvalues lie at or around 2,"),
    ],
)
def test_what_is_not_analytic_or_elliptic_in_the_region_is_reported(f, form, message):
    with pytest.raises(ec.InputError, match=message):
        solve(string(), [(0, stiffness), (f, form), (2, mass)], ec.Circle(2, 1))


def test_a_function_need_not_exist_far_from_the_region():
    terms = [(0, stiffness), (lambda z: -z if z.real < 5.5 else failing(z), mass)]
    assert_within_bars(solve(string(), terms, ec.Circle(2, 3)), np.array([1, 4]), 2)


def test_surface_plasmons_are_reported_and_false_ones_end_the_run():
    domain = square(2.0, h=0.7)
    metal = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    metal.interpolate(lambda x: x[0] < 1)
    terms = [
        (0, lambda u, v: (1 - metal) * inner(grad(u), grad(v)) * dx),
        (lambda w: w * w / (w * w - 1), lambda u, v: metal * inner(grad(u), grad(v)) * dx),
        (2, times(-1, mass)),
    ]
    with pytest.raises(ec.InputError, match=r"around 0\.707.*interface cancel"):
        solve(domain, terms, ec.Circle(0.7, 0.1))
    with pytest.warns(ec.ConvergenceWarning, match="make up eigenvalues"):
        solve(domain, terms, ec.Circle(0.6, 0.04), degree=3, max_dofs=2000)


@pytest.mark.parametrize(
    ("terms", "settings", "message"),
    [
        ({0: stiffness, 2: mass}, {}, "list of pairs"),
        ([(0, stiffness), (0, mass)], {}, "depends on lambda"),
        ([(0, stiffness), (lambda z: 2, mass)], {}, "depends on lambda"),
        ([(0, stiffness), (0.5, mass)], {}, "whole number"),
        ([(0, stiffness), (mass, 2)], {}, r"terms\[1\] must be a function of \(u, v\)"),
        (membrane(1), {"method": "dpg"}, "galerkin"),
        (membrane(1), {"options": ec.Options(contour="region")}, "no contour"),
    ],
)
def test_bad_input(terms, settings, message):
    with pytest.raises(ec.InputError, match=message):
        solve(string(), terms, ec.Circle(0, 2), **settings)


def test_far_too_many_eigenvalues_are_refused_beforehand():
    with pytest.raises(ec.InputError, match=r"about [1-4](\.\d)?e\+03 eigenvalues"):
        solve(square(), membrane(1), ec.Circle(0, 40))  # which has 2,400


def test_shared_modes_are_stored_and_a_checkpoint_knows_its_functions(tmp_path):
    def run(damping, tol):
        terms = [(0, stiffness), (lambda z: damping * z, mass), (2, mass)]
        return solve(string(), terms, ec.Circle(0, 2.5), tol=tol, checkpoint=tmp_path / "run")

    first, finer = run(1.0, 1e-8), run(1.0, 1e-11)
    assert finer.history[0].seconds == first.history[0].seconds
    assert_within_bars(finer, damped(1.0, np.array([1, 4])), 4)
    with pytest.raises(ec.InputError, match="forms or coefficients"):
        run(1.001, 1e-8)
    finer.save(tmp_path / "saved.npz")
    loaded = ec.load(tmp_path / "saved.npz")
    np.testing.assert_allclose(loaded.evaluate([[1.0]]), finer.evaluate([[1.0]]))
    assert ec.gap(loaded, first) < 1e-3
    loaded.export(tmp_path / "modes.vtu")
    assert "mode_3" in (tmp_path / "modes.vtu").read_text(errors="ignore")


def test_a_sweep_follows_two_values_on_one_mode():
    def make(damping, comm):
        return ec.NonlinearProblem(string(comm), ("P", 5), membrane(damping))

    values = [1.0, 1.5, 1.9, 2.1, 2.5]
    sweep = ec.sweep(make, values, ec.Circle(-1, 1.3), tol=1e-6, progress=False)
    assert sweep.converged.all() and sweep.eigenvalues.shape == (5, 2)
    for damping, found, bars in zip(values, sweep.eigenvalues, sweep.errors, strict=True):
        assert (distances(found, damped(damping, np.ones(1))) <= bars).all()
    assert (sweep.eigenvalues[:3].imag * sweep.eigenvalues[0].imag > 0).all()
