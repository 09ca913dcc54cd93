"""The condensed source solvers, against plain DOLFINx assembly and dense linear algebra."""

import basix.ufl
import numpy as np
import pytest
import ufl
from cases import level_of, refined, rings, square
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner

import eigcluster as ec
from eigcluster._discretizations.methods.method import Galerkin
from eigcluster._discretizations.methods.minimal_residual import MinimalResidual
from eigcluster._parallel.factorisation import Factorisation
from eigcluster._parallel.poles import PoleSystems, pole_groups
from eigcluster._problems.parts import lagrange, legendre, raviart_thomas

Z = 7.0 + 2.0j
POTENTIAL = 1.5 - 0.5j
EXACT = {"table_rtol": 1e-14, "table_atol": 1e-14}


def dense(form):
    return fem.assemble_matrix(fem.form(form, form_compiler_options=EXACT)).to_dense()


def source_problem(shape, degree):
    """A level with plain norms, a random source, and the dofs that are not held at zero."""
    if shape == "cube":
        domain = ec.Domain.from_dolfinx(mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1))
    else:
        domain = square(comm=MPI.COMM_SELF) if shape == "square" else rings([1], MPI.COMM_SELF)
    domain = refined(domain, 1)  # Refinement flips cells, which tests the fluxes' signs.
    problem = ec.EllipticProblem(domain, potential=POTENTIAL)
    level = level_of(problem, degree, norms="plain")
    dim = domain.mesh.topology.dim
    V = fem.functionspace(domain.mesh, lagrange(dim, degree))
    domain.mesh.topology.create_connectivity(dim - 1, dim)
    held = fem.locate_dofs_topological(
        V, dim - 1, mesh.exterior_facet_indices(domain.mesh.topology)
    )
    f = np.random.default_rng(0).normal(size=V.dofmap.index_map.size_local) + 0j
    return level, V, f, np.setdiff1d(np.arange(len(f)), held)


def solved(method, level, V, f):
    with method.resolvents(level, np.array([Z])) as resolvents:
        ((U, E),) = resolvents.apply(f[V.dofmap.list, None])
    u = np.zeros_like(f)
    u[V.dofmap.list] = U[..., 0]
    return u, np.linalg.norm(E)


@pytest.mark.parametrize(
    ("shape", "degree"), [("square", 1), ("square", 3), ("disc", 2), ("cube", 2)]
)
def test_condensed_dpg_equals_the_mixed_system(shape, degree):
    level, V, f, free = source_problem(shape, degree)
    dim = V.mesh.topology.dim
    Q = fem.functionspace(V.mesh, raviart_thomas(dim, degree))
    Y = fem.functionspace(V.mesh, legendre(dim, degree + 2))
    (u, q, e), v = map(ufl.TrialFunction, (V, Q, Y)), ufl.TestFunction(Y)
    fine, norm = dx(degree=level.forms.fine), dx(degree=2 * degree + 4)
    G = dense((inner(grad(e), grad(v)) + inner(e, v)) * norm)
    M = dense(inner(u, v) * fine)
    K = dense((inner(grad(u), grad(v)) + inner(POTENTIAL * u, v)) * fine)
    T = dense((inner(div(q), v) + inner(q, grad(v))) * fine)
    B = np.hstack([(Z * M - K)[:, free], T[:, abs(T).max(axis=0) > 1e-10]])
    mixed = np.block([[G, B], [B.conj().T, np.zeros((B.shape[1],) * 2)]])
    error, x = np.split(np.linalg.solve(mixed, np.r_[M @ f, np.zeros(B.shape[1])]), [len(G)])

    solution, estimate = solved(MinimalResidual("dpg"), level, V, f)
    assert np.allclose(solution[free], x[: len(free)], rtol=0, atol=1e-10)
    assert estimate == pytest.approx(np.sqrt(np.vdot(error, G @ error).real), rel=1e-9)


@pytest.mark.parametrize("degree", [1, 3])
def test_condensed_fosls_equals_the_normal_equations(degree):
    level, V, f, _ = source_problem("square", degree)
    W = fem.functionspace(
        V.mesh, basix.ufl.mixed_element([V.ufl_element(), raviart_thomas(2, degree)])
    )

    def first_order(u, q):
        return ufl.as_vector([*(q - grad(u)), (Z - POTENTIAL) * u + div(q)])

    trial, test = first_order(*ufl.TrialFunctions(W)), first_order(*ufl.TestFunctions(W))
    A = dense(inner(trial, test) * dx)
    load = dense(inner(ufl.TrialFunction(V), test[2]) * dx) @ f
    held = fem.locate_dofs_topological(W.sub(0), 1, mesh.exterior_facet_indices(V.mesh.topology))
    free, x = np.setdiff1d(np.arange(len(A)), held), np.zeros(len(A), complex)
    x[free] = np.linalg.solve(A[np.ix_(free, free)], load[free])
    mass = dense(inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * dx)

    solution, estimate = solved(MinimalResidual("fosls"), level, V, f)
    assert np.allclose(solution[V.dofmap.list], x[W.sub(0).dofmap.list], rtol=0, atol=1e-10)
    assert estimate**2 == pytest.approx((np.vdot(f, mass @ f) - np.vdot(load, x)).real, rel=1e-8)


