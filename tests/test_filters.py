"""Filters against closed forms, and the lemmas and examples of Gopalakrishnan and Pinochet-Soto."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, subspace_angles
from scipy.optimize import linear_sum_assignment

from eigcluster import InputError
from eigcluster._spectral.filters import violation
from eigcluster.filters import RationalFilter, butterworth, cayley, ellipse, shifted_inverse


def jordan(value, size):
    return value * np.eye(size) + np.eye(size, k=1)


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def assert_same_points(found, expected, atol):
    assert len(found) == len(expected)
    distance = abs(np.subtract.outer(found, expected))
    assert distance[linear_sum_assignment(distance)].max(initial=0) <= atol


def generalised_eigenspace(matrix, value, index):
    power = np.linalg.matrix_power(matrix - value * np.eye(len(matrix)), index)
    _, singular, rows = np.linalg.svd(power)
    return rows[singular < 1e-12 * max(singular[0], 1)].conj().T


def test_values_follow_the_definition():
    r = RationalFilter([1j, 2], [[3], [0, 4, 5j]], polynomial=[1, 0, 2, 0])
    z = complex_normal(np.random.default_rng(0), 3, 2)
    assert_allclose(r(z), 1 + 2 * z**2 + 3 / (1j - z) + 4 / (2 - z) ** 2 + 5j / (2 - z) ** 3)
    assert isinstance(r(0.5), complex)
    assert r(2) == np.inf
    assert r([]).shape == (0,)
    assert (r.weights.shape, r.polynomial.shape) == ((2, 3), (3,))


def test_a_filter_never_changes():
    poles = np.array([1j, -1j])
    r = RationalFilter(poles, [1, 2])
    poles[0] = 5
    assert r.poles[0] == 1j
    with pytest.raises(dataclasses.FrozenInstanceError):
        r.poles = poles
    for array in r.poles, r.weights, r.polynomial:
        assert not array.flags.writeable


@pytest.mark.parametrize("count", [1, 2, 3, 4, 8, 64])
@pytest.mark.parametrize(("center", "radius"), [(0, 1), (3 - 2j, 0.5), (5e12, 1e12), (5e-8, 1e-8)])
def test_butterworth_closed_form_and_preimages(center, radius, count):
    r = butterworth(center, radius, count)
    t = complex_normal(np.random.default_rng(count), 50)
    assert_allclose(r(center + radius * t), 1 / (1 + t**count), atol=1e-11)
    assert (abs(r(center + radius * t[abs(t) < 1])) > 0.5).all()
    t = 0.93 * np.exp(0.3j)
    turned = center + radius * t * np.exp(2j * np.pi * np.arange(count) / count)
    assert_same_points(r.preimages(1 / (1 + t**count)), turned, 1e-10 * radius)
    assert len(r.preimages(0)) == 0


@pytest.mark.parametrize("r", [butterworth(12.33, 1), butterworth(-1, 3, 6), ellipse(2, 3, 0.1)])
def test_poles_about_a_real_centre_are_conjugate_pairs(r):
    assert (r.poles == r.poles[::-1].conj()).all()
    assert (r.weights == r.weights[::-1].conj()).all()
    assert r.poles.imag.all()


def test_ellipse_filter_tends_to_the_spectral_projector():
    rng = np.random.default_rng(1)
    X = complex_normal(rng, 5, 5)
    A = X @ block_diag(jordan(2 + 1j, 2), 0.3 + 1j, 1 + 3j, 5 + 1j) @ np.linalg.inv(X)
    projector = X[:, :3] @ np.linalg.inv(X)[:3]
    errors = [abs(ellipse(1 + 1j, 2, 1, n).of_matrix(A) - projector).max() for n in (8, 16, 64)]
    assert errors[0] > 10 * errors[1]
    assert errors[2] < 1e-12


def test_example_where_two_eigenvalues_share_their_image():
    A = block_diag(-0.5, jordan(0.5, 2))
    r = RationalFilter([1j, -1j], [-0.5j, 0.5j])  # -1 / (z^2 + 1)
    assert_allclose(r.of_matrix(A), [[-0.8, 0, 0], [0, -0.8, 0.64], [0, 0, -0.8]], atol=1e-15)
    assert_allclose(r.preimages(-0.8), [-0.5, 0.5], atol=1e-15)
    assert generalised_eigenspace(r.of_matrix(A), -0.8, 2).shape[1] == 3
    # The two-pole Butterworth filter is minus this one, where the paper has them equal.
    assert_allclose(butterworth(0, 1, 2).of_matrix(A), -r.of_matrix(A), atol=1e-15)
    assert violation(r, [-0.5, 0.5, 0.5], []) is None
    assert "same value, -0.8" in violation(r, [0.5, 0.5], [-0.5])


def test_cayley_example():
    first, second = (5 - 1j) / 5, (25 - 5j) / 26
    r = cayley()
    # The off-diagonal entry is r'(10 + i), which the paper misprints.
    expected = [[first, 0, 0], [0, second, (5 + 12j) / 676], [0, 0, second]]
    assert_allclose(r.of_matrix(block_diag(10 - 1j, jordan(10 + 1j, 2))), expected, atol=1e-15)
    assert_allclose(r.preimages(first), [10 - 1j])
    assert_allclose(r.preimages(second), [10 + 1j])
    assert len(r.preimages(1)) == 0
    assert violation(r, [10 - 1j], [10 + 1j]) is None
    # Both together meet the assumption, but |r| tends to 1 far out, which beats |second|.
    assert "at infinity, so" in violation(r, [10 - 1j, 10 + 1j], [])
    assert_allclose(cayley(2, 7)(4), (4 - 7) / (4 - 2))


def test_inverse_iteration_example():
    r = shifted_inverse(4.9)
    assert_allclose(r(5), -10)
    assert_allclose(r.preimages(-10), [5])
    assert violation(r, [5, 5], [2, 8]) is None


@pytest.mark.parametrize("degree", [-1, 0, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_lemmas_on_eigenspaces_and_multiplicities(seed, degree):
    """The eigenspace of r(A) at mu is the sum of those of A at the preimages of mu."""
    rng = np.random.default_rng(seed)
    rows = [complex_normal(rng, order) for order in (1, 3, 2)]
    r = RationalFilter([2, 2j, -2], rows, polynomial=complex_normal(rng, degree + 1))
    mu = r(0.3 + 0.2j)
    roots = r.preimages(mu)
    assert len(roots) == 6 + max(degree, 0)
    assert_allclose(r(roots), mu, rtol=1e-9)
    assert abs(roots - (0.3 + 0.2j)).min() < 1e-10
    near = roots[np.argsort(abs(roots))]
    J = block_diag(jordan(near[0], 2), near[0], jordan(near[1], 2), jordan(1.4j, 2), 1.5)
    X = np.eye(8) + 0.2 * complex_normal(rng, 8, 8)
    space = generalised_eigenspace(r.of_matrix(X @ J @ np.linalg.inv(X)), mu, 2)
    assert space.shape[1] == 5
    assert subspace_angles(space, X[:, :5]).max() < 1e-7


def test_preimages_of_the_value_at_infinity():
    assert_allclose(RationalFilter([0, 2], [1, 1], polynomial=[7]).preimages(7), [1])
    # z / (z^3 - 1) has a double zero at infinity.
    poles = np.exp(2j * np.pi * np.arange(3) / 3)
    assert_allclose(RationalFilter(poles, -1 / (3 * poles)).preimages(0), [0], atol=1e-14)
    assert_allclose(RationalFilter([3], [[0, 1, 2]]).preimages(0), [5])


@pytest.mark.parametrize(
    ("r", "inside", "outside", "reason"),
    [
        (RationalFilter([1j], [[1, 1]]), [0], [], "order 2"),
        (RationalFilter([1j], [1], polynomial=[0, 1]), [0], [], "not constant"),
        (shifted_inverse(5), [5], [2], "5 lies on a pole"),
        (shifted_inverse(2), [], [2], "2 lies on a pole"),
        (RationalFilter([0, 2], [1, 1]), [1], [], "value at infinity"),
        (RationalFilter([0, 2], [1, 1], polynomial=[3]), [1], [], "value at infinity"),
        (butterworth(5, 4), [2, 5], [8], "2 and the unwanted 8 to the same"),
        (shifted_inverse(3.5), [2], [5, 8], "unwanted 5, so"),
        (butterworth(5, 1), [5, 8], [2.5, 10], "unwanted 2.5, so"),
        (cayley(), [5], [], "at infinity, so"),
    ],
)
def test_a_broken_assumption_is_named(r, inside, outside, reason):
    assert reason in violation(r, inside, outside)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_sound_filter_passes_in_any_units(unit):
    inside, outside = unit * np.array([5, 5, 8]), unit * np.array([2, 10])
    for r in butterworth(6.5 * unit, 2 * unit), shifted_inverse(6.5 * unit):
        assert violation(r, inside, outside) is None
        assert violation(r, [], outside) is None


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: RationalFilter([], []), "1 to 64"),
        (lambda: RationalFilter(range(65), range(65)), "1 to 64"),
        (lambda: RationalFilter([1, 1], [1, 2]), "must differ"),
        (lambda: RationalFilter([1, 2], [1]), "each of its 2"),
        (lambda: RationalFilter([1, 2], [1, 0]), "no weight"),
        (lambda: RationalFilter([1], [[1] * 17]), "order is at most 16"),
        (lambda: RationalFilter([1], [1], polynomial=[1] * 18), "degree is at most 16"),
        (lambda: RationalFilter([np.nan], [1]), "finite"),
        (lambda: RationalFilter([[1, 2]], [1]), "list of numbers"),
        (lambda: RationalFilter([1], ["1"]), "numbers"),
        (lambda: RationalFilter([1], None), "numbers"),
        (lambda: butterworth(0, -1), "radius must be positive"),
        (lambda: butterworth(0, 1, 10**12), "from 1 to 64"),
        (lambda: ellipse(0, 1, 0), "imag_radius"),
        (lambda: shifted_inverse("1"), "shift"),
        (lambda: cayley(1, 1), "must differ"),
        (lambda: cayley().preimages(np.inf), "finite"),
        (lambda: cayley().of_matrix([1, 2]), "square"),
        (lambda: cayley().of_matrix([[1, 2], [3]]), "one length"),
        (lambda: shifted_inverse(2).of_matrix(np.diag([1, 2])), "is an eigenvalue"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
