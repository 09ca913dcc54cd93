"""What a run is asked for, and how it can end."""

from dataclasses import dataclass

import numpy as np

from eigcluster import _checks
from eigcluster._algorithm.settings.options import Options
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.method import Method
from eigcluster._spectral.regions import Region


@dataclass(frozen=True)
class Goal:
    """The quantity that ``tol`` bounds. With no ``tol``, no error is small enough."""

    kind: str
    tol: float | None

    def __post_init__(self) -> None:
        _checks.one_of("goal", self.kind, "eigenvalues", "mean", "imag", "gap")
        if self.tol is not None:
            object.__setattr__(self, "tol", _checks.positive("tol", self.tol))

    def resolution(self, level: Level, values: np.ndarray) -> np.ndarray:
        """The error bars that this goal stands for."""
        tol, sizes = self.tol or 0.0, np.maximum(abs(values), level.scale)
        if self.kind == "imag" and not level.symmetry.hermitian:
            return tol * abs(values.imag)
        return tol**2 * sizes if self.kind == "gap" else tol * sizes

    def bounds_each(self, level: Level) -> bool:
        """Whether every eigenvalue's bar must meet the `resolution`."""
        return self.kind == "eigenvalues" or (self.kind == "imag" and not level.symmetry.hermitian)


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
