"""The entry points: from a problem and a region to results."""

import os
from collections import deque
from collections.abc import Iterator

from eigcluster._algorithm.settings.options import Options
from eigcluster._discretizations.methods.plugin import Discretization
from eigcluster._output.result import Result
from eigcluster._problems.pencil import Problem
from eigcluster._run import Run
from eigcluster._spectral.regions import Region


def solve(
    problem: Problem,
    region: Region,
    *,
    tol: float | None = 1e-8,
    goal: str = "eigenvalues",
    method: str | Discretization | None = None,
    degree: int | None = None,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
    options: Options | None = None,
) -> Result:
    """Every eigenvalue of a problem in a region, on a mesh refined for them. Collective.

    Parameters
    ----------
    tol
        The bound on the goal's error bar, relative to |lambda|, or to the problem's own scale if
        the bar holds zero. With None the run goes on to a limit, and ends with no warning.
    goal
        Each of the ``"eigenvalues"``, their ``"mean"``, their ``"imag"`` parts relative to
        themselves, or the estimated ``"gap"`` of the eigenspace.
    method
        ``"dpg"``, ``"fosls"``, ``"galerkin"``, or a discretization from `eigcluster.plugins`.
    degree
        From 1 to 12. With None, for this or for the method, the library chooses.
    max_dofs
        Limits all refinement. With 0, the problem is solved on its own mesh alone.
    max_seconds
        After this time the run gives up the mesh that it is on, and returns the one before. Its
        first mesh gets eight seconds more. SIGTERM ends a run in the same way.
    checkpoint
        A folder to save each mesh in, and to resume from.
    progress
        Print a line for each mesh, from rank 0.
    """
    arguments = tol, goal, method, degree, max_dofs, max_seconds, checkpoint, progress, options
    return deque(Run(problem, region, *arguments).results(stacklevel=3), maxlen=1)[0]


def adapt(
    problem: Problem,
    region: Region,
    *,
    tol: float | None = 1e-8,
    goal: str = "eigenvalues",
    method: str | Discretization | None = None,
    degree: int | None = None,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
    options: Options | None = None,
) -> Iterator[Result]:
    """Like `solve`, but yields the result of every mesh. Collective.

    A resumed run begins with the stored mesh. If a mesh is given up midway, the one before comes
    once more, with the final status.
    """
    arguments = tol, goal, method, degree, max_dofs, max_seconds, checkpoint, progress, options
    return Run(problem, region, *arguments).results(stacklevel=2)
