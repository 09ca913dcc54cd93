"""Materials, designs and their meshes, with no eigenvalue solve."""

import basix
import gmsh
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import eigcluster as ec
from eigcluster import fibers
from eigcluster._domains.simplices import det, lagrange

UM = 1e-6


def areas(problem):
    """The area of each named part of a problem's curved mesh."""
    domain = problem.domain
    mesh = domain.mesh
    points, weights = basix.make_quadrature(basix.CellType.triangle, 24)
    gradients = lagrange(2, mesh.geometry.cmap.degree).tabulate(1, points)[1:, :, :, 0]
    cells = domain.cell_tags.indices[: mesh.topology.index_map(2).size_local]
    nodes = mesh.geometry.x[mesh.geometry.dofmap[cells], :2]
    sizes = abs(det(np.einsum("dpn,cnx->cpxd", gradients, nodes))) @ weights
    tags = domain.cell_tags.values[: len(cells)]
    return {
        name: mesh.comm.allreduce(sizes[tags == tag].sum()) for name, tag in domain.tags.items()
    }


def lens(a, b, d):
    """The area common to discs of radii a and b whose centres are d apart."""
    angles = [np.arccos((d**2 + r**2 - s**2) / (2 * d * r)) for r, s in ((a, b), (b, a))]
    return sum(r**2 * (t - np.sin(2 * t) / 2) for r, t in zip((a, b), angles, strict=True))


@pytest.fixture
def model():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh.model
    if gmsh.isInitialized():
        gmsh.finalize()


def name_groups(model, **groups):
    for name, surfaces in groups.items():
        model.addPhysicalGroup(2, surfaces, name=name)


@pytest.mark.parametrize(("wavelength", "index"), [(0.58756, 1.45846), (1.7, 1.44217)])
def test_fused_silica_has_its_tabulated_index(wavelength, index):
    assert fibers.fused_silica(wavelength * UM) == pytest.approx(index, abs=1e-5)


def tubes(*lengths, **options):
    return fibers.AntiResonant(*(UM * length for length in lengths), **options)


STEP = fibers.StepIndex(4 * UM, 1.45, 1.444)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fibers.fused_silica(1.55), "metres"),
        (lambda: fibers.StepIndex(-UM, 1.45, 1.44), "core_radius must be positive"),
        (lambda: fibers.StepIndex(UM, "silica", 1.44), "n_core must be a number"),
        (lambda: fibers.StepIndex(UM, 1.45, np.nan), "n_cladding must be finite"),
        (lambda: fibers.StepIndex(UM, -1.45 + 1j, 1.44), "positive real part"),
        (lambda: fibers.StepIndex(UM, (1.45, 1.46), 1.44), "triple"),
        (lambda: fibers.StepIndex(UM, lambda _: None, 1.44).problem(UM), "at the wavelength"),
        (lambda: fibers.StepIndex(4, 1.45, 1.44).problem(UM), "metres"),
        (lambda: STEP.problem(1.55), "metres"),
        (lambda: STEP.problem([UM, 2 * UM]), "wavelength must be a number"),
        (lambda: STEP.problem(UM, length=0), "length must be positive"),
        (lambda: fibers.Bragg(UM, []), "one or more"),
        (lambda: fibers.Bragg(UM, (UM, 1.45)), "one or more"),
        (lambda: fibers.Bragg(UM, [(UM, 1.45), (0, 1.2)]), "thickness of layer 2"),
        (lambda: fibers.Bragg(UM, [(1.45, UM)]), r"\(thickness, index\)"),
        (lambda: fibers.Holey(2 * UM, UM), "touch or overlap"),
        (lambda: fibers.Holey(2 * UM, 0.5 * UM, rings=0), "rings"),
        (lambda: fibers.Holey(2 * UM, 0.5 * UM, rings=1000), "rings"),
        (lambda: fibers.Holey(2, 0.5 * UM), "hole_radius"),
        (lambda: tubes(15, 15, 0.4), "less than 1.5e-05"),
        (lambda: tubes(15, 10, 10), "fills a tube"),
        (lambda: tubes(15, 10, 0.4, tubes=2), "tubes"),
        (lambda: tubes(15, 10, 0.4, overlap=0), "overlap must be positive"),
        (lambda: tubes(15, 10, 0.4, overlap=UM, jacket_thickness=UM / 2), "break through"),
        (lambda: tubes(15, 10, 0.4, jacket_thickness=1400 * UM).problem(UM), "cells"),
    ],
)
def test_bad_designs_are_refused_by_cause(make, cause):
    with pytest.raises(ec.InputError, match=cause):
        make()


