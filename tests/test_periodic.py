from itertools import product

import gmsh
import numpy as np
import pytest
from cases import assert_certified, level_of, run, square
from dolfinx import fem, mesh
from mpi4py import MPI
from ufl import curl, dx, inner

import eigcluster as ec
from eigcluster._discretizations.liftings.cross_points import shortfall

SQUARE, TRIANGULAR = np.eye(2), np.array([(1, 0), (0.5, 0.75**0.5)])
HEXAGON = [(np.cos(a), np.sin(a)) for a in np.pi / 6 + np.arange(6) * np.pi / 3] / np.sqrt(3)
K = np.array([0.7, -1.9])


def empty(periods, k, top):
    """The values |k + G|^2 under ``top``, over the reciprocal lattice."""
    steps = np.array(list(product(range(-4, 5), repeat=len(periods))))
    values = ((k + 2 * np.pi * steps @ np.linalg.inv(periods).T) ** 2).sum(axis=1)
    return np.sort(values[values < top])


def maxwell(domain, degree, k, epsilon=1, **options):
    return ec.FormProblem(
        domain,
        ("N1curl", degree),
        lambda E, v: inner(curl(E), curl(v)) * dx,
        lambda E, v: epsilon * inner(E, v) * dx,
        wavevector=k,
        **options,
    )


def cut_by(inclusions, dim):
    """A unit cell that holds the parts of these inclusions that lie in it."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        cell = [
            (dim, occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1))
        ]
        shapes = [(dim, tag) for tag in inclusions(occ)]
        occ.fragment(cell, occ.intersect(shapes, cell, removeTool=False)[0])
        occ.synchronize()
        return ec.Domain.from_gmsh(gmsh.model, periods=np.eye(dim))
    finally:
        gmsh.finalize()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("outline", "periods", "k", "multiplicities"),
    [
        ([(0, 0), (0.13, 0), (1, 0), (1, 1), (0, 1)], SQUARE, (0, 0), [1, 4]),
        (HEXAGON, TRIANGULAR, (0, 0), [1, 6]),
        (HEXAGON, TRIANGULAR, (4 * np.pi / 3, 0), [3]),
    ],
)
def test_empty_lattices_have_their_multiplicities(outline, periods, k, multiplicities):
    exact = empty(periods, k, 60)
    assert np.unique(exact.round(6), return_counts=True)[1].tolist() == multiplicities
    domain = ec.Domain.polygon(outline, periods=periods)
    assert_certified(run(domain, ec.Interval(-1, 60), {"tol": 1e-6}, wavevector=k), exact)


@pytest.mark.parametrize("method", ["dpg", "fosls"])
def test_minimal_residual_methods_have_bloch_fluxes(method, comm):
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(comm, 1, 1), periods=SQUARE)
    result = run(domain, ec.Interval(0, 30), {"tol": 1e-6, "method": method}, wavevector=K)
    assert_certified(result, empty(SQUARE, K, 30))


@pytest.mark.parallel
def test_nedelec_faces_are_turned_alike_on_a_refined_cell(comm):
    cube = ec.Domain.from_dolfinx(mesh.create_unit_cube(comm, 1, 1, 1), periods=np.eye(3))
    cells = cube._triangulation
    for _ in range(2):
        cells = cells.refine(cells.labels == 0)
    k = (0.7, -1.9, 0.3)
    result = ec.solve(maxwell(ec.Domain(cells), 2, k), ec.Interval(1, 8), tol=0.05, progress=False)
    assert_certified(result, empty(np.eye(3), k, 8).repeat(2))


@pytest.mark.parametrize("centres", [list(product((0.1, 1.1), (0.05, 1.05))), [(0.1, 0.4)]])
def test_inclusions_may_cross_both_sides_or_end_at_one(centres):
    domain = cut_by(lambda occ: [occ.addDisk(*c, 0, 0.3, 0.2) for c in centres], 2)
    result = run(domain, ec.Interval(0, 30), {"tol": 1e-7}, wavevector=K)
    assert_certified(result, empty(SQUARE, K, 30))


def test_a_pillar_may_end_at_one_face():
    cells = cut_by(lambda occ: [occ.addCylinder(0.5, 0.5, 0, 0, 0, 0.5, 0.3)], 3)._triangulation
    assert not cells.exterior.any()
    assert cells.shape_error < 1e-7


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ([(1, 0), (0, 2)], r"period \(0, 2\) joins no two sides"),
        ([(0.5, 0), (0, 1)], "do not match"),
        ([(1, 0), (0, 1.00001)], "do not match"),
        ([(1e-9, 0)], "one cell of the lattice"),
        ([(1, 0), (0, 1), (1, 1)], "not independent"),
        ([(1, 0), (0, 0)], "not independent"),
        ([(1, 0), (0,)], "list of vectors"),
        ([(1, np.nan)], "list of vectors"),
    ],
)
def test_wrong_periods_are_refused(periods, message):
    with pytest.raises(ec.InputError, match=message):
        square(1, periods=periods)


@pytest.mark.parallel
def test_a_mesh_whose_sides_differ_is_refused_with_the_place(comm):
    own = mesh.create_unit_square(comm, 2, 2)
    x = own.geometry.x
    x[(x[:, 0] == 1) & (x[:, 1] == 0.5), 1] = 0.6
    with pytest.raises(ec.InputError, match=r"do not match: the facet at \([01], 0\.(25|3|75|8)\)"):
        ec.Domain.from_dolfinx(own, periods=SQUARE)


@pytest.mark.parametrize(
    ("periods", "k", "message"),
    [(None, K, "needs a domain with periods"), (SQUARE, 1, "2 real"), (SQUARE, (1j, 0), "2 real")],
)
def test_wrong_wavevectors_are_refused(periods, k, message):
    with pytest.raises(ec.InputError, match=message):
        ec.EllipticProblem(square(1, periods=periods), wavevector=k)


@pytest.mark.parametrize(("crossed", "periods"), [(True, SQUARE), (False, None)])
def test_stiff_sectors_meet_across_the_sides(crossed, periods):
    """Two stiff squares in opposite corners of the cell touch only once it is repeated."""
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(MPI.COMM_SELF, 3, 3), periods=periods)
    epsilon = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    epsilon.interpolate(lambda x: 1 + 99 * ((x[:2] < 1 / 3).all(0) | (x[:2] > 2 / 3).all(0)))
    level = level_of(maxwell(domain, 2, None, epsilon, dirichlet=None))
    at_corner = (level.triangulation.vertices % 1 == 0).all(axis=2).any(axis=1)
    assert ((shortfall(level) > 2) == (crossed & at_corner)).all()
