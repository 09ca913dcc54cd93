"""The group index and dispersion of modes, from three nearby wavelengths on one mesh. Collective.

On one mesh the discretization's error is as smooth in the wavelength as the index is, so a second
difference does not magnify it. One solve at a neighbour gives the mode's slope. The mode and its
slope hold the modes on both sides to second order, and so their values to fourth.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.constants import speed_of_light
from scipy.optimize import linear_sum_assignment

from eigcluster._discretizations.blocks import combine, multiply, pairing
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.results.group import group_indices, images_in, stencil
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.repeats import Inverse, moved_by, near_modes, orthonormal
from eigcluster._fibers.search.solver import Solver
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import working

STEP = 1e-3  # in ln k: truncation and round-off then leave about 1e-4 ps/(nm km)
UNIT = 1e-6  # one ps/(nm km), in s/m^2


def derivatives(
    model: Model, solver: Solver, run: Run, inverse: Inverse | None = None
) -> np.ndarray:
    """The group indices of a run's modes, and their dispersions in ps/(nm km), as two rows.

    A dispersion is NaN within a step of the end of a material's range. The ``inverse`` that found
    the modes spares a factorisation.
    """
    if run.derivatives is not None:
        return run.derivatives
    if run.pieces:
        pieces, order = run.pieces
        found = {id(p): derivatives(own, solver, p) for own, p in pieces if not p.source}
        return np.hstack([found[id(p.source or p)] for _, p in pieces])[:, order[run.picks]]
    nearby = on_root(model.comm, lambda: stencil(model, STEP))
    if len(nearby) != 2:
        nearby, each = on_root(model.comm, lambda: stencil(model)), np.eye(len(run.result.errors))
        groups = group_indices(model, nearby, run, each)[run.picks]
        return np.array([groups, np.nan * groups])
    with working({}):
        here, longer, shorter = _indices(
            model, solver, run, [guide for _, guide in nearby], inverse
        )
    slope, bend = (shorter - longer) / (2 * STEP), (longer - 2 * here + shorter) / STEP**2
    per_length = speed_of_light * model.guide.wavelength * UNIT
    return np.array([here + slope, -(bend + slope) / per_length])


def _indices(
    model: Model, solver: Solver, run: Run, sides: list[Guide], inverse: Inverse | None
) -> list[np.ndarray]:
    """Re n_eff of a run's modes in its own guide, and in two beside it."""
    comm, result, fields = model.comm, run.result, run.result._fields
    modes = fields.placed(fields.basis @ fields.modes)
    if inverse:
        level, longer = inverse.level, images_in(model, sides[0], run)
        a, b = longer(modes)
        K, M = (pairing(comm, modes, image) for image in (a, b))
        residuals = a - combine(b, on_root(comm, partial(np.linalg.solve, M, K)))
        others = inverse.corrections(result.eigenvalues.mean(), residuals)
    else:
        beside = replace(model, guide=replace(sides[0], mirrors=model.guide.mirrors))
        level = solver.level(beside.problem(result.domain(), run.pml), run.disc)
        longer = _images(level.matrices)
        with near_modes(level, run, moved_by(level, modes, result.eigenvalues), modes) as near:
            others = near[0]
    basis = orthonormal(level, np.dstack([modes, others]))
    followed = pairing(comm, basis.conj(), level.lumped_mass * modes[..., run.picks])
    matrices = inverse.level.matrices if inverse else solver.matrices_of(result)
    here = _images(matrices) if matrices else images_in(model, model.guide, run)
    indices: list[np.ndarray] = []
    maps = here, longer, images_in(model, sides[1], run)
    for guide, images in zip([model.guide, *sides], maps, strict=True):
        pencil = [pairing(comm, basis, image) for image in images(basis)]
        values, vectors = on_root(comm, partial(scipy.linalg.eig, *pencil))
        own = linear_sum_assignment(-abs(followed.conj().T @ vectors))[1]
        # The mesh splits a degenerate pair, so the neighbours follow the vectors that it chose.
        followed = followed if indices else vectors[:, own]
        indices.append(guide.n_eff(values[own]).real)
    return indices


def _images(matrices: Any) -> Callable[[np.ndarray], list[np.ndarray]]:
    return lambda block: [multiply(own, block) for own in matrices]
