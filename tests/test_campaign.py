"""A quick slice of the campaign in benchmarks/, and its references against other sources."""

import json
from contextlib import nullcontext
from types import SimpleNamespace

import campaign
import draws
import lattices
import line
import magnetic
import necks
import numpy as np
import pytest
from campaign import figures, trial
from line import Line, gather, graded, ritz
from media import checkerboard_orders
from mpi4py import MPI
from numpy.polynomial.legendre import legder, leggauss, legvander
from radial import ball_spectrum, bound_states, magnetic_branch
from scipy.special import hyp1f1, iv, ivp, mathieu_a, mathieu_b
from spectra import lowest, roots
from systems import beam_branch, disc_vibrations

import eigcluster as ec


def assert_trustworthy(seeds):
    found = figures([trial(seed) for seed in seeds])
    assert found["converged"] == len(seeds) <= found["eigenvalues"]
    assert found["wrong counts"] == found["over tol"] == found["over the bar"] == 0
    assert found["median bar / error"] < 10


def assert_close(values, exact, accuracy=line.ACCURACY):
    np.testing.assert_allclose(values, exact, rtol=accuracy, atol=0)


def test_smooth_families():
    assert_trustworthy([36, 6, 9, 213, 18, 189, 27, 195])


def test_harder_families():
    assert_trustworthy([7, 14, 17, 23])


@pytest.mark.parallel
def test_on_any_ranks():
    assert_trustworthy([0, 21, 45])


def test_shares_of_the_seeds():
    families = [draws.family_for(seed) for seed in range(5000, 5100)]
    further = [draws.family_for(k * draws.RANGE + seed) for k in draws.KINDS for seed in range(20)]
    assert set(families + further) == set(draws.FAMILIES.values())
    assert sum(family in draws.HARD for family in families) >= 50
    assert 0 < sum(map(draws.is_empty, range(5000, 5100))) <= 10


def test_an_exception_is_a_status(monkeypatch):
    monkeypatch.setattr(ec, "solve", lambda *args, **kwargs: 1 / 0)
    record = trial(0)
    assert record["status"] == "error" and "ZeroDivisionError" in record["reason"]
    assert "error: [0]" in figures([record])["families"]["rectangle"]


def test_a_process_that_dies_costs_one_seed(monkeypatch):
    def job(command, **_):
        seeds = [int(seed) for seed in command[command.index("--seeds") + 1 :]]
        finished = seeds[: seeds.index(4)] if 4 in seeds else seeds
        lines = [json.dumps(campaign.unsolved(seed, 1, "stalled")) for seed in finished]
        return nullcontext(SimpleNamespace(stdout=lines))

    monkeypatch.setattr(campaign.subprocess, "Popen", job)
    statuses = {t["seed"]: t["status"] for t in campaign.campaign(range(20), 2, 60)}
    assert statuses == {seed: "died" if seed == 4 else "stalled" for seed in range(20)}


@pytest.mark.parametrize(("error", "faults"), [(1.9e-6, 0), (2.1e-6, 1)])
def test_a_reference_is_allowed_its_accuracy(error, faults):
    record = campaign.unsolved(0, 1, "converged") | {"right_count": True, "errors": [error]}
    found = figures([record | {"tol": 1e-6, "bars": [1e-6], "accuracy": 1e-6}])
    assert found["over tol"] == found["over the bar"] == faults


@pytest.mark.parametrize("family", draws.HARD)
def test_references_hold_at_a_higher_resolution(family, monkeypatch):
    known = family(np.random.default_rng(0), MPI.COMM_SELF)
    monkeypatch.setattr(line, "DEGREE", line.DEGREE + 5)
    monkeypatch.setattr(necks, "LAYERS", necks.LAYERS + 2)
    finer = family(np.random.default_rng(0), MPI.COMM_SELF)
    assert known.floor < known.values[0] <= known.values[-1] < known.ceiling
    sizes = np.maximum(abs(known.values), known.scale)
    assert (abs(known.values - finer.values) <= known.accuracy * sizes).all()


@pytest.mark.parametrize(
    ("dim", "exact", "following"),
    [(2, [-4] + [-4 / 9] * 3, -4 / 25), (3, [-1] + [-1 / 4] * 4, -1 / 9)],
)
def test_hydrogen(dim, exact, following):
    values, ceiling, accuracy = bound_states([(lambda r: -2 / r, 32, 2, -5)], dim, -2 / 32, 1e-7)
    assert_close(values, exact, accuracy)
    assert_close(ceiling, following, 1e-2)
    assert ceiling < following


def test_poschl_teller_well():
    basis = Line.on(np.r_[-graded(0.8, 25, 6)[:0:-1], graded(0.8, 25, 6)])
    assert_close(basis.spectrum(-20, q=-20 / np.cosh(basis.x) ** 2)[:4], [-16, -9, -4, -1])


def test_robin_rim():
    zeros = [roots(lambda k, m=m: k * ivp(m, k) - 30 * iv(m, k), 40, 100) for m in range(13)]
    values = ball_spectrum(Line.on(1 - graded(0.1, 1, 0.3)[::-1]), 2, -3600, wall=-30)
    assert_close(values, lowest(-(np.concatenate(zeros + zeros[1:]) ** 2), 25))


