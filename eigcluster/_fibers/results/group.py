"""The group index of a mode, from its own field and with no further solve.

The pencils are complex symmetric, so the quotient u^T A u / u^T B u is stationary at a mode. With
u held fixed and the pencil of a nearby wavelength, it has the eigenvalue's own derivative.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from eigcluster._discretizations.blocks import local_pairing
from eigcluster._discretizations.forms import Forms
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._parallel.collective import on_root, total

STEP = 1e-4  # in ln k; truncation and round-off then both leave about 1e-8 of the index contrast
# The weights of second-order differences, by their steps: central, and then to either side.
STENCILS = {-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2, 2: -0.5}, {0: 1.5, -1: -2, -2: 0.5}
FLAT = 1e-13  # a change of an index that is round-off

Stencil = list[tuple[float, Guide]]


def stencil(model: Model) -> Stencil:
    """Weights and guides for d / d ln k, within the materials' ranges. Empty if none fits."""
    guides = {0: model.guide}

    def add(*steps: int) -> None:
        for step in steps:
            # Beyond its range, a user's function may fail in any way.
            with suppress(Exception):
                guides[step] = model.guide_at(model.guide.wavelength * math.exp(-step * STEP))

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
    return [(weight / STEP, guides[step]) for step, weight in weights.items()]


def group_indices(model: Model, nearby: Stencil, run: Run, block: np.ndarray) -> np.ndarray:
    """Re d(k n_eff) / dk of some modes of a run; NaN without a stencil. Collective."""
    domain, element = run.result.domain(), run.result._fields.element

    def n_eff(guide: Guide) -> np.ndarray:
        pencil = replace(model, guide=guide).problem(domain, run.pml)._pencil
        forms, data = Forms(pencil, element, 0, False), pencil.data(domain._triangulation)
        images = [forms.own(terms).apply(data, block) for terms in (pencil.a, pencil.b)]
        A, B = total(model.comm, [local_pairing(block, f) for f in images])
        # Degenerate modes need not be orthogonal in B.
        return guide.n_eff(on_root(model.comm, lambda: (np.linalg.pinv(B) @ A).diagonal()))

    if not nearby:
        return np.full(block.shape[2], np.nan)
    slopes = sum(weight * n_eff(guide) for weight, guide in nearby)
    return (model.guide.n_eff(run.result.eigenvalues) + slopes).real
