"""Meshes in the formats of other programs, with cells of every kind."""

import codecs
from functools import cache

import dolfinx
import gmsh
import meshio
import numpy as np
import pytest
from meshes.measures import facet_areas, surface, volume, volumes
from meshes.models import occ, user_session
from meshes.parts import measure, mixed
from mpi4py import MPI

from eigcluster import Domain, EllipticProblem, InputError, Nearest, solve

BY_MESHIO = {
    "vtu": {},
    "ascii.vtu": {"binary": False},
    "binary.vtk": {},
    "xdmf": {},
    "meshio.mesh": {},
}
NAMED = "msh", "inp", "unv"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Saves the mixed part once in each format. Gives the path, and Gmsh's measures of it."""

    @cache
    def save(suffix, dim, order=1, **how):
        path = tmp_path_factory.mktemp("part") / f"part.{suffix}"
        with user_session():
            mixed(dim, order, **how)
            measures = [measure(dim, 3), measure(dim, 5), measure(dim - 1, 8)]
            gmsh.write(str(path.with_suffix(".vtk") if suffix in BY_MESHIO else path))
        if suffix in BY_MESHIO:
            mesh = meshio.read(path.with_suffix(".vtk"))
            tags = {"region": [values.ravel() for values in mesh.cell_data["CellEntityIds"]]}
            meshio.Mesh(mesh.points, mesh.cells, cell_data=tags).write(path, **BY_MESHIO[suffix])
        return path, measures

    return save


def measures(domain, cells=(3, 5), facets=(8,)):
    """Of groups that may overlap."""
    mesh, each, areas = domain._triangulation, volumes(domain.mesh), facet_areas(domain.mesh)
    own = [each[mesh.cells_in(tag)].sum() for tag in cells]
    return mesh.comm.allreduce(np.array(own + [areas[mesh.facets_in(t)].sum() for t in facets]))


def of_part(path):
    named = path.suffix.lower()[1:] in NAMED
    return measures(Domain.read(path), *[("steel", "brass"), ("clamp",)] * named)


ALL = "msh inp unv bdf vtk vtu ascii.vtu binary.vtk xdmf meshio.mesh"
PARTS = [
    (ALL, 2, 1, {}),
    (ALL.replace("unv", ""), 3, 1, {}),
    ("msh inp bdf vtk vtu", 2, 2, {}),
    ("msh inp unv bdf vtk", 3, 2, {"complete": False, "pyramids": False}),
    ("msh inp", 3, 2, {"complete": False}),
    ("vtk", 3, 2, {"pyramids": False}),
    ("msh", 3, 2, {}),
    ("msh", 2, 5, {}),
    ("mesh", 3, 1, {"simplices": True}),
    ("mesh", 2, 3, {"simplices": True}),
]


@pytest.mark.parametrize(
    ("suffix", "dim", "order", "how"), [(s, *part) for all, *part in PARTS for s in all.split()]
)
def test_every_format_and_kind_of_cell_gives_the_measures_that_gmsh_finds(
    saved, capfd, suffix, dim, order, how
):
    path, expected = saved(suffix, dim, order, **how)
    capfd.readouterr()
    # Nastran's fields hold nine digits.
    assert of_part(path) == pytest.approx(expected, rel=1e-8 if suffix == "bdf" else 1e-12)
    assert capfd.readouterr() == ("", "")


