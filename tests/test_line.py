"""Problems on an interval, against closed forms."""

import base64
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import METHODS, assert_certified, run
from dolfinx import mesh as dmesh
from scipy.optimize import brentq
from scipy.special import j0, jn_zeros, jv, y0
from ufl import conditional, dx, grad, inner, lt

import eigcluster as ec

interval = ec.Domain.interval


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_a_string_of_two_materials_with_a_spring(method):
    """u is sin(k x) up to x = 1, and then has the wavenumber 2 k and the slope -3 u at x = 2."""

    def mismatch(k):
        u, slope = np.sin(k), k * np.cos(k)
        c, s = np.cos(2 * k), np.sin(2 * k)
        return slope * c - 2 * k * u * s + 3 * (u * c + slope * s / (2 * k))

    exact = [brentq(mismatch, *ends, xtol=1e-15) ** 2 for ends in [(0.5, 1.2), (1.2, 2.3)]]
    given = {"weight": {1: 1, 2: 4}, "robin": {3: 3}}
    result = run(interval([0, 1, 2]), ec.Interval(0, 5.3), {"method": method}, **given)
    assert_certified(result, exact, tol=1e-8)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_hydrogen_with_its_weight_and_reduced(order):
    domain, centrifugal = interval([0, 110]), order * (order + 1)
    exact, region = -1 / np.arange(order + 1, 4) ** 2, ec.Interval(-2, -0.08)
    weighted = dict.fromkeys(["diffusion", "weight"], lambda x: x[0] ** 2)
    weighted["potential"] = lambda x: centrifugal - 2 * x[0]
    for given in weighted, {"potential": lambda x: centrifugal / x[0] ** 2 - 2 / x[0]}:
        assert_certified(run(domain, region, {"tol": 1e-6}, **given), exact)


def test_a_wall_at_a_singular_end_counts_only_if_it_has_a_radius():
    given = dict.fromkeys(["diffusion", "weight"], lambda x: x[0])
    assert_certified(run(interval([0, 1]), ec.Nearest(0, 2), **given), jn_zeros(0, 2) ** 2)
    k = brentq(lambda k: j0(k) * y0(1e-7 * k) - y0(k) * j0(1e-7 * k), 2, 3, xtol=1e-15)
    assert_certified(run(interval([1e-7, 1]), ec.Nearest(0, 1), {"tol": 1e-4}, **given), [k * k])


@pytest.mark.parametrize("half", [pytest.param(1, marks=pytest.mark.parallel), 1e-3])
def test_the_mesh_follows_jumps_that_it_was_not_told_of(half):
    """A square well, scaled to any width."""
    k = brentq(lambda k: k * np.tan(k) - np.sqrt(9 - k * k), 0.1, 1.5, xtol=1e-15)

    def well(x):
        return conditional(lt(abs(x[0]), float(half)), -9 / half**2, 0)

    result = run(interval([-12, 13]), ec.Nearest(-9 / half**2, 1), potential=well)
    assert_certified(result, [(k * k - 9) / half**2])
    assert result.ndofs < 1000


def test_every_bar_holds_for_a_mode_like_a_root():
    given = dict.fromkeys(["diffusion", "weight"], lambda x: x[0])
    problem = ec.EllipticProblem(interval([0, 1]), potential=lambda x: 0.04 / x[0], **given)
    exact = brentq(lambda k: jv(0.2, k), 2, 3, xtol=1e-15) ** 2
    for result in ec.adapt(problem, ec.Nearest(0, 1), tol=1e-3, degree=4, progress=False):
        assert abs(result.eigenvalues - exact) <= result.errors
    assert result.converged


def test_convection_is_a_plain_number():
    result = run(interval([0, np.pi]), ec.Circle(11, 3), convection=6)
    assert_certified(result, [10, 13])


@pytest.mark.parametrize("method", METHODS)
def test_coefficients_may_be_a_literal_zero(method):
    given = {"potential": lambda x: 0 / x[0] ** 2, "robin": {2: lambda x: 0 * x[0]}}
    result = run(interval([0, np.pi]), ec.Circle(0, 1), {"method": method}, **given)
    assert_certified(result, [0.25])


def test_a_ring_with_a_bloch_phase():
    ring = interval([0, 2 * np.pi], periods=[2 * np.pi])
    result = run(ring, ec.Interval(0, 4), wavevector=[0.25])
    assert_certified(result, np.square([0.25, 0.75, 1.25, 1.75]))


