from itertools import product

import gmsh
import numpy as np
import pytest
from cases import assert_certified, level_of, run, square
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.special import mathieu_a, mathieu_b
from spectra import roots
from ufl import cos, curl, dx, grad, inner

import eigcluster as ec
from eigcluster._discretizations.liftings.cross_points import shortfall
from eigcluster._domains.simplices import entities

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
@pytest.mark.uneven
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


@pytest.mark.parallel
@pytest.mark.uneven
def test_mathieu_and_kronig_penney_bands():
    line = ec.Domain.interval([0, 1, np.pi], periods=[np.pi])
    result = run(line, ec.Interval(-9, 12), potential=lambda x: 10 * cos(2 * x[0]), wavevector=1)
    edges = [f(order, 5) for f in (mathieu_a, mathieu_b) for order in (1, 3)]
    assert_certified(result, np.sort(edges))

    def mismatch(value):
        a, b = np.sqrt(value), np.sqrt(value + 8)
        sines = (a / b + b / a) / 2 * np.sin(b) * np.sin(a * (np.pi - 1))
        return np.cos(b) * np.cos(a * (np.pi - 1)) - sines - np.cos(0.3 * np.pi)

    result = run(line, ec.Interval(0.1, 40), potential={1: -8, 2: 0}, wavevector=0.3)
    assert_certified(result, roots(mismatch, 40))


@pytest.mark.parallel
def test_left_modes_have_the_opposite_wavevector():
    drift, q = np.array([3, 1]), K + np.array([(0, 0), (0, 2 * np.pi)])
    domain = square(1, periods=SQUARE)
    result = run(domain, ec.Circle(10, 22), {"tol": 1e-6}, convection=drift, wavevector=K)
    assert_certified(result, np.vecdot(q, q) + 1j * q @ drift)


def test_one_period_leaves_walls_and_real_phases_real_modes():
    domain = square(1, periods=[(1, 0)])
    result = run(domain, ec.Interval(0, 30), {"tol": 1e-6}, wavevector=(3 * np.pi, 0))
    assert_certified(result, [2 * np.pi**2] * 2)
    assert not result.evaluate([(0.3, 0.4)]).imag.any()


@pytest.mark.parallel
@pytest.mark.costly
def test_a_checkpoint_keeps_the_lattice_and_knows_the_wavevector(shared_path):
    domain, region = square(1, periods=SQUARE), ec.Nearest(0, 1)
    settings = {"tol": 1e-6, "degree": 2, "checkpoint": shared_path}
    first = run(domain, region, settings | {"tol": 1e-4}, wavevector=2 * K)
    result = run(domain, region, settings, wavevector=2 * K)
    assert len(result.history) > len(first.history) >= result.resumed_from > 0
    assert_certified(result, empty(SQUARE, 2 * K, 10))
    (values,) = ec.load(shared_path).evaluate([(0, 0.3), (1, 0.3), (0.2, 0), (0.2, 1)])
    assert values[1::2] / values[::2] == pytest.approx(np.exp(2j * K), abs=1e-10)
    for other, k in (domain, -2 * K), (domain, None), (square(1, periods=[(1, 0)]), 2 * K):
        with pytest.raises(ec.InputError, match="different problem"):
            run(other, region, settings, wavevector=k)


@pytest.mark.parallel
def test_bands_cross_at_the_edge_of_the_zone():
    def problem(k, comm):
        return ec.EllipticProblem(square(1, periods=SQUARE, comm=comm), wavevector=k)

    path = [(k, 0) for k in (np.pi - 0.3, np.pi, np.pi + 0.3)]
    bands = ec.sweep(problem, path, ec.Nearest(0, 2), tol=1e-5, progress=False)
    exact = (bands.values[:, :1] - [0, 2 * np.pi]) ** 2
    assert bands.converged.all() and (abs(bands.eigenvalues - exact) <= bands.errors).all()


