"""The search for core modes, against reference values and the Bessel solver."""

import shutil
from pathlib import Path

import gmsh
import numpy as np
import pytest
import scipy.special as sp
import ufl
from dolfinx import fem
from scipy.optimize import newton

import eigcluster as ec
from eigcluster import fibers

UM = 1e-6
AIR, CLADDING = 1.00027717, np.sqrt(1.450971**2 - 0.06**2)
BRAGG = fibers.Bragg(40.775 * UM, [(10 * UM, 1.43881648)], n_background=AIR)
STEP = fibers.StepIndex(12.5 * UM, 1.450971, CLADDING)
CAPILLARY = fibers.StepIndex(15 * UM, 1, 1.45)


def assert_agree(modes, exact):
    assert modes.converged
    assert len(modes.n_eff) == len(exact.n_eff)
    assert (abs(modes.n_eff - exact.n_eff) <= modes.n_eff_errors).all()
    assert (abs(modes.loss - exact.loss) <= modes.loss_errors).all()
    assert (modes.n_eff_errors <= 1e-8).all() and (modes.loss_errors <= 0.01 * modes.loss).all()
    assert modes.core_fraction == pytest.approx(exact.core_fraction, abs=1e-3)
    assert modes.effective_area == pytest.approx(exact.effective_area, rel=1e-2, abs=0)


def test_the_bragg_problem_has_its_reference_pair_on_few_dofs():
    """The value is a root of the Bessel transfer matrix, as in test_fiber_exact.py."""
    problem = BRAGG.problem(1.7 * UM, length=15 * UM)
    result = ec.solve(problem, ec.Circle(2.03, 0.1), progress=False)
    assert len(result.eigenvalues) == 2 and result.ndofs < 20_000
    assert (
        abs(result.eigenvalues - (2.03026705725377 - 0.00244863900012147j)) < result.errors
    ).all()


def ring_modes(size, outer, circle):
    """The Z^2 in a circle, for a glass ring from r = 1 to ``outer`` whose potential is -size."""

    def mismatch(z, m):
        q, k, rows = np.sqrt(z), np.sqrt(z + size), []
        for r, f, df in (1, sp.jv, sp.jvp), (outer, sp.hankel1, sp.h1vp):
            slope = q * df(m, q * r) / f(m, q * r)
            pairs = (sp.jv, sp.jvp), (sp.yv, sp.yvp)
            rows.append([k * dg(m, k * r) - slope * g(m, k * r) for g, dg in pairs])
        return (rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0]) * sp.jv(m, q) / q**m

    found = []
    for m in range(int(outer * np.sqrt(size + 20))):
        starts = circle.center + circle.radius * np.linspace(-1, 1, 9) - 0.1j
        z = newton(mismatch, starts, args=(m,), tol=1e-9, maxiter=20, full_output=True)
        z = z.root[z.converged & (abs(z.root - circle.center) < circle.radius)]
        found += [*np.unique(z.round(5))] * (2 if m else 1)
    return np.sort(found)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("center", "radius", "count"), [(12, 4, 6), (15.4, 0.9, 2), (20, 4, 0)])
def test_a_solve_returns_the_waves_around_a_ring_too(center, radius, count):
    circle = ec.Circle(center, radius)
    exact = ring_modes((2 * np.pi * 4 / 1.55) ** 2 * (1.44**2 - 1), 1.25, circle)
    problem = fibers.Bragg(4 * UM, [(UM, 1.44)]).problem(1.55 * UM)
    result = ec.solve(problem, circle, tol=1e-4, progress=False)
    assert len(exact) == count and result.eigenvalues == pytest.approx(exact, rel=1e-4)
    # Only a region with such waves pays for cells that are short along the ring.
    assert (result.ndofs < 10_000) == (count < 6)


def test_guided_modes_beside_the_pseudospectrum_of_the_pml_are_counted():
    result = ec.solve(STEP.problem(1.064 * UM), ec.Circle(-10, 8), tol=1e-7, progress=False)
    n_eff = np.sqrt(CLADDING**2 - result.eigenvalues / (2 * np.pi * 12.5 / 1.064) ** 2)
    assert n_eff == pytest.approx(STEP.exact_modes(1.064 * UM, count=5).n_eff, abs=1e-9)
    assert len(result.history) <= 2


def test_a_region_between_the_leaky_modes_is_empty_at_once():
    problem = fibers.StepIndex(6 * UM, 1.4547, 1.45).problem(1.5 * UM)
    result = ec.solve(problem, ec.Circle(13, 1), tol=1e-5, progress=False)
    assert (len(result.eigenvalues), len(result.history)) == (0, 1)


