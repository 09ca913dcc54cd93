"""Pairs of forms against closed forms and published values: each error must lie under its bar."""

import basix.ufl
import gmsh
import numpy as np
import pytest
import scipy.optimize
import scipy.special
import ufl
from dolfinx import fem, mesh
from ufl import curl, div, ds, dx, grad, inner, split

import eigcluster as ec

PI2 = np.pi**2
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
DAUGE = [1.47562182397, 3.53403136678, PI2, PI2, 11.3894793979]  # Dauge's Maxwell benchmark
NEDELEC, LAGRANGE = ("N1curl", 4), ("Lagrange", 4)


def mass(u, v):
    return inner(u, v) * dx


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def maxwell(u, v):
    return inner(curl(u), curl(v)) * dx


def mixed(*elements):
    made = [basix.ufl.element(f, "triangle", p, shape=tuple(s) or None) for f, p, *s in elements]
    return basix.ufl.mixed_element(made)


def check(problem, region, exact, tol=1e-5, slack=300, **settings):
    """Solve; no mesh's bar may be under the error, and the last not far over it."""
    result = ec.solve(problem, region, tol=tol, progress=False, max_dofs=30_000, **settings)
    assert result.converged
    assert len(result.eigenvalues) == len(exact)
    for record in result.history:
        if len(record.eigenvalues) == len(exact):
            assert (abs(record.eigenvalues - exact) <= record.errors + 1e-11 * np.abs(exact)).all()
    assert result.errors.max() <= slack * abs(result.eigenvalues - exact).max()
    return result


def integral(form):
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


@pytest.fixture(scope="module")
def square():
    return ec.Domain.polygon(SQUARE)


@pytest.fixture(scope="module")
def cavity():
    return ec.FormProblem(ec.Domain.polygon(L_SHAPE), NEDELEC, maxwell, mass)


def test_maxwell_on_the_l_shape_in_a_region_that_almost_touches_the_kernel(cavity):
    check(cavity, ec.Interval(0.01, 12), DAUGE, tol=1e-6, slack=20)


def test_regions_beside_the_kernel(cavity):
    check(cavity, ec.Nearest(0.8, 1), DAUGE[:1], tol=2e-2)
    empty = ec.solve(cavity, ec.Interval(0.1, 1), progress=False)
    assert empty.converged
    assert not len(empty.eigenvalues)


@pytest.mark.parallel
@pytest.mark.parametrize("region", [ec.Interval(0, 5), ec.Circle(1j, 2), ec.Nearest(1, 2)])
def test_a_region_that_holds_the_kernel_stops_on_the_first_mesh(cavity, region):
    with pytest.warns(ec.ConvergenceWarning, match="kernel"):
        result = ec.solve(cavity, region, progress=False)
    assert (result.status, len(result.history), len(result.eigenvalues)) == ("stalled", 1, 0)


def test_a_tolerance_that_needs_cells_too_small_for_a_kernel_stalls_with_an_honest_bar(cavity):
    def corner(result):
        eta = fem.Function(fem.functionspace(result.domain().mesh, ("DG", 0)))
        eta.interpolate(lambda x: 1 / np.hypot(x[0], x[1]))
        return eta

    options = ec.Options(marking="greedy", theta=0.9, bisections=5, indicators=corner)
    with pytest.warns(ec.ConvergenceWarning, match="cells under 3e-06"):
        result = ec.solve(
            cavity, ec.Interval(1, 2), tol=1e-12, degree=2, options=options, progress=False
        )
    assert abs(result.eigenvalues - DAUGE[0]) < result.errors < 1e-3


def test_a_kernel_is_found_away_from_zero(square):
    problem = ec.FormProblem(square, NEDELEC, lambda u, v: maxwell(u, v) - 3 * mass(u, v), mass)
    check(problem, ec.Interval(-2, 10), [PI2 - 3] * 2)
    with pytest.warns(ec.ConvergenceWarning, match="kernel"):
        ec.solve(problem, ec.Interval(-4, -2), progress=False)


