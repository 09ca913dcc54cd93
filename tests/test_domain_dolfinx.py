"""The user's own DOLFINx mesh."""

import gc
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.io.gmsh import read_from_msh
from meshes.measures import refined, surface, volume
from mpi4py import MPI

from eigcluster import Domain, InputError


def tagged(mesh, dim, where, value):
    entities = dmesh.locate_entities(mesh, dim, where)
    return dmesh.meshtags(mesh, dim, entities, value)


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize(
    ("dim", "ghosts"), [(2, dmesh.GhostMode.none), (3, dmesh.GhostMode.shared_facet)]
)
def test_the_mesh_is_the_users_and_its_tags_survive_refinement(comm, dim, ghosts):
    create = dmesh.create_unit_square if dim == 2 else dmesh.create_unit_cube
    mesh = create(comm, *[2] * dim, ghost_mode=ghosts)
    x = mesh.geometry.x.copy()
    cell_tags = tagged(mesh, dim, lambda x: x[0] < 0.51, 0)
    facet_tags = tagged(mesh, dim - 1, lambda x: np.isclose(x[1], 0.5), -4)
    domain = Domain.from_dolfinx(mesh, cell_tags=cell_tags, facet_tags=facet_tags)
    assert domain.mesh is mesh
    for each in domain, refined(domain, 1):
        measures = volume(each, 0), surface(each, -4), surface(each)
        assert measures == pytest.approx((0.5, 1, 2 * dim))
    np.testing.assert_array_equal(mesh.geometry.x, x)


@pytest.mark.parallel
def test_a_curved_mesh_keeps_its_shape_in_the_users_own_forms(comm):
    mesh = read_from_msh(Path(__file__).parent / "meshes/disc_order2.msh", comm, gdim=2).mesh
    fine = refined(Domain.from_dolfinx(mesh), 1).mesh
    flux = ufl.dot(ufl.SpatialCoordinate(fine), ufl.FacetNormal(fine)) / 2
    # The second term vanishes if the cells on both sides of a facet agree on its shape.
    x = ufl.SpatialCoordinate(fine)
    form = fem.form(flux * ufl.ds(degree=4) + abs(ufl.jump(x[0])) * ufl.dS(degree=4))
    assert comm.allreduce(fem.assemble_scalar(form)) == pytest.approx(3.1414377167038, abs=1e-12)


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_refined_domain_outlives_a_mesh_on_a_split_communicator(comm):
    part = comm.Split(comm.rank // 2)
    domain = refined(Domain.from_dolfinx(dmesh.create_unit_square(part, 3, 3)), 1)
    part.Free()
    gc.collect()
    assert volume(refined(domain, 1)) == pytest.approx(1)


@pytest.mark.parallel
@pytest.mark.uneven
def test_the_refined_mesh_is_the_same_on_any_number_of_ranks(comm):
    centres = []
    for ranks in comm, MPI.COMM_SELF:
        mesh = refined(
            Domain.from_dolfinx(dmesh.create_unit_cube(ranks, 2, 2, 2)), 1
        )._triangulation
        centres.append(np.unique(np.vstack(ranks.allgather(mesh.vertices.sum(axis=1))), axis=0))
    np.testing.assert_array_equal(*centres)


def test_unsuitable_meshes_and_tags_are_refused(comm):
    mesh, other = (dmesh.create_unit_square(comm, 3, 3) for _ in range(2))
    for wrong, cause in [
        ("mesh.msh", "Expected a dolfinx.mesh.Mesh"),
        (dmesh.create_unit_square(comm, 3, 3, dmesh.CellType.quadrilateral), "quadrilateral"),
        (dmesh.create_unit_square(comm, 3, 3, dtype=np.float32), "float64"),
    ]:
        with pytest.raises(InputError, match=cause):
            Domain.from_dolfinx(wrong)
    for tags, cause in [
        (tagged(mesh, 1, lambda x: x[0] < 2, 1), "dimension 2"),
        (tagged(other, 2, lambda x: x[0] < 2, 1), "another mesh"),
        (tagged(mesh, 2, lambda x: x[0] < 0.4, 0.5), "integers"),
    ]:
        with pytest.raises(InputError, match=cause):
            Domain.from_dolfinx(mesh, cell_tags=tags)
