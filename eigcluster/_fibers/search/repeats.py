"""A run's modes on a similar pencil, solved for with no estimate. Collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from eigcluster._algorithm.filtering.modes import normalised
from eigcluster._discretizations.blocks import combine, gram, multiply, pairing
from eigcluster._discretizations.condensation import Solver
from eigcluster._discretizations.level import Level
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._fibers.search.measures import Integrator
from eigcluster._fibers.search.probe import eigenpairs, projected, ritz_pairs
from eigcluster._fibers.search.selection import Request, wanted_modes
from eigcluster._output.fields import Fields
from eigcluster._parallel.collective import on_root
from eigcluster._spectral.schur import match, orthonormalising

ACCURATE = 1e-8  # the residual of a mode whose value has only round-off
CLUSTER = 1e-5  # of a disc's radius: values so close count as one
STEPS = 8  # in which inverse iteration must settle, so that each gains a digit
CORRECTIONS = 3  # the steps that then give three digits of a correction


@dataclass(frozen=True)
class Inverse:
    """That of shift B - A on a level, for a shift beside one eigenvalue."""

    level: Level
    shift: complex
    solve: Solver

    def corrections(self, value: complex, residuals: np.ndarray) -> np.ndarray:
        """The solutions of (value B - A) w = r, up to the value's own modes."""
        (w,) = self.solve([residuals])
        for _ in range(CORRECTIONS - 1):
            (w,) = self.solve(
                [residuals + (self.shift - value) * multiply(self.level.matrices[1], w)]
            )
        return w


@contextmanager
def near_modes(
    level: Level, run: Run, guesses: np.ndarray, start: np.ndarray
) -> Iterator[tuple[np.ndarray, Inverse | None]]:
    """A block that spans the modes with about these values, and any `Inverse` that found them.

    One value, which may be multiple, takes a few steps of inverse iteration.
    """
    (A, B), disc, weights = level.matrices, run.disc_at(guesses), level.lumped_mass
    if abs(guesses - guesses[0]).max() <= CLUSTER * disc.radius:
        shift = guesses[0] + 1j * CLUSTER * disc.radius
        block = np.dstack([start, level.space.noise(len(guesses), 0)])[..., : len(guesses)]
        systems, stable = [lambda cells: shift * B[cells] - A[cells]], level.element.is_mixed
        with level.space.solver(systems, True, "eigcluster_probe_", stable) as solve:
            for _ in range(STEPS):
                last, block = block, orthonormal(level, solve([multiply(B, block)])[0])
                change = last - combine(block, pairing(level.comm, block.conj(), weights * last))
                if gram(level.comm, change, weights).trace().real < ACCURATE**2:
                    yield block, Inverse(level, shift, solve)
                    return
    yield eigenpairs(level, disc, start, ACCURATE)[1], None


def moved_by(level: Level, modes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """To first order, the values on this level of a similar pencil's modes."""
    found = on_root(level.comm, partial(scipy.linalg.eigvals, *projected(level, modes)))
    return found[match(values + (found - values).mean(), found)[1]]


def orthonormal(level: Level, block: np.ndarray) -> np.ndarray:
    """A basis of a block's span, in the lumped mass."""
    for _ in range(2):
        G = gram(level.comm, block, level.lumped_mass)
        block = combine(block, on_root(level.comm, partial(orthonormalising, G)))
    return block


def repeated(
    model: Model, request: Request, level: Level, run: Run, guesses: np.ndarray, span: np.ndarray
) -> tuple[np.ndarray, Fields] | None:
    """A value and a field for each of the result's modes; None unless the picked are core modes.

    The level's mesh is the run's or a finer one.
    """
    result, mesh = run.result, level.triangulation
    values, block = ritz_pairs(level, run.disc_at(guesses), span, fine=False)
    if len(own := match(guesses, values)[1]) < len(guesses):
        return None
    values, block = values[own], block[..., own]
    kept = wanted_modes(model.guide, Integrator(model, mesh, level.element), values, block, request)
    if not np.isin(run.picks, kept).all():
        return None
    basis, modes = normalised(level, block, np.diag(values), result.errors)
    indicators = mesh.inherit(result._fields.mesh, result._fields.placed(result._fields.indicators))
    return values, Fields.on(mesh, level.element, basis, modes, indicators)
