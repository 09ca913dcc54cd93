"""Gmsh models keep their true shape and their tags, and the user keeps the model."""

import gmsh
import numpy as np
import pytest
from meshes.measures import refined, surface, volume
from meshes.models import discs, occ, stretched_ring, user_session
from numpy import pi
from scipy.special import ellipe

from eigcluster import Domain, InputError


@pytest.fixture
def model():
    with user_session() as model:
        yield model


def drawn(model, draw, **keywords):
    draw()
    occ.synchronize()
    return Domain.from_gmsh(model, **keywords)


@pytest.mark.parallel
def test_layers_keep_their_tags_and_circles_under_refinement(comm):
    with user_session() as model:
        if comm.rank == 0:
            discs(1, 1.25, 2)
        domain = Domain.from_gmsh(model)
    assert domain.tags["layer 1"] == 21
    for mesh in domain, refined(domain):
        areas = [volume(mesh, f"layer {i}") for i in range(3)]
        assert areas == pytest.approx(pi * np.diff([0, 1, 1.25**2, 4]), rel=1e-12)
        lengths = [surface(mesh, f"circle {i}") for i in range(3)]
        assert lengths == pytest.approx([2 * pi, 2.5 * pi, 4 * pi], rel=1e-12)
        assert surface(mesh) == pytest.approx(4 * pi, rel=1e-12)


def disc(x, radius):
    return [(2, occ.addDisk(x, 0, 0, radius, radius))]


def parabolic_segment():
    a, b, c = (occ.addPoint(*p, 0) for p in [(-1, 0), (0, 2), (1, 0)])
    occ.addPlaneSurface([occ.addCurveLoop([occ.addBezier([a, b, c]), occ.addLine(c, a)])])


PLANE_SHAPES = {
    "ellipse": (lambda: occ.addDisk(0, 0, 0, 1, 0.2), 0.2 * pi, 4 * ellipe(0.96)),
    "tiny hole": (lambda: occ.cut(disc(0, 1), disc(0.5, 1e-3)), pi * (1 - 1e-6), 2.002 * pi),
    "narrow gap": (lambda: occ.cut(disc(0, 1), disc(0.49, 0.5)), 0.75 * pi, 3 * pi),
    "tangent circles": (lambda: occ.fragment(disc(0, 1), disc(0.5, 0.5)), pi, 2 * pi),
    "two pieces": (lambda: (disc(0, 1), disc(2.01, 1)), 2 * pi, 4 * pi),
    "microns": (lambda: disc(0, 1e-6), 1e-12 * pi, 2e-6 * pi),
    "far away": (lambda: disc(1e3, 1), pi, 2 * pi),
    "parabola": (parabolic_segment, 4 / 3, 2 + 5**0.5 + np.arcsinh(2) / 2),
}


@pytest.mark.parametrize("name", PLANE_SHAPES)
def test_plane_shapes_have_their_closed_form_area_and_perimeter(model, name):
    draw, area, perimeter = PLANE_SHAPES[name]
    domain = refined(drawn(model, draw))
    assert volume(domain) == pytest.approx(area, rel=1e-11, abs=0)
    assert surface(domain) == pytest.approx(perimeter, rel=1e-11, abs=0)


def test_small_fillets_give_few_cells_and_none_with_a_flat_corner(model):
    domain = drawn(model, lambda: occ.addRectangle(0, 0, 0, 2, 1, roundedRadius=0.01))
    mesh = domain._triangulation
    assert volume(domain) == pytest.approx(2 - (4 - pi) * 1e-4, rel=1e-13)
    assert mesh.num_cells < 500
    assert mesh.exterior.sum(axis=1).max() == 1


def drilled_box():
    box, drill = occ.addBox(-1, -1, 0, 2, 2, 1), occ.addCylinder(0, 0, 0, 0, 0, 1, 0.5)
    occ.cut([(3, box)], [(3, drill)])


