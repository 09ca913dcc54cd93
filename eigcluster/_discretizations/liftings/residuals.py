"""The residual of a source problem's solution, in a norm that measures its error. Collective."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.free_level import is_definite
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.liftings.enriched import enriched_lifting
from eigcluster._discretizations.liftings.flux import flux_lifting
from eigcluster._discretizations.liftings.iterated import iterated_lifting
from eigcluster._discretizations.liftings.singular_points import singular_shortfall


@dataclass(frozen=True)
class Residual:
    """How well a block U solves (z B - A) U = B F.

    ``lifted`` is the residual in a richer space, in coordinates in which its norm is Euclidean.
    ``a`` and ``b`` are the functionals A U and B U, by a finer quadrature than the level's.
    ``signed`` has the corrections e, and below them the functionals (A - z B) e, or else no rows.
    Further columns of it and of ``lifted`` belong to the conjugates of the leading residuals.
    """

    lifted: np.ndarray
    a: np.ndarray
    b: np.ndarray
    signed: np.ndarray


@contextmanager
def residuals(level: Level, near: complex, many: bool = False) -> Iterator[Callable[..., Residual]]:
    """A function from U, F and z to their `Residual`, for eigenvalues ``near`` a point.

    ``many`` says that it will be called for many blocks.
    """
    forms, pencil = level.forms, level.pencil
    codes = orientations(level.triangulation.vertex_ids)

    def restricted(functionals: np.ndarray) -> np.ndarray:
        reference = turned(forms.rich, codes, functionals, "reference functionals")
        return turned(level.element, codes, multiply(forms.restriction, reference), "functionals")

    def residual(U: np.ndarray, F: np.ndarray, z: complex, mirror: int = 0) -> Residual:
        a = level.apply(lambda own: own.tested(pencil.a), U)
        b, load = np.dsplit(level.apply(lambda own: own.tested(pencil.b), np.dstack([U, F])), 2)
        r = load - z * b + a
        a, b = restricted(a), restricted(b)
        del load  # These blocks are the largest of a solve.
        if mirror:
            r = np.dstack([r, r[..., :mirror].conj()])
        lifted, signed = lift(r, U)
        if level.triangulation.dim == 1:
            lifted = np.sqrt(singular_shortfall(level))[:, None, None] * lifted
        return Residual(lifted, a, b, signed)

    with _lifting(level, near, many) as lift:
        yield residual


def _lifting(level: Level, near: complex, many: bool) -> AbstractContextManager[Callable[..., Any]]:
    if level.pencil.operator:
        return flux_lifting(level, many)
    return (iterated_lifting if is_definite(level) else enriched_lifting)(level, near)