def test_one_part_has_the_same_eigenvalue_in_each_format(saved):
    results = []
    for suffix in "msh", "inp", "unv", "bdf", "vtk", "vtu", "xdmf", "meshio.mesh":
        steel, brass, clamp = ("steel", "brass", "clamp") if suffix in NAMED else (3, 5, 8)
        domain = Domain.read(saved(suffix, 2, 1)[0])
        problem = EllipticProblem(domain, weight={steel: 8, brass: 9}, dirichlet=clamp)
        results.append(solve(problem, Nearest(0, 1), tol=1e-3, degree=3).eigenvalues[0])
    assert results == pytest.approx([results[0]] * len(results), rel=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_split_cells_are_conforming_and_bend_onto_their_model(dim):
    with user_session() as model:
        mixed(dim)
        domain = Domain.from_gmsh(model)
    steel, around = 0.75 * np.pi, 1.5 * np.pi + 4
    assert volume(domain, "steel") == pytest.approx(steel, rel=1e-9)
    assert surface(domain) == pytest.approx(around if dim == 2 else around + 2 + 2 * (steel + 2))


@pytest.mark.parametrize(("name", "order"), [("box.msh", 1), ("box.inp", 2)])
def test_distorted_hexahedra_keep_their_warped_faces(tmp_path, name, order):
    with user_session() as model:
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.synchronize()
        model.addPhysicalGroup(3, [1], 1)
        model.mesh.setTransfiniteAutomatic()
        for _, curve in model.getEntities(1):
            model.mesh.setTransfiniteCurve(curve, 5)
        model.mesh.generate(3)
        nodes, x, _ = model.mesh.getNodes()
        moves = np.random.default_rng(1).uniform(-0.075, 0.075, (len(nodes), 3))
        for node, point in zip(nodes, x.reshape(-1, 3) + moves, strict=True):
            model.mesh.setNode(node, point, [])
        gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
        model.mesh.setOrder(order)
        expected = measure(3, 1)
        gmsh.write(str(tmp_path / name))
    domain = Domain.read(tmp_path / name)
    assert volume(domain) == pytest.approx(expected, rel=1e-13)
    assert domain._triangulation.exterior.sum() == 12 * 4**2
    assert domain._triangulation.num_cells > 6 * 4**3  # Some are cut from their centres.


@pytest.mark.parametrize("parametric", [0, 1])
def test_format_4_0(tmp_path, parametric):
    with user_session():
        mixed(3)
        expected = [measure(3, 3), measure(3, 5), measure(2, 8)]
        gmsh.option.setNumber("Mesh.MshFileVersion", 4.0)
        gmsh.option.setNumber("Mesh.SaveParametric", parametric)
        gmsh.write(str(tmp_path / "old.msh"))
    assert of_part(tmp_path / "old.msh") == pytest.approx(expected)


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize(
    ("cell", "encoding"),
    [("triangle", "HDF5"), ("quadrilateral", "ASCII"), ("hexahedron", "HDF5")],
)
def test_xdmf_as_dolfinx_writes_it(comm, tmp_path, cell, encoding):
    path, kind = comm.bcast(tmp_path) / "box.xdmf", dolfinx.mesh.CellType[cell]
    # DOLFINx writes text from one rank only.
    writers = comm if encoding == "HDF5" else MPI.COMM_SELF
    if encoding == "HDF5" or comm.rank == 0:
        if cell == "hexahedron":
            mesh = dolfinx.mesh.create_unit_cube(writers, 3, 2, 2, kind)
        else:
            mesh = dolfinx.mesh.create_unit_square(writers, 3, 2, kind)
        dim = mesh.topology.dim
        mesh.topology.create_connectivity(dim - 1, dim)
        with dolfinx.io.XDMFFile(
            writers, path, "w", dolfinx.io.XDMFFile.Encoding[encoding]
        ) as file:
            file.write_mesh(mesh)
            for name, d, reach, value in ("cells", dim, 0.4, 0), ("facets", dim - 1, 1e-9, 7):
                found = dolfinx.mesh.locate_entities(mesh, d, lambda x, r=reach: x[0] < r)
                tags = dolfinx.mesh.meshtags(mesh, d, found, value)
                tags.name = name
                file.write_meshtags(tags, mesh.geometry)
            file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0))))
    comm.barrier()
    domain = Domain.read(path)
    assert [volume(domain), volume(domain, 0), surface(domain, 7)] == pytest.approx(
        [1, 1 / 3, 1], rel=1e-14
    )


def test_a_curved_xdmf_file_needs_its_whole_h5_file(request, tmp_path):
    disc = Domain.read(request.path.parent / "meshes/disc_order2.msh")
    with dolfinx.io.XDMFFile(disc.mesh.comm, tmp_path / "disc.xdmf", "w") as file:
        file.write_mesh(disc.mesh)
        for name, tags in ("cells", disc.cell_tags), ("facets", disc.facet_tags):
            tags.name = name
            file.write_meshtags(tags, disc.mesh.geometry)
    domain = Domain.read(tmp_path / "disc.xdmf")
    assert volume(domain) == pytest.approx(volume(disc), rel=1e-14)
    assert sorted(domain.facet_tags.values) == sorted(disc.facet_tags.values)
    data = (tmp_path / "disc.h5").read_bytes()
    (tmp_path / "disc.h5").unlink()
    with pytest.raises(InputError, match=r"disc\.h5, which is not beside it"):
        Domain.read(tmp_path / "disc.xdmf")
    (tmp_path / "disc.h5").write_bytes(data[:-100])
    with pytest.raises(InputError, match="incomplete"):
        Domain.read(tmp_path / "disc.xdmf")


