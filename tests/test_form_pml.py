"""Forms in a PML: against open resonances, and against boxes with a complex side."""

import basix.ufl
import numpy as np
import pytest
import ufl
from cases import assert_certified, rings, run, square
from intervals import curls, disc_in_square, disc_resonance
from scipy.optimize import brentq
from ufl import div, ds, dx, grad, inner

import eigcluster as ec
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.evaluation import CellData, CellExpression
from eigcluster._problems.pml import stretch
from eigcluster._problems.stretching import continued

INDEX = 2.5
# It makes the side pi of a square as long as LENGTH.
LAYER, LENGTH = ec.BoxPML([(0, 0), (np.pi - 2, np.pi)], [(0, 0), (np.pi, np.pi)], 0.5), np.pi + 1j


def slopes(u, v):
    return inner(grad(u), grad(v)) * dx


def mass(u, v):
    return inner(u, v) * dx


def solve(problem, exact, tol):
    region = ec.Circle(exact[0], 0.03 * abs(exact[0]))
    result = ec.solve(problem, region, tol=tol, progress=False)
    assert_certified(result, exact, digits=1e-7, tol=tol)
    return result


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("is_box", [True, False])
def test_a_dielectric_disc_has_its_resonances(comm, is_box):
    """The electric field lies in the plane for the box, and across it for the ring."""
    boxes = (half * np.array([[-1, -1], [1, 1]]) for half in (1.1, 3))
    problem = ec.FormProblem(
        disc_in_square(1, 3, comm) if is_box else rings([1, 3]),
        ("N1curl" if is_box else "P", 6),
        curls if is_box else slopes,
        lambda u, v: INDEX**2 * inner(u, v) * dx(1) + inner(u, v) * dx(2),
        pml=ec.BoxPML(*boxes, 2) if is_box else ec.RadialPML(1.1, 3, 1.5),
    )
    solve(problem, [disc_resonance(4, INDEX, is_box)] * 2, 2e-3)


@pytest.mark.parametrize("pml", [ec.RadialPML(1.5, 5, 1.5), ec.BoxPML((0, 1.5), (0, 5), 2)])
def test_a_radial_weight_follows_into_the_layer(pml):
    domain = ec.Domain.interval([0, 1, 5])
    problem = ec.EllipticProblem(
        domain,
        diffusion=lambda x: x[0],
        potential=lambda x: 9 / x[0],
        weight={1: lambda x: INDEX**2 * x[0], 2: lambda x: x[0]},
        pml=pml,
    )
    solve(problem, [disc_resonance(3, INDEX, False)], 1e-6)


@pytest.mark.parametrize("offset", [0, 0.1])
def test_the_layers_own_values_keep_their_bars(offset):
    """Their condition numbers run from 1e3 to 1e7, and the mesh leaves only round-off."""
    exact = (np.arange(5, 10) * np.pi / (3 + 2j)) ** 2
    settings, pml = {"degree": 10, "max_dofs": 0, "tol": None}, ec.BoxPML((0, 2), (0, 3), 2)
    region = ec.Circle(15.5 - 37.1j + offset, 23.7)
    result = run(ec.Domain.interval([0, 2, 3], h=1 / 16), region, settings, pml=pml)
    assert (abs(result.eigenvalues - exact) <= result.errors).all() and result.errors.max() < 0.1


def test_a_lined_wall_runs_into_the_layer():
    across = brentq(lambda k: k / np.tan(np.pi * k) + 2, 0.5, 0.99, xtol=1e-15)
    exact = [across**2 + (np.pi / LENGTH) ** 2]
    settings = {"tol": 1e-5, "method": "fosls"}
    result = run(square(), ec.Circle(exact[0], 0.1), settings, robin={3: 2}, pml=LAYER)
    assert_certified(result, exact)

    # The same for the second component of a vector, which the normal picks out.
    n = ufl.FacetNormal((domain := square()).mesh)
    problem = ec.FormProblem(
        domain,
        ("P", 5, (2,)),
        lambda u, v: slopes(u, v) + 2 * inner(ufl.dot(u, n), ufl.dot(v, n)) * ds(3),
        mass,
        dirichlet={0: "all", 1: [1, 2, 4]},
        pml=LAYER,
    )
    solve(problem, exact, 1e-4)


def test_a_mixed_form_is_normalised_outside_the_layer():
    def a(U, V):
        (q, u), (p, v) = ufl.split(U), ufl.split(V)
        return (inner(div(q), v) + inner(u, div(p)) - inner(q, p)) * dx

    fields = [basix.ufl.element(name, "triangle", p) for name, p in [("RT", 5), ("DG", 4)]]
    element = basix.ufl.mixed_element(fields)
    problem = ec.FormProblem(
        square(), element, a, lambda U, V: inner(U[2], V[2]) * dx, dirichlet=None, pml=LAYER
    )
    k, x = np.pi / LENGTH, np.linspace(0, np.pi - 2, 1001)
    norm = np.sqrt(np.pi / 2 * np.trapezoid(abs(np.sin(k * x)) ** 2, x))
    value = solve(problem, [1 + k * k], 1e-5).evaluate([1, np.pi / 2])[0, 0, 2]
    assert abs(value) == pytest.approx(abs(np.sin(k)) / norm, rel=0.02)


def test_what_is_algebraic_goes_to_the_complex_position():
    mesh = ec.Domain.interval([-2, -1])._triangulation
    symbols = Symbols(mesh)
    J, x = stretch(ec.BoxPML((-0.5, 0), (-1, 0), 2), symbols), ufl.SpatialCoordinate(symbols.mesh)
    z, r = -1.5 - 2j, ufl.real(x[0])
    cases = [
        (abs(x[0]), -z),
        (ufl.sqrt(inner(x, x)), -z),
        (ufl.max_value(r, ufl.real(r * r)), z * z),
        (ufl.conditional(ufl.gt(ufl.real(r * r), 2), 1 / r, 0), 1 / z),
        (ufl.conj(1j * r) + ufl.imag(3j * r), (3 - 1j) * z),
        (r * ufl.exp(-r * r), z * np.exp(-2.25)),
    ]
    expression = CellExpression([continued(f, J) for f, _ in cases], np.array([[0.5]]))
    values = expression(CellData(mesh, symbols.constants, {}, None, None), np.arange(1))
    assert values.ravel() == pytest.approx([value for _, value in cases])


def test_a_layer_outside_the_domain_is_refused():
    for pml, words in (ec.RadialPML(9, 10, 1), "outside the domain"), (3, "must be an"):
        with pytest.raises(ec.InputError, match=words):
            ec.FormProblem(square(), ("P", 2), slopes, mass, pml=pml)
