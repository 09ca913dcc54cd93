"""The sparse solvers at the ends of memory and of 32 bits, and what they do to SIGTERM."""

import ctypes
import itertools
import resource
import signal
import sys

import numpy as np
import pytest
from launch import mpirun
from mpi4py import MPI
from petsc4py import PETSc

from eigcluster._parallel import factorisation, failures, memory
from eigcluster._parallel.factorisation import Factorisation
from eigcluster._parallel.interrupts import sigterm

SIDE = 20  # the nodes along a cube that is large enough for CHOLMOD to try nested dissection
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")


def cube(side, comm=MPI.COMM_SELF):
    """This rank's rows, dofs and cell matrices of a definite system on a grid of hexahedra."""
    nodes = np.arange(side**3).reshape(side, side, side)
    dofs = np.lib.stride_tricks.sliding_window_view(nodes, (2, 2, 2)).reshape(-1, 8)
    rows, dofs = (np.array_split(a, comm.size)[comm.rank] for a in (nodes.ravel(), dofs))
    return len(rows), dofs, np.tile(9 * np.eye(8, dtype=complex) - 1, (len(dofs), 1, 1))


@pytest.fixture(params=["mumps", "cholmod"])
def solver(request):
    solver = Factorisation(MPI.COMM_SELF, "definite", "test_", request.param)
    yield solver
    solver.destroy()


def starve(comm, rank, work):
    """Repeat ``work`` with ever more memory on this rank, until it raises no MemoryError."""
    before, room = resource.getrlimit(resource.RLIMIT_AS), 3e5
    for attempt in itertools.count():
        used = memory._table(memory._PROC / "self/status")["VmSize"]
        try:
            with failures.shared_errors(comm):
                if comm.rank == rank:
                    resource.setrlimit(resource.RLIMIT_AS, (int(used + room), before[1]))
                try:
                    outcome = work()
                finally:
                    resource.setrlimit(resource.RLIMIT_AS, before)
        except MemoryError:
            room *= 1.25
        else:
            assert attempt > 0
            return outcome


def starve_each_step(package, rank):
    comm = MPI.COMM_WORLD
    side = SIDE if comm.size == 1 else 14
    factorisation._SMALL, failures.PATIENCE = 0, 20
    solver, (rows, dofs, cells) = Factorisation(comm, "definite", "", package), cube(side, comm)
    # A cell's matrix has row sums of 1, so these loads have the solution 1.
    loads = np.array_split(np.bincount(cube(side)[1].ravel()), comm.size)[comm.rank]
    loads = np.outer(loads, np.ones(16))
    # BLAS and MPI take their buffers on first use, which in a run is on the first mesh.
    solver.assemble(rows, dofs, cells)
    solver.factor()
    solver.solve(loads)
    solver.destroy()
    starve(comm, rank, lambda: (solver.destroy(), solver.assemble(rows, dofs, cells)))
    starve(comm, rank, solver.factor)
    assert np.allclose(starve(comm, rank, lambda: solver.solve(loads)), 1)
    solver.destroy()


@linux
@pytest.mark.parametrize(("ranks", "packages"), [(1, ["mumps", "cholmod"]), (2, ["mumps"])])
def test_every_lack_of_memory_is_a_memory_error(ranks, packages):
    script = f"""
from test_factorisation import starve_each_step
for package in {packages}:
    starve_each_step(package, {ranks - 1})
"""
    # So that freed memory goes back to the system, and the limit leaves just what it says.
    allocator = {"MALLOC_ARENA_MAX": "1", "MALLOC_MMAP_THRESHOLD_": "65536"}
    mpirun(ranks, "-c", script, env=allocator | {"OMP_NUM_THREADS": "1"}, timeout=120)


@pytest.mark.parametrize(
    ("code", "error"), [(-5, MemoryError), (-7, MemoryError), (-10, RuntimeError)]
)
def test_mumps_codes_of_memory_are_told_from_others(monkeypatch, solver, code, error):
    monkeypatch.setattr(Factorisation, "_attempt", lambda *_: code)
    solver.assemble(*cube(2))
    with pytest.raises(error):
        solver.factor()


