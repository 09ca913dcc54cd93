"""Modes that are solved on a half or a quarter of the fibre, and returned whole."""

import numpy as np
import pytest
from test_fiber_modes import STEP, UM, assert_agree

from eigcluster import fibers
from eigcluster._fibers.search import driver

POINTS = np.random.default_rng(0).uniform(-0.6, 0.6, (40, 2))


def both_ways(monkeypatch, solve):
    for worth in np.inf, 0:
        monkeypatch.setattr(driver, "WORTH_FOLDING", worth)
        yield solve()


@pytest.mark.parallel
def test_guided_and_leaky_modes_of_every_parity(monkeypatch):
    monkeypatch.setattr(driver, "WORTH_FOLDING", 0)
    modes, exact = (
        STEP.modes(1.064 * UM, count=8, progress=False),
        STEP.exact_modes(1.064 * UM, count=8),
    )
    assert_agree(modes, exact)
    assert modes.labels.tolist() == exact.labels.tolist()
    # The images are joined along the mirrors, so all of the boundary is the outer wall.
    mesh = modes.result.domain()._triangulation
    radii = np.linalg.norm(mesh.vertices[mesh.exterior.any(axis=1)], axis=2).max(axis=1)
    assert (radii > 0.9 * np.linalg.norm(mesh.root.x, axis=1).max()).all()
    assert len(modes.fields()) == 8


@pytest.mark.parametrize("bend_radius", [None, 6 * UM])
def test_the_vector_fields_are_those_of_the_whole(monkeypatch, bend_radius):
    fiber = fibers.StepIndex(0.5 * UM, 1.45, 1)
    request = {"model": "vector", "count": 3, "n_eff_tol": 1e-6, "bend_radius": bend_radius}
    request |= {"progress": False} | ({"count": 2} if bend_radius else {})
    whole, folded = both_ways(monkeypatch, lambda: fiber.modes(0.85 * UM, **request))
    assert folded.result.ndofs < 0.7 * whole.result.ndofs
    assert (abs(whole.n_eff - folded.n_eff) < whole.n_eff_errors + folded.n_eff_errors).all()
    assert folded.group_index == pytest.approx(whole.group_index, abs=1e-5)
    E = whole.E(POINTS * UM)
    assert abs(folded.E(POINTS * UM) - E).max() < 2e-3 * abs(E).max()


def test_a_sweep_has_the_same_dispersion(monkeypatch):
    def sweep():
        return STEP.sweep([1.064 * UM], count=3, progress=False)

    whole, folded = both_ways(monkeypatch, sweep)
    assert folded.dispersion == pytest.approx(whole.dispersion, abs=1e-3)


def test_an_odd_number_of_tubes_has_one_mirror(monkeypatch):
    fiber = fibers.AntiResonant(4 * UM, 2.5 * UM, 0.4 * UM, tubes=5, n_glass=1.44)
    whole, folded = both_ways(monkeypatch, lambda: fiber.modes(2.6 * UM, progress=False))
    assert abs(whole.loss - folded.loss) < whole.loss_errors + folded.loss_errors
    assert folded.effective_area == pytest.approx(whole.effective_area, rel=1e-3)
