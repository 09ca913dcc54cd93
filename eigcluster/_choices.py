"""The method and the degree of a solve: the user's, or the library's own choice."""

import math
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._algorithm.goal import Goal
from eigcluster._algorithm.limits import MAX_DEGREE
from eigcluster._algorithm.options import Options
from eigcluster._algorithm.survey import window
from eigcluster._discretizations.elliptic.dpg import DPG
from eigcluster._discretizations.elliptic.forms import Forms
from eigcluster._discretizations.elliptic.fosls import FOSLS
from eigcluster._discretizations.elliptic.level import EllipticLevel
from eigcluster._discretizations.elliptic.plugin import Discretization, Plugged
from eigcluster._discretizations.galerkin import Galerkin
from eigcluster._discretizations.general.level import FormLevel, Spaces
from eigcluster._discretizations.protocol import Level, Method
from eigcluster._errors import InputError
from eigcluster._problems.elliptic.problem import EllipticProblem
from eigcluster._problems.general.problem import FormProblem
from eigcluster._problems.parts import describe, rebuild
from eigcluster._spectral.regions import Region

Problem = EllipticProblem | FormProblem

_ROOMY = 200_000  # the dofs up to which a first mesh gets the degree that the tolerance asks for


def choose_method(
    method: str | Discretization | None, options: Options, problem: Problem | None = None
) -> Method | None:
    """The source solver. With None, Galerkin's eigenpairs are taken straight from the survey."""
    if isinstance(problem, FormProblem) and method not in (None, "galerkin"):
        raise InputError(f"A FormProblem is solved by method='galerkin' only, not by {method!r}.")
    if isinstance(method, Discretization):
        return Plugged(method)
    name = _checks.one_of("method", method or "galerkin", "dpg", "fosls", "galerkin")
    if name == "galerkin":
        filtered = any(o is not None for o in (options.filter, options.poles, options.contour))
        return Galerkin() if filtered else None
    return (DPG if name == "dpg" else FOSLS)(options.solver)


def first_level(
    problem: Problem, region: Region, goal: Goal, degree: int | None, options: Options
) -> Level:
    """The problem on its own mesh. Collective."""
    if isinstance(problem, FormProblem):
        return _form_level(problem, degree, options)
    mesh, plain = problem.domain._triangulation, options.norms == "plain"
    long_cells = problem._long_cells(region)

    def level(degree: int, *sampled: Any) -> EllipticLevel:
        forms = Forms(problem._operator, degree, options.enrichment, plain)
        return EllipticLevel(forms, mesh, long_cells, *sampled)

    if degree is not None:
        return level(_checks.whole("degree", degree, 1, MAX_DEGREE))
    linear = level(1)
    return level(_degree(linear, region, goal), (linear.data, linear.medium))


def _form_level(problem: FormProblem, degree: int | None, options: Options) -> Level:
    """In the user's element, or in the same kind of element at the degree that is asked for."""
    element = problem._element
    own = element.embedded_superdegree
    if step := _checks.whole("degree", own if degree is None else degree, 1, MAX_DEGREE) - own:
        element = rebuild(describe(element), step)
    spaces = Spaces(element, options.enrichment, options.norms == "plain")
    return FormLevel(problem._pencil, spaces, problem.domain._triangulation)


def _degree(level: Level, region: Region, goal: Goal) -> int:
    """Higher for more digits and for shorter waves, and lower on a mesh that is already large."""
    mesh = level.triangulation
    digits = -math.log10(goal.tol or 1e-8) * (2 if goal.kind == "gap" else 1)
    if mesh.dim == 2:
        degree, highest = int(np.clip(round(2.3 + 0.5 * digits), 4, 9)), MAX_DEGREE
    else:
        degree, highest = int(np.clip(round(2.3 + 0.5 * digits), 3, 6)), 7
    phases = level.phases(*window(level, region, np.zeros(0, complex)))
    waves = level.sum(np.minimum(phases / (2 * np.pi), 1e30) ** mesh.dim) ** (1 / mesh.dim)
    degree = min(degree + round(1.6 * math.log2(max(float(waves) / 5, 1))), highest)
    room = _ROOMY * math.factorial(mesh.dim) / mesh.num_cells_global
    while degree > 2 and degree**mesh.dim > room:
        degree -= 1
    return degree
