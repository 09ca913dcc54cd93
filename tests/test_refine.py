"""Plaza refinement, on any number of ranks, and what is carried from mesh to mesh."""

import gc
from math import factorial
from pathlib import Path

import basix
import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from meshes.measures import refined, surface, volume, volumes
from mpi4py import MPI

from eigcluster import Domain, InputError
from eigcluster._domains import cells
from eigcluster._domains.triangulation import Snapshot

parallel = pytest.mark.parallel

FILES = Path(__file__).parent / "meshes"
ELL = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]


def make(name, comm=MPI.COMM_WORLD):
    if name == "ell":
        return Domain.polygon(ELL, comm=comm)
    return Domain.read(FILES / f"{name}.msh", comm=comm)


def at_origin(mesh):
    return (mesh.vertices == 0).all(axis=2)


def everywhere(mesh, rows):
    return np.concatenate(mesh.comm.allgather(rows))


def sorted_cells(mesh):
    """The vertices of all cells, in an order that does not depend on the ranks."""
    rows = everywhere(mesh, mesh.vertices.reshape(-1, mesh.dim * (mesh.dim + 1)))
    return rows[np.lexsort(rows.T)]


@pytest.mark.parametrize(("name", "boundary"), [("ell", 8), ("cube", 6 * np.pi**2)])
def test_bisections_halve_volumes_and_leave_no_hanging_node(name, boundary):
    coarse = refined(make(name), 1)._triangulation
    wanted = np.random.default_rng(coarse.comm.rank).integers(-10, 5, coarse.num_cells).clip(0)
    fine = coarse.refine(wanted)
    allowed = fine.inherit(coarse, volumes(coarse.mesh) / 2.0**wanted)
    assert (volumes(fine.mesh) < allowed * (1 + 1e-12)).all()
    assert volume(Domain(fine)) == pytest.approx(volume(Domain(coarse)), rel=1e-13)
    assert surface(Domain(fine)) == pytest.approx(boundary, rel=1e-13)


@pytest.mark.parametrize(("name", "boundary"), [("ell", 8), ("cube", 6 * np.pi**2)])
def test_deep_grading_is_local_conforming_and_keeps_cells_stout(name, boundary):
    def stoutness(mesh):
        return everywhere(mesh, factorial(mesh.dim) * volumes(mesh.mesh) / mesh.sizes**mesh.dim)

    def size_at_origin(mesh):
        return everywhere(mesh, mesh.sizes[at_origin(mesh).any(axis=1)]).max()

    coarse = make(name)._triangulation
    fine = coarse.refine(0, 30 * at_origin(coarse))
    assert 0.25 < 2**30 * size_at_origin(fine) / size_at_origin(coarse) < 1.001
    assert fine.num_cells_global < coarse.num_cells_global + 30 * 6**coarse.dim
    assert stoutness(fine).min() > 0.2 * stoutness(coarse).min()
    assert surface(Domain(fine)) == pytest.approx(boundary, rel=1e-13)


def test_refinement_stops_at_the_smallest_cell():
    coarse = make("ell")._triangulation
    fine = coarse.refine(0, 1000 * at_origin(coarse))
    assert 1e-14 < everywhere(fine, fine.sizes).min() / fine.diameter < 1e-13


@parallel
@pytest.mark.uneven
@pytest.mark.parametrize("name", ["ell", "cube"])
def test_the_mesh_is_the_same_on_any_number_of_ranks(comm, name):
    meshes = [refined(make(name, ranks), 1)._triangulation for ranks in (comm, MPI.COMM_SELF)]
    meshes = [mesh.refine(0, 4 * at_origin(mesh)) for mesh in meshes]
    np.testing.assert_array_equal(*map(sorted_cells, meshes))


@parallel
@pytest.mark.uneven
@pytest.mark.parametrize("small", [cells.SMALL, 0], ids=["by coordinates", "by graph"])
def test_refining_one_ranks_cells_rebalances(comm, small, monkeypatch):
    coarse = Domain.polygon(ELL, h=0.2)._triangulation
    monkeypatch.setattr(cells, "SMALL", small)
    fine = coarse.refine(4 if comm.rank == 0 else 0)
    assert fine.num_cells < 1.2 * fine.num_cells_global / comm.size
    assert surface(Domain(fine), 1) == pytest.approx(2)
    assert surface(Domain(fine)) == pytest.approx(8)