def test_condensed_galerkin_equals_the_assembled_system_with_all_coefficients():
    domain = refined(square(comm=MPI.COMM_SELF), 1)
    x, drift = ufl.SpatialCoordinate(domain.mesh), ufl.as_vector([1.0, -2.0])
    diffusion = ufl.as_matrix([[2 + x[0], 0.3j], [0.1, 1]])
    problem = ec.EllipticProblem(
        domain,
        diffusion=diffusion,
        convection=drift,
        weight=1 + x[1],
        robin={2: 2j},
        dirichlet=None,
    )
    level = level_of(problem, 4)
    V = fem.functionspace(domain.mesh, lagrange(2, 4))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    ds = ufl.Measure("ds", subdomain_data=domain.facet_tags)
    a = (inner(diffusion * grad(u), grad(v)) + inner(dot(drift, grad(u)), v)) * dx
    A, B = dense(a + inner(2j * u, v) * ds(2)), dense(inner((1 + x[1]) * u, v) * dx)
    f = np.random.default_rng(0).normal(size=len(A)) + 0j
    for side, matrix in (level, A), (level.transposed(), A.T):
        expected = np.linalg.solve(Z * B - matrix, B @ f)
        assert np.allclose(solved(Galerkin(), side, V, f)[0], expected, rtol=0, atol=1e-11)


@pytest.mark.parallel
@pytest.mark.crowded
def test_poles_sit_on_different_communicators(comm):
    starts, dofs = np.arange(comm.size + 1), np.array([[comm.rank]])
    with PoleSystems(comm, starts, dofs, 4) as systems:
        systems.factor(lambda j: np.full((1, 1, 1), j + 1.0), "none", "test_")
        solutions = systems.solve([np.ones((1, 1, 1))] * 4)
        hosted = comm.allgather({j: s.ksp.getComm().size for j, s in systems.solvers.items()})
    assert np.allclose(np.ravel(solutions), 1 / np.arange(1, 5))
    groups = [frozenset(r for r, poles in enumerate(hosted) if j in poles) for j in range(4)]
    assert len(set(groups)) == min(4, comm.size)
    assert all(a == b or not a & b for a in groups for b in groups)
    assert all(hosted[rank][j] == len(group) for j, group in enumerate(groups) for rank in group)


@pytest.mark.parametrize("placement", ["aaaabbbb", "abababab", "abcdabcd", "aabbccdd" * 2])
@pytest.mark.parametrize("width", [1, 2])
def test_the_groups_are_spread_over_the_machines_and_each_stays_on_one(placement, width):
    hosts = [{placement[rank] for rank in group} for group in pole_groups(placement, 4, width)]
    assert [len(machines) for machines in hosts] == [1] * 4
    assert {sum(name in own for own in hosts) for name in placement} == {4 // len(set(placement))}


@pytest.mark.crowded
def test_a_pole_can_span_several_ranks(monkeypatch, comm):
    monkeypatch.setattr("eigcluster._parallel.poles._ENTRIES_PER_RANK", 1)
    monkeypatch.setattr("eigcluster._parallel.poles.cores_per_rank", lambda: 1)
    starts = 2 * np.arange(comm.size + 1)
    dofs = (2 * comm.rank + np.arange(3)[None]) % starts[-1]
    cell = np.array([[3, 1, 0], [1, 3, 1j], [0, 2, 3]])
    matrix, load = np.zeros((starts[-1],) * 2, complex), np.zeros(starts[-1])
    for rows in np.concatenate(comm.allgather(dofs)):
        np.add.at(matrix, np.ix_(rows, rows), cell)
        np.add.at(load, rows, 1)
    with PoleSystems(comm, starts, dofs, 2) as systems:
        systems.factor(lambda j: (j + 1) * cell[None], "none", "test_")
        assert systems.group_comm == MPI.COMM_NULL or systems.group_comm.size >= comm.size // 2
        for j, x in enumerate(systems.solve([np.ones((1, 3, 1))] * 2)):
            assert np.allclose(x.ravel(), np.linalg.solve((j + 1) * matrix, load)[dofs[0]])


def test_the_options_database_overrides_the_poles_solver(monkeypatch):
    used, solve = set(), Factorisation.solve

    def spy(self, loads):
        used.add((self.prefix, self.ksp.getType(), self.ksp.getPC().getFactorSolverType()))
        return solve(self, loads)

    monkeypatch.setattr(Factorisation, "solve", spy)
    database = PETSc.Options("eigcluster_pole_")
    database["ksp_type"], database["pc_factor_mat_solver_type"] = "gmres", "petsc"
    try:
        result = ec.solve(
            ec.EllipticProblem(square()), ec.Circle(2, 1), method="dpg", progress=False
        )
    finally:
        del database["ksp_type"], database["pc_factor_mat_solver_type"]
    assert result.eigenvalues == pytest.approx([2])
    assert ("eigcluster_pole_", "gmres", "petsc") in used
    assert ("eigcluster_survey_", "preonly", "mumps") in used


def test_cholmod_gives_the_eigenvalues_of_mumps():
    results = [
        ec.solve(
            ec.EllipticProblem(square(), potential=1j),
            ec.Circle(5, 2),
            method="dpg",
            progress=False,
            options=ec.Options(solver=solver),
        )
        for solver in ("mumps", "cholmod")
    ]
    assert np.allclose(results[0].eigenvalues, results[1].eigenvalues, rtol=1e-12)
    assert results[0].eta == pytest.approx(results[1].eta, rel=1e-4)
