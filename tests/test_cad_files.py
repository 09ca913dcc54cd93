"""STEP, IGES and BREP files keep their shape, and a file's unit is heeded."""

import re

import gmsh
import numpy as np
import pytest
from cases import assert_certified
from launch import mpirun
from meshes.measures import surface, volume
from meshes.models import occ, user_session
from numpy import pi

import eigcluster as ec
from eigcluster import Domain, InputError

SUFFIXES = "step", "iges", "brep"


def drawn(path, draw):
    with user_session():
        draw()
        occ.synchronize()
        gmsh.write(str(path))
    return path


def stud():
    """A cylinder on a box, in two solids that only touch."""
    occ.addBox(0, 0, 0, 2, 2, 1), occ.addCylinder(1, 1, 1, 0, 0, 1, 0.7)


def box(corner, side):
    return [(3, occ.addBox(corner, corner, corner, side, side, side))]


def ball(radius):
    return [(3, occ.addSphere(0, 0, 0, radius))]


def plate():
    occ.cut([(2, occ.addRectangle(0, 0, 0, 3, 2))], [(2, occ.addDisk(1, 1, 0, 0.5, 0.5))])


def upright(*axis):
    return lambda: (plate(), occ.rotate(occ.getEntities(2), 0, 0, 0, *axis))


# The volume of each solid or face, and the whole's surface.
SHAPES = {
    "stud": (stud, [4, 0.49 * pi], 16 + 1.4 * pi),
    "neighbours": (lambda: (box(0, 1), occ.addBox(1, 0, 0, 2, 1, 1)), [1, 2], 14),
    "apart": (lambda: (box(0, 1), box(2, 2)), [1, 8], 30),
    "hollow": (lambda: occ.cut(box(0, 3), box(1, 1)), [26], 60),
    "shell": (lambda: occ.cut(ball(1), ball(0.5)), [7 * pi / 6], 5 * pi),
    "cored": (lambda: (occ.cut(box(0, 3), box(1, 1)), box(1, 1)), [26, 1], 54),
    "plate": (plate, [6 - pi / 4], 10 + pi),
    "plate in x and z": (upright(1, 0, 0, pi / 2), [6 - pi / 4], 10 + pi),
    "plate in y and z": (upright(1, 1, 1, 2 * pi / 3), [6 - pi / 4], 10 + pi),
    "two faces": (lambda: [occ.addRectangle(x, 0, 0, 1, 1 + x) for x in (0, 1)], [1, 2], 8),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", SHAPES)
def test_parts_have_their_closed_form_volumes_and_are_joined(tmp_path, capfd, name, suffix):
    draw, contents, area = SHAPES[name]
    path = drawn(tmp_path / f"part.{suffix}", draw).rename(tmp_path / f"Pièce 1.{suffix.upper()}")
    capfd.readouterr()
    domain = Domain.read(path)
    assert capfd.readouterr() == ("", "")
    found = [volume(domain, number + 1) for number in range(len(contents))]
    assert [*sorted(found), surface(domain)] == pytest.approx([*sorted(contents), area], rel=1e-6)
    if name.startswith("plate"):
        assert domain.mesh.geometry.x.max(axis=0) == pytest.approx([3, 2, 0])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_faces_have_the_numbers_that_gmsh_shows(tmp_path, suffix):
    path = drawn(tmp_path / f"part.{suffix}", lambda: (box(0, 1), occ.addBox(1, 0, 0, 2, 3, 4)))
    with user_session():
        occ.importShapes(str(path))
        areas = {number: occ.getMass(2, number) for _, number in occ.getEntities(2)}
    mesh = Domain.read(path)._triangulation
    for number, area in areas.items():
        cells, facets = np.nonzero(mesh.facets_in(number))
        corners = mesh.vertices[cells][np.arange(4) != facets[:, None]].reshape(-1, 3, 3)
        sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        seen = 2 - mesh.exterior[cells, facets]
        assert (np.linalg.norm(sides, axis=1) / 2 / seen).sum() == pytest.approx(area)


def test_solids_have_the_names_of_their_parts(tmp_path):
    path = drawn(tmp_path / "part.step", lambda: (box(0, 1), box(2, 2), box(5, 3)))
    names = {"1": "bolt", "2": "nut", "3": "bolt"}
    pattern = r"Open CASCADE STEP translator [\d.]+ \d+\.(\d)"
    path.write_text(re.sub(pattern, lambda found: names[found[1]], path.read_text()))
    domain = Domain.read(path)
    assert set(domain.tags) == {"nut", "bolt"} and domain.tags["nut"] == 2
    mesh = domain._triangulation
    assert mesh.volumes[mesh.cells_in("bolt")].sum() == pytest.approx(28)


def in_inches(path):
    """The same numbers, in a file that says that they are inches."""
    text = path.read_text().replace(",2,2HMM,", ",1,2HIN,")
    if unit := re.search(r"(#\d+) = (\( LENGTH_UNIT.*)", text):
        inch = "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) );"
        more = "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9003);"
        more += f"\n#9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#9003 = {unit[2]}"
        text = text.replace(unit[0], f"{unit[1]} = {inch}\n{more}")
    path.write_text(text)
    return path


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_lengths_are_in_the_unit_that_is_asked_for(tmp_path, suffix):
    path = in_inches(drawn(tmp_path / f"part.{suffix}", plate))
    for unit, inch in (None, 25.4), ("in", 1), ("m", 0.0254):
        domain = Domain.read(path, unit=unit, h=0.3 * inch)
        assert domain.unit == (unit or "mm") and repr(domain).endswith(f"in {domain.unit}>")
        assert volume(domain) == pytest.approx((6 - pi / 4) * inch**2, rel=1e-6)
        assert 0.25 < domain._triangulation.sizes.max() / inch < 0.45


def test_an_iges_file_may_be_the_first_that_a_process_reads(tmp_path):
    in_inches(drawn(tmp_path / "part.iges", plate))
    script = "import eigcluster; print(eigcluster.Domain.read('part.iges').mesh.geometry.x.max())"
    assert float(mpirun(1, "-c", script, cwd=tmp_path)) == pytest.approx(3 * 25.4)


def test_only_a_file_that_has_a_unit_takes_one(tmp_path):
    path = drawn(tmp_path / "part.brep", plate)
    assert Domain.read(path).unit is None
    with pytest.raises(InputError, match="Only STEP and IGES"):
        Domain.read(path, unit="m")
    with pytest.raises(InputError, match=r"unit must be one of.*'in'"):
        Domain.read(path, unit="inches")


def test_a_periodic_cell_is_meshed_to_match_and_its_result_keeps_the_unit(tmp_path):
    path = drawn(tmp_path / "cell.step", lambda: occ.addRectangle(0, 0, 0, 10, 7))
    cell = Domain.read(path, unit="cm", periods=[(1, 0)])
    result = ec.solve(ec.EllipticProblem(cell), ec.Circle(60, 3), tol=1e-4)
    assert_certified(result, [(pi / 0.7) ** 2 + 4 * pi**2] * 2)
    result.save(tmp_path / "cell.h5")
    assert ec.load(tmp_path / "cell.h5").domain().unit == "cm"


@pytest.mark.parallel
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_truncated_file_is_refused(comm, tmp_path, suffix):
    path = drawn(tmp_path / f"part.{suffix}", stud)
    data = path.read_bytes().rstrip()
    cuts = [*np.linspace(0, len(data) - 3, 20 if comm.size == 1 else 3).astype(int)]
    middle = len(data) * 9 // 10
    for rest in [data[:cut] for cut in cuts] + [data[: middle - 500] + data[middle:]]:
        path.write_bytes(rest)
        with pytest.raises(InputError, match=r"part\..*incomplete"):
            Domain.read(path)


def open_box():
    occ.remove(box(0, 1))
    occ.remove([(2, 1)])


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (open_box, "nor close up into solids"),
        (upright(1, 0, 0, 1), "neither lie in a plane"),
        (lambda: occ.addCircle(0, 0, 0, 1), "no faces or solids"),
    ],
)
def test_what_bounds_no_domain_is_refused(tmp_path, draw, cause):
    with pytest.raises(InputError, match=cause):
        Domain.read(drawn(tmp_path / "part.step", draw))


