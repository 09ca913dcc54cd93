"""Every eigenvalue of a differential operator in a region, with error bars, on an adapted mesh."""

from eigcluster import _requirements, fibers, filters, plugins  # noqa: F401
from eigcluster._algorithm.settings.options import Options
from eigcluster._domains.domain import Domain
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._gap import gap, hausdorff
from eigcluster._output.result import Result, load
from eigcluster._problems.elliptic import EllipticProblem
from eigcluster._problems.forms import FormProblem
from eigcluster._problems.nonlinear.problem import NonlinearProblem
from eigcluster._problems.pml import BoxPML, RadialPML
from eigcluster._solve import adapt, solve
from eigcluster._spectral.regions import Circle, Ellipse, Interval, Nearest
from eigcluster._sweeps.result import Sweep
from eigcluster._sweeps.sweep import sweep

__all__ = [
    "BoxPML",
    "Circle",
    "ConvergenceWarning",
    "Domain",
    "Ellipse",
    "EllipticProblem",
    "FormProblem",
    "InputError",
    "Interval",
    "Nearest",
    "NonlinearProblem",
    "Options",
    "RadialPML",
    "Result",
    "Sweep",
    "adapt",
    "fibers",
    "filters",
    "gap",
    "hausdorff",
    "load",
    "plugins",
    "solve",
    "sweep",
]