def test_one_problem_serves_guided_and_leaky_modes():
    """The values are roots of the Bessel transfer matrix, as in test_fiber_exact.py."""
    problem = STEP.problem(1.064 * UM)
    for value, count in (-1.6592831734024, 1), (3.79856953576143 - 0.72607663278031j, 2):
        result = ec.solve(problem, ec.Circle(value + 0.02, 0.1), tol=1e-7, progress=False)
        assert len(result.eigenvalues) == count
        assert (abs(result.eigenvalues - value) < result.errors).all()


@pytest.mark.parametrize(
    ("fiber", "wavelength", "count"),
    [
        pytest.param(BRAGG, 1.7, 1, id="among the modes of a ring and a PML"),
        pytest.param(CAPILLARY, 1, 2, id="half a pair"),
        pytest.param(fibers.StepIndex(1.6 * UM, 1.47, 1.45), 1, 3, id="just guided"),
        pytest.param(fibers.StepIndex(4 * UM, 1.45 + 1e-6j, 1.444), 1.55, 1, id="absorbing"),
    ],
)
def test_modes_agree_with_the_bessel_solver(fiber, wavelength, count):
    modes = fiber.modes(wavelength * UM, count=count, progress=False)
    assert_agree(modes, fiber.exact_modes(wavelength * UM, count=count))


@pytest.mark.parallel
@pytest.mark.costly
def test_guided_and_leaky_fields_of_every_parity_share_a_mesh_in_metres(comm):
    modes = STEP.modes(1.064 * UM, count=8, progress=False)
    exact = STEP.exact_modes(1.064 * UM, count=8)
    assert_agree(modes, exact)
    assert modes.labels.tolist() == exact.labels.tolist()
    # The images are joined along the mirrors, so all of the boundary is the outer wall.
    mesh = modes.result.domain()._triangulation
    outer = np.linalg.norm(mesh.vertices[mesh.exterior.any(axis=1)], axis=2).max(axis=1)
    assert (outer > 0.9 * np.linalg.norm(mesh.root.x, axis=1).max()).all()
    assert (modes.loss[:6] == 0).all() and "scalar" in str(modes)
    fields = modes.fields()
    space = fields[0].function_space
    assert len(fields) == 8 and all(field.function_space is space for field in fields)

    u, x = fem.Function(space), ufl.SpatialCoordinate(space.mesh)
    core = ufl.conditional(ufl.lt(ufl.real(ufl.dot(x, x)), STEP.core_radius**2), 1, 0)
    power = fem.form(core * ufl.inner(u, u) * ufl.dx(degree=18))
    for field, share in zip(fields[:6], modes.core_fraction, strict=False):
        u.x.array[:] = field.x.array
        assert comm.allreduce(fem.assemble_scalar(power)) == pytest.approx(share, 1e-6)
    # Both leaky modes go like cos(3 angle + phase), so they vanish on the axis and not at the edge.
    radii = np.linalg.norm(space.tabulate_dof_coordinates(), axis=1) / STEP.core_radius
    for field in fields[6:]:
        near, far = (abs(field.x.array[radii < r]).max(initial=0) for r in (0.1, 1))
        assert max(comm.allgather(near)) < 0.02 * max(comm.allgather(far))


def test_a_wave_along_a_thin_wall_is_no_core_mode():
    # One of order 6 has a larger n_eff than LP01, and 0.23 of its power in the core.
    fiber = fibers.Bragg(3 * UM, [(0.3 * UM, 1.444)])
    exact = fiber.exact_modes(1.7 * UM)
    assert exact.order.tolist() == [0]
    assert_agree(fiber.modes(1.7 * UM, progress=False), exact)


def test_six_holes_have_their_multipole_values():
    fiber = fibers.Holey(6.75 * UM, 2.5 * UM, n_background=1.45)
    modes = fiber.modes(1.45 * UM, count=3, progress=False)
    squares = np.repeat(
        [11.08882361802 - 1.321577273e-4j, 27.71595477868 - 3.763132319e-3j], [1, 2]
    )
    n_eff = np.sqrt(1.45**2 - squares * (1.45 / (2 * np.pi * 6.75)) ** 2)
    assert (abs(modes.n_eff - n_eff) <= modes.n_eff_errors).all()
    assert abs(modes.loss[0] - 2.0110935) <= modes.loss_errors[0] <= 0.02


