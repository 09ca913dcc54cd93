"""Modes that are solved on a half or a quarter of the fibre, and returned whole."""

import gmsh
import numpy as np
import pytest
from test_fiber_modes import STEP, UM

from eigcluster import fibers
from eigcluster._fibers.search import driver

POINTS = np.random.default_rng(0).uniform(-0.6, 0.6, (40, 2))


def both_ways(monkeypatch, solve):
    with monkeypatch.context() as patch:
        patch.setattr(driver, "_mirrors", lambda *_: ())
        whole = solve()
    return whole, solve()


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


def test_a_crystal_has_no_twins():
    fiber, request = (
        fibers.StepIndex(0.5 * UM, (1.45, 1.449, 1.45), 1),
        {"model": "vector", "count": 2},
    )
    modes = fiber.modes(0.85 * UM, n_eff_tol=1e-6, progress=False, **request)
    assert modes.converged and 5e-4 < -np.diff(modes.n_eff.real) < 1e-3


def drawn(*discs, hollow=()):
    """Rods or ellipses (centre, radius, other radius) around a core, some with a hole."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        core, *rods = (occ.addDisk(z.real, z.imag, 0, a, b) for z, a, b in discs)
        for z in hollow:
            occ.cut([(2, core)], [(2, occ.addDisk(z.real, z.imag, 0, 0.3, 0.3))])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [core, *rods], name="glass")
        return fibers.from_gmsh(gmsh.model, indices={"glass": 1.45}, core="glass")
    finally:
        gmsh.finalize()


def ring(count, first=3):
    return [(first * np.exp(2j * np.pi * k / count), 0.5, 0.5) for k in range(count)]


@pytest.mark.parametrize(
    ("discs", "hollow", "mirrors", "rotates"),
    [
        (ring(6), [], (0, 1), True),
        (ring(7), [], (1,), True),
        (ring(3, 3j), [], (0,), True),
        (ring(2), [], (0, 1), False),
        (ring(6, 3 + 1j), [], (), False),
        ([(3, 1, 0.5), (-3, 1, 0.5)], [], (0, 1), False),
        ([(3, 0.5, 0.5), (-3, 0.5 + 1e-8, 0.5 + 1e-8)], [], (1,), False),
        ([(3 + 1e-8j, 0.5, 0.5), *ring(6)[1:]], [], (), False),
        ([(0.5, 0.3, 0.3)], [0.5, -0.5], (1,), False),
    ],
)
def test_a_drawing_shows_its_symmetry(discs, hollow, mirrors, rotates):
    symmetry = drawn((0, 1, 1), *discs, hollow=hollow)._symmetry
    assert (symmetry.mirrors, symmetry.rotates) == (mirrors, rotates)


def test_a_drawing_with_a_mirror_in_x_has_the_modes_of_the_whole(monkeypatch):
    fiber = drawn((0, 0.5, 0.5), *((z / 3, 0.2, 0.2) for z, *_ in ring(3, 3j)))
    request = {"model": "vector", "count": 2, "n_eff_tol": 1e-4, "degree": 4, "progress": False}
    whole, folded = both_ways(monkeypatch, lambda: fiber.modes(1.55 * UM, **request))
    assert folded.result.ndofs < whole.result.ndofs and folded.n_eff[0] == folded.n_eff[1]
    assert (abs(whole.n_eff - folded.n_eff) < whole.n_eff_errors + folded.n_eff_errors).all()
    assert abs(folded.overlap(whole)) == pytest.approx(np.eye(2), abs=1e-3)