def test_an_index_may_be_an_interpolant():
    table = CubicSpline(UM * np.array([1, 1.5, 2]), [1.46, 1.45, 1.44])
    modes = [fibers.StepIndex(4 * UM, n, 1.444).exact_modes(1.5 * UM) for n in (table, 1.45)]
    assert modes[0].n_eff == pytest.approx(modes[1].n_eff, abs=1e-14)


def test_layers_have_their_true_areas():
    fiber = fibers.Bragg(10 * UM, np.array([(0.01 * UM, 3.5), (6 * UM, 1.45)]))
    found = areas(fiber.problem(UM, length=UM))
    exact = np.pi * np.diff(np.array([0, 10, 10.01, 16.01]) ** 2)
    assert [found[name] for name in ("core", "layer 1", "layer 2")] == pytest.approx(exact, 1e-11)


def test_holes_have_their_true_areas():
    found = areas(fibers.Holey(3 * UM, UM, rings=3).problem(UM, length=UM))
    assert found["holes"] == pytest.approx(36 * np.pi, 1e-11)
    assert found["core"] == pytest.approx(13.5 * np.sqrt(3) - 2 * np.pi, 1e-11)


@pytest.mark.parametrize(("count", "wall", "overlap"), [(6, 0.42, 0.025), (7, 0.1, 0.5), (3, 2, 2)])
def test_tubes_have_their_true_areas(count, wall, overlap):
    fiber = tubes(15, 9, wall, tubes=count, overlap=overlap * UM, jacket_thickness=3 * UM)
    bore = 33 - overlap
    hollows = np.pi * (9 - wall) ** 2
    glass = np.pi * ((bore + 3) ** 2 - bore**2) + count * (lens(9, bore, 24) - hollows)
    assert areas(fiber.problem(2 * UM, length=UM))["glass"] == pytest.approx(glass, 1e-9)


@pytest.mark.parametrize("unit", [1e-6, pytest.param(1e-9, marks=pytest.mark.parallel)])
def test_a_drawing_is_copied_with_its_holes_and_islands(model, comm, unit):
    s = UM / unit
    if comm.rank == 0:
        occ = model.occ
        core, slab = occ.addDisk(0, 0, 0, 3 * s, 2 * s), occ.addDisk(0, 0, 0, 8 * s, 8 * s)
        occ.cut([(2, slab)], [(2, occ.addRectangle(-s, 3 * s, 0, 2 * s, 2 * s))])
        rod = occ.addDisk(10 * s, 0, 0, s, s)
        occ.synchronize()
        name_groups(model, cœur=[core], glass=[slab, rod])
    before = model.getEntities(), model.list()
    fiber = fibers.from_gmsh(model, indices={"cœur": 1.46, 2: 1.45}, core="cœur", unit=unit)
    found = areas(fiber.problem(4 * UM, length=UM))
    assert (model.getEntities(), model.list()) == before
    assert fiber.core_radius == pytest.approx(np.sqrt(6) * UM, 1e-9)
    assert found["cœur"] == pytest.approx(6 * np.pi, 1e-10)
    assert found["2"] == pytest.approx(59 * np.pi - 4, 1e-10)


@pytest.mark.parametrize("fragmented", [False, True])
def test_a_core_drawn_to_touch_its_holes_needs_few_cells(model, fragmented):
    occ, centers = model.occ, 6.75 * np.exp(1j * np.pi / 3 * np.arange(6) + 0.3j)
    core = occ.addDisk(0, 0, 0, 4.25, 4.25)
    holes = [occ.addDisk(z.real, z.imag, 0, 2.5, 2.5) for z in centers]
    if fragmented:
        occ.removeAllDuplicates()
    occ.synchronize()
    name_groups(model, core=[core], holes=holes)
    fiber = fibers.from_gmsh(model, indices={"holes": 1}, core="core", n_background=1.45)
    problem = fiber.problem(1.45 * UM, length=UM)
    assert areas(problem)["holes"] == pytest.approx(37.5 * np.pi, 1e-9)
    assert problem.domain.mesh.topology.index_map(2).size_global < 1500