def test_a_drawn_fibre_agrees_with_the_same_design():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    for name, radius in ("trench", 7), ("core", 4):
        disc = gmsh.model.occ.addDisk(1, 0, 0, radius, radius)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [disc], name=name)
    silica = fibers.fused_silica
    fiber = fibers.from_gmsh(gmsh.model, indices={"trench": 1.42}, core="core", n_background=silica)
    gmsh.finalize()
    modes = fiber.modes(1.55 * UM, progress=False)
    exact = fibers.Bragg(4 * UM, [(3 * UM, 1.42)], n_background=silica).exact_modes(1.55 * UM)
    assert abs(modes.n_eff - exact.n_eff) <= modes.n_eff_errors
    assert abs(modes.loss - exact.loss) <= modes.loss_errors <= 0.01 * modes.loss


def test_a_low_degree_refines_until_the_loss_is_met():
    modes = CAPILLARY.modes(UM, n_eff_tol=1e-4, loss_tol=1e-4, degree=4, progress=False)
    assert len(modes.result.history) > 1
    assert (
        abs(modes.loss - CAPILLARY.exact_modes(UM).loss) <= modes.loss_errors <= 1e-4 * modes.loss
    )


def test_the_bars_cover_a_pml_that_is_too_weak(monkeypatch):
    monkeypatch.setattr("eigcluster._fibers.search.driver._decay", lambda *_: 1.0)
    with pytest.warns(ec.ConvergenceWarning, match="PML"):
        modes = CAPILLARY.modes(UM, progress=False)
    error = abs(modes.loss - CAPILLARY.exact_modes(UM).loss)
    assert 0.01 * modes.loss < error < modes.loss_errors


def test_a_limit_gives_the_modes_so_far_and_a_warning():
    with pytest.warns(ec.ConvergenceWarning, match="n_eff_tol.*max_dofs") as caught:
        modes = STEP.modes(1.064 * UM, n_eff_tol=1e-14, max_dofs=0, progress=False)
    assert len(caught) == 1 and not modes.converged
    assert abs(modes.n_eff - STEP.exact_modes(1.064 * UM).n_eff) <= modes.n_eff_errors


def test_no_mode_gives_empty_arrays_and_a_warning():
    with pytest.warns(ec.ConvergenceWarning, match="Found 0 of the 1"):
        modes = CAPILLARY.modes(UM, min_core_fraction=1, progress=False)
    assert len(modes.n_eff) == len(modes.loss) == 0 and modes.fields() == []
    assert "not converged" in str(modes)


def test_a_new_wavelength_or_design_compiles_nothing(monkeypatch):
    CAPILLARY.modes(UM, progress=False)
    monkeypatch.setattr("ffcx.compiler.compile_ufl_objects", None)
    assert fibers.Bragg(9 * UM, [(0.4 * UM, 1.5)]).modes(1.31 * UM, progress=False).converged


def test_an_older_release_s_run_on_another_mesh_is_kept(tmp_path):
    stored, old = Path(__file__).parent / "stored/checkpoint1.npz", tmp_path / "run-1"
    old.mkdir()
    shutil.copy(stored, old / "checkpoint.npz")
    assert CAPILLARY.modes(UM, checkpoint=tmp_path, progress=False).converged
    assert (old / "checkpoint.npz").read_bytes() == stored.read_bytes()


def test_a_checkpoint_is_resumed(tmp_path):
    first, again = (CAPILLARY.modes(UM, checkpoint=tmp_path, progress=False) for _ in range(2))
    assert (first.result.resumed_from, again.result.resumed_from) == (0, 1)
    assert again.loss == pytest.approx(first.loss)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": 0}, "count"),
        ({"count": 10**6}, "count"),
        ({"model": "tensor"}, "vector"),
        ({"model": "vector", "method": "dpg"}, "galerkin"),
        ({"bend_radius": 10 * UM}, "tighter than the structure"),
        ({"bend_radius": "wide"}, "bend_radius"),
        ({"bend_radius": 1, "count": None}, "give a count"),
        ({"near": -1}, "near"),
        ({"near": 1.4, "count": None}, "needs a count"),
        ({"n_eff_tol": 0}, "n_eff_tol"),
        ({"loss_tol": None}, "loss_tol"),
        ({"min_core_fraction": 20}, "from 0 to 1"),
        ({"tol": 1e-8}, "n_eff_tol and loss_tol"),
        ({"degree": 0}, "degree"),
        ({"method": "fem"}, "method"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"checkpoint": 3}, "checkpoint"),
        ({"options": {}}, "Options"),
    ],
)
def test_bad_requests_are_refused_before_any_solving(options, cause, capsys):
    with pytest.raises(ec.InputError, match=cause):
        STEP.modes(1.064 * UM, **options)
    assert capsys.readouterr().out == ""