def test_checkerboard_orders():
    orders, contrast = checkerboard_orders(100), 100
    cos, sin = np.cos(orders * np.pi / 2), np.sin(orders * np.pi / 2)
    assert_close(abs(2 * cos**2 - (contrast + 1 / contrast) * sin**2), 2)
    assert_close(checkerboard_orders(1)[:7], [0, 1, 1, 2, 2, 3, 3])


def test_steps_on_the_l_shape():
    """The values of Trefethen and Betcke, and of Dauge's benchmark."""
    held = necks.step_spectra((1, 1), (1, 2), True, [(1, 1)])[0]
    assert_close(held[:3], [9.6397238440219, 15.1972519265, 2 * np.pi**2], necks.ACCURACY)
    free = necks.step_spectra((1, 1), (1, 2), False, [(0, 0)])[0]
    assert_close(free[1:5], [1.47562182397, 3.53403136678, np.pi**2, np.pi**2], necks.ACCURACY)


@pytest.mark.parametrize("wall", [None, 0])
@pytest.mark.parametrize("field", [0.1, 1.6])
def test_walls_leave_a_quantum_dot_alone(field, wall):
    """Dirichlet and Neumann walls enclose the values in any larger domain."""
    basis = Line.on(np.linspace(0, magnetic.DOT_RADIUS, 7))
    q = (1 - field**2 / 4) * basis.x**2
    values = np.concatenate([magnetic_branch(basis, field, m, q, wall) for m in range(60)])
    assert_close(lowest(values, 13), lowest(magnetic.dot_levels(field), 13), magnetic.DOT_ACCURACY)
    assert lowest(values, 13)[-1] < q[-1]


def test_landau_disc():
    basis, field = Line.on(np.linspace(0, 1, 4)), 12

    def branch(m):
        shifts = roots(lambda t: hyp1f1(-t, m + 1, field / 2), 30, 3000)
        return field * (np.r_[shifts, shifts + m][: len(shifts) * (1 + (m > 0))] * 2 + 1)

    assert_close(gather(lambda m: magnetic_branch(basis, field, m)), gather(branch))


@pytest.mark.parametrize("clamped", [True, False])
def test_elastic_disc(clamped):
    """Against Ritz's method with polynomials of degree 13."""
    t, weights = leggauss(18)
    z = np.outer((1 + t) / 2, np.exp(2j * np.pi * np.arange(36) / 36)).ravel()
    area, x, y = np.repeat(weights * (1 + t), 36), z.real[:, None], z.imag[:, None]
    i, j = np.nonzero(np.add.outer(range(14), range(14)) < 14)
    X, Y = legvander(z.real, 13), legvander(z.imag, 13)
    dX, dY = (P[:, :-1] @ legder(np.eye(14)) for P in (X, Y))
    u, factor = X[:, i] * Y[:, j], 1 - clamped * (x * x + y * y)
    ux = factor * dX[:, i] * Y[:, j] - 2 * clamped * x * u
    uy = factor * X[:, i] * dY[:, j] - 2 * clamped * y * u
    u, zero = factor * u, 0 * u
    strains = (2, ux, zero), (2, zero, uy), (1, uy, ux), (1.5, ux, uy)
    a = [(modulus * area, np.c_[first, second]) for modulus, first, second in strains]
    values = ritz(a, [(area, np.c_[u, zero]), (area, np.c_[zero, u])], -1, 17)
    np.testing.assert_allclose(values, lowest(disc_vibrations(1.5, clamped), 17), 1e-6, 1e-9)


@pytest.mark.parametrize("thickness", [0.025, 0.5])
def test_beam(thickness):
    """Lamé's mode of a square is exact, and so is the equation of Rayleigh and Lamb for bending."""
    k, ratio = np.pi / thickness, 1.5
    assert abs(beam_branch(ratio, thickness, k) / (2 * k * k) - 1).min() < line.ACCURACY
    value, k = beam_branch(ratio, thickness, np.pi)[0], np.pi
    p, s = np.sqrt(k * k - value / np.array([ratio + 2, 1]))
    tanhs = np.tanh(s * thickness / 2) / np.tanh(p * thickness / 2)
    assert_close(4 * k * k * p * s * tanhs, (k * k + s * s) ** 2, 1e-14)


def test_nonlinear_families():
    assert_trustworthy([200006, 200014, 200031, 200036])


def test_periodic_families():
    assert_trustworthy([100002, 100003, 100005, 100014])


def test_kronig_penney_bands():
    """cos(angle) is half the trace of the transfer matrix."""
    values = lattices.bloch_spectrum(np.array([0, 0.3, 1]), 0.8, q=np.array([0, 90]))[:8]

    def mismatch(value):
        a, b = np.sqrt(value + 0j), np.sqrt(value - 90 + 0j)
        sines = (a / b + b / a) / 2 * np.sin(0.3 * a) * np.sin(0.7 * b)
        return (np.cos(0.3 * a) * np.cos(0.7 * b) - sines).real - np.cos(0.8)

    assert_close(values, roots(mismatch, 1000)[:8])


def test_mathieu_bands():
    lattice = lattices.Lattice(np.pi * np.eye(2), np.array([1, 0]))
    values = lattices.crystal_bands(lattice, np.array([(1, 0)]), np.array([10j]))
    edges = [f(order, 5) for f in (mathieu_a, mathieu_b) for order in (1, 3, 5, 7)]
    assert_close(values, lowest(np.add.outer(edges, 4 * np.arange(-5, 6) ** 2), 25))
