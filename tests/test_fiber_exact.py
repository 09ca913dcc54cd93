"""The Bessel solver for layered fibres, against reference roots and closed forms.

The roots are those of each fibre's transfer matrix, from a code that shares nothing with ours.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import jn_zeros, jv, kv

import eigcluster as ec
from eigcluster import fibers
from eigcluster._fibers.exact import exact_modes
from eigcluster._fibers.search.selection import Request

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UM = 1e-6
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
        fiber._guide(wavelength * UM),
        length=unit * UM,
        radius=radii[-1] / unit,
        n_background=n[-1].real,
        potentials=squares(n, n[-1].real, unit, wavelength),
        core=np.isin(np.arange(len(n)), core),
    )
    return exact_modes(guide, np.divide(radii, unit), Request(count, 0.2, 1, 1), vector=vector)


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
