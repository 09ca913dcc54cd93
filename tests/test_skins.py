"""Modes that die out within a barrier or a metal, against the matching conditions' roots."""

import numpy as np
import pytest
import ufl
from cases import assert_certified, rings, run
from dolfinx import mesh
from scipy.optimize import newton
from scipy.special import jv, jvp, kve

import eigcluster as ec


@pytest.mark.parametrize(("height", "method"), [(1e7, None), (1e6j, None), (1e6, "dpg")])
def test_a_round_well_with_high_walls(height, method):
    def mismatch(value):
        k, w = np.sqrt(value), np.sqrt(height - value)
        return k * jvp(0, k) / w + jv(0, k) * kve(1, w) / kve(0, w)

    settings = {"tol": 1e-7, "method": method, "max_dofs": 30_000}
    result = run(rings([1, 2]), ec.Circle(6, 1), settings, potential={1: 0, 2: height})
    assert_certified(result, [newton(mismatch, 5.78 + 0j, tol=1e-13)], 1e-12, 1e-7)


@pytest.mark.parallel
@pytest.mark.costly
def test_a_square_well_has_layers_around_its_corners(comm):
    height, grid = 1e6, mesh.create_rectangle(comm, [[-2, -2], [2, 2]], [4, 4])

    def potential(x):
        return sum(ufl.conditional(ufl.real(x[i] ** 2) > 1, height, 0) for i in range(2))

    k = newton(lambda k: k * np.sin(k) - np.sqrt(height - k * k) * np.cos(k), 1.57, tol=1e-14)
    domain, settings = ec.Domain.from_dolfinx(grid), {"tol": 1e-7, "max_dofs": 30_000}
    result = run(domain, ec.Nearest(0, 1), settings, potential=potential)
    assert_certified(result, [2 * k * k], 1e-12, 1e-7)
