import itertools

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import eigcluster as ec

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
DOUBLE = ec.Circle(5 * np.pi**2, 12)


def sine(m, n):
    return lambda x: ufl.sin(m * ufl.pi * x[0]) * ufl.sin(n * ufl.pi * x[1])


def run(region, meshes, domain=None, **settings):
    problem = ec.EllipticProblem(domain or ec.Domain.polygon(SQUARE, h=0.3))
    results = ec.adapt(problem, region, tol=None, progress=False, **settings)
    return list(itertools.islice(results, meshes))


@pytest.mark.parametrize(
    ("first", "second", "distance"),
    [
        ([1, 2, 10], [1, 2], 8),
        ([1j], [0, 3 + 5j], 5),
        ([1, 1, 2], {2, 1}, 0),
        (2.5, np.array([2.0]), 0.5),
        ([], [], 0),
        ([], [1], np.inf),
    ],
)
def test_hausdorff(first, second, distance):
    assert ec.hausdorff(first, second) == ec.hausdorff(second, first) == distance


@pytest.mark.parametrize("values", [[np.nan], "1", [None], [[1, 2], [3]]])
def test_hausdorff_refuses_what_is_no_set_of_numbers(values):
    with pytest.raises(ec.InputError):
        ec.hausdorff(values, [1])


@pytest.mark.parallel
def test_gap_to_exact_functions_is_the_angle_of_the_closed_form():
    (result,) = run(ec.Circle(2 * np.pi**2, 5), 1, degree=8)
    assert ec.hausdorff(result, [2 * np.pi**2]) < 1e-9
    assert ec.gap(result, [sine(1, 1)]) < 1e-7

    def tilted(x):
        return 3j * (sine(1, 1)(x) + 0.5 * sine(1, 2)(x))

    own, other = 1 + 2 * np.pi**2, 0.25 * (1 + 5 * np.pi**2)
    assert ec.gap([tilted], result) == pytest.approx(np.sqrt(other / (own + other)))
    assert ec.gap(result, [tilted], norm="L2") == pytest.approx(np.sqrt(0.25 / 1.25))
    assert ec.gap(result, [sine(1, 1), sine(1, 2)]) == 1
    assert ec.gap(result, result) < 1e-13


@pytest.mark.parallel
def test_gap_between_results_agrees_with_assembled_gram_matrices(comm):
    coarse, fine = run(DOUBLE, 2, degree=2)
    functions = [*fine.basis(), *map(fine.domain().transfer, coarse.basis())]
    u, v = (fem.Function(functions[0].function_space) for _ in range(2))
    product = fem.form((ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx)
    G = np.zeros((4, 4), complex)
    for i, j in np.ndindex(4, 4):
        u.x.array[:], v.x.array[:] = functions[j].x.array, functions[i].x.array
        G[i, j] = comm.allreduce(fem.assemble_scalar(product))
    cosines = np.linalg.solve(G[:2, :2], G[:2, 2:]) @ np.linalg.solve(G[2:, 2:], G[2:, :2])
    expected = np.sqrt(1 - np.linalg.eigvals(cosines).real.min())
    assert 1e-3 < expected < 0.5
    for pair in (coarse, fine), (fine, coarse), (fine, functions[2:]):
        assert ec.gap(*pair) == pytest.approx(expected, rel=1e-8)


def test_gap_between_degrees():
    domain = ec.Domain.polygon(SQUARE, h=0.3)
    (low,), (high,) = (run(DOUBLE, 1, domain, degree=degree) for degree in (2, 8))
    assert ec.gap(low, high) == pytest.approx(ec.gap(low, [sine(1, 2), sine(2, 1)]), rel=1e-4)


def test_gap_refuses_bad_input():
    (result,), (other,) = run(DOUBLE, 1, degree=2), run(DOUBLE, 1, uniform(5), degree=2)
    for arguments, cause in [
        ((result, other), "not nested"),
        ((result, [sine(1, 2), sine(1, 2)]), "dependent"),
        ((result, [lambda x: np.sin(x[0])]), "UFL"),
        ((result, [lambda x: x]), "shape"),
        (([sine(1, 2)], [sine(1, 2)]), "Result"),
    ]:
        with pytest.raises(ec.InputError, match=cause):
            ec.gap(*arguments)


def uniform(n):
    return ec.Domain.from_dolfinx(mesh.create_unit_square(MPI.COMM_WORLD, n, n))


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("method", ["dpg", "fosls"])
@pytest.mark.parametrize(
    ("circle", "exact"),
    [(ec.Circle(2 * np.pi**2, 12), [sine(1, 1)]), (DOUBLE, [sine(1, 2), sine(2, 1)])],
    ids=["simple", "double"],
)
def test_the_estimator_is_equivalent_to_the_gap_on_a_fixed_contour(circle, exact, method, degree):
    cells, theta = {1: (11, 0.97), 2: (5, 0.7), 3: (4, 0.6)}[degree]
    options = ec.Options(contour=circle, marking="doerfler", theta=theta, resolve_wavelength=False)
    start = uniform(cells)
    results = run(circle, 5, start, method=method, degree=degree, options=options)
    gaps = np.array([ec.gap(result, exact) for result in results])
    ratios = gaps / [result.eta for result in results]
    assert len(gaps) == 5
    assert gaps[-1] < gaps[0] / 3  # or a constant eta would pass
    assert ratios.max() < 3 * ratios.min()
