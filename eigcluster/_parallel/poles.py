"""Several systems of one shape, each factored and solved on its own group of ranks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import (
    Exchange,
    anywhere,
    from_all,
    route,
    total,
    transpose_counts,
)
from eigcluster._parallel.factorisation import Factorisation
from eigcluster._parallel.failures import meet, shared_errors
from eigcluster._parallel.inertia import SignedFactorisation
from eigcluster._parallel.interrupts import poll
from eigcluster._parallel.launch import cores_per_rank
from eigcluster._parallel.runtime import note, phase

# Below this many cell-matrix entries a rank, MUMPS gains nothing from a further rank.
_ENTRIES_PER_RANK = 2_000_000


def pole_groups(machines: Sequence[str], poles: int, width: int) -> list[np.ndarray]:
    """The ranks of each group, given each rank's machine. Pole j goes to group j mod G.

    The groups are spread evenly over the machines, and each has at most ``width`` ranks, of as few
    machines as can be.
    """
    by_machine = np.argsort([machines.index(name) for name in machines], kind="stable")
    return [
        np.sort(ranks[:width]) for ranks in np.array_split(by_machine, min(poles, len(machines)))
    ]


class PoleSystems:
    """One sparse system for each pole, as a context manager. All calls are collective.

    Every rank holds cells of all the systems, and sends them to one host rank for each. Hosts rise
    with the rank, so that a host's rows are those of consecutive ranks and keep their numbers.

    Parameters
    ----------
    starts
        Rank r owns the unknowns from ``starts[r]`` up to ``starts[r + 1]``.
    dofs
        The unknowns of this rank's cells, shape (cells, n); negative where there is none.
    package
        What factors the systems. Only MUMPS can spread one over several ranks. With
        ``"superlu"`` they are Hermitian, and `negative` counts their negative eigenvalues.
    quiet
        Leave the groups out of the run's notes, since the systems are no filter's poles.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        starts: np.ndarray,
        dofs: np.ndarray,
        count: int,
        package: str = "mumps",
        quiet: bool = False,
    ) -> None:
        self.comm, self.dofs, self.count, self.package = comm, dofs, count, package
        self.unknowns = int(starts[-1])
        own = dofs.size * dofs.shape[1], min(1.0, cores_per_rank()), MPI.Get_processor_name()
        entries, cores, machines = zip(*from_all(comm, own), strict=True)
        width = max(1, int(min(sum(entries) / _ENTRIES_PER_RANK, (sum(cores) + 1e-6) / count)))
        groups = pole_groups(machines, count, width if package == "mumps" else 1)
        if len(groups) > 1 and not quiet:
            ranks = " ".join(str(members.tolist()) for members in groups)
            note(f"{comm.size} ranks share the cells. The {count} poles go to the groups {ranks}.")
        self._hosts, self._rows = [], []
        for members in groups:
            hosts = members[np.arange(comm.size) * len(members) // comm.size]
            rows = np.bincount(hosts, np.diff(starts), comm.size).astype(np.int64)
            self._hosts.append(hosts[comm.rank])
            self._rows.append(Exchange(comm, np.r_[0, np.cumsum(rows)], dofs))
        self._group = [j % len(groups) for j in range(count)]
        mine = [g for g, members in enumerate(groups) if comm.rank in members]
        self._poles = [j for j in range(count) if self._group[j] in mine]
        self._color = mine[0] if mine else MPI.UNDEFINED
        self.solvers: dict[int, Any] = {}
        self._real = False

    def __enter__(self) -> Self:
        meet(self.comm)
        self.group_comm = MPI.Intracomm(self.comm.Split(self._color, self.comm.rank))
        self._stack = ExitStack()
        self._stack.callback(self._destroy)
        self._stack.enter_context(shared_errors(self.comm))  # Destroying is collective too.
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def _destroy(self) -> None:
        # In this order: a communicator that is freed under a PETSc object is lost for good.
        for solver in self.solvers.values():
            solver.destroy()
        self.solvers.clear()
        if self._poles:
            self.group_comm.Free()

    @contextmanager
    def _in_groups(self) -> Iterator[None]:
        """Work with no call on the whole communicator, or the groups would take turns."""
        group = self.group_comm if self._poles else MPI.COMM_SELF
        with shared_errors(self.comm, patient=True), shared_errors(group):
            yield

    def factor(
        self,
        cell_matrices: Callable[[int], np.ndarray],
        symmetry: str,
        prefix: str,
        mixed: bool = False,
    ) -> None:
        """Factor all systems at once. ``cell_matrices(j)`` has shape (cells, n, n)."""
        received = {}
        for j in range(self.count):
            poll(self.comm)
            with phase("condense"):
                matrices = cell_matrices(j)
                self._real = not anywhere(self.comm, np.iscomplexobj(matrices))
                matrices = matrices.astype(float if self._real else complex, copy=False)
            with phase("assemble"):
                host = self._hosts[self._group[j]]
                sent = (np.arange(self.comm.size) == host) * len(self.dofs)
                counts = sent, transpose_counts(self.comm, sent)
                received[j] = [route(self.comm, a, *counts) for a in (self.dofs, matrices)]
            del matrices
        if not self.unknowns:
            return
        with phase("assemble"), self._in_groups():
            for j in self._poles:
                self.solvers[j] = (
                    SignedFactorisation()
                    if self.package == "superlu"
                    else Factorisation(self.group_comm, symmetry, prefix, self.package, mixed)
                )
                self.solvers[j].assemble(self._rows[self._group[j]].owned, *received.pop(j))
        poll(self.comm)
        with phase("factor"), self._in_groups():
            for solver in self.solvers.values():
                solver.factor()

    def negative(self) -> np.ndarray:
        """For each system, as in `SignedFactorisation`."""
        own = [self.solvers[j].negative() if j in self.solvers else 0.0 for j in range(self.count)]
        return total(self.comm, own)

    def solve(self, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Solve system j for the cell loads ``loads[j]``. In and out: shape (cells, n, m)."""
        poll(self.comm)
        rows = [self._rows[group] for group in self._group]
        real = self._real and not anywhere(self.comm, [np.iscomplexobj(load) for load in loads])
        vectors = [
            r.scatter_add(load.astype(float if real else complex, copy=False))
            for r, load in zip(rows, loads, strict=True)
        ]
        with self._in_groups():
            for j, solver in self.solvers.items():
                if vectors[j].shape[1]:  # MUMPS refuses an empty block
                    vectors[j] = solver.solve(vectors[j])
        return [r.gather(vector) for r, vector in zip(rows, vectors, strict=True)]
