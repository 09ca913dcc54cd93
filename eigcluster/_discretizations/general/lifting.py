"""The size of a residual on any element: the energy of its correction in a richer element."""

from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from eigcluster._discretizations.blocks import multiply, multiply_adjoint
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.general.numbering import Numbering, regularised
from eigcluster._discretizations.general.tensors import Terms
from eigcluster._discretizations.protocol import Residual, Residuals
from eigcluster._parallel.collective import total
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import chunks
from eigcluster._problems.parts import parts

if TYPE_CHECKING:
    from eigcluster._discretizations.general.level import FormLevel


def residual_function(level: "FormLevel", shift: complex, stack: ExitStack) -> Residuals:
    """What `Level.residuals` yields, for eigenvalues around a shift. Collective.

    The correction e solves (z B - A) e = r, at a z that lies off the spectrum by about the modes'
    kinetic energy. The factors live as long as the ``stack``.
    """
    spaces, data, pencil = level.spaces, level.data, level.forms
    z = shift + 1j * np.copysign(_kinetic(level, shift), shift.imag)
    kernel = min(level.kernels_near(shift), key=lambda value: abs(value - shift), default=None)
    codes = orientations(level.triangulation.vertex_ids)

    def system(cells: slice) -> np.ndarray:
        A, B = (spaces.rich.matrices(form, data, cells) for form in (pencil.a, pencil.b))
        return regularised(z * B - A, 1e-8)

    with phase("tabulate"):
        numbering = Numbering.of(data, spaces.rich.test, level.condenses)
    symmetric = level.symmetry.symmetric
    solve = stack.enter_context(numbering.solver([system], symmetric, "eigcluster_lifting_"))

    def restricted(functionals: np.ndarray) -> np.ndarray:
        reference = turned(spaces.rich.test, codes, functionals, "reference functionals")
        return turned(level.element, codes, multiply(spaces.restriction, reference), "functionals")

    def residual(U: np.ndarray, F: np.ndarray, shift: complex) -> Residual:
        a = spaces.mixed.apply(pencil.a, data, U)
        b, load = np.dsplit(spaces.mixed.apply(pencil.b, data, np.dstack([U, F])), 2)
        e = solve([load - shift * b + a])[0] if U.shape[2] else a
        a, b = restricted(a), restricted(b)
        lifted = _coordinates(level, level.energy(z), e)
        if kernel is not None:
            # In the kernel e is r / (z - kernel), and moves lambda by |r|^2 / (lambda - kernel).
            top, bottom = (level.sum((U.conj() * f).sum(axis=1)) for f in (a - kernel * b, b))
            distances = abs(top) / (abs(bottom) + 1e-300)
            distances = np.clip(distances, 0.1 * level.scale, 4 * abs(z - kernel))
            weights = abs(z - kernel) / np.sqrt(distances)
            lifted = np.hstack([lifted, weights * _coordinates(level, level.mass, e)])
        return Residual(spaces.saturation * lifted, a, b)

    return residual


def _kinetic(level: "FormLevel", shift: complex) -> float:
    """The typical distance from the shift to the foot of the nearest branch."""
    heights = abs(shift - level.medium.offsets)
    heights = np.where(np.isnan(heights), abs(shift), heights).min(axis=(1, 2))
    volumes = level.triangulation.volumes
    logs, volume = total(level.comm, [volumes @ np.log(heights + level.scale), volumes.sum()])
    return float(np.exp(logs / volume))


def _coordinates(level: "FormLevel", norm: Terms, block: np.ndarray) -> np.ndarray:
    """L^H block, where L L^H are the cell matrices of a seminorm on the rich element."""
    tensors, out = level.spaces.rich, np.empty(block.shape, complex)
    for cells in chunks(len(block), block.shape[1] ** 2):
        G = tensors.matrices(norm, level.data, cells)
        out[cells] = multiply_adjoint(_root(G, tensors.test), block[cells])
    return out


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