def test_a_model_that_gmsh_makes_periodic_is_meshed_saved_and_read(tmp_path):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setPeriodic(2, [2], [1], (np.eye(4) + np.eye(4, k=3)).ravel())
        ours = ec.Domain.from_gmsh(gmsh.model, periods=np.eye(3))
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.4)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "cell.msh"))
    finally:
        gmsh.finalize()
    assert not ours._triangulation.exterior.any()
    cells = ec.Domain.read(tmp_path / "cell.msh", periods=[(1, 0, 0)])._triangulation
    assert 0 < cells.exterior.sum() < cells.outline.sum()


def test_a_plugin_is_refused():
    class Own(ec.plugins.Discretization):
        resolvent = None

    with pytest.raises(ec.InputError, match="plug-in cannot solve on a domain with periods"):
        run(square(1, periods=SQUARE), ec.Nearest(0, 1), {"method": Own()})


@pytest.mark.parametrize(
    ("region", "top"), [(ec.Nearest(0.012, 1), 1), (ec.Interval(1e-3, 335), 335)]
)
def test_the_lowest_band_is_told_from_the_kernel(region, top, comm):
    """By one shift, and in slices."""
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(comm, 3, 3), periods=SQUARE)
    result = ec.solve(maxwell(domain, 6, (0.1, 0)), region, tol=1e-2, progress=False)
    assert_certified(result, empty(SQUARE, (0.1, 0), top))


@pytest.mark.parallel
@pytest.mark.uneven
def test_refinement_keeps_joined_faces_alike_and_in_order(comm):
    """Most edges here are as long as another, so ties must be broken alike too."""
    cube = ec.Domain.from_dolfinx(mesh.create_unit_cube(comm, 2, 1, 2), periods=np.eye(3))
    cells = cube._triangulation
    for step in range(4):
        cells = cells.refine((cells.labels % (7 + 9 * step) == 3) * (1 + step % 2))
    local = np.sort(np.argsort(np.argsort(cells.vertex_ids))[:, entities(3, 2)])
    in_order = np.take_along_axis(cells.vertices, np.argsort(cells.vertex_ids)[..., None], 1)
    faces = in_order[np.arange(len(local))[:, None, None], local][cells.outline]
    faces = np.concatenate(comm.allgather(faces))
    shapes = (faces - (faces == 1).all(axis=1, keepdims=True)).reshape(len(faces), 9)
    assert len(faces) > 100 and (np.unique(shapes, axis=0, return_counts=True)[1] == 2).all()


@pytest.mark.parametrize(("degree", "k", "top", "count"), [(1, 0.01, 1, 1), (4, 0.02, 20, 4)])
def test_a_long_wave_beside_the_kernel_is_found_and_within_its_bar(degree, k, top, count):
    """It sees Rayleigh's permittivity of a square array of cylinders, to 1e-5 here."""
    domain = cut_by(lambda occ: [occ.addDisk(0.5, 0.5, 0, 0.3, 0.3)], 2)
    epsilon = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    epsilon.interpolate(lambda x: 1 + 8 * (np.hypot(*x[:2] - 0.5) < 0.3))
    problem = maxwell(domain, degree, (k, 0), epsilon)
    result = ec.solve(problem, ec.Interval(k * k / 4, top), tol=0.01, progress=False)
    f, T = 0.09 * np.pi, (9 + 1) / (9 - 1)
    exact = k * k / (1 + 2 * f / (T - f - 0.3058 * f**4 / T))
    assert result.converged and len(result.eigenvalues) == count
    assert abs(result.eigenvalues[0] - exact) <= result.errors[0] + 1e-5 * exact


@pytest.mark.parametrize(("family", "slope"), [("P", grad), ("N1curl", curl)])
def test_a_damped_lattice_is_a_nonlinear_problem(family, slope):
    """The nearest neighbour of this band of light is the kernel of the curl, at 0."""
    terms = [
        (0, lambda u, v: inner(slope(u), slope(v)) * dx),
        (lambda z: z * z + z / 2, lambda u, v: inner(u, v) * dx),
    ]
    problem = ec.NonlinearProblem(square(1, periods=SQUARE), (family, 4), terms, wavevector=K)
    result = ec.solve(problem, ec.Circle(2.2j, 0.6), tol=1e-4, max_dofs=2000, progress=False)
    assert_certified(result, [-0.25 + 1j * np.sqrt(K @ K - 1 / 16)])
