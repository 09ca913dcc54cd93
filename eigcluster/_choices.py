"""The method and the degree of a solve: the user's, or the library's own choice."""

import math
from functools import cache
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._algorithm.deciding.foresight import cheapest_degree, many_edge
from eigcluster._algorithm.finding.survey import window
from eigcluster._algorithm.settings.goal import Goal, Job
from eigcluster._algorithm.settings.limits import MAX_DEGREE
from eigcluster._algorithm.settings.options import Options
from eigcluster._discretizations.forms import Forms
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.method import Galerkin, Method
from eigcluster._discretizations.methods.minimal_residual import MinimalResidual
from eigcluster._discretizations.methods.plugin import Discretization, Plugged
from eigcluster._errors import InputError
from eigcluster._problems.ends import first_mesh
from eigcluster._problems.forms import FormProblem
from eigcluster._problems.nonlinear.problem import NonlinearProblem
from eigcluster._problems.parts import describe, lagrange, rebuild
from eigcluster._problems.pencil import Problem
from eigcluster._spectral.regions import Region

_ROOMY_LINE = 4000.0  # on an interval, round-off's floor rises like the square of the dofs
_ROOMY = 200_000  # the dofs up to which a first mesh gets the degree that the tolerance asks for
_ROOMY_FOR_MANY = 2.5  # times those
_HIGHEST_FOR_MANY = 14  # which resolves the same waves as degree 9 on triangles of half the size


def choose_method(
    method: str | Discretization | None, options: Options, problem: Problem | None = None
) -> Method | None:
    """The source solver. With None, Galerkin's eigenpairs are taken straight from the survey."""
    if isinstance(problem, FormProblem | NonlinearProblem) and method not in (None, "galerkin"):
        kind = type(problem).__name__
        raise InputError(f"A {kind} is solved by method='galerkin' only, not by {method!r}.")
    if isinstance(problem, NonlinearProblem):  # whose search takes the number of poles itself
        if options.filter is not None or options.contour is not None:
            raise InputError(
                "A NonlinearProblem takes no filter and no contour: the solver places its poles "
                "where the terms are analytic. Options(poles=n) sets their number."
            )
        return None
    if isinstance(method, Discretization):
        if problem and problem.domain._triangulation.root.periodicity:
            raise InputError(
                "A plug-in cannot solve on a domain with periods, since DOLFINx's spaces do not "
                "join its sides. Use method='galerkin', 'dpg' or 'fosls'."
            )
        return Plugged(method)
    name = _checks.one_of("method", method or "galerkin", "dpg", "fosls", "galerkin")
    if name == "galerkin":
        filtered = any(o is not None for o in (options.filter, options.poles, options.contour))
        return Galerkin() if filtered else None
    return MinimalResidual(name, options.solver)


def first_level(
    problem: Problem, region: Region, goal: Goal, degree: int | None, options: Options
) -> Level:
    """The problem on its own mesh. Collective."""
    pencil, twin = problem._pencil_for(region), None
    mesh = first_mesh(pencil)

    def forms(element: Any) -> Forms:
        return Forms(pencil, element, options.enrichment, options.norms == "plain")

    def level(element: Any) -> Level:
        return Level(forms(element), mesh, twin)

    own = getattr(pencil.element, "embedded_superdegree", None)
    if degree is None and own is None:
        degree = _degree(twin := level(lagrange(mesh.dim, 1)), Job(region, goal, None, options))
        if mesh.dim > 1:
            ladder = cache(lambda degree: forms(lagrange(mesh.dim, degree)))
            return Level(ladder(degree), mesh, twin, ladder)
    degree = _checks.whole("degree", own if degree is None else degree, 1, MAX_DEGREE)
    if own is None:
        return level(lagrange(mesh.dim, degree))
    return level(
        pencil.element if degree == own else rebuild(describe(pencil.element), degree - own)
    )


def _degree(level: Level, job: Job) -> int:
    """Higher for more digits and for shorter waves, and lower on a mesh that is already large."""
    mesh, region = level.triangulation, job.region
    degree, highest = job.goal.degree(mesh.dim), MAX_DEGREE if mesh.dim < 3 else 7
    if (edge := many_edge(level, job)) is None:
        waves = level.medium.waves(*window(level, region, np.zeros(0, complex))).typical
        cycles = np.minimum(level.widths * waves / (2 * np.pi), 1e30)
        across = float(level.sum(cycles**mesh.dim)) ** (1 / mesh.dim)
        degree = min(degree + round(1.6 * math.log2(max(across / 5, 1))), highest)
    room = _ROOMY * math.factorial(mesh.dim) if mesh.dim > 1 else _ROOMY_LINE
    room /= mesh.num_cells_global
    while degree > 2 and degree**mesh.dim > room:
        degree -= 1
    if edge is not None:  # Many modes need the dofs anyway.
        highest = _HIGHEST_FOR_MANY if mesh.dim == 2 else highest
        highest = int(np.clip((_ROOMY_FOR_MANY * room) ** (1 / mesh.dim), degree, highest))
        return cheapest_degree(level, job, edge, range(degree, highest + 1))
    return degree
