"""Values at points, pictures and exported files, against closed forms."""

import base64
import csv
import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import basix.ufl
import dolfinx
import gmsh
import matplotlib
import matplotlib.image
import numpy as np
import pytest
from launch import ROOT, mpirun
from mpi4py import MPI
from scipy.special import j0, j1, jn_zeros

import eigcluster as ec
from eigcluster import __main__ as check
from eigcluster._output.paraview import _nodes
from eigcluster._output.pictures import figures
from eigcluster._output.pictures.sections import section
from eigcluster._output.points import locate
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._spectral.regions import Region

KINDS = "summary", "modes", "mesh", "convergence", "indicators", "spectrum"
ZERO = jn_zeros(0, 1)[0]


@cache
def square():
    return ec.EllipticProblem(ec.Domain.polygon([(0, 0), (1, 0), (1, 1), (0, 1)]))


@cache
def lowest():
    return ec.solve(square(), ec.Circle(20, 5), tol=1e-10, degree=8, progress=False)


@cache
def disc():
    if MPI.COMM_WORLD.rank == 0:
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
    problem = ec.EllipticProblem(ec.Domain.from_gmsh(gmsh.model))
    if MPI.COMM_WORLD.rank == 0:
        gmsh.finalize()
    return ec.solve(problem, ec.Circle(6, 1), tol=1e-9, degree=8, progress=False)


@cache
def cube():
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3)
    problem = ec.EllipticProblem(ec.Domain.from_dolfinx(mesh))
    return ec.solve(problem, ec.Circle(30, 5), tol=None, max_dofs=0, degree=4, progress=False)


def sines(x):
    return np.prod(np.sqrt(2) * np.sin(np.pi * x), axis=1)


def bessel(x):
    return j0(ZERO * np.linalg.norm(x[:, :2], axis=1)) / (np.sqrt(np.pi) * j1(ZERO))


@pytest.mark.parallel
@pytest.mark.parametrize(("solved", "dim", "error"), [(lowest, 2, 1e-5), (cube, 3, 0.01)])
def test_evaluate_gives_the_mode_inside_and_nan_outside(solved, dim, error):
    x = np.random.default_rng(0).uniform(-0.2, 1.2, (300, dim))
    x[:100] = np.round(x[:100] * 2) / 2  # on vertices, edges and the boundary
    inside = ((x >= 0) & (x <= 1)).all(axis=1)
    (values,) = solved().evaluate(x)
    assert np.array_equal(np.isnan(values), ~inside)
    assert abs(values - sines(x))[inside].max() < error


@pytest.mark.parallel
def test_evaluate_follows_a_curved_boundary():
    angles = np.linspace(0, 7, 97)
    rim = np.c_[np.cos(angles), np.sin(angles)]
    x = np.concatenate([radius * rim for radius in (0, 0.5, 0.99, 1)])
    assert abs(disc().evaluate(x)[0] - bessel(x)).max() < 1e-4
    assert np.isnan(disc().evaluate((1 + 1e-6) * rim)).all()


def test_every_point_of_thin_curved_cells_is_found():
    problem = ec.fibers.Bragg(40e-6, layers=[(10e-6, 1.44)]).problem(1.7e-6)
    mesh, rng = problem.domain._triangulation, np.random.default_rng(0)
    reference = rng.dirichlet([0.3] * 3, (mesh.num_cells, 3))[..., 1:]
    x = mapped(mesh.mesh, np.arange(mesh.num_cells), reference)[0].reshape(-1, 2)
    cells, found, distances = locate(mesh, x)
    assert distances.max() < 1e-12
    assert abs(mapped(mesh.mesh, cells, found[:, None])[0][:, 0] - x).max() < 1e-10


