"""The subspace iteration and the error bars' algebra, on dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from eigcluster._algorithm.estimating.perturbation import Group
from eigcluster._algorithm.filtering.modes import sorted_order
from eigcluster._algorithm.finding.krylov import Task, dominant_subspace
from eigcluster._spectral.schur import invariant, triangular_form


def random(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def dominant(S, edge, start=None):
    n = len(S)
    start = np.zeros((n, 0), complex) if start is None else start

    def noise(columns, seed):
        return random(np.random.default_rng(seed), n, columns)

    task = Task(lambda _: edge, accuracy=1e-9, limit=100, rank=n)
    return dominant_subspace(MPI.COMM_SELF, lambda X: S @ X, start, noise, task)


@pytest.mark.parametrize("multiplicity", [1, 3, 12, 25])
@pytest.mark.parametrize("warm", [False, True])
def test_every_copy_of_a_multiple_eigenvalue_is_found(multiplicity, warm):
    rng = np.random.default_rng(multiplicity)
    spectrum = np.r_[5, 3, np.full(multiplicity, 1.1), 0.9 / np.arange(1, 200)]
    basis = np.linalg.qr(random(rng, len(spectrum), len(spectrum)))[0]
    # The warm start is invariant, and holds a single copy.
    start = np.delete(basis[:, : multiplicity + 8], range(3, multiplicity + 2), axis=1)
    found = dominant(basis * spectrum @ basis.conj().T, 1.0, start if warm else None)
    assert found.complete
    assert np.allclose(found.T.diagonal()[: found.locked], spectrum[: multiplicity + 2])


@given(st.integers(0, 1000), st.integers(0, 6), st.floats(0, 7), st.floats(0.1, 0.95))
def test_the_first_probes_miss_no_value_at_the_edge(seed, copies, digits, rest):
    rng = np.random.default_rng(seed)
    spectrum = np.r_[1.5 * 10**digits, np.full(copies, 1.01), rest / np.arange(1, 150) ** 0.5]
    basis = np.linalg.qr(random(rng, len(spectrum), len(spectrum)))[0]
    found = dominant(basis * spectrum @ basis.conj().T, 1.0)
    assert found.complete
    assert (abs(found.T.diagonal()[: found.locked]) > 1).sum() == 1 + copies
    residuals = np.linalg.norm(found.SX - found.X @ found.T, axis=0)[: found.locked]
    assert (residuals < 2e-9 * spectrum[: found.locked] + 1e-13 * spectrum[0]).all()


@given(st.integers(0, 1000), st.integers(1, 60))
def test_a_nonnormal_matrix_gives_the_eigenvalues_of_lapack(seed, n):
    rng = np.random.default_rng(seed)
    S = random(rng, n, n) / np.arange(1, n + 1) ** 1.5
    exact = np.linalg.eigvals(S)
    found = dominant(S, 0.2)
    values = found.T.diagonal()[: found.locked]
    assert found.complete
    assert (abs(values) >= 0.2).sum() == (abs(exact) >= 0.2).sum()
    assert (abs(values[:, None] - exact).min(axis=1) < 1e-6).all()


@given(st.integers(0, 1000), st.sets(st.integers(0, 6), min_size=1))
def test_invariant_subspaces_of_a_pencil(seed, members):
    K, M = random(np.random.default_rng(seed), 2, 7, 7)
    T, to_right, to_left = triangular_form(K, M, hermitian=False)
    block, right, left = invariant(T, np.array(sorted(members)))
    right, left = to_right @ right, to_left @ left
    assert np.allclose(block.diagonal(), T.diagonal()[sorted(members)])
    assert np.allclose(K @ right, M @ right @ block)
    assert np.allclose(left.T @ K, block @ left.T @ M)
    assert np.allclose(left.T @ M @ right, np.eye(len(members)))


@given(st.integers(0, 1000), st.integers(2, 4), st.floats(-12, 0), st.floats(-8, 1))
def test_the_bar_of_a_jordan_block_covers_every_perturbation(seed, size, exponent, coupling):
    rng = np.random.default_rng(seed)
    T, P = 10**coupling * np.eye(size, k=1), random(rng, size, size)
    P *= 10**exponent / np.linalg.norm(P, 2)
    basis = np.eye(size)
    group = Group(
        np.arange(size), basis, basis, 0, 0, 0, 1, 1, 1, np.linalg.norm(T), 0, np.linalg.norm(T @ T)
    )
    assert abs(np.linalg.eigvals(T + P)).max() <= group.bar(10**exponent) * (1 + 1e-6)


@given(st.permutations(range(6)), st.integers(0, 1000))
def test_noise_does_not_change_the_order_of_eigenvalues(shuffle, seed):
    values = np.array([1 + 5j, 2.00001 - 1j, 2 + 1j, 2.00001 + 1j, 2.00002 + 1j, 3 - 5j])
    noisy = (values + 1e-10 * random(np.random.default_rng(seed), 6))[shuffle]
    assert np.allclose(noisy[sorted_order(noisy, np.full(6, 1e-4))], values, rtol=1e-8)
