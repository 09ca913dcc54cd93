"""Guards that a coarser mesh has shown to be far outside the region."""

import numpy as np
import pytest
from cases import L_SHAPE, L_SHAPE_LOWEST, assert_certified, run

import eigcluster as ec
from eigcluster._algorithm.finding import clearance, search
from eigcluster._algorithm.finding.clearance import are_cleared, cleared

REGION, VALUES = ec.Circle(0, 1), np.array([0.5, 2, 2, -3j])


def test_only_a_short_bar_clears_a_guard():
    assert cleared(REGION, VALUES, np.array([0.05, 0.15, 0.15])).tolist() == [2, -3j]
    assert not len(cleared(REGION, VALUES, np.array([np.inf, np.nan, 1])))


def test_a_guard_that_is_new_or_has_moved_is_not_cleared():
    assert are_cleared(REGION, VALUES + 0.05, 1, VALUES[1:])
    assert not are_cleared(REGION, VALUES - 0.15, 1, VALUES[1:])
    assert not are_cleared(REGION, VALUES, 1, VALUES[2:])  # a further copy
    assert not are_cleared(REGION, VALUES, 1, VALUES[:0])


@pytest.mark.parallel
def test_a_run_is_the_same_without_their_bars(monkeypatch):
    task, seen = (ec.Domain.polygon(L_SHAPE), ec.Interval(5, 12), {"tol": 1e-8}), []
    monkeypatch.setattr(search, "are_cleared", lambda *a: seen.append(x := are_cleared(*a)) or x)
    spared = run(*task)
    assert_certified(spared, L_SHAPE_LOWEST[:1], 5e-12, 1e-8)
    assert seen[-1] and not seen[0]
    monkeypatch.setattr(clearance, "_CLEAR", 0)
    whole = run(*task)
    assert not seen[-1] and whole.ndofs == spared.ndofs
    assert np.allclose(whole.errors, spared.errors, rtol=1e-3, atol=0)