@pytest.mark.parallel
def test_evaluate_takes_points_as_users_hold_them(comm):
    result = lowest()
    assert result.evaluate([]).shape == (1, 0)
    assert result.evaluate((0.5, 0.5)) == pytest.approx(np.array([[2]]), abs=1e-5)
    padded = result.evaluate([(0.5, 0.5, 0), (0.5, 0.5, 1), (np.nan, 0, 0), (np.inf, 0, 0)])
    assert np.isnan(padded[0]).tolist() == [False, True, True, True]
    own = np.full((comm.rank + 1, 2), 0.1 * (comm.rank + 1))
    assert result.evaluate(own)[0] == pytest.approx(sines(own), abs=1e-5)
    for bad in "x", [(1, 2), (3,)], np.zeros((2, 5)), [(1j, 0)], None:
        with pytest.raises(ec.InputError, match="points must be"):
            result.evaluate(bad if comm.rank == comm.size - 1 else own)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_samples_of_any_element_agree_with_dolfinx(cell):
    dim = 2 + (cell == "tetrahedron")
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh, rng = create(MPI.COMM_SELF, *[2] * dim), np.random.default_rng(1)
    parts = [("N1curl", 2, None), ("P", 3, (dim,)), ("RT", 2, None)]
    element = basix.ufl.mixed_element([basix.ufl.element(f, cell, p, shape=s) for f, p, s in parts])
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    u.x.array[:] = rng.normal(size=(len(u.x.array), 2)) @ [1, 1j]
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    reference = rng.uniform(0, 0.3, (len(cells), 1, dim))
    x = np.pad(mapped(mesh, cells, reference)[0][:, 0], [(0, 0), (0, 3 - dim)])
    expected = np.hstack([u.sub(i).eval(x, cells) for i in range(3)])
    assert Sampler(u.function_space, [u])(cells, reference)[:, 0, :, 0] == pytest.approx(expected)


@pytest.mark.parallel
@pytest.mark.parametrize(("solved", "area", "rim"), [(disc, np.pi, 2 * np.pi), (cube, 1, 4)])
@pytest.mark.parametrize("height", [1 / 3, 0.4])
def test_a_section_covers_the_domain_once(comm, solved, area, rim, height):
    patches = section(solved().domain()._triangulation, np.full(3, height)).patches
    if comm.rank == 0:
        corners = np.concatenate([p.x[:, p.triangles].reshape(-1, 3, 2) for p in patches])
        areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        length = sum(np.linalg.norm(np.diff(p.outline, axis=1), axis=2).sum() for p in patches)
        assert (areas.sum(), length) == pytest.approx((area, rim), rel=1e-3)


def colours(path):
    red, _, blue = np.moveaxis(matplotlib.image.imread(path)[..., :3], 2, 0)
    return (red > blue + 0.2).mean(), (blue > red + 0.2).mean()


@pytest.mark.parametrize("solved", [pytest.param(disc, marks=pytest.mark.parallel), cube])
def test_the_picture_of_a_positive_mode_is_red(shared_path, solved):
    solved().plot(shared_path / "new folder" / "mode.png", kind="modes")
    red, blue = colours(shared_path / "new folder" / "mode.png")
    assert red > 0.3 and blue == 0