SOLIDS = {
    "ball": (lambda: occ.addSphere(0, 0, 0, 1), 4 * pi / 3, 4 * pi),
    "cylinder": (lambda: occ.addCylinder(0, 0, 0, 0, 0, 2, 1), 2 * pi, 6 * pi),
    "drilled box": (drilled_box, 4 - pi / 4, 16 + pi / 2),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_solids_have_their_closed_form_volume_and_surface(model, name):
    draw, content, area = SOLIDS[name]
    coarse = drawn(model, draw)
    fine, mesh = refined(coarse, 1), coarse._triangulation
    assert volume(fine) == pytest.approx(volume(coarse), rel=1e-13)
    assert abs(volume(fine) - content) < area * mesh.shape_error * mesh.diameter < 2e-5
    assert surface(fine) == pytest.approx(area, rel=1e-7)


def test_meshing_ends_at_the_apex_of_a_cone(model):
    domain = drawn(model, lambda: occ.addCone(0, 0, 0, 0, 0, 0.3, 1, 0))
    assert volume(domain) == pytest.approx(0.1 * pi, rel=1e-4)


def test_the_shape_error_bounds_the_distance_to_the_surface(model):
    domain = refined(drawn(model, SOLIDS["ball"][0]), 1)
    mesh = domain._triangulation
    gaps = np.abs(np.linalg.norm(domain.mesh.geometry.x, axis=1) - 1)
    assert 0.1 < gaps[gaps < 1e-5].max() / (mesh.shape_error * mesh.diameter) < 1


@pytest.mark.parametrize(
    ("kernel", "thickness", "across", "arrangement", "meshed"),
    [
        ("occ", 0.01, 1, "Left", False),
        ("occ", 1e-4, 4, "Right", True),
        ("geo", 0.01, 4, "AlternateLeft", False),
        ("geo", 0.2, 3, "AlternateRight", True),
    ],
)
def test_stretched_cells_in_a_thin_ring_stay(model, kernel, thickness, across, arrangement, meshed):
    stretched_ring(kernel, [1, 1 + thickness, 2], 3, across, arrangement)
    if meshed:
        model.mesh.generate(2)
    domain = Domain.from_gmsh(model)
    assert domain._triangulation.cells_in("layer 1").sum() == 24 * across
    area = pi * thickness * (2 + thickness)
    assert volume(refined(domain), "layer 1") == pytest.approx(area, rel=1e-10)


def test_arcs_too_long_for_their_cells_are_refused(model):
    stretched_ring("occ", [1, 1.01, 2], 1, 1)
    with pytest.raises(InputError, match="inside out"):
        Domain.from_gmsh(model)


@pytest.mark.parametrize("order", [1, 2])
def test_an_existing_mesh_is_kept_and_bent_onto_the_model(model, order):
    discs(1)
    model.mesh.generate(2)
    model.mesh.setOrder(order)
    domain = Domain.from_gmsh(model)
    assert domain._triangulation.num_cells == len(model.mesh.getElements(2)[1][0])
    assert volume(domain) == pytest.approx(pi, rel=1e-13)
    assert 0.05 < Domain.from_gmsh(model, h=0.1)._triangulation.sizes.max() <= 0.1


def test_a_group_may_list_a_curve_reversed(model):
    stretched_ring("geo", [1, 1.2, 2], 3, 1)
    model.geo.addPhysicalGroup(1, [1, -2], 5)
    model.geo.synchronize()
    assert surface(Domain.from_gmsh(model), 5) == pytest.approx(pi)


def size_by_field():
    tag = gmsh.model.mesh.field.add("MathEval")
    gmsh.model.mesh.field.setString(tag, "F", "0.1")
    gmsh.model.mesh.field.setAsBackgroundMesh(tag)


def size_by_points(size=0.1):
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)


def size_by_option(size=0.1):
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)


