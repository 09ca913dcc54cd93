"""A curved solid comes as close to its CAD model as the tolerance needs, and the bars know it."""

from dataclasses import replace

import curved
import gmsh
import numpy as np
import pytest
from cases import assert_certified
from meshes.measures import volume
from meshes.models import occ, user_session
from numpy import pi

import eigcluster as ec
from eigcluster._algorithm.refining import shapes


def closer(domain):
    return ec.Domain(domain._triangulation.closer())


@pytest.mark.parallel
def test_the_closer_shape_is_the_models_own():
    first = curved.domain_of(curved.ball)
    assert abs(volume(first) - 4 * pi / 3) > 1e-9
    mesh = closer(first)._triangulation
    gaps = np.abs(np.linalg.norm(mesh.mesh.geometry.x, axis=1) - 1)
    assert gaps[gaps < 1e-5].max(initial=0) < mesh.root.shape.error < 1e-10


def test_curves_that_only_approximate_an_edge_are_moved_onto_it(tmp_path):
    with user_session():
        occ.addCylinder(0, 0, 0, 0, 0, 1.5, 1)
        occ.synchronize()
        gmsh.write(str(tmp_path / "drum.iges"))
    mesh = ec.Domain.read(tmp_path / "drum.iges", unit="cm")._triangulation
    for shape, (low, high) in (mesh, (1e-8, 1e-5)), (mesh.closer(), (0, 1e-9)):
        gaps = np.abs(10 * np.hypot(*shape.mesh.geometry.x[:, :2].T) - 1)
        assert low < gaps[gaps < 1e-4].max() < high


def with_gaps(domain, gap):
    """The domain, if its first shape were this far off all over its boundary."""
    mesh = domain._triangulation
    root = replace(mesh.root, shape=replace(mesh.root.shape, gaps=gap * mesh.root.exterior))
    return ec.Domain(mesh.of_root(mesh.comm, root))


@pytest.mark.parametrize("foreseen", [True, False])
def test_a_resumed_run_passes_the_first_shapes_floor(tmp_path, monkeypatch, foreseen):
    if not foreseen:
        monkeypatch.setattr(shapes, "_SHARE", np.inf)
    draw, exact = curved.CASES["ball"]
    problem, degrees = ec.EllipticProblem(with_gaps(curved.domain_of(draw), 2e-4)), []
    for tol in 0.3, 2e-4:
        result = ec.solve(problem, ec.Circle(10, 2), tol=tol, degree=4, checkpoint=tmp_path / "run")
        assert_certified(result, exact[:1])
        degrees.append(result.domain().mesh.geometry.cmap.degree)
    assert degrees == [6, 12]


@pytest.mark.parametrize("dirichlet", ["all", None])
def test_the_bars_cover_a_boundary_that_is_off_by_its_whole_gap(dirichlet):
    sides, gap = np.array([1, 0.8, 0.25]), 1e-4
    box = with_gaps(curved.domain_of(lambda: occ.addBox(0, 0, 0, *sides)), gap)
    problem = ec.EllipticProblem(box, dirichlet=dirichlet)
    waves = np.array([1, 1, 1] if dirichlet else [1, 0, 0])
    true = ((pi * waves / (sides + 2 * gap)) ** 2).sum()
    result = ec.solve(problem, ec.Circle(true, 1), tol=3e-2, degree=4)
    assert_certified(result, [true])
    assert result.errors[0] < 30 * abs(result.eigenvalues[0] - true)


def test_a_sharp_cone_is_meshed():
    domain = curved.domain_of(lambda: occ.addCone(0, 0, 0, 0, 0, 2, 1, 0))
    assert volume(domain) == pytest.approx(2 * pi / 3, rel=1e-6)


def test_gmsh_meshes_again_after_a_model_that_it_could_not():
    with user_session() as model:
        occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))])
        occ.addVolume([occ.addSurfaceLoop([1, 2, 3, 4, 5])])
        occ.synchronize()
        with pytest.raises(ec.InputError, match="could not mesh"):
            ec.Domain.from_gmsh(model)
        assert volume(ec.Domain.polygon([(0, 0), (1, 0), (0, 1)])) == pytest.approx(0.5)