def test_coupled_strings_with_their_own_ends():
    def a(u, v):
        return inner(grad(u), grad(v)) * dx + inner(u[1], v[1]) * dx(1)

    domain, ends = interval([0, np.pi]), {0: "all", 1: [1]}
    problem = ec.FormProblem(
        domain, ("P", 5, (2,)), a, lambda u, v: inner(u, v) * dx, dirichlet=ends
    )
    result = ec.solve(problem, ec.Interval(0, 5), progress=False)
    assert_certified(result, [1, 1.25, 3.25, 4])
    assert abs(result.evaluate(np.pi)[1, 0]) == pytest.approx([0, np.sqrt(2 / np.pi)], abs=1e-4)


def test_a_clamped_beam_with_its_moment_as_a_second_field():
    def a(u, v):
        slopes = inner(u[1].dx(0), v[0].dx(0)) + inner(u[0].dx(0), v[1].dx(0))
        return (slopes - inner(u[1], v[1])) * dx

    forms = a, lambda u, v: inner(u[0], v[0]) * dx
    problem = ec.FormProblem(interval([0, 1]), ("P", 6, (2,)), *forms, dirichlet={0: "all"})
    roots = [brentq(lambda k: np.cos(k) * np.cosh(k) - 1, k, k + 1, xtol=1e-15) for k in (4, 7)]
    assert_certified(ec.solve(problem, ec.Interval(1, 5000), progress=False), np.power(roots, 4))


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_dolfinx_interval_keeps_its_tags(comm):
    mesh = dmesh.create_interval(comm, 5, [0, np.pi])
    left = dmesh.locate_entities_boundary(mesh, 0, lambda x: x[0] < 1e-9)
    domain = ec.Domain.from_dolfinx(mesh, facet_tags=dmesh.meshtags(mesh, 0, left, 7))
    for side in 7, lambda x: x[0] < 1e-9:
        result = run(domain, ec.Interval(0, 3), dirichlet=[side])
        assert_certified(result, [0.25, 2.25])
        assert abs(result.evaluate([0, np.pi])[0]) == pytest.approx([0, 0.797885], abs=1e-4)


def test_points_and_pieces_have_their_tags():
    domain = interval([-1, 0.2, 0.5], h=0.1)
    x, points, cells = domain.mesh.geometry.x[:, 0], domain.facet_tags, domain.cell_tags
    nodes = dmesh.entities_to_geometry(domain.mesh, 0, points.indices)[:, 0]
    assert dict(zip(points.values, x[nodes], strict=True)) == {1: -1, 2: 0.2, 3: 0.5}
    assert np.bincount(cells.values).tolist() == [0, 12, 3]


@pytest.mark.parallel
def test_results_are_stored_and_exported(shared_path):
    settings = {"checkpoint": shared_path / "run", "tol": 1e-4}
    run(interval([0, np.pi]), ec.Interval(0, 5), settings)
    result = run(interval([0, np.pi]), ec.Interval(0, 5), settings | {"tol": 1e-9})
    assert_certified(result, [1, 4])
    assert len(result.history) > 1 and result.degree == 4
    result.save(shared_path / "string.npz")
    ec.load(shared_path / "string.npz").export(shared_path / "string.vtu")
    arrays = {
        array.get("Name"): np.frombuffer(base64.b64decode(array.text)[8:])
        for array in ElementTree.parse(shared_path / "string.vtu").iter("DataArray")
        if array.get("type") == "Float64"
    }
    x = arrays["Points"][::3]
    assert arrays["mode_0_real"] == pytest.approx(np.sqrt(2 / np.pi) * np.sin(x), abs=1e-5)
    assert np.isnan(result.evaluate([-1, 1, 2])[0]).tolist() == [True, False, False]
    result.plot(shared_path / "string.svg", kind="indicators")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("points", "h", "message"),
    [
        ([0], None, "two or more real numbers"),
        ([(0, 0), (1, 1)], None, "two or more real numbers"),
        ([0, 1j], None, "two or more real numbers"),
        ([0, np.inf], None, "End a half-line"),
        ([0, 2, 2], None, "2 is followed by 2"),
        ([0, 1], -1, "must be a positive number"),
        ([0, 1], 1e-9, "more than 10 million cells"),
    ],
)
def test_bad_intervals_are_refused(points, h, message):
    with pytest.raises(ec.InputError, match=message):
        interval(points, h=h)
