"""What a designer takes from the modes, against Bessel functions and closed forms."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy.interpolate import interp1d

from eigcluster import fibers

UM = 1e-6
TELECOM = fibers.StepIndex(4.1 * UM, fibers.germania_doped_silica(0.035), fibers.fused_silica)
MICRO = fibers.StepIndex(0.5 * UM, 1.45, 1)
CAPILLARY = fibers.StepIndex(15 * UM, 1, fibers.fused_silica)
CASES = {
    "telecom": (TELECOM, 1.55 * UM, {}),
    "micro": (MICRO, 0.85 * UM, {"model": "vector", "count": 6}),
    "capillary": (CAPILLARY, UM, {"count": 3}),
}


@cache
def solved(name):
    fiber, wavelength, options = CASES[name]
    degree = 7 if "model" in options else None
    return fiber.modes(wavelength, **options, degree=degree, progress=False, comm=MPI.COMM_SELF)


def exact_group_index(fiber, wavelength, **options):
    """By a difference of the Bessel solver's indices."""
    below, above = (
        fiber.exact_modes(wavelength / k, **options).n_eff * k for k in (0.9999, 1.0001)
    )
    return (above - below).real / 2e-4


@pytest.mark.parametrize("name", CASES)
def test_the_group_index_is_the_slope_of_the_exact_wavenumber(name):
    (fiber, wavelength, options), modes = CASES[name], solved(name)
    assert len(modes) == options.get("count", 1)
    exact = exact_group_index(fiber, wavelength, **options)
    assert modes.group_index == pytest.approx(exact, abs=1e-6 if name == "micro" else 1e-8)


TABLE = [1.5 * UM, 1.55 * UM], [1.451, 1.45]


@pytest.mark.parametrize("index", [interp1d(*TABLE), lambda w: np.interp(w, *TABLE)])
def test_the_group_index_at_the_end_of_a_table_has_the_slope_inside(index):
    line = fibers.StepIndex(4 * UM, np.poly1d(np.polyfit(*TABLE, 1)), 1.444)
    modes = fibers.StepIndex(4 * UM, index, 1.444).modes(1.55 * UM, progress=False)
    assert modes.group_index == pytest.approx(exact_group_index(line, 1.55 * UM), abs=1e-8)