@pytest.mark.parallel
def test_nedelec_modes_are_the_exact_fields_also_after_storage(square, shared_path):
    result = check(
        ec.FormProblem(square, NEDELEC, maxwell, mass), ec.Circle(20, 5), [2 * PI2], 1e-7
    )

    def exact(x):
        s, c = ([f(ufl.pi * x[i]) for i in range(2)] for f in (ufl.sin, ufl.cos))
        return 2**0.5 * ufl.as_vector([c[0] * s[1], -s[0] * c[1]])

    result.save(shared_path / "result.h5")
    loaded = ec.load(shared_path / "result.h5")
    (E,) = loaded.modes()
    overlap = integral(mass(E, exact(ufl.SpatialCoordinate(loaded.domain().mesh))))
    assert abs(overlap) == pytest.approx(1, abs=1e-7)
    assert integral(maxwell(E, E)) == pytest.approx(result.eigenvalues[0], rel=1e-10)
    assert ec.gap(loaded, [exact]) < 3e-4


def test_maxwell_in_a_cube(comm):
    cube = ec.Domain.from_dolfinx(mesh.create_unit_cube(comm, 2, 2, 2))
    problem = ec.FormProblem(cube, ("N1curl", 2), maxwell, mass)
    options = ec.Options(resolve_wavelength=False)
    result = ec.solve(problem, ec.Circle(20, 4), tol=None, max_dofs=0, options=options)
    assert result.eigenvalues == pytest.approx([2 * PI2] * 3, rel=0.03)
    assert [integral(maxwell(E, E)) for E in result.modes()] == pytest.approx(result.eigenvalues)


def test_maxwell_in_a_disc():
    gmsh.initialize()
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    disc = ec.Domain.from_gmsh(gmsh.model)
    gmsh.finalize()
    exact = [scipy.special.jnp_zeros(1, 1)[0] ** 2] * 2
    check(ec.FormProblem(disc, NEDELEC, maxwell, mass), ec.Interval(1, 5), exact, 1e-7)


def test_the_mixed_laplacian_has_a_singular_b(square):
    def a(U, V):
        (q, u), (r, v) = split(U), split(V)
        return -(inner(q, r) + inner(u, div(r)) + inner(div(q), v)) * dx

    element = mixed(("RT", 3), ("DG", 2))
    problem = ec.FormProblem(square, element, a, lambda U, V: mass(U[2], V[2]), dirichlet=None)
    check(problem, ec.Interval(10, 60), [2 * PI2, 5 * PI2, 5 * PI2], 1e-4)


@pytest.mark.parallel
def test_stokes_leaves_the_pressure_free_and_normalises_in_inner(square):
    def a(U, V):
        (u, p), (v, q) = split(U), split(V)
        return laplace(u, v) - (inner(p, div(v)) + inner(div(u), q)) * dx

    def b(U, V):
        return mass(split(U)[0], split(V)[0])

    problem = ec.FormProblem(square, mixed(("P", 4, 2), ("P", 3)), a, b, inner=mass)
    # The buckling load of a clamped square plate: Bjorstad and Tjostheim, Computing 63 (1999).
    (U,) = check(problem, ec.Interval(40, 60), [52.344691168], 1e-4).modes()
    assert integral(mass(U, U)) == pytest.approx(1)


def test_elasticity_with_sliding_walls(square):
    def a(u, v):
        return 2 * mass(ufl.sym(grad(u)), ufl.sym(grad(v))) + 1.5 * mass(div(u), div(v))

    problem = ec.FormProblem(square, ("P", 4, (2,)), a, mass, dirichlet={0: [2, 4], 1: [1, 3]})
    check(problem, ec.Interval(1, 40), [2 * PI2, 3.5 * PI2, 3.5 * PI2])


