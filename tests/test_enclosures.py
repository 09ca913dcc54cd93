"""Bounds on a coefficient, and the features that its samples miss."""

import numpy as np
import pytest
import ufl
from cases import level_of, square
from dolfinx import mesh
from mpi4py import MPI
from scipy.special import gamma

import eigcluster as ec


def unseen_mass(potential, domain=None):
    level = level_of(ec.EllipticProblem(domain or square(1), potential=potential), 2)
    return level.sum(level.medium.unseen_masses())


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("center", [(0.3127, 0.6412), (0.5, 0.5)])
@pytest.mark.parametrize(
    ("profile", "integral"),
    [
        (lambda s: ufl.exp(-s), np.pi),
        (lambda s: 1 / (1 + s) ** 3, np.pi / 2),
        (lambda s: ufl.exp(-(s**4)), np.pi * gamma(1.25)),
        (lambda s: ufl.conditional(s < 1, 1, 0), np.pi),
    ],
)
def test_a_narrow_bump_is_found_with_about_its_integral(profile, integral, center, width):
    def bump(x):
        return profile(((x[0] - center[0]) ** 2 + (x[1] - center[1]) ** 2) / width**2) / width**2

    assert 0.3 < unseen_mass(bump) / integral < 3


@pytest.mark.parametrize(
    "potential",
    [
        lambda x: (x[0] - 0.5) ** 2,
        lambda x: (x[0] - 0.5) ** 6 + (x[0] ** 2 + x[1] ** 2) ** 2,
        lambda x: ufl.exp(x[0]) * ufl.sin(x[1]),
        lambda x: ufl.conditional(x[0] < 0.5, 1, 9),
    ],
)
def test_a_smooth_coefficient_or_a_jump_along_the_mesh_hides_nothing(potential):
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(MPI.COMM_WORLD, 4, 4))
    assert unseen_mass(potential, domain) < 1e-10
