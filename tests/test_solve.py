"""What solve returns on the square, whose eigenvalues are m^2 + n^2."""

import numpy as np
import pytest
import ufl
from cases import METHODS, assert_certified, run, square
from dolfinx import fem, mesh
from mpi4py import MPI

import eigcluster as ec


def squares_up_to(limit):
    values = np.add.outer(np.arange(1, 20) ** 2, np.arange(1, 20) ** 2).ravel()
    return np.sort(values[values <= limit])


def gram(functions, weight=1):
    comm = functions[0].function_space.mesh.comm
    u, v = (fem.Function(functions[0].function_space) for _ in range(2))
    form, G = fem.form(ufl.inner(u, v) * ufl.dx), np.zeros((len(functions),) * 2, complex)
    for i, j in np.ndindex(G.shape):
        u.x.array[:], v.x.array[:] = functions[j].x.array, functions[i].x.array
        G[i, j] = weight * comm.allreduce(fem.assemble_scalar(form))
    return G


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("region", "coefficients", "exact"),
    [
        (ec.Circle(0.5, 1), {}, []),
        (ec.Circle(3.5, 1), {"potential": 0.1j}, []),
        (ec.Circle(-1e6, 1), {}, []),
        (ec.Circle(5 + 3j, 1), {}, []),
        (ec.Circle(1, 0.5), {"potential": -1}, [1]),
        (ec.Circle(50, 1), {}, [50] * 3),
        (ec.Circle(65, 1), {}, [65] * 4),
        (ec.Nearest(5, 1), {}, [5, 5]),
        (ec.Nearest(0, 3), {"dirichlet": None}, [0, 1, 1]),
        (ec.Nearest(-50, 1), {}, [2]),
        (ec.Interval(-9, -4), {"potential": -10}, [-8, -5, -5]),
        (ec.Interval(-1e9, 3), {}, [2]),
        (ec.Interval(0.5, 7), {"diffusion": [[1, 0], [0, 2]]}, [3, 6]),
        (ec.Interval(0, 3), {"dirichlet": [4]}, [0.25, 1.25, 2.25]),
        (ec.Ellipse(7 + 1j, 4, 0.1), {"potential": 1j}, np.array([5, 5, 8, 10, 10]) + 1j),
        (ec.Circle(-5, 1), {"weight": -1}, [-5, -5]),
    ],
)
def test_a_region_returns_just_its_eigenvalues(region, coefficients, exact, method):
    settings = {"method": method} | ({} if method == "galerkin" else {"tol": 1e-5})
    assert_certified(run(square(), region, settings, **coefficients), exact)


def test_a_wide_region_returns_a_hundred_eigenvalues():
    assert_certified(
        run(square(), ec.Interval(0, 141), {"tol": 1e-4}), squares_up_to(141), tol=1e-4
    )


def test_a_close_pair_is_told_apart():
    s = 1 + 1e-6
    oblong = ec.Domain.polygon(np.pi * np.array([(0, 0), (1, 0), (1, s), (0, s)]))
    assert_certified(run(oblong, ec.Circle(5, 1)), [1 + 4 / s**2, 4 + 1 / s**2], tol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_units_change_neither_the_digits_nor_the_work(method):
    results = []
    for length, diffusion, weight in (1, 1, 1), (2**-20, 1, 1), (2**13, 2**30, 2**-10):
        unit = diffusion / weight / length**2
        settings, region = {"method": method, "degree": 4, "tol": 1e-6}, ec.Circle(5 * unit, unit)
        result = run(square(np.pi * length), region, settings, diffusion=diffusion, weight=weight)
        assert_certified(result, [5 * unit] * 2, tol=1e-6)
        assert len(result.history) > 1
        results.append((result.errors / unit, [record.ndofs for record in result.history]))
    for errors, ndofs in results[1:]:
        assert ndofs == results[0][1]
        assert np.allclose(errors, results[0][0], rtol=1e-2, atol=0)


def test_zero_converges_on_the_problems_own_scale():
    result = run(square(np.pi * 1e-6), ec.Circle(0, 5e11), dirichlet=None)
    assert_certified(result, [0])
    assert result.errors[0] < 1e-8 * 1e12


@pytest.mark.parallel
@pytest.mark.crowded
def test_any_number_of_ranks_gives_the_eigenvalues_of_one(comm):
    settings = {"method": "dpg", "degree": 4, "max_dofs": 0, "tol": None}
    together, alone = (
        run(square(comm=c), ec.Circle(5, 3.5), settings, potential=0.5j)
        for c in (comm, MPI.COMM_SELF)
    )
    assert len(alone.eigenvalues) == 4
    assert np.allclose(together.eigenvalues, alone.eigenvalues, rtol=1e-11, atol=0)
    assert np.allclose(together.errors, alone.errors, rtol=1e-4, atol=0)
    assert together.eta == pytest.approx(alone.eta, rel=1e-6)
    assert all(
        (values == together.eigenvalues).all() for values in comm.allgather(together.eigenvalues)
    )


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("method", METHODS)
def test_a_mesh_of_two_cells_is_enough_to_start_from(comm, method):
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(comm, 1, 1))
    assert_certified(run(domain, ec.Circle(20, 1), {"method": method}), [2 * np.pi**2])


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_space_with_hardly_any_dofs_gives_no_finite_bar(comm, degree):
    domain = ec.Domain.from_dolfinx(mesh.create_unit_square(comm, 1, 1))
    with pytest.warns(ec.ConvergenceWarning, match="max_dofs"):
        result = run(domain, ec.Nearest(20, 3), {"degree": degree, "max_dofs": 0, "method": "dpg"})
    assert np.isinf(result.errors).all()


