"""Mesh files as people save them, and as they get damaged."""

import codecs
import re
from pathlib import Path

import gmsh
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes.measures import refined, surface, volume
from meshes.models import discs, occ, user_session
from numpy import pi

from eigcluster import Domain, InputError

FILES = Path(__file__).parent / "meshes"
FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]


def read(name):
    return Domain.read(FILES / f"{name}.msh")


def save(path, version, binary, **options):
    for name, value in (options | {"MshFileVersion": version, "Binary": binary}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize(
    ("name", "dim", "content", "boundary"),
    [
        ("untagged", 2, pi**2, 4 * pi),
        ("partly_tagged", 2, pi**2, 4 * pi),
        ("two_groups", 2, 1.5, 7),
        ("slit", 2, pi**2, 5 * pi),
        ("micron", 2, 2e-12, 6e-6),
        ("exported", 2, pi**2, 4 * pi),
        ("quads_and_triangles", 2, pi**2, 4 * pi),
        ("cube", 3, pi**3, 6 * pi**2),
    ],
)
def test_awkward_files_cover_their_shape_once(name, dim, content, boundary):
    domain = refined(read(name), 1)
    assert domain.mesh.geometry.dim == dim
    assert volume(domain) == pytest.approx(content, rel=1e-12, abs=0)
    assert surface(domain) == pytest.approx(boundary, rel=1e-12, abs=0)


def test_untagged_cells_are_kept():
    domain = read("partly_tagged")
    assert domain._triangulation.num_cells_global == 44
    assert [volume(domain, "left"), surface(domain, "west")] == pytest.approx([pi**2 / 2, pi])
    with pytest.raises(InputError, match=r"no facet tag 'West'.*'west'"):
        domain._triangulation.facets_in("West")


def test_a_cell_or_facet_may_be_in_two_groups():
    domain = read("two_groups")
    mesh = domain._triangulation
    assert mesh.num_cells_global == 56
    assert mesh.cells_in("strip").all()
    np.testing.assert_array_equal(mesh.cells_in("light"), mesh.vertices[:, :, 0].mean(axis=1) < 2)
    np.testing.assert_array_equal(mesh.facets_in("outline"), mesh.exterior)
    assert [volume(domain, "heavy"), surface(domain, "ends")] == pytest.approx([0.5, 1])


def test_cells_and_facets_may_share_a_number():
    domain = read("cube")
    assert [volume(domain, 1), surface(domain, 1)] == pytest.approx([pi**3, pi**2])


def test_names_may_have_spaces_and_accents_in_either_encoding():
    domain = read("exported")
    assert set(domain.tags) == {"cœur dopé", "outer cladding", "côtés fixes"}
    cells = domain._triangulation.cells_in
    np.testing.assert_array_equal(cells("cœur dope\u0301"), ~cells("outer cladding"))


def test_a_curved_file_keeps_its_own_shape():
    assert volume(refined(read("disc_order2"), 3)) == pytest.approx(3.1414377167038, abs=1e-13)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 3), (2, 6), (3, 1), (3, 3)])
def test_every_format_and_order_gives_the_volume_that_gmsh_finds(
    tmp_path, version, binary, dim, order
):
    with user_session() as model:
        occ.addDisk(0, 0, 3, 1, 0.8) if dim == 2 else occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
        occ.synchronize()
        model.addPhysicalGroup(dim, [1], 7, "all")
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.6)
        model.mesh.generate(dim)
        model.mesh.setOrder(order)
        (kind,) = model.mesh.getElementTypes(dim)
        points, weights = model.mesh.getIntegrationPoints(kind, f"Gauss{dim * order}")
        determinants = model.mesh.getJacobians(kind, points)[1].reshape(-1, len(weights))
        path = save(tmp_path / "mesh.msh", version, binary)
    domain = refined(Domain.read(path), 1)
    assert domain.mesh.geometry.cmap.degree == order
    assert volume(domain, "all") == pytest.approx((determinants @ weights).sum(), rel=1e-11)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize("how", ["partitioned", "parametric", "with data", "reversed"])