@parallel
@pytest.mark.uneven
def test_a_large_balanced_mesh_stays_where_it_is(comm, monkeypatch):
    coarse = Domain.polygon(ELL, h=0.2)._triangulation
    monkeypatch.setattr(cells, "SMALL", 0)
    fine = coarse.refine(2)
    assert (fine.inherit(coarse, np.full(coarse.num_cells, comm.rank)) == comm.rank).all()
    assert surface(Domain(fine)) == pytest.approx(8)


@parallel
@pytest.mark.uneven
def test_every_inner_facet_of_an_owned_cell_has_both_its_cells():
    mesh = refined(make("ell"), 1)._triangulation
    topology = mesh.facet_tags.topology
    facets = topology.connectivity(2, 1).array.reshape(-1, 3)[: mesh.num_cells]
    sharing = np.diff(topology.connectivity(1, 2).offsets)
    np.testing.assert_array_equal(sharing[facets], 2 - mesh.exterior)


@parallel
@pytest.mark.crowded
def test_ranks_without_cells(comm):
    coarse = Domain.from_dolfinx(create_unit_square(comm, 1, 1))
    f = fem.Function(fem.functionspace(coarse.mesh, ("Lagrange", 1)))
    f.interpolate(lambda x: x[0])
    restored = coarse._triangulation.snapshot().restore(comm)[0]
    for mesh in restored, restored.refine(1):
        g = Domain(mesh).transfer(f)
        assert g.x.array == pytest.approx(g.function_space.tabulate_dof_coordinates()[:, 0])
        assert surface(Domain(mesh)) == pytest.approx(4)
        assert everywhere(mesh, mesh.facets_in(lambda x: x[0] < 1e-9)).any()
    assert mesh.num_cells_global == 4


def test_tags_and_locators_select_the_same_facets_after_refinement():
    coarse = make("partly_tagged")._triangulation
    fine = refined(Domain(coarse), 3)._triangulation
    west = fine.facets_in("west")
    np.testing.assert_array_equal(west, fine.facets_in(lambda x: np.isclose(x[0], 0)))
    np.testing.assert_array_equal(west, fine.inherit_facets(coarse, 1 * coarse.facets_in("west")))
    np.testing.assert_array_equal(fine.cells_in("left"), fine.vertices.mean(1)[:, 0] < np.pi / 2)
    with pytest.raises(InputError, match="selects no boundary facet"):
        fine.facets_in(lambda x: x[0] < -1)


@pytest.mark.parametrize("name", ["two_groups", pytest.param("disc_order2", marks=parallel)])
def test_a_snapshot_restores_on_other_ranks_and_refines_alike(comm, name):
    original = refined(make(name), 1)
    snapshot = original._triangulation.snapshot()
    rows = {key: np.concatenate(comm.allgather(part)) for key, part in snapshot.cells.items()}
    alone, order = Snapshot(rows, snapshot.shared).restore(MPI.COMM_SELF)
    np.testing.assert_array_equal(alone.vertices, rows["vertices"][order])
    assert Domain(alone).tags == original.tags
    assert volume(Domain(alone)) == pytest.approx(volume(original), rel=1e-14)

    dealt = {key: part[comm.rank :: comm.size] for key, part in rows.items()}
    again = refined(Domain(Snapshot(dealt, snapshot.shared).restore(comm)[0]), 1)._triangulation
    assert again.descends_from(original._triangulation)
    assert not original._triangulation.descends_from(again)
    np.testing.assert_array_equal(
        sorted_cells(again), sorted_cells(refined(original, 1)._triangulation)
    )


@pytest.mark.parametrize(
    ("name", "element", "power"),
    [
        ("ell", ("Lagrange", 5), 5),
        ("ell", ("DG", 2, (2,)), 2),
        ("exported", ("Lagrange", 3, (2, 2)), 3),
        pytest.param("disc_order2", ("Lagrange", 4, (2,)), 2, marks=parallel),
        pytest.param("cube", ("Lagrange", 4), 4, marks=parallel),
    ],
)
def test_transfer_is_exact(name, element, power):
    def interpolant(domain):
        f = fem.Function(fem.functionspace(domain.mesh, element))
        factors = 1j + np.arange(f.function_space.dofmap.bs)[:, None]
        f.interpolate(lambda x: factors * ([0.3, -0.2, 0.1] @ x) ** power)
        return f

    coarse = refined(make(name), 1)
    f, fine = interpolant(coarse), refined(coarse, 1 if name == "cube" else 2)
    del coarse
    np.testing.assert_allclose(fine.transfer(f).x.array, interpolant(fine).x.array, atol=1e-12)


