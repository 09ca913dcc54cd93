"""A residual's correction in a richer element, by multigrid. All is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.free_level import LEAST_SHIFT
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.enriched import saturation
from eigcluster._discretizations.liftings.tractions import traction_lifting
from eigcluster._discretizations.matrix_free import CellOperator
from eigcluster._discretizations.multigrid import (
    Preconditioner,
    is_stretched,
    multigrid,
    preconditioner,
    require_factors,
)
from eigcluster._discretizations.unknowns import Unknowns
from eigcluster._parallel.collective import agreed
from eigcluster._parallel.gradients import conjugate_gradients, dots
from eigcluster._parallel.memory import chunks
from eigcluster._parallel.runtime import phase

_SHIFT = 0.02  # of the eigenvalues' size: enough to hold a free body
_LEFT = 0.1  # the bound on what a correction lacks, over its energy, at which the iteration ends
_ENTRIES = 2e7  # of the vectors that are iterated at once


@contextmanager
def iterated_lifting(level: Level, near: complex) -> Iterator[Callable[..., Any]]:
    """As `enriched_lifting`, for a pencil that `is_definite`, in the energy of A + shift B."""
    rich, data, mesh = level.forms.rich, level.data, level.triangulation
    shift = max(_SHIFT * abs(near), LEAST_SHIFT * level.scale)
    with phase("tabulate"):
        A, B = (
            CellOperator.of(CellForm(terms, rich, rich, 2 * rich.embedded_superdegree + 2), data)
            for terms in (level.pencil.a, level.pencil.b)
        )
        K = A.plus(np.full(level.triangulation.num_cells, shift), B)
    del A, B

    if level.degree == 1:
        with preconditioner(unknowns := Unknowns(data, rich), K, "eigcluster_lifting_") as P:
            yield partial(_corrections, level, unknowns, K, P)
        return
    if not is_stretched(mesh, level.ndofs):
        with multigrid(unknowns := Unknowns(data, rich), K) as cycle:
            if cycle:
                yield partial(_corrections, level, unknowns, K, cycle)
                return
        require_factors(mesh, 6 * level.degree * (level.degree + 1))
    with traction_lifting(level, K) as lift:
        yield lift


def _corrections(
    level: Level, unknowns: Unknowns, K: CellOperator, P: Preconditioner, r: np.ndarray, _: Any
) -> tuple[np.ndarray, np.ndarray]:
    """They solve K e = r. An energy is approached from below, and so is scaled up to a bound."""
    comm, e = level.comm, unknowns.assembled(r)
    width = max(1, int(_ENTRIES * comm.size / unknowns.size))
    for loads in np.hsplit(e, range(width, e.shape[1], width)):
        for step in islice(
            conjugate_gradients(comm, unknowns.times(K), P.apply, loads.copy()), 200
        ):
            energies, left = abs(dots(comm, step.x, loads)), abs(step.size) / P.least
            if agreed(comm, (left <= _LEFT * energies).all()):
                break
        loads[:] = step.x * np.sqrt(1 + left / (energies + 1e-300))
    block = unknowns.block(e)
    return saturation(level) * _coordinates(block, K @ block), np.zeros((len(r), 0, r.shape[2]))


def _coordinates(block: np.ndarray, images: np.ndarray) -> np.ndarray:
    """For each cell, columns with the Gram matrix that the block has in its energy."""
    cells, n, m = block.shape
    out = np.empty((cells, min(m, n), m), images.dtype)
    for some in chunks(cells, n * m):
        G = block[some].conj().mT @ images[some]
        sizes = np.sqrt(abs(np.linalg.diagonal(G)))[:, None] + 1e-150
        values, Q = np.linalg.eigh(G / sizes / sizes.mT)
        out[some] = (np.sqrt(abs(values))[..., None] * Q.conj().mT * sizes)[:, -n:]
    return out