@linux
def test_an_ordering_does_not_touch_the_handler_of_sigterm(monkeypatch, solver):
    def flags():  # METIS puts back the handler that it replaced, but with other flags
        action = (ctypes.c_int * 64)()
        assert ctypes.CDLL(None).sigaction(signal.SIGTERM, None, action) == 0
        return action[34]  # after a pointer and a mask of 1024 bits

    monkeypatch.setattr(factorisation, "_SMALL", 0)
    solver.assemble(*cube(SIDE))
    with sigterm:
        before = flags()
        solver.factor()
        assert flags() == before


@pytest.mark.parametrize(("entries", "widest"), [(27 * 7, 7), (27 * 3, 3), (1, 1)])
def test_a_block_beyond_32_bits_is_solved_in_slices(monkeypatch, solver, entries, widest):
    widths = []

    class Spy(PETSc.KSP):
        def matSolve(self, right, solution):
            widths.append(right.getSize()[1])
            super().matSolve(right, solution)

    monkeypatch.setattr(factorisation, "_BLOCK_ENTRIES", entries)
    solver.ksp = Spy()
    solver.assemble(*cube(3))
    solver.factor()
    loads = np.random.default_rng(0).normal(size=(27, 7)) + 1j
    solutions = solver.solve(loads)
    assert np.allclose(solver.matrix[:, :] @ solutions, loads) and solutions.flags.c_contiguous
    assert max(widths) == widest and sum(widths) == 7


def test_a_matrix_beyond_32_bits_is_a_memory_error(solver):
    with pytest.raises(MemoryError, match="32 bits"):
        solver.assemble(50_000, np.arange(50_000)[None], np.zeros(0))


@pytest.mark.parametrize("solver", ["cholmod"], indirect=True)
def test_a_factor_beyond_32_bits_is_a_memory_error(solver):
    # Unknown 0 is coupled to all others, so in their own order the factor is full.
    n, database = 70_000, PETSc.Options("test_")
    dofs = np.c_[np.zeros(n - 1, int), np.arange(n - 1) + 1]
    solver.assemble(n, dofs, np.tile(3 * np.eye(2, dtype=complex) - 1, (n - 1, 1, 1)))
    database["pc_factor_mat_ordering_type"], database["mat_cholmod_nmethods"] = "natural", 1
    try:
        with pytest.raises(MemoryError, match="32 bits"):
            solver.factor()
    finally:
        del database["pc_factor_mat_ordering_type"], database["mat_cholmod_nmethods"]


def test_round_off_in_the_diagonal_does_not_make_a_matrix_indefinite(solver):
    rows, dofs, cells = cube(2)
    solver.assemble(rows, dofs, cells + 1e-17j * np.eye(8))
    solver.factor()
    assert np.allclose(solver.solve(np.ones((rows, 1))), 1)


@pytest.mark.parallel
@pytest.mark.parametrize("own_solver", [{}, {"pc_type": "lu"}])
def test_a_symmetric_system_with_held_and_repeated_dofs_is_solved_from_one_triangle(own_solver):
    comm, rng, size = MPI.COMM_WORLD, np.random.default_rng(0), 20
    dofs, cells = rng.integers(-1, size, (40, 6)), rng.normal(size=(40, 6, 6, 2)) @ [1, 1j]
    cells, dense = cells + cells.mT, np.zeros((size + 1, size + 1), complex)
    np.add.at(dense, (dofs[..., None], dofs[:, None]), cells)
    rows, *own = (np.array_split(a, comm.size)[comm.rank] for a in (np.arange(size), dofs, cells))
    solver, database = Factorisation(comm, "symmetric", "halved_"), PETSc.Options("halved_")
    try:
        for name, value in own_solver.items():
            database[name] = value
        solver.assemble(len(rows), *own)
        solver.factor()
        assert ("sbaij" in solver.matrix.getType()) != bool(own_solver)
        found = solver.solve(1j * rows[:, None])[:, 0]
    finally:
        solver.destroy()
        for name in own_solver:
            del database[name]
    assert np.allclose(found, np.linalg.solve(dense[:-1, :-1], 1j * np.arange(size))[rows])
