"""The Bessel solver for layered fibres, against reference roots and closed forms.

The roots are those of each fibre's transfer matrix, from a code that shares nothing with ours.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jn_zeros, jv, jvp, kv, kvp

import eigcluster as ec
from eigcluster import fibers
from eigcluster._fibers.exact import exact_modes
from eigcluster._fibers.exact.cylinder import bessel, hankel
from eigcluster._fibers.exact.roots import Search
from eigcluster._fibers.search.selection import Request

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UM, GOLD = 1e-6, 0.55 + 11.5j
AIR, CLADDING = 1.00027717, np.sqrt(1.450971**2 - 0.06**2)
BRAGG = fibers.Bragg(40.775 * UM, [(10 * UM, 1.43881648)], n_background=AIR)
STEP = fibers.StepIndex(12.5 * UM, 1.450971, CLADDING)


def squares(n_eff, outer, length, wavelength):
    return (2 * np.pi * length / wavelength) ** 2 * (outer**2 - n_eff**2)


def solve(radii, indices, wavelength, count=None, vector=True, core=(0,)):
    """The modes of any indices, from the axis outward. Lengths are in micrometres."""
    n, layers = np.array(indices, complex), [(t * UM, 1) for t in np.diff(radii)]
    unit = radii[max(core)]
    fiber = fibers.Bragg(radii[0] * UM, layers) if layers else fibers.StepIndex(unit * UM, 1, 1)
    guide = replace(
        fiber._guide(wavelength * UM, "vector" if vector else "scalar"),
        length=unit * UM,
        radius=radii[-1] / unit,
        n_background=n[-1].real,
        potentials=squares(n, n[-1].real, unit, wavelength),
        core=np.isin(np.arange(len(n)), core),
    )
    return exact_modes(guide, np.divide(radii, unit), Request(count, 0.2, 1, 1))


def test_the_bragg_fibre_has_its_reference_roots():
    modes = BRAGG.exact_modes(1.7 * UM, count=5)
    roots = [
        0.800003408060303 - 0.000637850046085252j,
        2.03026705725377 - 0.00244863900012147j,
        3.64570017574461 - 0.00556416265617585j,
    ]
    assert modes.order.tolist() == [0, 1, 1, 2, 2]
    assert squares(modes.n_eff, AIR, 15, 1.7) == pytest.approx(
        np.take(roots, modes.order), abs=1e-11
    )


def test_the_step_index_fibre_has_its_guided_and_leaky_roots():
    modes = STEP.exact_modes(1.064 * UM, count=8)
    roots = [-15.8187470531791, -10.1872691601462, -3.26111991863317, -1.6592831734024]
    roots = np.repeat([*roots, 3.79856953576143 - 0.72607663278031j], [1, 2, 2, 1, 2])
    assert squares(modes.n_eff, CLADDING, 12.5, 1.064) == pytest.approx(roots, abs=1e-10)
    assert (modes.loss[:6] == 0).all() and (modes.loss[6:] > 0).all()


@pytest.mark.parametrize("V", [1.2, 2.41, 7.1])
def test_guided_modes_are_as_many_as_the_cut_offs_say_and_have_gloge_s_core_share(V):
    cut_offs = [np.r_[0, jn_zeros(1, 9)]] + [jn_zeros(m, 9) for m in range(15)] * 2
    count = int((np.concatenate(cut_offs) < V).sum())
    fiber = fibers.StepIndex(V * UM / (2 * np.pi * 0.1), np.sqrt(1.45**2 + 0.01), 1.45)
    modes = fiber.exact_modes(UM, count=count, min_core_fraction=0)
    W = np.sqrt(-squares(modes.n_eff.real, 1.45, fiber.core_radius, UM))
    U, m = np.sqrt(V**2 - W**2), modes.order
    assert U * jv(m + 1, U) / jv(m, U) == pytest.approx(W * kv(m + 1, W) / kv(m, W), 1e-7)
    outside = (U / V) ** 2 * (1 - kv(m, W) ** 2 / (kv(m + 1, W) * kv(m - 1, W)))
    assert modes.core_fraction == pytest.approx(1 - outside, abs=1e-7)


def test_a_wide_capillary_follows_marcatili_and_schmeltzer():
    radius, n, u = 300 * UM, 1.45, jn_zeros(0, 1)[0]
    modes = fibers.StepIndex(radius, 1, n).exact_modes(UM)
    attenuation = (u / (2 * np.pi)) ** 2 * UM**2 / (radius**3 * np.sqrt(n**2 - 1))
    assert modes.loss == pytest.approx(20 / np.log(10) * attenuation, 1e-4)
    assert modes.effective_area == pytest.approx(1.49745 * radius**2, 1e-3)


def test_a_loss_far_below_round_off_keeps_its_digits():
    # Each anti-resonant period reflects alike, so the loss falls by a constant factor.
    period = [(0.37 * UM, 1.444), (13 * UM, 1)]
    stacks = [fibers.Bragg(20 * UM, period * n + period[:1]) for n in (1, 2, 4)]
    first, second, last = (fiber.exact_modes(1.55 * UM).n_eff.imag for fiber in stacks)
    assert last < 1e-18
    assert last / second == pytest.approx((second / first) ** 2, rel=0.05, abs=0)


def test_weak_absorption_acts_in_proportion_to_the_core_s_share():
    modes = fibers.StepIndex(4 * UM, 1.45 + 1e-8j, 1.444).exact_modes(1.55 * UM)
    expected = 1e-8 * modes.core_fraction * 1.45 / modes.n_eff.real
    assert modes.n_eff.imag == pytest.approx(expected, rel=1e-6, abs=0)


def test_too_few_modes_give_a_warning():
    with pytest.warns(ec.ConvergenceWarning, match="Found 1 of the 2 modes"):
        assert len(STEP.exact_modes(1.064 * UM, count=2, min_core_fraction=0.9).n_eff) == 1


@pytest.mark.parametrize(
    ("radii", "indices", "wavelength", "n_eff"),
    [
        ([4.1], [1.4504, 1.4447], 1.55, 1.447308042373348),
        ([15, 15.42], [1, 1.45, 1], 1.55, 0.999225914995463 + 2.5193758486e-6j),
        ([40.775, 50.775], [AIR, 1.43881648, AIR], 1.7, 1.000145504653533 + 2.7675943163e-7j),
        (
            [30, 30.37, 50, 50.37, 70, 70.37],
            [1, 1.45] * 3 + [1],
            1.55,
            0.999804476967348 + 2.7784388e-13j,
        ),
    ],
)
def test_he11_has_its_reference_root(radii, indices, wavelength, n_eff):
    modes = solve(radii, indices, wavelength, 2)
    assert modes.labels.tolist() == ["HE11", "HE11"]
    assert modes.n_eff.real == pytest.approx([n_eff.real] * 2, abs=3e-15, rel=0)
    assert modes.n_eff.imag == pytest.approx([n_eff.imag] * 2, abs=0, rel=1e-8)


def test_the_microfibre_has_its_reference_roots():
    modes = solve([0.5], [1.45, 1], 0.85, 6)
    roots = [1.342966227204006, 1.207236130605787, 1.166097272012573, 1.164689397104926]
    assert modes.labels.tolist() == ["HE11", "HE11", "TE01", "HE21", "HE21", "TM01"]
    assert modes.n_eff == pytest.approx(np.repeat(roots, [2, 1, 2, 1]), abs=3e-15, rel=0)


def step_root(radius, inner, outer, wavelength, m, guess):
    """A root of the step-index fibre's characteristic equation."""

    def equation(n):
        u, w = (
            2 * np.pi * radius / wavelength * np.sqrt(s) for s in (inner**2 - n**2, n**2 - outer**2)
        )
        J, K = jvp(m, u) / (u * jv(m, u)), kvp(m, w) / (w * kv(m, w))
        return (J + K) * (inner**2 * J + outer**2 * K) - (m * n * (u**-2 + w**-2)) ** 2

    return newton(equation, guess + 1e-9j, x1=guess + 2e-9, tol=1e-14)


