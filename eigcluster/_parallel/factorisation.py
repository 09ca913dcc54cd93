"""One sparse matrix, assembled from cell matrices and factored by a PETSc KSP with MUMPS."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from eigcluster._parallel.collective import Exchange, offsets
from eigcluster._parallel.failures import meet
from eigcluster._parallel.memory import chunks, rehearse

_WORKSPACE_ERRORS = (-8, -9, -11, -14, -17, -20)  # MUMPS's INFOG(1), cured by raising ICNTL(14)
_MEMORY_ERRORS = (-5, -7, -13, -19, -51)  # failed allocations, ICNTL(23), a graph beyond 32 bits
_SMALL = 60_000  # the unknowns up to which nested dissection costs more than it saves
_MIXED_PIVOT = 1e-4  # the threshold after scaling; the default delays too many pivots
_EXTRA_WORKSPACE = (10, 60, 250, 1000)  # per cent, attempt by attempt
_ORDERING_BYTES = {"mumps": (32, 320), "cholmod": (64, 640)}  # an entry, a row: 1.5 times the peaks
_SCATTER_BYTES = 128  # an entry that PETSc sends between ranks: its copies, buffers and indices
_BLOCK_ENTRIES = 10**9  # of one solve, so that 32 bits can count its real and imaginary parts


@contextmanager
def _memory_errors() -> Iterator[None]:
    """Raise MemoryError where PETSc means that. Its packages' own codes are only in its text."""
    try:
        yield
    except PETSc.Error as error:
        if re.search(r"CHOLMOD.*status -3|too big for PetscInt", str(error)):
            raise MemoryError("A matrix or its factor has too many entries for 32 bits.") from error
        if re.search(r"Out of memory|INFOG\(1\)=-13|CHOLMOD.*status -2|cholmod_solve", str(error)):
            raise MemoryError("The linear solver ran out of memory.") from error
        raise