def test_a_spline_is_followed_past_its_knots(model):
    occ, angles = model.occ, 2 * np.pi * np.arange(11) / 11
    corners = (3 + 0.5 * np.cos(3 * angles)) * np.exp(1j * angles)
    points = [occ.addPoint(z.real, z.imag, 0) for z in corners]
    curve = occ.addSpline([*points, points[0]])
    surface = occ.addPlaneSurface([occ.addCurveLoop([curve])])
    occ.synchronize()
    name_groups(model, core=[surface])
    (low,), (high,) = model.getParametrizationBounds(1, curve)
    t = np.linspace(low, high, 20_000, endpoint=False)
    x, dx = (f(1, curve, t).reshape(-1, 3) for f in (model.getValue, model.getDerivative))
    area = np.cross(x, dx)[:, 2].mean() * (high - low) / 2
    problem = fibers.from_gmsh(model, indices={"core": 1.1}, core="core").problem(2 * UM, length=UM)
    assert areas(problem)["core"] == pytest.approx(area, 1e-8)


def test_the_built_in_kernel_serves_and_gmsh_may_end(model):
    geo = model.geo
    origin, east, north, west = (
        geo.addPoint(x, y, 0) for x, y in [(0, 0), (2, 0), (0, 2), (-2, 0)]
    )
    arcs = geo.addCircleArc(east, origin, north), geo.addCircleArc(west, origin, north)
    belly = geo.addBezier([west, geo.addPoint(0, -3, 0), east])
    surface = geo.addPlaneSurface([geo.addCurveLoop([arcs[0], -arcs[1], belly])])
    geo.synchronize()
    name_groups(model, core=[surface])
    fiber = fibers.from_gmsh(model, indices={"core": 1.45}, core=["core"])
    gmsh.finalize()
    assert areas(fiber.problem(2 * UM, length=UM))["core"] == pytest.approx(2 * np.pi + 4, 1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"indices": {"left": 1.4, "Right": 1.4}}, "no physical surface 'Right'.*'left', 'right'"),
        ({"indices": {"left": 1.4}}, "Surface 2 has no index"),
        ({"indices": {"left": 1.4, "both": 1.5}}, "indices differ"),
        ({"indices": {"left": 1.4, "right": 1.5}}, "neither lies inside"),
        ({"indices": {"both": 1.4}, "core": "middle"}, "no physical surface 'middle'"),
        ({"indices": {"both": 1.4}, "core": []}, "at least one"),
        ({"indices": [1.4]}, "must be a dict"),
        ({"indices": {"both": 1.4}, "unit": 1}, "metres"),
    ],
)
def test_bad_drawings_are_refused_by_cause(model, arguments, cause):
    left, right = (model.occ.addDisk(x, 0, 0, 2, 2) for x in (-1, 1))
    model.occ.synchronize()
    name_groups(model, left=[left], right=[right], both=[left, right])
    with pytest.raises(ec.InputError, match=cause):
        fibers.from_gmsh(model, **{"core": "left"} | arguments).problem(UM)


def test_a_model_without_plane_surfaces_is_refused(model):
    tilted = model.occ.addDisk(0, 0, 0, 2, 2, zAxis=[1, 0, 1])
    with pytest.raises(ec.InputError, match="synchronize"):
        fibers.from_gmsh(model, indices={1: 1.4}, core=1)
    model.occ.synchronize()
    name_groups(model, core=[tilted])
    with pytest.raises(ec.InputError, match="plane z = 0"):
        fibers.from_gmsh(model, indices={1: 1.4}, core=1)
    with pytest.raises(ec.InputError, match=r"Expected gmsh\.model"):
        fibers.from_gmsh("fiber.msh", indices={1: 1.4}, core=1)
