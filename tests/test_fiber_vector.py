"""The vector model, bends, tables and the other requests of `modes`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import c, mu_0
from scipy.special import kv
from test_fiber_modes import UM, assert_agree

import eigcluster as ec
from eigcluster import fibers
from eigcluster._fibers.search import driver, echo, following
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver
from eigcluster._fibers.search.survey import survey

TELECOM = fibers.StepIndex(4.1 * UM, 1.449, 1.444)
VECTOR = {"model": "vector", "progress": False}


def assert_within_bars(modes, n_eff, wavelength, digits=0):
    """The reference has so many digits in each part."""
    loss = 20 / np.log(10) * 2 * np.pi / wavelength * np.imag(n_eff)
    assert modes.converged and len(modes.n_eff) == len(n_eff)
    assert (abs(modes.n_eff - n_eff) <= modes.n_eff_errors + 1e-10 * bool(digits)).all()
    assert (abs(modes.loss - loss) <= modes.loss_errors + 10.0**-digits * bool(digits) * loss).all()


@pytest.mark.parallel
@pytest.mark.costly
def test_a_thin_tube():
    """The value is a root of the transfer matrix, by another code."""
    tube = fibers.Bragg(15 * UM, [(0.42 * UM, 1.45)])
    modes = tube.modes(1.55 * UM, count=2, loss_tol=1e-3, **VECTOR)
    assert_within_bars(modes, [0.999225914995463 + 2.5193758486e-6j] * 2, 1.55 * UM)


def test_a_loss_far_under_the_bar_of_the_index():
    wall, gap = (0.37 * UM, 1.45), (19.63 * UM, 1)
    tubes = fibers.Bragg(30 * UM, [wall, gap, wall, gap, wall])
    modes = tubes.modes(1.55 * UM, count=2, **VECTOR)
    assert_agree(modes, tubes.exact_modes(1.55 * UM, count=2, model="vector"))
    assert modes.n_eff.imag.max() < 0.1 * modes.n_eff_errors.min()


def test_six_holes():
    """The value is from a multipole sum, by another code."""
    holey = fibers.Holey(6.75 * UM, 2.5 * UM, n_background=1.45)
    modes = holey.modes(1.45 * UM, count=2, n_eff_tol=1e-7, **VECTOR)
    assert_within_bars(modes, [1.44539523214929 + 3.19452505e-8j] * 2, 1.45 * UM)


@pytest.mark.parametrize(
    ("fiber", "count"),
    [
        (fibers.StepIndex(0.5 * UM, 1.45, 1), 6),
        (fibers.StepIndex(3 * UM, 1.449 - 1e-5j, 1.444), 2),
        (fibers.StepIndex(3 * UM, 1.449, 1.444 + 1e-10j), 2),
        (fibers.StepIndex(2 * UM, 1, 0.2 + 5.5j), 1),
    ],
    ids=["microfibre", "gain", "faint absorption", "metal tube"],
)
def test_against_bessel_functions(fiber, count):
    exact = fiber.exact_modes(0.85 * UM, count=count, model="vector")
    modes = fiber.modes(0.85 * UM, count=count, n_eff_tol=1e-7, **VECTOR)
    assert_within_bars(modes, exact.n_eff, 0.85 * UM)
    assert (abs(modes.loss_errors) <= 0.01 * abs(modes.loss)).all()


@pytest.mark.parametrize(
    ("radius", "ring", "gap", "wavelength", "count"),
    [(7.393, 0.5986, 4.769, 0.9543, 3), (9.122, 0.7512, 4.370, 1.631, 1)],
)
def test_the_survey_judges_ring_modes_as_the_bessel_solver_does(
    comm, radius, ring, gap, wavelength, count
):
    """In the first fibre HE71 has only a steep tail in the core. In the second HE41 comes first."""
    fiber = fibers.Bragg(radius * UM, [(ring * UM, 1.47), (gap * UM, 1.45)] * 3, n_background=1.45)
    exact = fiber.exact_modes(wavelength * UM, count=count, model="vector")
    model = fiber._model(wavelength * UM, comm, "vector")
    (found,) = survey(
        model, Solver(comm, {"progress": False}, True), Request.of(count, 0.2)
    ).classes
    squares = model.guide.squared(exact.n_eff).real
    assert np.sort(found.real)[:count] == pytest.approx(squares, abs=0.05)


def test_the_survey_keeps_a_mode_that_barely_lasts(comm):
    """At its wall's resonance a tube leaks so much that HE31 is within 2% of the limit."""
    fiber, wavelength = fibers.Bragg(9.6516 * UM, [(0.54216 * UM, 1.44879)]), 1.13531 * UM
    exact = fiber.exact_modes(wavelength, count=10, model="vector")
    model = fiber._model(wavelength, comm, "vector")
    model = replace(model, guide=replace(model.guide, mirrors=(0, 1)))
    listing = survey(model, Solver(comm, {"progress": False}, True), Request.of(6, 0.2))
    found, squares = np.concatenate(listing.classes), model.guide.squared(exact.n_eff[:2])
    assert exact.labels[0] == "HE31" and np.sort(found)[:2] == pytest.approx(squares, abs=0.02)