@pytest.mark.parametrize(
    "suffix", ["geo", "GEO", "msh", "step", "iges", "brep", "unv", "mesh", "bdf", "inp", "txt"]
)
def test_a_script_is_not_run_under_any_name(tmp_path, suffix):
    mark, path = tmp_path / "mark", tmp_path / f"part.{suffix}"
    script = f'Printf("ran") > "{mark}";\n'
    path.write_text(script + "Point(1) = {0, 0, 0};\n")
    with pytest.raises(InputError, match=r"script.*gmsh\.open.*from_gmsh"):
        Domain.read(path)
    path.write_text(script)
    with pytest.raises(InputError):
        Domain.read(path)
    assert not mark.exists()


@pytest.mark.parametrize("suffix", ["step", "unv"])
def test_the_users_session_is_left_alone_and_no_options_file_is_run(tmp_path, suffix):
    mark, path = tmp_path / "mark", tmp_path / f"part.{suffix}"
    (tmp_path / f"part.{suffix}.opt").write_text(f'Printf("ran") > "{mark}";\n')
    with user_session() as model:
        box(0, 1)
        occ.synchronize()
        model.mesh.generate(3)
        gmsh.write(str(path))
        gmsh.option.setString("Geometry.OCCTargetUnit", "M")
        gmsh.option.setNumber("Geometry.OCCScaling", 2)
        before = model.list(), model.getCurrent(), model.getEntities()
        assert volume(Domain.read(path)) == pytest.approx(1)
        assert (model.list(), model.getCurrent(), model.getEntities()) == before
        assert gmsh.option.getString("Geometry.OCCTargetUnit") == "M"
    assert not mark.exists()
