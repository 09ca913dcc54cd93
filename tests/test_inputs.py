"""Eigenvalues on mesh files as people save them, and with coefficients as people write them."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from cases import METHODS, assert_certified, refined, run, square
from dolfinx import fem, mesh
from scaling import free_communicators

import eigcluster as ec
from eigcluster._parallel import cache

MESHES = Path(__file__).parent / "meshes"
PI2 = np.pi**2


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "region", "coefficients", "exact"),
    [
        ("untagged", ec.Interval(0.5, 7), {"diffusion": [[1, 0], [0, 2]]}, [3, 6]),
        ("partly_tagged", ec.Interval(0, 3), {"dirichlet": ["west"]}, [0.25, 1.25, 2.25]),
        (
            "two_groups",
            ec.Interval(0, 7),
            {"weight": {"light": 1, "heavy": 4}, "dirichlet": ["ends"]},
            PI2 / 16 * np.array([1, 4, 9]),
        ),
        ("slit", ec.Interval(4, 6), {}, [5]),
        ("slit", ec.Interval(1, 3), {}, []),
        ("micron", ec.Interval(1e13, 2.5e13), {}, PI2 * np.array([1.25e12, 2e12])),
        (
            "exported",
            ec.Interval(0.2, 2.2),
            {"weight": {"cœur dopé": 2, "outer cladding": 2}, "dirichlet": ["côtés fixes"]},
            [0.5, 1, 2],
        ),
    ],
)
def test_a_saved_mesh_gives_its_eigenvalues(name, region, coefficients, exact):
    domain = ec.Domain.read(MESHES / f"{name}.msh")
    assert_certified(run(domain, region, **coefficients), exact)


def test_a_curved_file_keeps_its_own_shape():
    """Another code's values for the file's parabolic arcs. The disc's lowest is 5.7831860."""
    result = run(ec.Domain.read(MESHES / "disc_order2.msh"), ec.Nearest(5, 3))
    assert result.converged
    assert result.eigenvalues == pytest.approx([5.7834713, 14.6826950, 14.6826950], abs=3e-7)


@pytest.mark.parametrize("method", METHODS)
def test_tetrahedra_with_all_kinds_of_sides(method):
    """On (0, pi)^3, with u = 0 at z = 0, and k cos(k pi) + alpha sin(k pi) = 0 for k = 3/4."""
    result = run(
        ec.Domain.read(MESHES / "cube.msh"),
        ec.Circle(1.5, 1.1),
        {"tol": 1e-4, "method": method},
        weight={1: 1},
        dirichlet=[1],
        robin={lambda x: np.isclose(x[2], np.pi): 0.75},
    )
    assert_certified(result, 0.75**2 + np.array([0, 1, 1, 2]))


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_a_dirichlet_curve_inside_the_domain(comm, method):
    grid = mesh.create_rectangle(comm, [[0, 0], [3 * np.pi, np.pi]], [3, 1])
    walls = mesh.locate_entities(grid, 1, lambda x: np.isclose(x[0], np.pi))
    grid.topology.create_connectivity(1, 2)
    tags = mesh.meshtags(grid, 1, walls, np.full(len(walls), 7, np.int32))
    domain = ec.Domain.from_dolfinx(grid, facet_tags=tags)
    result = run(domain, ec.Interval(0, 0.6), {"method": method}, dirichlet=[7])
    assert_certified(result, [1 / 16, 1 / 4, 9 / 16])


@pytest.mark.parallel
def test_a_function_is_copied_and_carried_to_the_refined_meshes():
    """With diffusion (1 + x)^2 and weight 1, the lowest mode has 1/4 + (pi / ln 2)^2."""
    domain = square(1)
    diffusion = fem.Function(fem.functionspace(domain.mesh, ("P", 2)))
    diffusion.interpolate(lambda x: (1 + x[0]) ** 2)
    shift = fem.Constant(domain.mesh, 1.0 + 0j)
    problem = ec.EllipticProblem(domain, diffusion=diffusion, potential=shift, dirichlet=[2, 4])
    diffusion.x.array[:], shift.value = 0, 100
    result = ec.solve(problem, ec.Nearest(0, 1), degree=4, progress=False)
    assert_certified(result, [1.25 + (np.pi / np.log(2)) ** 2])
    assert len(result.history) > 1


