"""Features that are used together, in the units and at the parameters that users bring."""

import gmsh
import numpy as np
import pytest
import ufl
from cases import assert_certified, level_of, square
from dolfinx import mesh
from meshes.models import occ, user_session
from mpi4py import MPI
from test_plugins import Residual
from ufl import ds, dx, grad, inner

import eigcluster as ec
from eigcluster import fibers
from eigcluster._fibers.search import solver
from eigcluster._output.storage import archive


def stiffness(u, v):
    return inner(grad(u), grad(v)) * dx


def mass(u, v):
    return inner(u, v) * dx


def string(term, comm=MPI.COMM_WORLD):
    domain = ec.Domain.interval([0, np.pi], comm=comm)
    return ec.NonlinearProblem(domain, ("P", 6), [(0, stiffness), term, (2, mass)])


@pytest.mark.parallel
def test_a_sweep_over_the_damping_starts_from_none():
    def damped(c, comm):
        return string((1, lambda u, v: 2 * c * mass(u, v)), comm)

    sweep = ec.sweep(damped, [0, 0.6], ec.Circle(1j, 0.8), tol=1e-6, progress=False)
    assert sweep.converged.all()
    assert (abs(sweep.eigenvalues - [[1j], [-0.6 + 0.8j]]) <= sweep.errors).all()


def test_the_pole_of_a_term_that_vanishes_does_not_count():
    problem = string((lambda z: 1 / (z - 1.2j), lambda u, v: 0 * (inner(u, v) * ds)))
    assert_certified(ec.solve(problem, ec.Circle(1j, 0.8), tol=1e-6, progress=False), [1j])


def test_zero_forms_that_cannot_be_solved_name_the_cause():
    with pytest.raises(ec.InputError, match=r"terms\[1\].*outside its integral"):
        string((1, lambda u, v: 0 * inner(u, v) * dx))
    with pytest.raises(ec.InputError, match="that depend on lambda are zero"):
        ec.NonlinearProblem(square(), ("P", 2), [(0, mass), (1, lambda u, v: 0 * mass(u, v))])


@pytest.mark.parametrize("radius", [0.999, 1.0, 1.2])
def test_a_threshold_beside_the_region_is_not_called_a_pole(radius):
    problem = string((lambda z: np.sqrt(4 - z), mass))
    with pytest.raises(ec.InputError, match="branch cut"):
        ec.solve(problem, ec.Circle(3, radius), progress=False)


def in_a_cube(**settings):
    cube = ec.Domain.from_dolfinx(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2))
    problem = ec.EllipticProblem(cube)
    return ec.solve(problem, ec.Nearest(0, 1), tol=None, max_dofs=0, progress=False, **settings)


def test_gaps_in_a_solid_avoid_rules_with_negative_weights():
    def exact(x):
        return ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]) * ufl.sin(np.pi * x[2])

    coarse, fine = in_a_cube(degree=3), in_a_cube(degree=4)
    assert abs(ec.gap(coarse, fine) - ec.gap(coarse, [exact])) < ec.gap(fine, [exact])


def test_so_does_a_plug_in():
    result = in_a_cube(degree=3, method=Residual())
    assert 0 < result.eta < np.inf
    assert result.eigenvalues == pytest.approx([3 * np.pi**2], rel=1e-2)


@pytest.mark.parametrize("wave", [ufl.sin, ufl.tanh])
def test_the_square_of_a_function_that_changes_sign_has_no_spots(wave):
    def potential(x):
        return ufl.sqrt(9 + wave(x[0] - 0.8) ** 2 + wave(x[1] - 0.7) ** 2)

    level = level_of(ec.EllipticProblem(square(1), potential=potential), 2)
    assert not len(level.pencil.probes[0](level.data, 0).spots.owner)


@pytest.mark.parametrize("size", [1e-6, 1e-5])
@pytest.mark.parametrize("axes", [2, 3], ids=["cylinder", "ball"])
def test_a_solid_of_micrometres_keeps_its_shape_in_metres(size, axes):
    with user_session():
        occ.addSphere(0, 0, 0, size) if axes == 3 else occ.addCylinder(0, 0, 0, 0, 0, size, size)
        occ.synchronize()
        closer = ec.Domain.from_gmsh(gmsh.model)._triangulation.closer()
    gaps = abs(np.linalg.norm(closer.mesh.geometry.x[:, :axes], axis=1) / size - 1)
    assert gaps[gaps < 1e-4].max() < closer.root.shape.error / size + 1e-14 < 1e-9


def test_an_older_release_s_run_on_another_mesh_of_a_solid_is_kept(tmp_path, comm):
    def run(radius, h=None):
        with user_session():
            occ.addSphere(0, 0, 0, radius, angle1=0, angle3=1)
            occ.synchronize()
            problem = ec.EllipticProblem(ec.Domain.from_gmsh(gmsh.model, h=h))
        settings = {"tol": None, "max_dofs": 0, "degree": 2, "progress": False}
        return ec.solve(problem, ec.Nearest(0, 1), checkpoint=tmp_path, **settings)

    file, first = tmp_path / "checkpoint.npz", run(1, h=0.4)
    with pytest.raises(ec.InputError, match="first mesh"):
        run(1)
    document = archive.read(comm, file)
    document["run"]["version"] = 1
    archive.write(comm, file, document)
    with pytest.raises(ec.InputError, match="first mesh"):
        run(2)
    with pytest.warns(RuntimeWarning, match="solved anew"):
        again = run(1)
    assert (again.resumed_from, run(1).resumed_from) == (0, 1)
    assert ec.load(tmp_path / "older.npz").ndofs == first.ndofs != again.ndofs


FIBER = fibers.StepIndex(4.1e-6, 1.449, 1.444)


def test_a_bend_s_second_solve_ends_with_the_time(monkeypatch):
    monkeypatch.setattr(solver, "GRACE", 0)
    in_time = solver.Solver.in_time

    def late(self, task):
        self._deadline.max_seconds = 0  # The time is up just as that solve starts.
        return in_time(self, task)

    monkeypatch.setattr(solver.Solver, "in_time", late)
    with pytest.warns(ec.ConvergenceWarning, match="max_seconds.*echo of the PML"):
        modes = FIBER.modes(1.55e-6, bend_radius=7.5e-3, n_eff_tol=1e-6, progress=False)
    assert modes.n_eff == pytest.approx([1.44618], abs=2e-5)
    assert np.isinf(modes.n_eff_errors).all() and np.isinf(modes.loss_errors).all()


def test_several_wavelengths_are_sent_to_the_sweep():
    with pytest.raises(ec.InputError, match="use sweep"):
        FIBER.modes(np.array([1.3e-6, 1.55e-6]))