@pytest.mark.parametrize(("V", "n"), [(2.4049, 1.001), (7.1, 1.00001), (13.5, 1.01), (9.3, 3.5)])
def test_guided_vector_modes_are_those_that_the_cut_offs_name(V, n):
    def name(family, m, k):
        return f"{family}{m},{k}" if m > 9 else f"{family}{m}{k}"

    u, expected = np.linspace(0.5, V, 2000), []
    for m in range(15):
        cut_offs = {"TE": jv(0, u), "TM": jv(0, u)} if m == 0 else {"EH": jv(m, u)}
        if m:
            cut_offs["HE"] = (n**2 + 1) * (m - 1) * jv(m - 1, u) - u * jv(m, u)
        for family, values in cut_offs.items():
            count = (values[1:] * values[:-1] < 0).sum() + ((family, m) == ("HE", 1))
            expected += [name(family, m, k + 1) for k in range(count)] * (2 if m else 1)
    radius = V / (2 * np.pi * np.sqrt(n**2 - 1))
    assert sorted(solve([radius], [n, 1], 1).labels) == sorted(expected)


@pytest.mark.parametrize(
    ("radius", "indices", "count", "labels"),
    [
        (1, (1.5 + 0.01j, 1), 6, "HE11 TE01 TM01 HE21"),
        (1, (1.5 - 0.01j, 1), 6, "HE11 TE01 TM01 HE21"),
        (1, (1.5, 1 - 1e-6j), 2, "HE11"),
        (1, (1.5 + 1e-7j, 1 + 2e-6j), 6, "HE11 TE01 TM01 HE21"),
        (1, (1, GOLD), 3, "HE11 TM01"),
        (2, (GOLD, 1.45), None, "TM01 HE11 HE21"),
        (0.005, (GOLD, 1.45), None, "TM01"),
    ],
)
def test_absorption_gain_and_metals_meet_the_characteristic_equation(
    radius, indices, count, labels
):
    modes = solve([radius], indices, 1.55, count)
    assert set(modes.labels) == set(labels.split())
    pairs = zip(modes.order, modes.n_eff, strict=True)
    roots = np.array([step_root(radius, *indices, 1.55, *pair) for pair in pairs])
    assert modes.n_eff == pytest.approx(roots, rel=1e-13)
    assert modes.loss == pytest.approx(40 * np.pi / np.log(10) / (1.55 * UM) * roots.imag, 1e-6)