@pytest.mark.parallel
def test_modes_go_into_the_users_own_forms(comm):
    result = run(square(), ec.Circle(2, 1))
    (u,), domain = result.modes(), result.domain()
    n, ds = ufl.FacetNormal(domain.mesh), ufl.Measure("ds", subdomain_data=domain.facet_tags)
    flux, jumps = (
        comm.allreduce(fem.assemble_scalar(fem.form(form)))
        for form in (ufl.dot(ufl.grad(u), n) * ds(1), abs(ufl.jump(u)) * ufl.dS)
    )
    assert flux == pytest.approx(-4 / np.pi, rel=1e-5)
    assert abs(jumps) < 1e-12


def test_a_jump_inside_the_cells_never_converges_to_a_wrong_value():
    """The weight is 4 beyond x = 2 on (0, 3), which no mesh line of this square follows."""
    exact, settings = PI2 / 16, {"tol": None, "max_dofs": 8000, "degree": 4}
    weight = lambda x: ufl.conditional(x[0] > 2, 4, 1)  # noqa: E731
    result = run(square(3), ec.Circle(0.6, 0.1), settings, weight=weight, dirichlet=[2, 4])
    for record in result.history:
        assert abs(record.eigenvalues - exact) <= record.errors
    assert result.errors < 1e-2


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("coefficients", "cause"),
    [
        ({"weight": {"left": 2}}, "no value in"),
        ({"weight": {"Left": 2}}, "left"),
        ({"dirichlet": ["West"]}, "west"),
        ({"potential": np.nan}, "potential is not finite"),
        ({"potential": lambda x: ufl.ln(0 * x[0] + ufl.max_value(x[0] - 3, 0))}, "not finite"),
        ({"potential": [1, 2]}, "shape"),
        ({"potential": "x"}, "must be a number"),
        ({"convection": [1, 2, 3]}, "shape"),
        ({"diffusion": -1}, "not elliptic"),
        ({"diffusion": [[1, 2], [2, 1]]}, "not elliptic"),
        ({"weight": 0}, "weight is zero"),
        ({"robin": {"west": 1}, "dirichlet": ["west"]}, "overlaps"),
        ({"pml": ec.RadialPML(5, 6, 1)}, "outside the domain"),
    ],
)
def test_unsound_coefficients_are_refused(coefficients, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.EllipticProblem(ec.Domain.read(MESHES / "partly_tagged.msh"), **coefficients)


def test_overlapping_groups_and_foreign_functions_are_refused():
    domain = ec.Domain.read(MESHES / "two_groups.msh")
    with pytest.raises(ec.InputError, match="overlap"):
        ec.EllipticProblem(domain, weight={"strip": 1, "heavy": 4})
    elsewhere = fem.Function(fem.functionspace(refined(domain).mesh, ("P", 1)))
    with pytest.raises(ec.InputError, match="another mesh"):
        ec.EllipticProblem(domain, potential=elsewhere)


@pytest.mark.parametrize(
    "method", [None, pytest.param("dpg", marks=[pytest.mark.parallel, pytest.mark.costly])]
)
def test_a_sweep_compiles_nothing_and_keeps_no_communicator(method):
    domain, settings = square(), {"tol": 1e-4, "degree": 2, "method": method}
    results = [run(domain, ec.Nearest(2, 1), settings, potential=0)]
    kernels, free = set(cache._loaded), free_communicators()
    for t in 0.1, 0.2, 0.3j:
        results.append(run(domain, ec.Nearest(2, 1), settings, potential=t))
        assert_certified(results[-1], [2 + t])
    assert free_communicators() == free
    assert set(cache._loaded) == kernels