def test_several_arrays_of_integers_give_named_groups(tmp_path):
    x, cells = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [3, 3, 0]], [[0, 1, 2], [1, 3, 2]]
    data = {"material": [[1, 2]], "rank": [[1, 1]], "heat": [[0.5, 1.0]]}
    meshio.Mesh(np.array(x, float), [("triangle", cells)], cell_data=data).write(tmp_path / "a.vtu")
    domain = Domain.read(tmp_path / "a.vtu")
    assert set(domain.tags) == {"material=1", "material=2", "rank=1"}
    assert measures(domain, ["material=2", "rank=1"], []) == pytest.approx([2.5, 3])
    with pytest.raises(InputError, match="no cell tag 1"):
        domain._triangulation.cells_in(1)


# Two cubes side by side, of which the second is drawn as two collapsed hexahedra.
NODES = [
    (10 + 4 * x + i, x, y, z)
    for x in range(3)
    for i, (y, z) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)])
]
CELLS = [range(10, 18), [14, 15, 19, 19, 17, 16, 20, 20], [14, 19, 18, 18, 17, 20, 21, 21]]


def listed(*numbers):
    return ", ".join(map(str, numbers)) + "\n"


ABAQUS = f"""*Heading
** Job name: bar
*Part, name=Bar
*Node
{"".join(listed(*node) for node in NODES[:5])}** a comment
{listed(*NODES[5])}*INCLUDE, INPUT=nodes.inc
*Element, type=C3D8R, elset=Left
{listed(1, *CELLS[0][:4], "")}{listed(*CELLS[0][4:])}*element, TYPE=ac3d8
{listed(5, *CELLS[1])}{listed(7, *CELLS[2])}*Elset, elset="right half", generate
 5, 9
*Elset, elset=All
left, "right half"
*End Part
*Assembly, name=Assembly
*Instance, name=Bar-1, part=Bar
 0., 0., 5.
 0., 0., 0., 0., 0., 1., 90.
*End Instance
*Node
 10, 7., 7., 7.
*Nset, nset=Fixed, instance=Bar-1
 10, 11
*Nset, nset=FIXED, instance=Bar-1
 12, 13, 14
*Elset, elset=_Tip_S4, internal, instance=Bar-1
 7,
*Surface, type=ELEMENT, name=Tip
_Tip_S4, S4
Bar-1.1, S3
*End Assembly
*Step
*EndStep
"""


def test_an_abaqus_deck_keeps_its_sets_and_its_place(tmp_path):
    (tmp_path / "nodes.inc").write_text(
        "*NODE, NSET=Far\n" + "".join(listed(*n) for n in NODES[6:])
    )
    (tmp_path / "bar.inp").write_text(ABAQUS)
    domain = Domain.read(tmp_path / "bar.inp")
    assert set(domain.tags) == {"Far", "Left", "right half", "All", "Fixed", "Tip"}
    found = measures(domain, ["Left", "right half", "All"], ["Fixed", "Tip", "Far"])
    assert [*found, surface(domain)] == pytest.approx([1, 1, 2, 1, 2, 2, 10])
    assert domain.mesh.geometry.x.min(axis=0) == pytest.approx([-1, 0, 5])


