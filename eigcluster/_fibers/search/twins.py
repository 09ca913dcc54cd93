"""Modes that a rotation turns into those of another class, with the same eigenvalues. Collective.

Under a rotation by less than a half turn, a transverse E on the axis cannot stay parallel to
itself. So a mode that has one is double. In a round fibre, so is every mode of odd order.
"""

from dataclasses import replace

import numpy as np

from eigcluster._domains.domain import Domain
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.listing import TWINS
from eigcluster._fibers.search.repeats import near_modes, repeated
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver
from eigcluster._fibers.search.unfolding import Piece
from eigcluster._parallel.runtime import working

ON_AXIS = 0.1  # |E_t|^2 there, of a unit mode in core radii, that is no trace of another mode


def twins(
    model: Model, solver: Solver, request: Request, domain: Domain, pieces: list[Piece]
) -> list[Run]:
    """The runs of one class from the pieces of the opposite one; none unless they give them all."""
    runs = [run for other, run in reversed(pieces) if other.odd == model.opposite().odd]
    if sum(len(run.picks) for run in runs) != request.count:
        return []
    if not all(_has_twins(model, run) for run in runs):
        return []
    if solver.brief:
        return [replace(run, source=run) for run in runs]
    solved = [_solved(model, solver, request, domain, run) for run in runs]
    return [run for run in solved if run] * all(solved)


def _has_twins(model: Model, run: Run) -> bool:
    guide = model.guide
    crystal = guide.axes is not None and (guide.axes[:, 0] != guide.axes[:, 1]).any()
    if not model.symmetry.rotates or guide.curvature or crystal or not len(run.picks):
        return False
    if model.symmetry.concentric:
        return len(model.odd) == 1
    on_axis = run.result.evaluate([(0, 0)])[run.picks, 0, :2] if guide.vector else np.zeros((1, 1))
    return bool(((abs(on_axis) ** 2).sum(axis=1) > ON_AXIS).all())


def _solved(model: Model, solver: Solver, request: Request, domain: Domain, run: Run) -> Run | None:
    """The run's values and bars, with the fields of this class; None if the mesh has none alike."""
    result, level = run.result, solver.level(model.problem(domain, run.pml), run.disc)
    if domain is result.domain() and (matrices := solver.matrices_of(result)):
        level.matrices = matrices  # The classes differ only in their boundary conditions.
    with working({}), near_modes(level, run, result.eigenvalues, level.space.noise(0, 0)) as near:
        found = repeated(model, request, level, run, result.eigenvalues, near[0])
    allowed = TWINS * model.guide.ground + 3 * result.errors
    if not found or (abs(found[0] - result.eigenvalues) > allowed).any():
        return None
    return replace(run, result=replace(result, _fields=found[1]), source=run)
