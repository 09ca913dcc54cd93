"""A quick slice of the campaign in benchmarks/: one seed of each family."""

import pytest
from campaign import figures, trial


def assert_trustworthy(seeds):
    found = figures([trial(seed) for seed in seeds])
    assert found["converged"] == len(seeds) <= found["eigenvalues"]
    assert found["wrong counts"] == found["over tol"] == found["over the bar"] == 0
    assert found["median bar / error"] < 10


def test_every_family():
    assert_trustworthy([0, 1, 35, 58, 59, 38, 28, 62, 52, 42, 21])


@pytest.mark.parallel
@pytest.mark.costly
def test_on_any_ranks():
    assert_trustworthy([22, 50, 35])
