"""The group index of a mode, from its own field and with no further solve.

The pencils are complex symmetric, so the quotient u^T A u / u^T B u is stationary at a mode. With
u held fixed and the pencil of a nearby wavelength, it has the eigenvalue's own derivative.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from eigcluster._discretizations.blocks import pairing
from eigcluster._discretizations.forms import Forms
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._parallel.collective import on_root

STEP = 1e-4  # in ln k; truncation and round-off then both leave about 1e-8 of the index contrast
# The weights of second-order differences, by their steps: central, and then to either side.
STENCILS = {-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2, 2: -0.5}, {0: 1.5, -1: -2, -2: 0.5}
FLAT = 1e-13  # a change of an index that is round-off

Stencil = list[tuple[float, Guide]]


def stencil(model: Model, size: float = STEP) -> Stencil:
    """Weights and guides for d / d ln k, within the materials' ranges. Empty if none fits."""
    guides = {0: model.guide}

    def add(*steps: int) -> None:
        for step in steps:
            # Beyond its range, a user's function may fail in any way.
            with suppress(Exception):
                guides[step] = model.guide_at(model.guide.wavelength * math.exp(-step * size))

    add(-1, 1)
    if -1 in guides and 1 in guides:
        # A table may also repeat its last value for ever, as numpy.interp does.
        below, here, above = (guides[i].n_eff(guides[i].potentials) for i in (-1, 0, 1))
        flat_below, flat_above = abs(below - here) < FLAT, abs(above - here) < FLAT
        if (ends := flat_below != flat_above).any():
            del guides[-1 if flat_below[ends][0] else 1]
    if len(guides) == 2:
        add(2 * sum(guides))
    weights = next((s for s in STENCILS if s.keys() <= guides.keys()), {})
    return [(weight / size, guides[step]) for step, weight in weights.items()]


def group_indices(model: Model, nearby: Stencil, run: Run, mixing: np.ndarray) -> np.ndarray:
    """Re d(k n_eff) / dk of combinations of a result's modes; NaN with no stencil. Collective."""
    if not nearby:
        return np.full(len(mixing), np.nan)
    slopes = sum(
        weight
        * guide.n_eff(np.linalg.solve(mixing, _quotient(model, guide, run) @ mixing).diagonal())
        for weight, guide in nearby
    )
    return (model.guide.n_eff(run.result.eigenvalues) + slopes).real


def images_in(model: Model, guide: Guide, run: Run) -> Callable[[np.ndarray], list[np.ndarray]]:
    """The map from a block on a run's mesh to its images under another guide's A and B."""
    domain, guide = run.result.domain(), replace(guide, mirrors=model.guide.mirrors)
    pencil = replace(model, guide=guide).problem(domain, run.pml)._pencil
    forms = Forms(pencil, run.result._fields.element, 0, False)
    data = pencil.data(domain._triangulation)
    return lambda block: [forms.own(terms).apply(data, block) for terms in (pencil.a, pencil.b)]


def _quotient(model: Model, guide: Guide, run: Run) -> np.ndarray:
    """B^-1 A on a result's modes, which need not be orthogonal in B where they are degenerate."""
    if run.pieces:
        pieces, order = run.pieces
        # A lone twin has its source's quotient. Several may be in another basis.
        alike = [p.source if p.source and len(p.picks) == 1 else p for _, p in pieces]
        found = {id(p): _quotient(own, guide, p) for own, p in pieces if any(p is q for q in alike)}
        blocks = (found[id(p)][np.ix_(p.picks, p.picks)] for p in alike)
        return scipy.linalg.block_diag(*blocks)[np.ix_(order, order)]
    fields = run.result._fields
    block = fields.placed(fields.basis @ fields.modes)
    A, B = (pairing(model.comm, block, image) for image in images_in(model, guide, run)(block))
    return on_root(model.comm, lambda: np.linalg.pinv(B) @ A)