@pytest.mark.parametrize(("factor", "guided"), [(0.9995, 3), (1.0005, 2)])
def test_a_share_in_the_core_is_judged_to_a_fraction_of_a_per_cent(comm, factor, guided):
    """TE01 is listed after the fundamental pair if its share is enough, and else nothing is."""
    fiber = fibers.StepIndex(0.33 * UM, 1.45, 1)
    least = factor * fiber.exact_modes(0.85 * UM, count=3, model="vector").core_fraction[2]
    model = fiber._model(0.85 * UM, comm, "vector")
    model = replace(model, guide=replace(model.guide, mirrors=(0, 1)))
    listing = survey(model, Solver(comm, {"progress": False}, True), Request.of(3, least))
    assert (np.concatenate(listing.classes).real < 0).sum() == guided


@pytest.mark.parametrize(
    ("fiber", "model"),
    [
        (fibers.StepIndex(0.5 * UM, 1.45, 1), "vector"),
        (fibers.StepIndex(0.5 * UM, 1.45, 1), "scalar"),
        (fibers.Bragg(8 * UM, [(0.3 * UM, 1.45)]), "vector"),
    ],
)
def test_the_flux_at_the_wall_gives_its_echo(monkeypatch, fiber, model):
    """With the wall so near that its echo is all of the error. Those of TE and TM part cancel."""
    monkeypatch.setattr(driver, "_decay", lambda *_: 3.0)
    monkeypatch.setattr(following, "FAINT", np.inf)
    modes = fiber.modes(1.2 * UM, model=model, n_eff_tol=0.1, loss_tol=10, progress=False)
    error = abs(modes.n_eff - fiber.exact_modes(1.2 * UM, model=model).n_eff)
    assert 1 < modes.n_eff_errors / echo.MARGIN / error < 60


def test_a_mode_near_cut_off_does_not_spoil_the_bar_of_the_first():
    fiber = fibers.StepIndex(7.5171 * UM, 1.45226464, 1.45)
    exact = fiber.exact_modes(1.58386 * UM, count=4, model="vector")
    modes = fiber.modes(1.58386 * UM, count=4, n_eff_tol=1e-7, **VECTOR)
    assert_within_bars(modes, exact.n_eff, 1.58386 * UM)


def test_a_te_mode_does_not_feel_the_index_along_the_axis():
    crystal = fibers.StepIndex(0.5 * UM, (1.45, 1.45, 1.3), 1)
    exact = fibers.StepIndex(0.5 * UM, 1.45, 1).exact_modes(0.85 * UM, count=3, model="vector")
    modes = crystal.modes(0.85 * UM, count=3, n_eff_tol=1e-6, **VECTOR)
    assert (
        exact.labels[2] == "TE01" and abs(modes.n_eff[2] - exact.n_eff[2]) < modes.n_eff_errors[2]
    )
    assert modes.n_eff[0].real < exact.n_eff[0].real - 1e-3


def test_a_bend_splits_the_polarisations():
    """The values are from NGSolve, in which two degrees and two PMLs agree to these digits."""
    modes = TELECOM.modes(1.55 * UM, count=2, bend_radius=7.5e-3, loss_tol=1e-3, **VECTOR)
    reference = [1.4461783037 + 1.281821e-5j, 1.4461782074 + 1.280296e-5j]
    assert_within_bars(modes, reference, 1.55 * UM, digits=6)
    assert modes.labels.tolist() == ["HE11", "HE11"] and modes.te_fraction[0] > 0.99

    # Faraday's law in cylindrical coordinates, in which lengths along the fibre grow by s.
    k, h = 2 * np.pi / (1.55 * UM), 1e-4 * UM
    x = (3.1 * UM, 1.7 * UM) + h * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
    s, H = 1 + x[:, 0] / 7.5e-3, modes.H(x)[0, 0]
    E = modes.E(x)[0] * np.c_[np.ones((5, 2)), s]
    slopes = np.array([*(E[1:3] - E[3:]) / (2 * h), 1j * k * modes.n_eff[0] * E[0]])
    curl = (slopes - slopes.T)[[1, 2, 0], [2, 0, 1]] / [s[0], s[0], 1]
    assert curl == pytest.approx(1j * k * mu_0 * c * H, abs=1e-8 * abs(curl).max())


