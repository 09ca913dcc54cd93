"""Regions with many eigenvalues, and tight clusters, against closed forms and dense algebra."""

import numpy as np
import pytest

import eigcluster as ec

SIDES = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def rectangle(length=1, **coefficients):
    return ec.EllipticProblem(ec.Domain.polygon(SIDES * [length, 1]), **coefficients)


def spectrum(length=1, first=1):
    m = np.arange(first, 60)
    return np.sort(((m[:, None] / length) ** 2 + m**2).ravel())


def assert_finds(result, exact):
    assert result.converged
    assert len(result.eigenvalues) == len(exact)
    assert (abs(result.eigenvalues - exact) <= result.errors).all()


@pytest.mark.parametrize("count", [100])
@pytest.mark.parallel
def test_many_values_with_their_multiplicities(count):
    result = ec.solve(rectangle(), ec.Nearest(0, count), tol=1e-4, progress=False)
    exact = spectrum()
    assert_finds(result, exact[exact <= exact[count - 1]])