def test_transfer_keeps_jumps():
    coarse = make("two_groups")
    f = fem.Function(fem.functionspace(coarse.mesh, ("DG", 0)))
    f.x.array[:] = coarse.cell_tags.values
    fine = refined(coarse)
    np.testing.assert_allclose(fine.transfer(f).x.array, fine.cell_tags.values)


def test_prolonged_cell_values_are_the_same_polynomials():
    coarse = make("ell")._triangulation
    fine = coarse.refine(1, 35 * at_origin(coarse))
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType.triangle, 9, basix.LagrangeVariant.gll_warped
    )
    weights = np.c_[1 - element.points.sum(axis=1), element.points]
    before, after = ((weights @ mesh.vertices + 0.1j) ** 9 for mesh in (coarse, fine))
    np.testing.assert_allclose(fine.prolong(coarse, element, before), after, atol=1e-12)


def test_transfer_refuses_what_it_cannot_carry():
    root = make("ell")
    domain, sibling = refined(root, 1), Domain(root._triangulation.refine(1))
    for other in sibling, refined(domain, 1), make("untagged"):
        with pytest.raises(InputError, match="another mesh"):
            domain.transfer(fem.Function(fem.functionspace(other.mesh, ("DG", 0))))
    with pytest.raises(InputError, match="Only Lagrange and DG"):
        domain.transfer(fem.Function(fem.functionspace(root.mesh, ("RT", 1))))


def free_communicators():
    gc.collect()
    taken = []
    with pytest.raises(MPI.Exception):
        while len(taken) < 10**5:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


@parallel
@pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="counts MPICH's 2048 communicators")
def test_dropped_meshes_give_their_communicators_back(comm):
    def work():
        coarse = make("disc_order2")
        fine = refined(coarse, 1)
        fine.transfer(fem.Function(fem.functionspace(coarse.mesh, ("Lagrange", 1))))
        Domain.from_dolfinx(fine.mesh, facet_tags=fine.facet_tags)
        return fine._triangulation.snapshot()

    kept = [work()]
    before = free_communicators()
    kept.append(work())
    assert free_communicators() == before


@pytest.mark.parallel
@pytest.mark.uneven
def test_cells_that_are_quartered_in_their_own_shape_halve_their_width():
    sliver = Domain.polygon([(0, 0), (9, 0), (7, 0.5)])._triangulation
    finer = sliver.refine(4, similar=True)
    assert finer.num_cells_global == 16 * sliver.num_cells_global
    for name, ratio in ("sizes", 4), ("volumes", 16):
        assert ratio * getattr(finer, name) == pytest.approx(
            finer.inherit(sliver, getattr(sliver, name))
        )
    # Beside bisected cells too, no vertex hangs: Euler's formula holds.
    mixed = finer.refine(2 * (finer.labels % 3 == 0), similar=finer.labels % 2 == 0)
    vertices, edges, cells = (mixed.entities(dim).size_global for dim in range(3))
    assert vertices - edges + cells == 1


@parallel
def test_a_longest_edge_is_kept_to_with_no_more_cells_than_bisections_take():
    coarse = Domain.polygon([(0, 0), (1, 0), (0.5, 1.7)], h=5)._triangulation
    for longest in everywhere(coarse, coarse.sizes).max() * np.array([0.6, 0.3, 0.12]):
        fine, bisected = coarse.refine(0, 0, True, longest), coarse
        assert longest / 2 < everywhere(fine, fine.sizes).max() < longest
        assert fine.entities(1).size_global == fine.num_vertices_global + fine.num_cells_global - 1
        while everywhere(bisected, bisected.sizes).max() > longest:
            bisected = bisected.refine(bisected.sizes > longest)
        assert fine.num_cells_global <= bisected.num_cells_global
