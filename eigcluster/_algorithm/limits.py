"""The limits that end a run before its goal is met."""

import time
from dataclasses import dataclass, field

from eigcluster import _checks
from eigcluster._algorithm.goal import Stop
from eigcluster._discretizations.protocol import Level

MAX_DEGREE = 12
MAX_DOFS = 500_000_000  # so that the unknowns of every method have 32-bit numbers
SMALLEST_CELL = 1e-12  # of the domain's diameter


@dataclass(frozen=True)
class Limits:
    """The user's limits on a run, and the library's own. The methods are collective."""

    max_dofs: int | None
    max_seconds: float | None
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.max_dofs is not None:
            object.__setattr__(self, "max_dofs", _checks.whole("max_dofs", self.max_dofs, 0))
        if self.max_seconds is not None and _checks.real("max_seconds", self.max_seconds):
            _checks.positive("max_seconds", self.max_seconds)

    @property
    def dofs(self) -> int:
        """The most dofs that a refined mesh may have."""
        return MAX_DOFS if self.max_dofs is None else min(self.max_dofs, MAX_DOFS)

    def refuses(self, finer: Level) -> Stop | None:
        """Why not to solve on this refinement, if there is a reason."""
        if finer.ndofs > self.dofs:
            return self.too_many_dofs()
        return None

    def too_many_dofs(self) -> Stop:
        """The end of a run that may not refine further."""
        return Stop("max_dofs", f"A finer mesh would exceed max_dofs = {self.dofs:,}.")

    def interrupts(self, level: Level) -> Stop | None:
        """Why to stop after this level, if there is a reason."""
        seconds = level.comm.bcast(time.monotonic() - self.started)
        if self.max_seconds is not None and seconds >= self.max_seconds:
            return Stop("max_seconds", f"The run reached max_seconds = {self.max_seconds:g}.")
        return None
