"""What a run is asked for, and how it can end."""

import math
from dataclasses import dataclass

import numpy as np

from eigcluster import _checks
from eigcluster._algorithm.settings.options import Options
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.method import Method
from eigcluster._spectral.regions import Region

# A slender body's lowest eigenvalues lie far under the problem's scale, and on a coarse mesh look
# like zeros. So where no value is negative, a zero is one only to within this share of the scale.
_SLENDEREST = 1e-7


@dataclass(frozen=True)
class Goal:
    """The quantity that ``tol`` bounds. With no ``tol``, no error is small enough.

    ``loss_tol`` also bounds the `ImaginaryBars`, relative to the imaginary parts.
    """

    kind: str
    tol: float | None
    loss_tol: float | None = None

    def __post_init__(self) -> None:
        _checks.one_of("goal", self.kind, "eigenvalues", "mean", "imag", "gap")
        if self.tol is not None:
            object.__setattr__(self, "tol", _checks.positive("tol", self.tol))

    def degree(self, dim: int) -> int:
        """That which reaches so many digits soonest, on a mesh that is graded to its corners."""
        digits = -math.log10(self.tol or 1e-8) * (2 if self.kind == "gap" else 1)
        return int(np.clip(round(2.3 + 0.5 * digits), *((4, 9) if dim < 3 else (3, 6))))

    def resolution(self, level: Level, values: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The error bars that this goal stands for, for values whose bars have these radii."""
        tol = (self.tol or 0.0) ** (2 if self.kind == "gap" else 1)
        if self.kind == "imag" and not level.symmetry.hermitian:
            return tol * abs(values.imag)
        at_zero = min(tol, _SLENDEREST) if level.medium.lower_bound >= 0 else tol
        return np.maximum(tol * abs(values), at_zero * level.scale * (abs(values) <= radii))


@dataclass(frozen=True)
class Job:
    """What stays the same from mesh to mesh. With no ``method`` the survey's pairs are final."""

    region: Region
    goal: Goal
    method: Method | None
    options: Options


@dataclass(frozen=True)
class Stop:
    """A result's ``status`` and ``reason``."""

    status: str
    reason: str


def show(value: complex) -> str:
    """An eigenvalue, for a message."""
    return f"{value.real:.9g}" if abs(value.imag) <= 1e-12 * abs(value) else f"{value:.9g}"