def card(name, fields, width, mark=""):
    words = [f"{field:>{width}}" for field in fields]
    lines = ["".join(words[i : i + 64 // width]) for i in range(0, len(words), 64 // width)]
    return f"{name:8}" + f"\n{mark:8}".join(lines) + "\n"


LAYOUTS = {
    "small": lambda name, fields: card(name, fields, 8),
    "marked": lambda name, fields: card(name.lower(), fields, 8, "+A1"),
    "large": lambda name, fields: card(f"{name}*", fields, 16, "*"),
    "free": lambda name, fields: f"{name},{listed(*fields[:8], '+')}+,{listed(*fields[8:])}",
}


def nastran(layout, system=""):
    cards = [layout("GRID", [n, system, f"{10 * x}.-1", f"{y}.", z or ""]) for n, x, y, z in NODES]
    cards += [layout("CHEXA", [i + 1, 4 + (i > 0), *nodes]) for i, nodes in enumerate(CELLS)]
    return f'SOL 103\nCEND\nBEGIN BULK\n$HMNAME PROP  5"far end"\n{"".join(cards)}ENDDATA\n'


@pytest.mark.parametrize("layout", LAYOUTS)
def test_nastran_cards_in_every_layout(tmp_path, layout):
    (tmp_path / "bar.nas").write_text(nastran(LAYOUTS[layout]))
    domain = Domain.read(tmp_path / "bar.nas")
    assert [volume(domain, 4), volume(domain, "far end"), surface(domain)] == pytest.approx(
        [1, 1, 10]
    )


def test_a_universal_file_as_salome_writes_it(tmp_path):
    with user_session():
        mixed(2, 2, complete=False)
        gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
        gmsh.write(str(tmp_path / "both.unv"))
        gmsh.option.setNumber("Mesh.SaveGroupsOfElements", 0)
        gmsh.write(str(tmp_path / "nodes.unv"))
    for path in tmp_path.iterdir():
        text = path.read_text().replace("  2477\n", "  2467\n").replace("clamp", "côté fixe")
        path.write_text(
            text.replace("        24         3         0", "        22         3         0")
        )
        assert measures(Domain.read(path), [], ["côté fixe"]) == pytest.approx([1])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", ABAQUS, r"includes .*nodes\.inc, which is missing"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "includes itself"),
        ("a.inp", "*Part\n*End Part\n" * 2, "several parts"),
        ("a.inp", "*NODE\n1, 0\n*NGEN\n1, 9\n", r"\*NGEN makes or moves"),
        ("a.inp", "*NODE\n1, 0\n*ELEMENT, TYPE=U1\n1, 1\n", "type U1"),
        ("a.bdf", nastran(LAYOUTS["small"], 2), "local coordinate system"),
        ("a.bdf", nastran(LAYOUTS["small"]).replace("CHEXA ", "CHEXA2", 1), "cannot be read"),
        ("a.vtu", '<Piece NumberOfCells="1"/>' * 2 + "</VTKFile>", "several pieces"),
        ("a.stl", "solid a", r"'\.stl' is not the suffix.*\.step"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_would_be_misread_is_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        Domain.read(tmp_path / name)


RESAVED = {
    "windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "padded": lambda text: text.replace("\n", "  \n").encode() + b"\n\n",
    "no last newline": lambda text: text.strip("\n").encode(),
}


@pytest.mark.parametrize("suffix", ["inp", "unv", "bdf", "vtk", "ascii.vtu", "meshio.mesh"])
def test_a_file_that_an_editor_saved_again_gives_the_same_mesh(saved, tmp_path, suffix):
    (clean, expected), path = saved(suffix, 2, 1), tmp_path / f"my part (é).{suffix.upper()}"
    for resave in RESAVED.values():
        path.write_bytes(resave(clean.read_text()))
        assert of_part(path) == pytest.approx(expected)


@pytest.mark.parallel
@pytest.mark.parametrize("suffix", ALL.split())
def test_a_truncated_file_is_refused(comm, saved, tmp_path, suffix):
    data = saved(suffix, 2, 1)[0].read_bytes() if comm.rank == 0 else b""
    path = tmp_path / f"cut.{suffix}"
    for share in np.linspace(0, 0.96, 9 if comm.size == 1 else 3):
        cut = data[: int(share * len(data))]
        for end in cut, cut[: cut.rfind(b"\n") + 1]:
            path.write_bytes(end)
            with pytest.raises(InputError, match=r"cut\."):
                Domain.read(path)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_abaqus_file_that_ends_in_its_elements_must_show_no_gap(tmp_path, dim):
    path = tmp_path / "bare.inp"
    with user_session() as model:
        occ.addDisk(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1)
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.4)
        model.mesh.generate(dim)
        gmsh.write(str(path))
    text, whole = path.read_text(), volume(Domain.read(path))
    bare = text[: text.index("*ELEMENT")] + text[text.rindex("*ELEMENT") :]
    for lines in text.splitlines(keepends=True), bare.splitlines(keepends=True):
        path.write_text("".join(lines))
        assert volume(Domain.read(path)) == whole
        for lost in 1, 2, 5, 20:
            path.write_text("".join(lines[:-lost]))
            with pytest.raises(InputError, match=r"seems to be incomplete.*\*\* END"):
                Domain.read(path)
    path.write_text("".join(lines[:-1]) + "** END\n")
    assert volume(Domain.read(path)) < whole
