"""The limits that end a run before its goal is met."""

import time
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster import _checks
from eigcluster._algorithm.settings.budget import Budget
from eigcluster._algorithm.settings.goal import Stop
from eigcluster._discretizations.level import Level
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere
from eigcluster._parallel.interrupts import sigterm

GRACE = 8.0  # the seconds by which a run's first new mesh may overrun, so that short runs get on
MAX_DEGREE = 12
MAX_DOFS = 500_000_000  # so that the unknowns of every method have 32-bit numbers
SMALLEST_CELL = 1e-12  # of the domain's diameter
SMALLEST_BESIDE_KERNEL = 3e-6  # in a cell of size h, round-off moves a kernel by eps / h^2


class Deadline:
    """The end that ``max_seconds`` from now, or SIGTERM, puts to a run."""

    def __init__(self, max_seconds: float | None) -> None:
        if max_seconds is not None and _checks.real("max_seconds", max_seconds):
            _checks.positive("max_seconds", max_seconds)
        self.max_seconds, self._started = max_seconds, time.monotonic()

    def seconds_left(self) -> float | None:
        """By this rank's clock. Not collective."""
        if self.max_seconds is None:
            return None
        return max(self.max_seconds - (time.monotonic() - self._started), 0.0)

    def is_due(self, grace: float = 0) -> bool:
        """Whether the signal or the end came so many seconds ago, for this rank. Not collective."""
        end = self._started + (np.inf if self.max_seconds is None else self.max_seconds)
        return time.monotonic() >= min(end, sigterm.received_at) + grace

    def stop(self, comm: MPI.Intracomm) -> Stop | None:
        """Why to stop now, if any rank has a reason. Collective."""
        if not anywhere(comm, self.is_due()):
            return None
        if sigterm.seen(comm):
            return Stop("signal", "The run was ended by SIGTERM.")
        return Stop("max_seconds", f"The run reached max_seconds = {self.max_seconds:g}.")


def smallest_cell(level: Level) -> float:
    """Over the domain's diameter."""
    return SMALLEST_BESIDE_KERNEL if level.medium.has_kernel else SMALLEST_CELL


def halvings_left(level: Level) -> np.ndarray:
    """How often each cell's size may yet be halved. Not collective."""
    mesh = level.triangulation
    return np.ceil(np.log2(mesh.sizes / (smallest_cell(level) * mesh.diameter))).clip(0)


def checked_dofs(max_dofs: int | None) -> int | None:
    """The user's ``max_dofs``, if it is sound."""
    return None if max_dofs is None else _checks.whole("max_dofs", max_dofs, 0)


@dataclass(frozen=True)
class Limits:
    """The user's limits on a run, and the library's own. The methods are collective."""

    max_dofs: int | None
    deadline: Deadline
    budget: Budget

    @property
    def dofs(self) -> int:
        """The most dofs that a refined mesh may have."""
        return MAX_DOFS if self.max_dofs is None else min(self.max_dofs, MAX_DOFS)

    def refuses(self, finer: Level) -> Stop | None:
        """Why not to solve on this refinement, if there is a reason."""
        if finer.ndofs > self.dofs:
            return self.too_many_dofs()
        if shortage := self.budget.shortage(finer):
            return Stop("memory", f"A finer mesh would need {shortage}.")
        return None

    def admit(self, level: Level, cells: float, count: float) -> None:
        """Refuse a first mesh that cannot fit once it has so many cells, and eigenvalues."""
        mesh, self.budget.count = level.triangulation, max(int(count), 1)
        cells = max(
            mesh.num_cells_global, min(cells, mesh.num_cells_global * self.dofs / level.ndofs)
        )
        if shortage := self.budget.shortage(level, cells):
            raise InputError(
                f"The first mesh, of about {cells:.2g} cells at degree {level.degree}, would need "
                f"{shortage}. Use a coarser mesh, a lower degree or more machines. If the "
                "wavelength asks for so many cells, check the region and the coefficients' units."
            )

    def too_many_dofs(self) -> Stop:
        """The end of a run that may not refine further."""
        return Stop("max_dofs", f"A finer mesh would exceed max_dofs = {self.dofs:,}.")