@pytest.mark.parallel
def test_modes_are_real_orthonormal_eigenfunctions():
    result = run(square(), ec.Nearest(1, 3), weight=2)
    modes = result.modes()
    assert np.allclose(gram(modes, weight=2), np.eye(3), atol=1e-10)
    assert not any(mode.x.array.imag.any() for mode in modes)
    x, y = modes[0].function_space.tabulate_dof_coordinates().T[:2]
    assert np.allclose(modes[0].x.array, 2**0.5 / np.pi * np.sin(x) * np.sin(y), atol=1e-5)


def test_modes_of_a_complex_multiple_eigenvalue_are_orthonormal():
    result = run(square(), ec.Circle(50, 1), potential=0.5j)
    assert np.allclose(gram(result.modes()), np.eye(3), atol=1e-10)


def test_max_dofs_keeps_the_best_values_and_says_why_it_stopped():
    with pytest.warns(ec.ConvergenceWarning, match="max_dofs"):
        result = run(square(), ec.Circle(5, 1), {"degree": 2, "max_dofs": 3000})
    assert (result.status, result.converged) == ("max_dofs", False)
    assert 1500 < result.ndofs <= 3000
    assert (abs(result.eigenvalues - 5) < result.errors).all()
    assert result.errors.max() == min(r.errors.max() for r in result.history) < 1e-3


def test_adapt_yields_results_that_stay_valid(capsys):
    results = list(ec.adapt(ec.EllipticProblem(square()), ec.Circle(2, 1), degree=3))
    assert [r.status for r in results] == ["running"] * (len(results) - 1) + ["converged"]
    assert len(capsys.readouterr().out.splitlines()) == len(results) + 1 > 2
    for number, result in enumerate(results, start=1):
        assert len(result.history) == number
        assert result.modes()[0].function_space.dofmap.index_map.size_global == result.ndofs


@pytest.mark.parametrize("method", METHODS)
def test_the_gap_goal_bounds_the_error_of_the_mode(method):
    result = run(
        square(), ec.Circle(2, 1), {"goal": "gap", "tol": 1e-6, "method": method, "degree": 5}
    )
    (u,) = result.modes()
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    error = ufl.grad(u - 2 / np.pi * ufl.sin(x[0]) * ufl.sin(x[1]))
    norm = abs(fem.assemble_scalar(fem.form(ufl.inner(error, error) * ufl.dx(degree=16)))) ** 0.5
    assert result.converged
    assert 1e-8 < norm / 2**0.5 < 1e-6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tol": 0}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"goal": "real"}, "goal"),
        ({"method": "DPG"}, "method"),
        ({"degree": 13}, "degree"),
        ({"degree": 2.5}, "degree"),
        ({"max_dofs": -1}, "max_dofs"),
        ({"options": {"poles": 4}}, "Options"),
        ({"region": (5, 1)}, "Circle"),
        ({"region": ec.Circle(0, 1e7)}, "Weyl"),
        ({"region": ec.Circle(1e16, 1)}, "wavelength"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.solve(ec.EllipticProblem(square()), **{"region": ec.Circle(5, 1)} | arguments)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ec.Circle(1, 0), "radius must be positive"),
        (lambda: ec.Circle(np.inf, 1), "center must be finite"),
        (lambda: ec.Ellipse(0, 1, -1), "imag_radius must be positive"),
        (lambda: ec.Interval(2, 1), "low < high"),
        (lambda: ec.Nearest(0, 5001), "from 1 to 5,?000"),
        (lambda: ec.Options(poles=65), "from 2 to 64"),
        (lambda: ec.Options(marking="bulk"), "marking"),
        (lambda: run(square(), ec.Interval(0, 5), potential=1j), "selfadjoint"),
    ],
)
def test_bad_regions_and_options_are_refused(make, cause):
    with pytest.raises(ec.InputError, match=cause):
        make()
