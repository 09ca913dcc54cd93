"""Every demo runs, at a cheap setting, and gets the numbers that are known for it."""

import re
import runpy
import sys
from functools import partial

import numpy as np
import pytest
from bands import plane_waves
from cases import DRUM_CLUSTER, L_SHAPE_LOWEST, assert_certified
from launch import ROOT, mpirun
from nonlinear import zeros_in
from scipy.special import jn_zeros

from eigcluster import fibers

DEMOS = ROOT / "demos"
# Each demo's flags, its eigenvalues, and their relative accuracy. Fichera's is from two hp methods
# that share no code with the package, and Maxwell's are from Dauge's benchmark.
CLUSTERS = {
    "gww.py": (["--tol", "1e-4"], DRUM_CLUSTER, 1e-11),
    "convection.py": (["--tol", "1e-4", "--drift", "6"], 9 + L_SHAPE_LOWEST[:2], 1e-11),
    "fichera.py": (["--tol", "3e-2"], [10.53205425], 1e-9),
    "schroedinger.py": (["--screening", "0.3"], -np.square([0.85, 0.2]) / 2, 1e-13),  # Hulthén's
    "maxwell.py": (
        ["--tol", "1e-3", "--degree", "3"],
        [1.47562182397, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979],
        1e-11,
    ),
}


@pytest.fixture
def demo(monkeypatch, tmp_path):
    """Runs a demo as a script, checks that it draws its picture, and returns its variables."""

    def run(name, *flags):
        picture = tmp_path / "picture.png"
        monkeypatch.setattr(sys, "argv", [name, *flags, "--output", str(picture)])
        variables = runpy.run_path(str(DEMOS / name), run_name="__main__")
        assert picture.read_bytes().startswith(b"\x89PNG")
        return variables

    return run


@pytest.mark.parametrize("name", CLUSTERS)
def test_cluster_is_within_its_bars(demo, name):
    flags, known, digits = CLUSTERS[name]
    assert_certified(demo(name, *flags)["result"], known, digits)


def test_elastic_disc_has_the_bessel_frequencies(demo):
    variables = demo("elasticity.py", "--tol", "1e-3", "--degree", "3")
    result, exact = variables["result"], np.array(variables["exact"])
    assert result.converged
    within = abs(result.eigenvalues[:, None] - exact) <= result.errors[:, None]
    assert within.any(axis=0).all() and within.any(axis=1).all()
    # The twisting mode has a closed form.
    assert abs(exact - jn_zeros(1, 1) ** 2).min() < 1e-10


def test_a_step_part_twists_at_its_closed_form_tone(demo):
    variables = demo("vibration.py", "--tol", "0.2", "--degree", "2", "--band", "1e3", "35e3")
    assert_certified(variables["result"], [80e9 / 7850 * (np.pi / 0.05) ** 2])


def test_thermal_lens_agrees_with_the_radial_equation(demo):
    variables = demo("heat.py", "--tol", "1e-4")
    lowest, double = variables["exact"]
    # The file's shape and the computed temperature are good to about six digits.
    assert_certified(variables["result"], [lowest, double, double], digits=1e-6)
    first, second, third = variables["shares"]
    assert 1 > first > second > 0.5 and second == pytest.approx(third, abs=1e-4)


def test_a_crystals_gap_lies_just_under_that_of_plane_waves(demo):
    variables = demo("crystal.py", "--steps", "1")
    above = [plane_waves(np.pi * np.array(k), 10)[band] for band, k in enumerate([(1, 1), (1, 0)])]
    excess = np.sqrt(above) / (2 * np.pi) / variables["gap"] - 1
    assert variables["bands"].converged.all() and ((excess > 0) & (excess < 2e-4)).all()


def test_antiresonant_fibre_guides_like_a_capillary(demo):
    ((n_eff, loss, loss_error, in_core),) = demo("antiresonant.py", "--wavelengths", "1.9")["rows"]
    # The mode is that of a hard wall a little beyond the tubes' tips, at 12 micrometres.
    radius = jn_zeros(0, 1)[0] * 1.9 / (2 * np.pi * np.sqrt(1 - n_eff**2))
    assert 12 < radius < 1.2 * 12
    assert 0 < loss_error <= 0.01 * loss and in_core > 0.95


def test_nested_tubes_lose_far_less_than_a_capillary(demo):
    spectrum = demo("nested.py", "--wavelengths", "3.2", "--model", "scalar")["spectrum"]
    capillary = fibers.StepIndex(15e-6, 1, fibers.fused_silica).exact_modes(3.2e-6)
    assert spectrum.converged.all() and 0 < spectrum.loss < 1e-3 * capillary.loss
    assert (1 - spectrum.n_eff.real) / (1 - capillary.n_eff.real) == pytest.approx(0.85, abs=0.15)


def test_a_telecom_fibre_meets_its_standard(demo):
    """ITU-T G.652 has no dispersion between 1.300 and 1.324 um."""
    variables = demo("telecom.py", "--wavelengths", "1.3", "1.324", "--bends", "7.5")
    assert np.sign(variables["spectrum"].dispersion[:, 0]).tolist() == [-1, 1]
    assert 10 < variables["losses"][0] < 1000


def test_bragg_fibre_on_two_ranks(tmp_path):
    output = mpirun(2, DEMOS / "bragg.py", "--tol", "1e-6", cwd=tmp_path)
    assert "The 4 poles go to the groups [0] [1]." in output
    assert "2 eigenvalues, converged: dpg" in output and (tmp_path / "bragg.png").exists()
    rows = re.findall(r"^  (\S+) - (\S+)i +(\S+)$", output, re.MULTILINE)
    real, imag, bars = np.array(rows, float).T
    exact = 2.03026705725377 - 0.00244863900012147j  # from the Bessel transfer matrix
    assert len(rows) == 2 and (abs(real - 1j * imag - exact) <= bars).all()
    assert "Bessel functions: 2.0302670572" in output and "1 mesh" not in output


def test_the_room_has_the_modes_of_a_duct(demo):
    variables = demo("room.py")
    speed, impedance = variables["c"], variables["impedance"]

    def mismatch(f, across):
        k = 2 * np.pi * f / speed
        along = np.sqrt(k * k - across**2)
        return along * np.sin(5 * along) + 1j * k / impedance(f) * np.cos(5 * along)

    roots = [zeros_in(partial(mismatch, across=n * np.pi / 3.5), 68, 42) for n in range(5)]
    assert_certified(variables["result"], np.sort(np.concatenate(roots)))


def test_every_demo_is_run_by_some_test():
    # A test runs a demo by its file name, so the name stands there in quotes.
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").glob("test_*.py"))
    assert not [path.name for path in DEMOS.glob("*.py") if f'"{path.name}"' not in sources]