@pytest.mark.parametrize("options", [None, ec.Options(poles=4)])
def test_convection(square, options):
    problem = ec.FormProblem(
        square, LAGRANGE, lambda u, v: laplace(u, v) + 6 * mass(u.dx(0), v), mass
    )
    check(problem, ec.Circle(30, 10), [9 + 2 * PI2], options=options)


def test_scalar_forms_are_solved_as_their_operator_is(square):
    def a(u, v):
        return laplace(u, v) + 2 * mass(u.dx(1), v) + 3 * inner(u, v) * ds(2)

    forms = ec.FormProblem(square, LAGRANGE, a, mass, dirichlet=[1, 3, 4])
    operator = ec.EllipticProblem(square, convection=(0, 2), robin={2: 3})
    first, second = (
        ec.solve(p, ec.Nearest(0, 2), degree=4, tol=1e-6, progress=False) for p in (forms, operator)
    )
    assert [r.ndofs for r in first.history] == [r.ndofs for r in second.history]
    assert first.errors == pytest.approx(second.errors, rel=1e-3)


def test_a_curl_may_be_written_out(square):
    def a(u, v):
        pairs = (0, 1), (1, 0)
        return sum(
            (-1) ** (i + k) * mass(u[i].dx(j), v[k].dx(m)) for i, j in pairs for k, m in pairs
        )

    check(ec.FormProblem(square, NEDELEC, a, mass), ec.Circle(20, 5), [2 * PI2])


def test_a_b_of_higher_order_than_a(square):
    problem = ec.FormProblem(square, LAGRANGE, mass, laplace)
    check(problem, ec.Circle(0.05, 0.01), [1 / (2 * PI2)])


def test_an_indefinite_b(square):
    element, swapped = ("P", 4, (2,)), lambda u, v: mass(u[0], v[1]) + mass(u[1], v[0])
    with pytest.raises(ec.InputError, match="inner="):
        ec.FormProblem(square, element, laplace, swapped)
    problem = ec.FormProblem(square, element, laplace, swapped, inner=mass)
    check(problem, ec.Circle(-20, 5), [-2 * PI2])


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_boundary_tag_follows_the_mesh_in_any_unit(unit):
    def b(u, v):
        normal = ufl.FacetNormal(u.ufl_function_space().ufl_domain())
        return normal[1] * inner(u, v) * ds(3)

    domain = ec.Domain.polygon(unit * np.array(SQUARE))
    steklov = ec.FormProblem(domain, LAGRANGE, laplace, b, dirichlet=[1, 2, 4])
    k = np.pi * np.array([1, 2])
    result = check(steklov, ec.Interval(1 / unit, 7 / unit), k / np.tanh(k) / unit, 1e-6, 20)
    assert len(result.history) > 1


@pytest.mark.parallel
@pytest.mark.parametrize("spelling", ["tag", "own tags", "function"])
def test_cell_tags_constants_and_functions_follow_the_mesh(comm, spelling):
    grid = mesh.create_unit_square(comm, 2, 2)
    cells = np.arange(len(grid.geometry.dofmap), dtype=np.int32)
    right = mesh.compute_midpoints(grid, 2, cells)[:, 0] > 0.5
    tags = mesh.meshtags(grid, 2, cells, 1 + right.astype(np.int32))
    domain = ec.Domain.from_dolfinx(grid, cell_tags=tags if spelling == "tag" else None)
    height = fem.Constant(grid, 10 + 0j)
    step = fem.Function(fem.functionspace(grid, ("DG", 0)))
    step.x.array[step.function_space.dofmap.list[:, 0]] = right

    def a(u, v):
        measures = {"tag": dx(2), "own tags": dx(2, subdomain_data=tags), "function": dx}
        factor = step if spelling == "function" else 1
        return laplace(u, v) + height * factor * inner(u, v) * measures[spelling]

    problem = ec.FormProblem(domain, LAGRANGE, a, mass)
    height.value, step.x.array[:] = 0, 0

    def mismatch(value):
        return sum(k / np.tan(k / 2) for k in np.sqrt([value, value - 10]))

    exact = PI2 + scipy.optimize.brentq(mismatch, 11, 20, xtol=1e-13)
    assert len(check(problem, ec.Interval(10, 35), [exact], 1e-6).history) > 1


