"""The materials' indices, against published values."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import eigcluster as ec
from eigcluster._fibers.glasses import fused_silica, germania_doped_silica, silicon, silicon_nitride

UM = 1e-6
RANGES = [
    (fused_silica, 0.21, 6.7),
    (germania_doped_silica(0.035), 0.36, 4.3),
    (silicon, 1.2, 14),
    (silicon_nitride, 0.31, 5.504),
]


def test_silicon_has_li_s_table():
    # J. Phys. Chem. Ref. Data 9, 561, at 293 K, as the refractiveindex.info database lists it.
    table = {1.2: 3.5167, 1.3: 3.5016, 1.55: 3.4757, 2: 3.4510, 3: 3.4302, 5: 3.4195, 14: 3.4142}
    assert silicon(UM * np.array([*table])) == pytest.approx([*table.values()], abs=6e-5)


@pytest.mark.parametrize(
    ("material", "line"),
    [
        (fused_silica, "0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161"),
        (
            germania_doped_silica(1),
            "0.80686642 0.068972606 0.71815848 0.15396605 0.85416831 11.841931",
        ),
        (silicon_nitride, "3.0249 0.1353406 40314 1239.842"),
    ],
)
def test_the_formulas_are_the_published_ones(material, line):
    # The entries of Malitson, Fleming and Luke in the refractiveindex.info database.
    b, c = np.array(line.split(), float).reshape(-1, 2).T
    for x in (0.4, 1.55, 4):
        assert material(x * UM) ** 2 - 1 == pytest.approx(sum(b * x**2 / (x**2 - c**2)), 1e-13)


def test_germania_raises_the_index_and_moves_the_zero_of_dispersion():
    def zero(material):
        return brentq(lambda x: material(UM * (x + np.r_[-1e-3, 0, 1e-3])) @ [1, -2, 1], 1, 2)

    assert germania_doped_silica(0)(1.55 * UM) == fused_silica(1.55 * UM)
    zeros = [zero(germania_doped_silica(share)) for share in (0, 0.1, 0.5, 1)]
    assert zeros == sorted(zeros) and zeros[0] == pytest.approx(1.27, abs=0.005)
    # At one half, each strength and each resonance is the mean of the two glasses'.
    b, c = np.array([[0.75151636, 0.56305054, 0.87582386], [0.06868845, 0.13510373, 10.869046]])
    half = germania_doped_silica(0.5)(UM)
    assert half**2 - 1 == pytest.approx(sum(b / (1 - c**2)), abs=1e-7)


@pytest.mark.parametrize(("material", "low", "high"), RANGES)
def test_numbers_give_floats_and_arrays_give_arrays(material, low, high):
    ends = [material(low * UM), material(np.array(high * UM))]
    assert [type(index) for index in ends] == [float, float]
    assert material([[low * UM, high * UM]]).tolist() == [ends]
    assert material([]).shape == (0,)


@pytest.mark.parametrize(("material", "low", "high"), RANGES)
def test_wavelengths_outside_the_range_are_refused(material, low, high):
    for wavelength in (0.999 * low * UM, [2 * UM, 1.001 * high * UM], 1.55):
        with pytest.raises(ec.InputError, match=f"from {low * UM:g} to {high * UM:g} metres"):
            material(wavelength)
    for wavelength in ("2e-6", None, True, 2e-6j, [2 * UM, np.nan], -2 * UM, [UM, [UM, UM]]):
        with pytest.raises(ec.InputError, match="The wavelength must be"):
            material(wavelength)


@pytest.mark.parametrize("share", [-0.01, 3.5, "0.1", np.nan])
def test_a_share_of_germania_is_from_0_to_1(share):
    with pytest.raises(ec.InputError, match="mole_fraction must be"):
        germania_doped_silica(share)


def test_a_doped_glass_is_a_value():
    glass = germania_doped_silica(np.float64(0.035))
    assert pickle.loads(pickle.dumps(glass)) == glass != germania_doped_silica(0.036)
    assert repr(glass) == "germania_doped_silica(0.035)"
