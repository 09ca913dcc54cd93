"""Eigenpairs with no error bars, from one factorisation: all, or the core's roughly. Collective.

The solver proper certifies every eigenvalue in a disc, and a fibre has dozens there that belong to
its cladding or its PML. A Krylov space that starts in the core holds little of those, and is done
when the Ritz vectors with a share in the core have settled.
"""

from functools import partial

import numpy as np
import scipy.linalg

from eigcluster._algorithm.finding.survey import survey
from eigcluster._discretizations.blocks import combine, multiply, pairing
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed, on_root, total
from eigcluster._parallel.runtime import working
from eigcluster._spectral.regions import Circle

STEPS = range(8, 41)  # at which the iteration may end
RESIDUAL = 1e-3


def eigenpairs(
    level: Level, disc: Circle, start: np.ndarray, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """All values in a disc, as the adaptive loop would give them on this mesh, and their block."""
    with working({}):
        found = survey(level, disc, np.zeros(0, complex), start, accuracy)
        return ritz_pairs(level, disc, np.ascontiguousarray(found.U[..., : found.locked]))


def ritz_pairs(
    level: Level, disc: Circle, U: np.ndarray, fine: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Those in a disc, from the span of a block. The loop's own quadrature is ``fine``."""
    if not U.shape[2]:
        return np.zeros(0, complex), U
    K, M = projected(level, U, fine)
    values, vectors = on_root(level.comm, lambda: scipy.linalg.eig(K, M))
    inside = abs(values - disc.center) <= disc.radius
    return values[inside], combine(U, vectors[:, inside])


def projected(level: Level, U: np.ndarray, fine: bool = False) -> list[np.ndarray]:
    """A and B on a block."""
    if not fine:
        return [pairing(level.comm, U, multiply(matrices, U)) for matrices in level.matrices]
    element, terms = level.element, (level.pencil.a, level.pencil.b)
    forms = (CellForm(own, element, element, level.forms.fine) for own in terms)
    return [pairing(level.comm, U, form.apply(level.data, U)) for form in forms]


def probe(
    level: Level, core: np.ndarray, disc: Circle, width: int, share: float, wider: Circle
) -> tuple[np.ndarray, np.ndarray]:
    """The values in a disc, and their block, whose modes have this share in the ``core`` cells.

    It finds up to ``width`` copies of a multiple value. Those in the ``wider`` disc come too, as
    well as they are known by then.
    """
    comm, root = level.comm, np.sqrt(level.lumped_mass)
    cells, n, _ = root.shape
    shift = disc.center + 0.05j * disc.radius
    inside = np.repeat(core, n)
    # Functions are rows, so that the unused ones take no memory.
    V = np.zeros((width * STEPS.stop, cells * n), complex)
    H, G = np.zeros((2, len(V), len(V)), complex)

    def block(rows: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(rows.T).reshape(cells, n, len(rows)) / root

    def append(functions: np.ndarray, size: int) -> np.ndarray:
        """Orthonormalise a block against V's first rows, store it, and give its coordinates."""
        W, end = (root * functions).reshape(cells * n, width).T, size + width
        C = np.zeros((end, width), complex)
        for _ in range(2):
            step = total(comm, V[:size] @ W.conj().T).conj()
            W, C[:size] = W - step.T @ V[:size], C[:size] + step
        squares, Q = agreed(comm, np.linalg.eigh(total(comm, W.conj() @ W.T)))
        lengths = np.sqrt(np.maximum(squares, 1e-14 * squares[-1]))
        V[size:end], C[size:] = (Q / lengths).T @ W, (Q * lengths).conj().T
        G[:end, size:end] = total(comm, V[:end] @ (inside * V[size:end]).conj().T).conj()
        G[size:end, :end] = G[:end, size:end].conj().T
        return C

    def ritz(size: int) -> tuple[np.ndarray, np.ndarray, bool]:
        images, Y = np.linalg.eig(H[:size, :size])
        values = shift - 1 / images
        needed = abs(values - disc.center) <= disc.radius
        wanted = needed | (abs(values - wider.center) <= wider.radius)
        wanted &= (Y.conj() * (G[:size, :size] @ Y)).sum(axis=0).real >= share
        residuals = np.linalg.norm(H[size : size + width, :size] @ Y, axis=0) / abs(images)
        return values[wanted], Y[:, wanted], bool((residuals[wanted & needed] <= RESIDUAL).all())

    with level.inverses([shift], "eigcluster_probe_") as solve:
        (start,) = solve([level.space.noise(width, 0) * core[:, None, None]])
        # In a thin cell the lumped mass of a smooth field can be a hundred times the true one.
        true = abs((start.conj() * multiply(level.matrices[1], start)).sum(axis=(1, 2)))
        lumped = (abs(root * start) ** 2).sum(axis=(1, 2))
        root *= np.sqrt(np.clip(true / (lumped + 1e-300), 1e-4, 1))[:, None, None]
        append(start, 0)
        for step in range(1, STEPS.stop):
            size = step * width
            last = slice(size - width, size)
            H[: size + width, last] = append(solve([block(V[last])])[0], size)
            if step in STEPS[::2]:
                values, Y, settled = on_root(comm, partial(ritz, size))
                if settled:
                    break
    return values, block(Y.T @ V[: len(Y)])