def test_every_kind_draws_and_leaves_matplotlib_alone(tmp_path):
    before = dict.copy(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules
    for kind in KINDS:
        lowest().plot(tmp_path / f"{kind}.png", kind=kind)
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == len(KINDS)
    assert (dict.copy(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules) == before


class Own(Region):
    def _disc(self, values):
        return 20 + 0j, 5.0

    def _distance(self, values, bars):
        return abs(values - 20) - 5


@pytest.mark.parametrize(
    "region", [ec.Ellipse(20, 5, 1), ec.Interval(1, 30), ec.Nearest(0, 1), Own()]
)
def test_the_spectrum_shows_any_region(tmp_path, region):
    replace(lowest(), _region=region).plot(tmp_path / "spectrum.png", kind="spectrum")
    assert min(colours(tmp_path / "spectrum.png")) > 0


def test_an_empty_result_goes_everywhere(tmp_path):
    result = ec.solve(square(), ec.Circle(5, 1), degree=8, progress=False)
    result.save(tmp_path / "empty.npz")
    result = ec.load(tmp_path / "empty.npz")
    assert result.evaluate([(0.5, 0.5)]).shape == (0, 1)
    for kind in "summary", "modes", "indicators", "spectrum":
        result.plot(tmp_path / f"{kind}.svg", kind=kind)
    for suffix in "vtu", "csv", "json":
        result.export(tmp_path / f"empty.{suffix}")
    assert set(read_vtu(tmp_path / "empty.vtu")) >= {"Points", "eta"}


def test_a_picture_says_when_it_leaves_modes_out(tmp_path, monkeypatch):
    result = ec.solve(square(), ec.Interval(0, 60), tol=1e-3, degree=8, progress=False)
    monkeypatch.setitem(figures._MOST_MODES, "modes", 2)
    result.plot(tmp_path / "many.svg", kind="modes")
    assert "the first 2 modes" in (tmp_path / "many.svg").read_text()


@pytest.mark.parallel
def test_bad_names_are_refused_and_write_nothing(shared_path):
    result = lowest()
    with pytest.raises(ec.InputError, match="kind must be"):
        result.plot(shared_path / "a.png", kind="all")
    for write, path in (result.plot, "a.doc"), (result.export, "a.png"), (result.save, ""):
        with pytest.raises(ec.InputError):
            write(shared_path / path)
        with pytest.raises(ec.InputError, match="Expected a path"):
            write(None)
    assert not list(shared_path.iterdir())


def read_vtu(path):
    def array(node):
        data = np.frombuffer(base64.b64decode(node.text)[8:], node.get("type").lower())
        return data.reshape(-1, int(node.get("NumberOfComponents")))

    return {node.get("Name"): array(node) for node in ElementTree.parse(path).iter("DataArray")}


@pytest.mark.parallel
def test_paraview_gets_the_mode_at_its_full_degree(shared_path):
    disc().export(shared_path / 'a "disc" & more.pvd')
    name = ElementTree.parse(shared_path / 'a "disc" & more.pvd').find(".//DataSet").get("file")
    grid = read_vtu(shared_path / name)
    assert len(grid["eta"]) == disc().domain().mesh.topology.index_map(2).size_global
    assert grid["offsets"][0] >= 9 * 10 / 2 and (grid["types"] == 69).all()
    assert np.linalg.norm(grid["Points"], axis=1).max() == pytest.approx(1, abs=1e-9)
    assert abs(grid["mode_0_real"][:, 0] - bessel(grid["Points"])).max() < 1e-4
    assert "mode_0_imag" not in grid


def test_nodes_are_in_the_order_of_vtk():
    # As vtkLagrangeTriangle and vtkLagrangeTetra of VTK 9 list their parametric coordinates.
    expected = {
        2: "00 40 04 10 20 30 31 22 13 03 02 01 11 21 12",
        3: "000 400 040 004 100 200 300 310 220 130 030 020 010 001 002 003 301 202 "
        "103 031 022 013 101 201 102 121 112 211 011 012 021 110 120 210 111",
    }
    for solved, dim in (lowest, 2), (cube, 3):
        nodes = np.rint(4 * _nodes(solved().domain().mesh, 4)).astype(int)
        assert " ".join("".join(map(str, node)) for node in nodes) == expected[dim]


@pytest.mark.parallel
def test_the_history_goes_to_csv_and_strict_json(shared_path):
    first = replace(
        lowest().history[0], eigenvalues=np.array([1 + 2j, 3]), errors=np.full(2, np.inf)
    )
    result = replace(lowest(), history=(first, *lowest().history))
    result.export(shared_path / "history.CSV")
    result.export(shared_path / "history.json")
    rows = list(csv.DictReader((shared_path / "history.CSV").read_text().splitlines()))
    assert [int(row["ndofs"]) for row in rows] == [record.ndofs for record in result.history]
    assert (rows[0]["imag_0"], rows[0]["error_1"], rows[-1]["real_1"]) == ("2.0", "inf", "")
    assert float(rows[-1]["real_0"]) == result.eigenvalues[0]
    document = json.loads((shared_path / "history.json").read_text(), parse_constant=pytest.fail)
    assert document["history"][0]["errors"] == [None, None]
    assert document["converged"] and document["eigenvalues"] == [[result.eigenvalues[0].real, 0]]


def test_the_check_passes_here():
    output = mpirun(2, "-m", "eigcluster")
    assert "2 ranks" in output and output.count("ok      solve") == 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda m: m.setenv("CC", "no-such-compiler"), "FAILED  compiler"),
        (lambda m: m.setenv("PMI_SIZE", "2"), "another MPI"),
        (lambda m: m.setitem(sys.modules, "gmsh", None), "python-gmsh"),
        (lambda m: m.setattr(check.PETSc, "ScalarType", np.float64), "complex scalars"),
        (lambda m: m.setattr(dolfinx, "__version__", "0.9.0"), "fenics-dolfinx=0.10"),
    ],
)
def test_the_check_names_a_fault(monkeypatch, capsys, fault, words):
    fault(monkeypatch)
    assert check.main() == 1
    assert words in capsys.readouterr().out


def test_a_python_without_the_stack_is_told_what_to_install():
    command = [sys.executable, "-S", "-E", "-m", "eigcluster"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "fenics-dolfinx=0.10" in done.stderr