def test_further_contents_change_nothing(tmp_path, version, binary, how):
    with user_session() as model:
        discs(1, 2)
        model.mesh.generate(2)
        plain = Domain.read(save(tmp_path / "plain.msh", 4.1, 1))
        if how == "partitioned":
            gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
            model.mesh.partition(3)
        if how == "reversed":
            model.mesh.reverse([(2, 1)])
        path = save(tmp_path / "mesh.msh", version, binary, SaveParametric=how == "parametric")
        if how == "with data":
            view, nodes = gmsh.view.add("heat"), model.mesh.getNodes()[0]
            gmsh.view.addHomogeneousModelData(view, 0, "mine", "NodeData", nodes, 1.0 * nodes)
            gmsh.view.write(view, str(path), append=True)
    domain = Domain.read(path)
    assert domain.tags == plain.tags
    assert volume(domain, "layer 1") == pytest.approx(volume(plain, "layer 1"))
    assert surface(domain, "circle 0") == pytest.approx(surface(plain, "circle 0"))
    assert surface(domain) == pytest.approx(surface(plain))


RESAVED = {
    "unix": lambda text: text.encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "byte order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "padded": lambda text: text.replace("\n", " \t\n\n  ").encode(),
    "no last newline": lambda text: text.strip().encode(),
    "comments": lambda text: f"$Comments\nby hand\n$EndComments\n{text}".encode(),
}


@pytest.mark.parametrize("name", ["exported", "two_groups"])
@pytest.mark.parametrize("how", RESAVED)
def test_a_file_that_an_editor_saved_again_gives_the_same_mesh(tmp_path, name, how):
    path = tmp_path / "my mesh (é).MSH"
    path.write_bytes(RESAVED[how]((FILES / f"{name}.msh").read_text(encoding="utf-8")))
    domain, clean = Domain.read(str(path)), read(name)
    assert domain.tags == clean.tags
    np.testing.assert_array_equal(domain.mesh.geometry.x, clean.mesh.geometry.x)
    np.testing.assert_array_equal(domain.facet_tags.values, clean.facet_tags.values)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("unmerged", r"coincident nodes, such as \(1.5708, .*Fragment.*merge"),
        ("lines_only", "no triangles or tetrahedra.*physical surface.*Mesh.SaveAll"),
        pytest.param("truncated", "incomplete or unreadable", marks=pytest.mark.parallel),
        ("missing", "No such file"),
    ],
)
def test_bad_files_are_refused_by_name(name, cause):
    with pytest.raises(InputError, match=rf"{name}\.msh: .*{cause}"):
        read(name)
    assert volume(read("untagged")) == pytest.approx(pi**2)


@pytest.mark.parametrize(("version", "kept"), [(2.2, False), (4.1, True)])
def test_the_advice_to_save_all_names_the_format_that_keeps_the_tags(tmp_path, version, kept):
    with user_session() as model:
        occ.addRectangle(0, 0, 0, 1, 2)
        occ.synchronize()
        model.addPhysicalGroup(1, [1], 7, "south")
        model.mesh.generate(2)
        with pytest.raises(InputError, match=r"Mesh\.SaveAll and use format 4\.1"):
            Domain.read(save(tmp_path / "lines.msh", version, 0))
        domain = Domain.read(save(tmp_path / "all.msh", version, 0, SaveAll=1))
    assert volume(domain) == pytest.approx(2)
    assert (7 in domain.facet_tags.values) == kept


def by_hand(nodes, cells):
    """A file of format 2.2; each cell is its type and then its nodes."""
    lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", str(len(nodes))]
    lines += [f"{i} {node}" for i, node in enumerate(nodes, start=1)]
    lines += ["$EndNodes\n$Elements", str(len(cells))]
    lines += [f"{i} {cell.replace(' ', ' 0 ', 1)}" for i, cell in enumerate(cells, start=1)]
    return "\n".join([*lines, "$EndElements\n"])


