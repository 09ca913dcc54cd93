"""Singular modes, against published eigenvalues."""

import numpy as np
import pytest
from cases import DRUM, DRUM_CLUSTER, L_SHAPE, L_SHAPE_LOWEST, METHODS, assert_certified, run
from dolfinx import mesh

import eigcluster as ec
from eigcluster._domains.creases import Creases

DIGITS = 5e-12  # of the drum's references


def smallest_cells(result):
    """The size of the smallest cell at each re-entrant corner, and of the median cell."""
    fine = result.domain()._triangulation
    corners = np.array([(1, -1), (-1, 1)])
    at = (fine.vertices[:, :, None] == corners).all(axis=3).any(axis=1)
    return np.array([fine.sizes[cells].min() for cells in at.T]), np.median(fine.sizes)


@pytest.mark.parametrize(("method", "tol"), [("galerkin", 1e-9), ("dpg", 1e-9), ("fosls", 1e-8)])
def test_the_drums_cluster_is_refined_at_the_corners_with_honest_bars(method, tol):
    result = run(ec.Domain.polygon(DRUM), ec.Circle(12.33, 1.0), {"tol": tol, "method": method})
    assert_certified(result, DRUM_CLUSTER, DIGITS, tol)
    for record in result.history:
        assert (abs(record.eigenvalues - DRUM_CLUSTER) <= record.errors + 13 * DIGITS).all()
    assert np.median(result.errors) < 30 * abs(result.eigenvalues - DRUM_CLUSTER).max()
    assert (smallest_cells(result)[0] < 1e-4).all()


def test_the_drums_smooth_mode_is_not_refined_at_the_corners():
    settings = {"tol": 1e-9, "method": "dpg"}
    result = run(ec.Domain.polygon(DRUM), ec.Circle(12.33, 0.4), settings)
    assert_certified(result, DRUM_CLUSTER[1:2], tol=1e-9)
    at_corners, median = smallest_cells(result)
    assert (at_corners > 0.4 * median).all()


@pytest.mark.parametrize("radius", [0.5, 1e-3, 1e-6])
def test_a_circle_of_any_size_returns_the_eigenvalue_in_it(radius):
    settings = {"method": "dpg", "tol": min(1e-5, radius / 100)}
    result = run(ec.Domain.polygon(DRUM), ec.Circle(DRUM_CLUSTER[0], radius), settings)
    assert_certified(result, DRUM_CLUSTER[:1], DIGITS)


@pytest.mark.parallel
@pytest.mark.costly
@pytest.mark.parametrize("method", METHODS)
def test_the_l_shape_converges_on_any_ranks(method):
    result = run(ec.Domain.polygon(L_SHAPE), ec.Interval(0, 20), {"tol": 1e-5, "method": method})
    assert_certified(result, L_SHAPE_LOWEST, DIGITS)


def test_ten_digits_take_at_most_eight_meshes():
    result = run(ec.Domain.polygon(L_SHAPE), ec.Nearest(0, 3), {"tol": 1e-10})
    assert_certified(result, L_SHAPE_LOWEST, DIGITS, 1e-10)
    assert len(result.history) <= 8


def test_a_triple_eigenvalue_high_in_the_spectrum():
    assert_certified(run(ec.Domain.polygon(L_SHAPE), ec.Circle(493.5, 2)), [50 * np.pi**2] * 3)


def l_prism(comm):
    """The L-shape times (0, 1), with one re-entrant edge along the z axis."""
    cube = mesh.create_box(comm, [[-1, -1, 0], [1, 1, 1]], [2, 2, 1])
    kept = mesh.locate_entities(cube, 3, lambda x: x[0] < 1e-9)
    kept = np.union1d(kept, mesh.locate_entities(cube, 3, lambda x: x[1] > -1e-9))
    return ec.Domain.from_dolfinx(mesh.create_submesh(cube, 3, kept.astype(np.int32))[0])


@pytest.mark.parallel
def test_refinement_along_a_crease_leaves_the_rest_coarse(comm):
    coarse = l_prism(comm)._triangulation
    creases, steps = Creases.of(coarse), np.full(coarse.num_cells, 12)
    fine = creases.refine(coarse, 0 * steps, steps * (creases.touched(coarse) > 0))
    on_axis = (fine.vertices[..., :2] == 0).all(axis=2).any(axis=1)
    assert np.allclose(creases.touched(fine), 1.5 * np.pi * on_axis)
    assert (fine.volumes[on_axis] <= 2.0**-12 / 6 * 1.001).all()
    assert fine.num_cells_global < 0.1 * 2**12 * coarse.num_cells_global


@pytest.mark.parallel
@pytest.mark.costly
def test_a_mode_that_is_singular_along_an_edge(comm):
    result = run(l_prism(comm), ec.Nearest(0, 1), {"tol": 4e-3})
    exact = L_SHAPE_LOWEST[0] + np.pi**2
    assert_certified(result, [exact])
    assert result.errors < 10 * abs(result.eigenvalues - exact)