class Factorisation:
    """The solver of one system. All calls are collective on ``comm``, and `destroy` is due.

    ``symmetry`` is ``"symmetric"``, ``"definite"`` (Hermitian positive definite) or ``"none"``.
    ``package`` may be ``"cholmod"`` for a definite matrix on one rank. PETSc's options under
    ``prefix`` override the solver. A ``mixed`` system has fields of very different sizes.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        symmetry: str,
        prefix: str,
        package: str = "mumps",
        mixed: bool = False,
    ) -> None:
        self.comm, self.symmetry, self.prefix, self.package = comm, symmetry, prefix, package
        self.mixed, self.matrix, self.ksp = mixed, PETSc.Mat(), PETSc.KSP()

    @_memory_errors()
    def assemble(self, rows: int, dofs: np.ndarray, cell_matrices: np.ndarray) -> None:
        """Sum the cell matrices at their ``dofs``, leaving out negative ones."""
        starts = offsets(self.comm, rows)
        size = int(starts[-1])
        own = (dofs >= starts[self.comm.rank]) & (dofs < starts[self.comm.rank + 1])
        exchange = Exchange(self.comm, starts, dofs)
        # MUMPS reads one triangle of a symmetric matrix. A user's own solver may need both.
        is_ours = not PETSc.Options(self.prefix).getAll() and self.package == "mumps"
        halved = is_ours and self.symmetry == "symmetric"
        skipped = dofs.argsort(axis=1).argsort(axis=1) if halved else np.zeros(dofs.shape)
        couplings = exchange.scatter_add(1.0 * dofs.shape[1] - skipped)
        # A row reaches other ranks' columns only through a cell that has dofs of several ranks.
        straddles = (~own & (dofs >= 0)).any(axis=1, keepdims=True)
        outside = exchange.scatter_add(straddles * np.full(dofs.shape, float(dofs.shape[1])))
        counts = np.minimum(couplings, rows), np.minimum(outside, size - rows)
        meet(self.comm)
        matrix = self.matrix.create(self.comm)
        matrix.setSizes(((rows, size), (rows, size)))
        matrix.setType(PETSc.Mat.Type.SBAIJ if halved else PETSc.Mat.Type.AIJ)
        matrix.setOptionsPrefix(self.prefix)
        matrix.setPreallocationNNZ(tuple(n.astype(PETSc.IntType) for n in counts) if rows else 0)
        if halved:
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        for some in chunks(len(dofs), 2 * dofs.shape[1] ** 2) if len(dofs) else ():
            indices = dofs[some].astype(PETSc.IntType)
            values = np.asarray(cell_matrices[some], complex).reshape(len(indices), -1)
            matrix.setValuesRCV(indices, indices, values, addv=True)
        # Run out of memory here, if at all: inside PETSc a rank cannot tell the others.
        rehearse(_SCATTER_BYTES * int(outside.sum()))
        meet(self.comm)
        matrix.assemble()
        if self.symmetry != "none":
            options = PETSc.Mat.Option
            symmetric = self.symmetry == "symmetric"
            matrix.setOption(options.SYMMETRIC if symmetric else options.HERMITIAN, True)

    @_memory_errors()
    def factor(self) -> None:
        """Factor the matrix, again with more workspace if MUMPS runs out of it."""
        meet(self.comm)
        # PORD and METIS end the process if an allocation fails, so try theirs first. Rank 0 orders.
        triangles = 2 if "sbaij" in self.matrix.getType() else 1
        counts = triangles * self.matrix.getInfo()["nz_used"], self.matrix.getSize()[0]
        need = int(np.dot(_ORDERING_BYTES[self.package], counts))
        rehearse(need // self.comm.size if self.comm.rank else need)
        for extra in _EXTRA_WORKSPACE:
            code = self._attempt(extra)
            if code not in _WORKSPACE_ERRORS:
                break
        if code in _MEMORY_ERRORS:
            raise MemoryError(f"MUMPS ran out of memory on {self.matrix.getSize()[0]} unknowns.")
        if code:
            raise RuntimeError(
                f"The factorisation (options prefix -{self.prefix}) failed with code {code}: "
                "MUMPS's INFOG(1) if negative, else PETSc's PCFailedReason."
            )

    def _attempt(self, extra_workspace: int) -> int:
        meet(self.comm)
        self.ksp.destroy()
        ksp = self.ksp.create(self.comm)
        ksp.setOptionsPrefix(self.prefix)
        ksp.setOperators(self.matrix)
        ksp.setType(PETSc.KSP.Type.PREONLY)
        ksp.setTolerances(rtol=1e-12)
        pc = ksp.getPC()
        # MUMPS has LDL^T for complex symmetric matrices, but only LU for Hermitian ones.
        halved = self.symmetry == "symmetric" or self.package == "cholmod"
        pc.setType("cholesky" if halved else "lu")
        pc.setFactorSolverType(self.package)
        ksp.setFromOptions()
        if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
            # Unlike its defaults, CHOLMOD's own nested dissection leaves SIGTERM's handler alone,
            # and its supernodal method bears round-off in the diagonal's imaginary part.
            database = PETSc.Options(f"{self.prefix}mat_cholmod_")
            for name, value in ("default_nesdis", "true"), ("factor", "supernodal"):
                database[name] = database.getString(name, value)
            ksp.setUp()
            return int(pc.getFailedReason())
        pc.setFactorSetUpSolverType()
        factors = pc.getFactorMatrix()
        try:
            # PETSc reads the options database after these, so the user has the last word.
            factors.setMumpsIcntl(6, 0)
            # AMF or PORD: METIS, as good as PORD, replaces the process's handler of SIGTERM.
            factors.setMumpsIcntl(7, 4 if self.matrix.getSize()[0] > _SMALL else 2)
            factors.setMumpsIcntl(8, 7 if self.mixed else 0)
            if self.mixed:
                factors.setMumpsCntl(1, _MIXED_PIVOT)
            factors.setMumpsIcntl(14, extra_workspace)
            if self.symmetry == "definite":
                factors.setMumpsCntl(1, 0.0)
            ksp.setUp()
            return min(0, factors.getMumpsInfog(1))
        finally:
            factors.destroy()

    @_memory_errors()
    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The solutions for this rank's rows of the right-hand sides, shape (rows, m).

        Real ones are for a real matrix, and go through it in pairs.
        """
        unknowns, m = self.matrix.getSize()[0], loads.shape[1]
        if not np.iscomplexobj(loads):
            pairs = np.ascontiguousarray(np.pad(loads, ((0, 0), (0, m % 2)))).view(complex)
            return self.solve(pairs).view(float)[:, :m]
        if m > 1 and unknowns * m > _BLOCK_ENTRIES:
            return np.hstack([self.solve(half) for half in np.array_split(loads, 2, axis=1)])
        rehearse(_SCATTER_BYTES * unknowns * m // self.comm.size)  # as in `assemble`
        sizes = (self.matrix.getSizes()[0], (PETSc.DECIDE, m))
        meet(self.comm)
        right, solution = (PETSc.Mat().createDense(sizes, comm=self.comm) for _ in range(2))
        try:
            right.getDenseArray()[:] = loads
            right.assemble()
            solution.assemble()
            self.ksp.matSolve(right, solution)
            if (reason := self.ksp.getConvergedReason()) < 0:
                raise RuntimeError(
                    f"The linear solver (options prefix -{self.prefix}) did not converge: "
                    f"KSPConvergedReason {reason}."
                )
            return np.array(solution.getDenseArray(), order="C")
        finally:
            right.destroy()
            solution.destroy()

    def destroy(self) -> None:
        """Free the factors and the matrix."""
        self.ksp.destroy()
        self.matrix.destroy()