def test_the_vector_modes_of_a_wide_capillary_follow_marcatili_and_schmeltzer():
    radius, n = 300, 1.45
    modes = solve([radius], [1, n], 1, 6)
    factors = {"HE11": (n**2 + 1) / 2, "TE01": 1, "TM01": n**2, "HE21": (n**2 + 1) / 2}
    assert sorted(modes.labels) == ["HE11", "HE11", "HE21", "HE21", "TE01", "TM01"]
    for label, imag in zip(modes.labels, modes.n_eff.imag, strict=True):
        u = jn_zeros(int(label != "HE11"), 1)[0]
        expected = u**2 / (2 * np.pi * radius) ** 3 * factors[label] / np.sqrt(n**2 - 1)
        assert imag == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_leak_through_the_centrifugal_barrier_keeps_its_digits():
    modes = solve([2.6], [1.45, 1], 1, 160)
    assert modes.n_eff[modes.labels == "HE14,1"].imag == pytest.approx(
        [6.4970465783e-26] * 2, rel=1e-9, abs=0
    )


def test_the_share_and_area_of_he11_are_those_of_its_closed_form():
    modes = solve([0.5], [1.45, 1], 0.85, 2)
    n, k = modes.n_eff[0].real, np.pi / 0.85
    u, w = k * np.sqrt(1.45**2 - n**2), k * np.sqrt(n**2 - 1)
    s = (u**-2 + w**-2) / (jvp(1, u) / (u * jv(1, u)) + kvp(1, w) / (w * kv(1, w)))
    angle = np.arange(8) * np.pi / 8

    def ring(r, power):
        Z, x, sign = (jv, u, -1) if r < 1 else (kv, w, 1)
        even, odd = np.array([1 - s, sign * (1 + s)]) * Z([0, 2], x * r) / (x * Z(1, x))
        x_and_y = even + odd * np.exp(2j * angle)
        return 2 * np.pi * r * (abs(x_and_y) ** power).mean()

    (core, tail), fourth = [[quad(ring, *r, (p,))[0] for r in ((0, 1), (1, 12))] for p in (2, 4)]
    assert modes.core_fraction == pytest.approx(core / (core + tail), 1e-8)
    assert modes.effective_area / (0.5 * UM) ** 2 == pytest.approx((core + tail) ** 2 / sum(fourth))


@pytest.mark.parametrize("vector", [False, True])
def test_a_core_cut_into_many_parts_has_the_same_modes(vector):
    whole = solve([12.5], [1.450971, CLADDING], 1.064, 14, vector)
    cut = solve(np.arange(1, 11) * 1.25, [1.450971] * 10 + [CLADDING], 1.064, 14, vector, range(10))
    assert (cut.labels == whole.labels).all() and whole.loss[-1] > 0
    for name in ("n_eff", "loss", "core_fraction", "effective_area"):
        assert getattr(cut, name) == pytest.approx(getattr(whole, name), rel=1e-9, abs=0)