@pytest.mark.parametrize("ask", [size_by_field, size_by_points, size_by_option])
def test_sizes_set_in_the_model_count(model, ask):
    occ.addRectangle(0, 0, 0, 1, 1)
    occ.synchronize()
    ask()
    assert 0.09 < Domain.from_gmsh(model)._triangulation.sizes.max() < 0.15


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("source", ["h", "h on a mesh", "points", "option", "factor"])
def test_sizes_that_ask_for_too_many_cells_are_refused(model, solid, source):
    occ.addBox(0, 0, 0, 1, 1, 1) if solid else disc(0, 1)
    occ.synchronize()
    {
        "h on a mesh": model.mesh.generate,
        "points": lambda: size_by_points(1e-6),
        "option": lambda: size_by_option(1e-6),
        "factor": lambda: gmsh.option.setNumber("Mesh.MeshSizeFactor", 1e-6),
    }.get(source, lambda: None)()
    with pytest.raises(InputError, match="10 million cells"):
        Domain.from_gmsh(model, h=1e-6 if source.startswith("h") else None)


def state(folder):
    """The models, the current one's entities, fields and mesh, and every option that is set."""
    gmsh.write(str(folder / "state.opt"))
    model, options = gmsh.model, (folder / "state.opt").read_text().splitlines()
    nodes, elements = model.mesh.getNodes()[1], model.mesh.getElements()[2]
    return (
        (model.list(), model.getCurrent(), model.getEntities(), model.mesh.field.list().tolist()),
        (nodes.tolist(), [block.tolist() for block in elements]),
        [line for line in options if "generation of the current mesh" not in line],
    )


@pytest.mark.parametrize("meshed_to", [0, 1, 2])
def test_the_users_model_and_options_are_left_alone(model, meshed_to, tmp_path, request):
    discs(1, 2)
    model.add("another")
    model.setCurrent("mine")
    if meshed_to:
        model.mesh.generate(meshed_to)
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    before = state(tmp_path)
    assert volume(Domain.from_gmsh(model)) == pytest.approx(4 * pi)
    assert volume(Domain.polygon([(0, 0), (1, 0), (0, 1)])) == pytest.approx(0.5)
    assert volume(Domain.read(request.path.parent / "meshes/cube.msh")) == pytest.approx(pi**3)
    assert state(tmp_path) == before


def test_the_model_meshes_afterwards_as_it_would_have(model):
    discs(1, 1.2)
    model.mesh.generate(2)
    expected = model.mesh.getNodes()[1]
    model.mesh.clear()
    Domain.from_gmsh(model)
    Domain.polygon([(0, 0), (1, 0), (0, 1)])
    model.mesh.generate(2)
    np.testing.assert_array_equal(model.mesh.getNodes()[1], expected)


def test_gmsh_is_silent_and_is_not_left_running(capfd):
    Domain.polygon([(0, 0), (1, 0), (0, 1)])
    assert not gmsh.isInitialized()
    assert capfd.readouterr() == ("", "")
    with pytest.raises(InputError, match="not running"):
        Domain.from_gmsh(gmsh.model)


def rectangles(*boxes):
    return lambda: [occ.addRectangle(x, y, 0, width, height) for x, y, width, height in boxes]


def turned_disc_in_a_hole():
    occ.cut(disc(0, 2), disc(0, 1))
    occ.rotate(disc(0, 1), 0, 0, 0, 0, 0, 1, 0.1)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        pytest.param(lambda: occ.addCircle(0, 0, 0, 1), "no surface", marks=pytest.mark.parallel),
        (lambda: occ.addDisk(0, 0, 0, 1, 1, zAxis=[0, 1, 0]), "plane z = constant"),
        (rectangles((0, 0, 1, 1), (1, 0, 1, 1)), "coincident nodes.*Fragment"),
        (rectangles((0, 0, 1, 1), (1, 0.123, 1, 0.5)), "without sharing nodes.*Fragment"),
        (lambda: (disc(0, 1), disc(0, 0.3)), "overlap.*Fragment"),
        (lambda: (disc(0, 1), disc(0, 0.95)), "overlap.*Fragment"),
        (turned_disc_in_a_hole, "without sharing nodes.*Fragment"),
    ],
    ids=["outline", "upright", "abutting", "hanging", "inside", "just inside", "curved contact"],
)
def test_bad_models_are_refused(model, draw, cause):
    with pytest.raises(InputError, match=cause):
        drawn(model, draw)
