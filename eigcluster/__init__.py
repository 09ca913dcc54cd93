"""Every eigenvalue of a differential operator in a region, with error bars, on an adapted mesh."""

from eigcluster import filters
from eigcluster._algorithm.options import Options
from eigcluster._domains.domain import Domain
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._output.result import Result
from eigcluster._output.storage import load
from eigcluster._problems.elliptic import EllipticProblem
from eigcluster._problems.pml import RadialPML
from eigcluster._solve import adapt, solve
from eigcluster._spectral.regions import Circle, Ellipse, Interval, Nearest

__all__ = [
    "Circle",
    "ConvergenceWarning",
    "Domain",
    "Ellipse",
    "EllipticProblem",
    "InputError",
    "Interval",
    "Nearest",
    "Options",
    "RadialPML",
    "Result",
    "adapt",
    "filters",
    "load",
    "solve",
]
