"""The size of a residual on any element: the energy of its correction in a richer element."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import scipy.linalg

from eigcluster._discretizations import seminorms
from eigcluster._discretizations.blocks import combine, multiply, multiply_adjoint, pairing
from eigcluster._discretizations.cell_form import CellForm, combination
from eigcluster._discretizations.condensation import regularised
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.cross_points import shortfall
from eigcluster._discretizations.liftings.modal import modal_coordinates
from eigcluster._discretizations.space import Space
from eigcluster._parallel.collective import on_root, total
from eigcluster._parallel.memory import chunks
from eigcluster._problems.media.medium import Medium
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.nonlinear.pencil import NonlinearPencil
from eigcluster._problems.parts import parts


@contextmanager
def enriched_lifting(level: Level, near: complex) -> Iterator[Callable[..., Any]]:
    """The map from the residuals r of a block U to their corrections' coordinates. Collective.

    The correction e solves (z B - A) e = r, at a z that lies off the spectrum by about the modes'
    kinetic energy. The map also gives `Residual.signed`.
    """
    forms, pencil, medium = level.forms, level.pencil, level.medium
    # Below the real axis lie a PML's own modes, and outgoing waves grow on their way to it.
    z = near + 1j * np.copysign(_kinetic(level, medium, near), 1 if pencil.pml else near.imag)
    kernel = min(level.kernels_near(near), key=lambda value: abs(value - near), default=None)
    factor = saturation(level)

    def form(terms: Any) -> CellForm:
        return CellForm(terms, forms.rich, forms.rich, 2 * (level.degree + forms.enrichment) + 2)

    def matrices(terms: Any, cells: slice) -> np.ndarray:
        return form(terms).matrices(level.data, cells)

    def coordinates(seminorm: Any, block: np.ndarray) -> np.ndarray:
        """L^H block, where L L^H are the seminorm's cell matrices."""
        out = np.empty(block.shape, complex)
        for cells in chunks(len(block), block.shape[1] ** 2):
            out[cells] = multiply_adjoint(
                _root(matrices(seminorm, cells), forms.rich), block[cells]
            )
        return out

    def lift(r: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        e = solve([r])[0] if U.shape[2] else r
        if not isinstance(medium, SystemMedium):
            images = form(combination((1, pencil.a), (-near, pencil.b))).apply(level.data, e)
            signed = np.hstack([e, images])
            return factor * modal_coordinates(level, near, e), factor * signed
        lifted = coordinates(seminorms.energy(pencil, medium, z), e)
        if kernel is not None:
            masses = coordinates(seminorms.mass(pencil, medium), e)
            lifted = np.hstack([lifted, combine(masses, _kernel_weights(level, U, z, kernel))])
        return factor * lifted, e[:, :0]

    def system(cells: slice) -> np.ndarray:
        return regularised(matrices(combination((z, pencil.b), (-1, pencil.a)), cells), 1e-8)

    space = Space(level.data, forms.rich, condenses=not medium.has_multipliers)
    with space.solver([system], level.symmetry.symmetric, "eigcluster_lifting_", True) as solve:
        yield lift


def saturation(level: Level) -> np.ndarray:
    """The error's norm over that of its part in the rich space: (cells, 1, 1). Collective.

    That is if it is as singular as at a crack, where its square falls like 1 / degree^2.
    """
    at_crack = 1 / (1 - (level.degree / (level.degree + level.forms.enrichment)) ** 2)
    return np.sqrt(np.maximum(at_crack, shortfall(level)))[:, None, None]


def _kernel_weights(level: Level, U: np.ndarray, z: complex, kernel: complex) -> np.ndarray:
    """In a kernel e is r / (z - kernel), and moves lambda by |r|^2 / (lambda - kernel).

    This matrix gives each mode its factor. A long Bloch wave's is so large that it must be told
    from the other modes, with which U's columns mix it.
    """
    A, B = (pairing(level.comm, U.conj(), multiply(M, U)) for M in level.matrices)
    frozen = isinstance(level.pencil, NonlinearPencil)  # Its modes then lie around 0.
    least = 0.1 * (min(level.scale, 3 * abs(kernel) or np.inf) if frozen else level.gap)

    def factors(distances: np.ndarray) -> np.ndarray:
        return abs(z - kernel) / np.sqrt(np.clip(distances, least, 4 * abs(z - kernel)))

    if frozen or level.gap == level.scale:
        return np.diag(factors(abs((A - kernel * B).diagonal()) / (abs(B.diagonal()) + 1e-300)))
    values, V = on_root(level.comm, lambda: scipy.linalg.eig(A, B))
    return V * factors(np.nan_to_num(abs(values - kernel))) @ np.linalg.pinv(V)


def _kinetic(level: Level, medium: Medium, shift: complex) -> float:
    """The typical distance from the shift to the foot of the nearest branch."""
    slope, intercept = medium.branches.slope, medium.branches.intercept
    heights = abs(shift + intercept / np.where(slope == 0, 1, slope)).min(axis=(2, 3)).mean(axis=1)
    volumes = level.triangulation.volumes
    logs, volume = total(level.comm, [volumes @ np.log(heights + level.scale), volumes.sum()])
    return float(np.exp(logs / volume))


def _root(G: np.ndarray, element: Any) -> np.ndarray:
    """Cholesky factors of semidefinite matrices, with the null space just over round-off."""
    floor = np.zeros(G.shape[:2])
    for part in parts(element):
        floor[:, part.dofs] = G[:, part.dofs, part.dofs].real.max(axis=1, keepdims=True) + 1e-200
    floor = floor[..., None] * np.eye(element.dim)
    for share in 2e-15, 3e-14, 1e-12:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(G + share * floor)
    return np.linalg.cholesky(G + 1e-9 * floor)