@pytest.mark.parallel
@pytest.mark.uneven
def test_rigid_motions_are_no_kernel_and_ranks_may_have_no_cells():
    def a(u, v):
        return mass(ufl.sym(grad(u)), ufl.sym(grad(v)))

    plate = ec.Domain.polygon([(0, 0), (1, 0), (0, 1)])
    problem = ec.FormProblem(plate, ("P", 5, (2,)), a, mass, dirichlet=None)
    result = ec.solve(problem, ec.Circle(0, 1), max_dofs=0, progress=False)
    assert abs(result.eigenvalues).max() < 1e-10
    assert ec.gap(result, [lambda x: (1, 0), lambda x: (0, 1), lambda x: (-x[1], x[0])]) < 1e-6


def test_a_coefficient_that_varies_and_a_degree_that_is_asked_for():
    domain = ec.Domain.polygon([(1, 0), (2, 0), (2, 1), (1, 1)])
    x = ufl.SpatialCoordinate(domain.mesh)

    def a(u, v):
        return mass(x[0] ** 2 * u.dx(0), v.dx(0)) + mass(u.dx(1), v.dx(1))

    exact = 0.25 + PI2 / np.log(2) ** 2 + PI2  # Euler's equation in x
    problem = ec.FormProblem(domain, ("P", 1), a, mass)
    assert check(problem, ec.Nearest(30, 1), [exact], degree=4).degree == 4


def test_a_checkpoint_is_resumed_by_the_same_forms_only(square, tmp_path):
    def solve(a, tol):
        problem = ec.FormProblem(square, NEDELEC, a, mass)
        return ec.solve(problem, ec.Circle(20, 5), tol=tol, checkpoint=tmp_path, progress=False)

    first, resumed = solve(maxwell, 1e-6), solve(maxwell, 1e-8)
    assert resumed.resumed_from >= len(first.history) - 1 > 0
    assert abs(resumed.eigenvalues - 2 * PI2) < resumed.errors < 2e-7
    with pytest.raises(ec.InputError, match="coefficients"):
        solve(lambda u, v: maxwell(u, v) + mass(u, v), 1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"element": "P2"}, "basix.ufl"),
        ({"element": ("nonsense", 2)}, "no element"),
        ({"element": ("CR", 1)}, "not supported"),
        ({"element": ("DG", 1)}, "discontinuous"),
        ({"element": NEDELEC}, "other than its curl"),
        ({"element": basix.ufl.element("P", "tetrahedron", 1)}, "tetrahedron"),
        ({"a": 1}, "function of"),
        ({"a": lambda u, v: inner(u, v)}, "UFL form"),
        ({"a": lambda u, v: inner(u * u, v) * dx}, "linear"),
        ({"a": lambda u, v: laplace(u, v) + inner(1, v) * dx}, "linear"),
        ({"a": lambda u, v: laplace(grad(u), grad(v))}, "second derivatives"),
        ({"a": lambda u, v: inner(u("+"), v("+")) * ufl.dS}, "only dx and ds"),
        ({"b": lambda u, v: inner(u, v) * dx(7)}, "no cell tag 7"),
        ({"b": lambda u, v: inner(u, v) * ds(7)}, "no facet tag 7"),
        ({"inner": lambda u, v: -mass(u, v)}, "inner is not"),
        ({"dirichlet": {3: "all"}}, "sub-elements"),
    ],
)
def test_bad_input(square, changes, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.FormProblem(square, **{"element": LAGRANGE, "a": laplace, "b": mass} | changes)


def test_only_galerkin_solves_forms(cavity):
    with pytest.raises(ec.InputError, match="galerkin"):
        ec.solve(cavity, ec.Interval(1, 2), method="dpg")
