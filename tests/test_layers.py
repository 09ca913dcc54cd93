"""Geometric layers toward a solid's singular edges, against the L-shape's published values."""

import numpy as np
import pytest
from cases import L_SHAPE_LOWEST, assert_certified, level_of, run
from dolfinx import fem, mesh
from mpi4py import MPI
from test_corners import l_prism

import eigcluster as ec
from eigcluster._algorithm.refining.ridges import Ridges, edge_exponents
from eigcluster._domains.layers import in_layers
from eigcluster._domains.simplices import aspects


def ridges_of(problem):
    level = level_of(problem, 1)
    own = Ridges.of(level, edge_exponents(level))
    columns = zip(*level.comm.allgather((own.keys, own.ends, own.exponents)), strict=True)
    return Ridges(MPI.COMM_SELF, *map(np.concatenate, columns))


@pytest.mark.parallel
@pytest.mark.uneven
def test_layers_conform_and_keep_their_sides_at_any_depths(comm):
    meshes = [l_prism(comm)._triangulation.refine(2)]
    for radii in [0.3, 0.11, 0.02, 1e-3], [4e-4, 1e-5]:
        x = meshes[-1].vertices
        distances = np.hypot(x[..., 0], x[..., 1])
        least = radii[-1] * np.where(x[..., 2] > 0.6, 30, 1)
        meshes.append(
            in_layers(
                meshes[-1], distances == 0, distances + least * (distances == 0), np.array(radii)
            )
        )
    first, fine = meshes[1:]
    fine.entities(2)
    fine.mesh.topology.create_connectivity(2, 3)
    assert comm.allreduce(len(mesh.exterior_facet_indices(fine.mesh.topology))) == comm.allreduce(
        fine.exterior.sum()
    )
    assert comm.allreduce(fine.volumes.sum()) == pytest.approx(3, rel=1e-13)
    assert comm.allreduce(aspects(fine.vertices).max(initial=0), max) > 1e4
    assert (fine.inherit_facets(first, first.exterior + 0) == fine.exterior).all()


@pytest.mark.parallel
@pytest.mark.uneven
def test_ridges_are_where_an_angle_a_condition_or_a_material_makes_one(comm):
    groove = ridges_of(ec.EllipticProblem(l_prism(comm)))
    assert np.allclose(groove.exponents, [2 / 3]) and not groove.ends[..., :2].any()

    cube = ec.Domain.from_dolfinx(mesh.create_unit_cube(comm, 2, 2, 2))
    patch = ridges_of(ec.EllipticProblem(cube, dirichlet=[lambda x: (x[0] == 0) & (x[1] < 0.6)]))
    assert np.allclose(patch.exponents, [0.5] * 2) and (patch.ends[..., :2] == [0, 0.5]).all()

    stiffness = fem.Function(fem.functionspace(cube.mesh, ("DG", 0)))
    stiffness.interpolate(lambda x: 1 + 9.0 * (x[0] > 0.5) * (x[1] > 0.5))
    rod = ridges_of(ec.EllipticProblem(cube, diffusion=stiffness))
    assert np.allclose(rod.exponents, [2 / 3] * 2) and (rod.ends[..., :2] == 0.5).all()


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.crowded
def test_a_rank_holds_only_its_share_of_the_ridges_and_borrows_those_beside_its_cells(comm):
    bar = ec.Domain.from_dolfinx(mesh.create_box(comm, [[0, 0, 0], [60, 2, 2]], [60, 2, 2]))
    level = level_of(ec.EllipticProblem(bar, dirichlet=[lambda x: (x[1] == 0) & (x[2] < 1.5)]), 1)
    ridges, cells = Ridges.of(level, edge_exponents(level)), level.triangulation
    assert comm.allreduce(len(ridges.keys)) == 60
    assert len(ridges.around(cells).keys) <= 60 / comm.size + 20
    assert np.array_equal(ridges.touch(cells), (cells.vertices[..., 1:] == [0, 1]).all(2).any(1))
    assert sorted(np.concatenate(comm.allgather(ridges.corners().ends[:, 0, 0]))) == [0, 60]


@pytest.mark.parallel
@pytest.mark.uneven
def test_five_digits_at_an_edge_take_one_layered_mesh(comm):
    result = run(l_prism(comm), ec.Nearest(0, 1), {"tol": 3e-5})
    exact = L_SHAPE_LOWEST[0] + np.pi**2
    assert_certified(result, [exact], tol=3e-5)
    assert result.errors < 4 * abs(result.eigenvalues - exact)
    assert len(result.history) == 2 and result.ndofs < 25_000
