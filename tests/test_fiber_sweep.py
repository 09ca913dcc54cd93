"""A fibre over wavelengths."""

import csv

import numpy as np
import pytest
from scipy.constants import speed_of_light
from test_fiber_modes import UM

import eigcluster as ec
from eigcluster import fibers
from eigcluster._fibers.sweeps import steps

TELECOM = fibers.StepIndex(4.1 * UM, fibers.germania_doped_silica(0.035), fibers.fused_silica)


def derivatives(fiber, wavelength, **request):
    """The index, the group index and the dispersion, by differences of the Bessel solver's."""
    shares = 1 + 4e-3 * np.arange(-2, 3)
    n = np.array([fiber.exact_modes(wavelength * s, **request).n_eff.real for s in shares])
    slope, bend = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) @ n / 12
    return n[2], n[2] - slope / 4e-3, -bend / 4e-3**2 / (speed_of_light * wavelength) * 1e6


@pytest.mark.parametrize(
    ("model", "count"), [pytest.param("scalar", 1, marks=pytest.mark.parallel), ("vector", 2)]
)
def test_the_dispersion_of_a_telecom_fibre(model, count):
    request, wavelengths = {"model": model, "count": count}, np.array([1.52, 1.55]) * UM
    found = TELECOM.sweep(wavelengths, progress=False, **request)
    n, group, dispersion = np.stack([derivatives(TELECOM, w, **request) for w in wavelengths], 1)
    assert found.converged.all() and found.n_eff.shape == (2, count)
    assert (abs(found.n_eff - n) <= found.n_eff_errors).all() and found.n_eff_errors.max() < 1e-8
    assert found.group_index == pytest.approx(group, abs=1e-7)
    assert found.dispersion == pytest.approx(dispersion, abs=2e-3)


@pytest.mark.parametrize(
    ("model", "count", "degree"),
    [
        ("vector", 2, 4),
        pytest.param("scalar", 3, 6, marks=[pytest.mark.parallel, pytest.mark.costly]),
    ],
)
def test_short_steps_keep_their_bars_with_no_new_estimate(monkeypatch, model, count, degree):
    """At so low a degree the mesh, and not round-off, makes the error."""
    searches, search = [], steps.search
    monkeypatch.setattr(steps, "search", lambda *given: searches.append(1) or search(*given))
    fiber, request = (
        fibers.StepIndex(0.6 * UM, fibers.fused_silica, 1),
        {"model": model, "count": count},
    )
    wavelengths = np.linspace(1, 0.9, 6) * UM
    found = fiber.sweep(wavelengths, degree=degree, n_eff_tol=1e-3, progress=False, **request)
    exact = [fiber.exact_modes(w, **request).n_eff for w in wavelengths]
    assert len(searches) <= 2 and found.converged.all() and found.n_eff.shape == (6, count)
    assert (abs(found.n_eff - exact) <= found.n_eff_errors).all()
    assert found.dispersion[-1] == pytest.approx(
        derivatives(fiber, wavelengths[-1], **request)[2], rel=2e-3
    )


def test_a_sweep_sees_another_mode_come_first():
    """The index of an outer ring in the core rises past that of the centre, within a few steps."""

    def column(wavelength):
        ring = 1.452 + 0.2 * (wavelength / UM - 1)
        return [1.456, 1.456, 1.444, 1.444, ring, ring, 1.444]

    fiber = fibers.Graded(np.array([0, 3, 3, 14, 14, 18, 18]) * UM, column)
    wavelengths = np.linspace(1, 1.02, 5) * UM
    found = fiber.sweep(wavelengths, n_eff_tol=1e-5, progress=False)
    exact = [fiber.exact_modes(w).n_eff[0].real for w in wavelengths]
    assert found.n_eff.shape == (5, 2)
    assert np.nanmax(found.n_eff.real, axis=1) == pytest.approx(exact, abs=1e-5)


def test_a_mode_that_is_cut_off_leaves_its_column(tmp_path):
    found = TELECOM.sweep([1.0 * UM, 1.05 * UM, 1.55 * UM], count=None, progress=False)
    assert np.isnan(found.loss).tolist() == [[False] * 3] * 2 + [[False, True, True]]
    assert found.dispersion[0] == pytest.approx(derivatives(TELECOM, UM, count=3)[2], abs=2e-3)
    found.plot(tmp_path / "sweep.png")
    found.export(tmp_path / "sweep.csv")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [float(row["dispersion_0"]) for row in rows] == found.dispersion[:, 0].tolist()


def test_a_checkpoint_is_resumed_by_the_same_fibre_only(tmp_path, monkeypatch):
    def sweep(radius=15 * UM, glass=lambda _: 1.45):
        tube = fibers.StepIndex(radius, 1, glass)
        return tube.sweep([UM, 1.02 * UM], checkpoint=tmp_path, progress=False)

    first = sweep()
    exact = fibers.StepIndex(15 * UM, 1, 1.45).exact_modes(1.02 * UM)
    assert abs(first.loss[1] - exact.loss) <= first.loss_errors[1] < 0.01 * exact.loss
    monkeypatch.setattr(steps, "search", pytest.fail)
    assert (sweep().loss == first.loss).all()
    for change in {"radius": 16 * UM}, {"glass": lambda _: 1.46}:
        with pytest.raises(ec.InputError, match="differs"):
            sweep(**change)


@pytest.mark.parametrize(
    ("wavelengths", "options", "cause"),
    [
        (UM, {}, "list"),
        ([], {}, "at least one"),
        ([UM, -UM], {}, "positive"),
        ([UM, 9 * UM], {}, "from 3.6e-07"),
        ([UM], {"tol": 1e-3}, "n_eff_tol"),
    ],
)
def test_bad_sweeps_are_refused_before_any_solving(monkeypatch, wavelengths, options, cause):
    monkeypatch.setattr(steps, "search", pytest.fail)
    with pytest.raises(ec.InputError, match=cause):
        TELECOM.sweep(wavelengths, **options)