def test_a_gentle_bend_loses_what_marcuse_gives():
    """J. Opt. Soc. Am. 66 (1976), for LP01. It is first order in the curvature."""
    a, k, radius = 4.1 * UM, 2 * np.pi / (1.55 * UM), 30e-3
    beta = k * TELECOM.exact_modes(1.55 * UM).n_eff[0].real
    inside, outside = np.sqrt([(1.449 * k) ** 2 - beta**2, beta**2 - (1.444 * k) ** 2])
    power = np.sqrt(np.pi / radius) * inside**2 * np.exp(-2 * outside**3 * radius / (3 * beta**2))
    power /= 2 * outside**1.5 * (inside**2 + outside**2) * a**2 * kv(1, outside * a) ** 2
    modes = TELECOM.modes(1.55 * UM, bend_radius=-radius, progress=False)
    assert modes.loss == pytest.approx(10 / np.log(10) * power, rel=0.15)


def test_a_ring_core_is_found_as_a_table_and_mentioned_as_a_layer():
    ring = fibers.Graded(np.array([6, 6, 10, 10]) * UM, [1.444, 1.459, 1.459, 1.444])
    exact = ring.exact_modes(1.55 * UM, count=3)
    assert_agree(ring.modes(1.55 * UM, count=3, progress=False), exact)
    layers = fibers.Bragg(6 * UM, [(4 * UM, 1.459)], n_core=1.444, n_background=1.444)
    assert layers.exact_modes(1.55 * UM, count=None).n_eff[:3] == pytest.approx(exact.n_eff, 1e-13)
    assert "count=None" in str(layers.modes(1.55 * UM, progress=False))


def test_every_guided_mode_includes_one_at_the_edge_of_cut_off():
    wavelength = 0.999 * 2 * np.pi * 4.1 * UM * np.sqrt(1.449**2 - 1.444**2) / 2.404825557695773
    exact = TELECOM.exact_modes(wavelength, count=None)
    assert exact.labels.tolist() == ["LP01", "LP11", "LP11"]
    assert_within_bars(
        TELECOM.modes(wavelength, count=None, progress=False), exact.n_eff, wavelength
    )


def test_near_gives_the_nearest_modes_in_the_usual_order():
    fiber = fibers.StepIndex(12 * UM, 1.449, 1.444)
    exact = fiber.exact_modes(1.55 * UM, count=None).n_eff
    near = exact[5].real + 1e-5
    nearest = exact[np.sort(np.argsort(abs(exact - near), kind="stable")[:3])]
    modes = fiber.modes(1.55 * UM, count=3, near=near, progress=False)
    assert_within_bars(modes, nearest, 1.55 * UM)


@pytest.mark.parallel
def test_a_parabolic_table_has_the_levels_of_the_oscillator():
    """A chord of the table lies over the parabola by the squared step over 6, on average."""
    k, r, aperture = 2 * np.pi / (0.85 * UM), np.linspace(0, 25 * UM, 2001), 0.2
    table = fibers.Graded(r, np.sqrt(1.4525**2 + aperture**2 * (1 - (r / r[-1]) ** 2)))
    groups = np.array([1, 2, 2]) * 2 * aperture / (k * r[-1]) + (aperture * r[1] / r[-1]) ** 2 / 6
    n_eff = np.sqrt(1.4525**2 + aperture**2 - groups)
    assert_within_bars(table.modes(0.85 * UM, count=3, progress=False), n_eff, 0.85 * UM, digits=1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fibers.Graded([0, 2 * UM, UM], [1.45] * 3), r"fall.*radii\[2\]"),
        (lambda: fibers.Graded([-UM, 0, UM], [1.45] * 3), "one half"),
        (lambda: fibers.Graded([0, UM], [1.45] * 3), "2 radii, but 3"),
        (lambda: fibers.Graded([0, UM], [1.45, np.nan]), "finite"),
        (lambda: fibers.Graded([0, UM], lambda _: 1.45).problem(UM), "indices must be a list"),
        (lambda: fibers.Graded([0, 4], [1.45, 1.44]).problem(UM), "metres"),
        (lambda: fibers.Graded([0, UM], [1.45, 1.44]).exact_modes(UM), "constant between"),
        (lambda: nest((10 * UM, 0.4 * UM)), "collides"),
        (lambda: nest((5 * UM, 0.4 * UM), (4.7 * UM, 0.4 * UM)), "tube 2.*collides"),
        (lambda: nest((5 * UM, 5 * UM)), "fills"),
        (lambda: nest(5 * UM, 0.4 * UM), "list of"),
    ],
)
def test_bad_designs_are_refused_by_cause(make, cause):
    with pytest.raises(ec.InputError, match=cause):
        make()


def nest(*nested):
    return fibers.AntiResonant(15 * UM, 10 * UM, 0.4 * UM, nested=nested)
