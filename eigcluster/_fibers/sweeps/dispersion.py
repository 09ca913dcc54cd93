"""The dispersion of modes, from three nearby wavelengths on one mesh. Collective.

On one mesh the discretization's error is as smooth in the wavelength as the index is, so a second
difference does not magnify it. One solve at a neighbour gives the mode's slope. The mode and its
slope hold the modes on both sides to second order, and so their values to fourth.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg
from scipy.constants import speed_of_light
from scipy.optimize import linear_sum_assignment

from eigcluster._discretizations.blocks import combine, gram, multiply, pairing
from eigcluster._errors import InputError
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.probe import eigenpairs
from eigcluster._fibers.search.solver import Solver
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.runtime import working
from eigcluster._spectral.regions import Circle
from eigcluster._spectral.schur import orthonormalising

STEP = 1e-3  # of the wavelength: truncation and round-off then leave about 1e-4 ps/(nm km)
RESIDUAL = 1e-8  # of the solve, whose square is round-off
UNIT = 1e-6  # one ps/(nm km), in s/m^2


def dispersion(model: Model, solver: Solver, run: Run) -> np.ndarray:
    """That of a run's modes, in ps/(nm km). NaN within a step of the end of a material's range."""
    if run.pieces:
        pieces, order = run.pieces
        return np.concatenate([dispersion(own, solver, piece) for own, piece in pieces])[order][
            run.picks
        ]
    result, wavelength, comm = run.result, model.guide.wavelength, model.comm
    try:
        guides = on_root(
            comm, lambda: [model.guide_at(wavelength * (1 + i * STEP)) for i in (0, 1, -1)]
        )
    except (InputError, ValueError):  # SciPy's interpolants raise the latter
        return np.full(len(run.picks), np.nan)
    region, fields = result._region, result._fields
    assert isinstance(region, Circle)
    modes, indices = fields.placed(fields.basis @ fields.modes), []
    with working({}):
        guides = [replace(guide, mirrors=model.guide.mirrors) for guide in guides]
        problems = (replace(model, guide=g).problem(result.domain(), run.pml) for g in guides)
        levels = [solver.level(problem, region) for problem in problems]

        def ritz(i: int, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            K, M = (pairing(comm, basis, multiply(form, basis)) for form in levels[i].matrices)
            return on_root(comm, lambda: scipy.linalg.eig(K, M))

        moved, weights = ritz(1, modes)[0], levels[0].lumped_mass
        disc = Circle(region.center + (moved - result.eigenvalues).mean(), region.radius)
        basis = np.dstack([modes, eigenpairs(levels[1], disc, modes, RESIDUAL)[1]])
        for _ in range(2):
            change = on_root(comm, partial(orthonormalising, gram(comm, basis, weights)))
            basis = combine(basis, change)
        followed = pairing(comm, basis.conj(), weights * modes[..., run.picks])
        for i, guide in enumerate(guides):
            values, vectors = ritz(i, basis)
            own = linear_sum_assignment(-abs(followed.conj().T @ vectors))[1]
            # The mesh splits a degenerate pair, so the neighbours follow the vectors that it chose.
            followed = followed if i else vectors[:, own]
            indices.append(guide.n_eff(values[own]).real)
    return -(np.dot([-2, 1, 1], indices) / STEP**2) / (speed_of_light * wavelength * UNIT)