NODES = ["0 0 0", "1 0 0", "0 1 0", "1 1 0"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a Gmsh mesh file"),
        ("Point(1) = {0, 0, 0};", "not a Gmsh mesh file"),
        (by_hand(NODES, ["2 1 2 3"]).replace("2.2", "3.0"), "Format 3.0"),
        (by_hand(NODES, ["2 1 2 9"]), "node 9, which is not defined"),
        (by_hand(NODES, ["999 1 2 3"]), "unknown type"),
        (by_hand(NODES, ["2 1 2 2"]), "degenerate"),
        (by_hand(["nan 0 0", *NODES[1:]], ["2 1 2 3"]), "not finite"),
        (by_hand(["1e300 0 0", *NODES[1:]], ["2 1 2 3"]), "over 1e50"),
        (by_hand(["0,5 0 0", *NODES[1:]], ["2 1 2 3"]), "other than numbers"),
        (by_hand(["0 0 1", *NODES[1:]], ["2 1 2 3"]), "plane"),
        (by_hand(NODES, ["2 1 2 3"]).replace("4 1 1 0", "3 1 1 0"), "same number"),
        (by_hand(NODES, ["2 1 2 3", "2 2 3 4"]).replace("s\n2\n", "s\n1\n"), "holds more"),
        (by_hand(NODES, ["2 1 2 3", "2 1 2 4"]), "folds over"),
        (by_hand([*NODES, "0 0 1"], ["4 1 2 3 5", "4 2 1 4 5"]), "folds over"),
        (by_hand([*NODES, "2 2 0"], ["2 1 2 3", "2 2 3 4", "2 2 3 5"]), "more than two"),
        (by_hand([*NODES, ".5 .9 0", ".5 .5 0", "0 .5 0"], ["9 1 2 3 5 6 7"]), "inside out"),
    ],
    ids=lambda value: value if 0 < len(value) < 30 else "",
)
def test_faults_are_named(tmp_path, text, cause):
    (tmp_path / "mesh.msh").write_text(text)
    with pytest.raises(InputError, match=cause):
        Domain.read(tmp_path / "mesh.msh")


@pytest.mark.parametrize("name", ["untagged", "two_groups", "micron", "cube"])
@pytest.mark.parametrize("section", [b"Nodes", b"Elements"])
def test_a_header_that_asks_for_too_much_is_refused(tmp_path, name, section):
    count, huge = rb"\d+", b"%d" % 10**15
    if name == "micron":
        count, huge = rb".{8}", (10**15).to_bytes(8, "little")
    pattern = re.compile(rb"(\$%s\n)%s" % (section, count), re.DOTALL)
    data = pattern.sub(lambda found: found[1] + huge, (FILES / f"{name}.msh").read_bytes())
    (tmp_path / "mesh.msh").write_bytes(data)
    with pytest.raises(InputError, match="announces more than it holds"):
        Domain.read(tmp_path / "mesh.msh")


@pytest.mark.parametrize("name", ["exported", "two_groups", "micron", "cube"])
@given(place=st.floats(0, 0.99), lost=st.sampled_from([40, 10**6]))
def test_a_file_that_lost_a_stretch_is_refused_or_whole(tmp_path_factory, name, place, lost):
    data, path = (FILES / f"{name}.msh").read_bytes(), tmp_path_factory.getbasetemp() / "cut.msh"
    start = int(place * len(data))
    path.write_bytes(data[:start] + data[start + lost :])
    try:
        domain = Domain.read(path)
    except InputError as error:
        assert "cut.msh" in str(error)
    else:
        assert domain.tags == read(name).tags
        assert volume(domain) == volume(read(name))
