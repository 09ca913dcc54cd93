"""A residual's correction in a richer element, by multigrid. All is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.cross_points import shortfall
from eigcluster._discretizations.matrix_free import CellOperator
from eigcluster._discretizations.multigrid import preconditioner
from eigcluster._discretizations.unknowns import Unknowns
from eigcluster._parallel.collective import agreed
from eigcluster._parallel.gradients import conjugate_gradients, dots
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import chunks

_SHIFT = 0.02  # of the eigenvalues' size: enough to hold a free body
_LEFT = 0.1  # the bound on what a correction lacks, over its energy, at which the iteration ends
_ENTRIES = 2e7  # of the vectors that are iterated at once


@contextmanager
def iterated_lifting(level: Level, near: complex) -> Iterator[Callable[..., Any]]:
    """As `enriched_lifting`, for a pencil that `is_definite`.

    The correction solves (A + shift B) e = r. Its energy is approached from below, so each is
    scaled to a bound on its limit.
    """
    rich, data, comm = level.forms.rich, level.data, level.comm
    unknowns = Unknowns(data, rich)
    saturation = 1 / (1 - (level.degree / rich.embedded_superdegree) ** 2)  # as it has there
    factor = np.sqrt(np.maximum(saturation, shortfall(level)))[:, None, None]
    with phase("tabulate"):
        A, B = (
            CellOperator.of(CellForm(terms, rich, rich, 2 * rich.embedded_superdegree + 2), data)
            for terms in (level.pencil.a, level.pencil.b)
        )
        K = A.plus(np.full(level.triangulation.num_cells, _SHIFT * abs(near)), B)
    del A, B

    def correction(r: np.ndarray) -> np.ndarray:
        for step in conjugate_gradients(comm, unknowns.times(K), P.apply, r):
            energies, left = abs(dots(comm, step.x, r)), abs(step.size) / P.least
            if agreed(comm, (left <= _LEFT * energies).all()):
                break
        return step.x * np.sqrt(1 + left / (energies + 1e-300))

    def lift(r: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
        e, step = unknowns.assembled(r), max(1, int(_ENTRIES * comm.size / unknowns.size))
        for first in range(0, e.shape[1], step):
            e[:, first : first + step] = correction(e[:, first : first + step].copy())
        block = unknowns.block(e)
        return factor * _coordinates(block, K @ block), np.zeros((len(r), 0, r.shape[2]))

    with preconditioner(unknowns, K, "eigcluster_lifting_") as P:
        yield lift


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