def test_a_parabolic_staircase_has_the_levels_of_the_oscillator():
    r = np.arange(1, 41) / 40
    indices = [*np.sqrt(1.4525**2 + 0.04 * (1 - (r - 1 / 80) ** 2)), 1.4525]
    modes = solve(25 * r, indices, 0.85, 10, False, range(40))
    V, levels = 2 * np.pi * 25 * 0.2 / 0.85, np.repeat([1, 2, 3, 4], [1, 2, 3, 4])
    assert squares(modes.n_eff, 1.4525, 25, 0.85) + V**2 == pytest.approx(2 * V * levels, 2e-3)
    assert set(modes.labels) == {"LP01", "LP11", "LP21", "LP02", "LP31", "LP12"}


@pytest.mark.parametrize("vector", [False, True])
def test_a_core_and_a_far_ring_guide_the_modes_of_each(vector):
    core = solve([4], [1.45, 1.4], 1.55, None, vector).n_eff.real
    ring = solve([30, 33], [1.4, 1.452, 1.444], 1.55, None, vector, [1])
    both = solve([4, 30, 33], [1.45, 1.4, 1.452, 1.444], 1.55, None, vector)
    core, outer = core[core > 1.444], both.core_fraction < 1e-15
    assert len(ring.n_eff) > 15
    assert both.n_eff[outer] == pytest.approx(ring.n_eff, abs=1e-14, rel=0)
    assert both.effective_area[outer] == pytest.approx(ring.effective_area, rel=1e-9, abs=0)
    assert both.n_eff[~outer] == pytest.approx(core, abs=1e-14, rel=0)


def test_a_ring_core_has_the_modes_of_a_ring():
    modes = solve([6, 10], [1.444, 1.459, 1.444], 1.55, 7, False, [1])
    assert modes.labels.tolist() == ["LP01", "LP11", "LP11", "LP21", "LP21", "LP31", "LP31"]
    guided = solve([6, 10], [1.444, 1.459, 1.444], 1.55, None, False)
    assert modes.n_eff == pytest.approx(guided.n_eff[:7], abs=1e-14, rel=0)
    assert (modes.core_fraction > 0.8).all() and (guided.core_fraction[:7] < 0.1).all()


def test_a_fibre_that_guides_nothing_gives_empty_arrays():
    modes = solve([15], [1, 1.45], 1.55)
    assert modes.n_eff.shape == modes.labels.shape == (0,) and modes.labels.dtype.kind == "U"


def test_many_modes_do_not_overflow():
    modes = fibers.StepIndex(25 * UM, 1.449, 1.444).exact_modes(1.55 * UM, count=60)
    assert "LP10,1" in modes.labels and np.isfinite(modes.effective_area).all()


@pytest.mark.parametrize("order", [0, 40, 300])
def test_cylinder_functions_keep_their_wronskian_beyond_the_range_of_floats(order):
    x = np.outer(np.geomspace(1e-9, 3e3, 40), [1, 1j, np.exp(0.3j)])
    (j, size), (h, other) = (wave(np.array([order, order + 2]), x, 1) for wave in (bessel, hankel))
    wronskian = (j[..., 0] * h[..., 1] - j[..., 1] * h[..., 0]) * np.exp(size + other)
    assert wronskian == pytest.approx(2j / np.pi, 1e-10)


def test_hankel_functions_of_high_order_hold_below_the_real_axis():
    x = np.linspace(60, 300, 25) - 15j
    h, size = hankel(np.array([100]), x, 1)
    expected = np.c_[hankel1(100, x), x * h1vp(100, x)]
    assert h[:, 0] * np.exp(size) == pytest.approx(expected)


def test_the_search_finds_close_pairs_and_zeros_beside_its_contour():
    zeros = np.array([*range(1, 9), 1 + 1e-9, 4 + 1e-6j, 5.5 + 0.999j, 5.5001 + 0.999j, 1e-10])
    beside = np.r_[zeros, 2.5 + 1.001j, 2.5001 + 1.001j]

    def log(z):
        with np.errstate(divide="ignore"):
            return np.log(z[:, None] - beside).sum(1) + 9j * z

    found = Search(log, lambda z: 9 * abs(np.diff(z)), 0j, 1e-13).zeros(1e-13 - 1j, 10 + 1j)
    assert np.sort(np.round(found, 12)) == pytest.approx(np.sort(zeros), abs=1e-12, rel=0)
