"""The paper's experiments, on their first few meshes, and its baselines against closed forms."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from dolfinx import fem, mesh
from launch import ROOT
from PIL import Image

import eigcluster as ec

FOLDER = ROOT / "demos" / "paper"
sys.path.insert(0, str(FOLDER))
import baselines  # noqa: E402
import problems  # noqa: E402

sys.path.remove(str(FOLDER))


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    runs = ["single-dpg", "single-fosls", "cluster-dpg", "cluster-residual", "cluster-dwr"]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        patch.setattr(sys, "argv", ["", *runs, "--meshes", "3", "--output", str(folder)])
        runpy.run_path(str(FOLDER / "reproduce.py"), run_name="__main__")
    return folder


def table(folder, name):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)


@pytest.mark.parametrize("estimator", ["dpg", "residual", "dwr"])
def test_the_cluster_approaches_the_published_values(output, estimator):
    rows = table(output, f"cluster-{estimator}")
    assert list(rows["count"]) == [3, 3, 3]
    assert (rows["hausdorff"] < np.minimum(rows["bar"], 3e-3)).all()
    # A few cells at the corners hold the error: refining others would gain about one per cent.
    assert rows["ndofs"][-1] < 1.1 * rows["ndofs"][0]
    assert (rows["hausdorff"][-1] < 0.9 * rows["hausdorff"][0]).all()
    assert (np.diff(rows["l2_eta"]) < 0).all()


@pytest.mark.parametrize("estimator", ["dpg", "fosls"])
def test_the_estimator_follows_the_gap_to_the_ninth_mode(output, estimator):
    rows = table(output, f"single-{estimator}")
    assert (rows["hausdorff"] < 1e-8).all() and (rows["gap"] < 1e-4).all()
    ratio = rows["gap"] / rows["l2_eta"]
    assert 0.05 < ratio.min() < ratio.max() < min(1, 1.1 * ratio.min())


def test_ndofs_counts_the_fluxes(output):
    topology = ec.load(output / "single-dpg-first.npz").domain().mesh.topology
    vertices, cells = (topology.index_map(dim).size_global for dim in (0, 2))
    edges = vertices + cells - 1
    lagrange = vertices + 4 * edges + 6 * cells
    assert table(output, "cluster-dwr")["ndofs"][0] == lagrange
    assert table(output, "single-dpg")["ndofs"][0] == lagrange + 5 * edges
    assert table(output, "single-fosls")["ndofs"][0] == lagrange + 5 * edges + 20 * cells


def test_the_figures_are_drawn(output):
    for name in "single", "cluster", "drum-modes", "drum-meshes":
        grey = np.asarray(Image.open(output / f"paper-{name}.png").convert("L"))
        assert 0.02 < (grey < 200).mean() < 0.5


@pytest.mark.parallel
def test_baselines_against_a_closed_form(comm):
    """u = |x - 1/2| + y^2 on the unit square, with lambda = 0: Laplace u = 2, and a kink of 2."""
    square = mesh.create_unit_square(comm, 4, 4, ghost_mode=mesh.GhostMode.shared_facet)
    u = fem.Function(fem.functionspace(square, ("Lagrange", 2)))

    def result(count):
        domain = SimpleNamespace(mesh=square)
        values = np.zeros(count, complex)
        return SimpleNamespace(eigenvalues=values, modes=lambda: [u] * count, domain=lambda: domain)

    h = np.sqrt(2) / 4
    u.interpolate(lambda x: abs(x[0] - 0.5) + x[1] ** 2)
    assert baselines.l2(baselines.residual(result(1))) == pytest.approx(np.sqrt(4 * h**2 + 4 * h))
    assert baselines.l2(baselines.residual(result(3))) == pytest.approx(
        3 * np.sqrt(4 * h**2 + 4 * h)
    )
    u.interpolate(lambda x: 3 * abs(x[0] - 0.5))  # |grad u|_K^2 = 9 / 32 in every cell
    assert baselines.l2(baselines.dwr(result(1))) == pytest.approx(np.sqrt(36 * h * 9 / 32))


def test_a_baseline_decides_which_cells_are_split():
    options = ec.Options.paper(indicators=baselines.dwr)
    arguments = {"tol": None, "method": "galerkin", "degree": 5, "progress": False}
    results = ec.adapt(problems.drum(1.0), ec.Circle(12.33, 1), options=options, **arguments)
    coarse, fine = next(results), next(results)
    results.close()

    def centres(result):
        geometry = result.domain().mesh.geometry
        return geometry.x[geometry.dofmap].mean(axis=1)

    eta = baselines.dwr(coarse).x.array.real
    kept = (abs(centres(coarse)[:, None] - centres(fine)).sum(axis=2) < 1e-12).any(axis=1)
    assert not kept[eta >= 0.9 * eta.max()].any()
    assert kept.mean() > 0.7


def test_the_first_bragg_mesh_has_the_papers_sizes():
    geometry = problems.bragg().domain.mesh.geometry
    corners = geometry.x[geometry.dofmap[:, :3]]
    radius = np.linalg.norm(corners.mean(axis=1), axis=1)
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    assert edges[radius < 3.385].mean() == pytest.approx(0.1, rel=0.1)
    assert edges[radius > 4.385].mean() == pytest.approx(1.0, rel=0.2)
