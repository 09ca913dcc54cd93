"""Seminorms of the size of a pair of forms, where no operator gives one. Not collective."""

from typing import Any

import numpy as np
import scipy.linalg

from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.modal import ModalMedium
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.parts import parts
from eigcluster._problems.pencil import Pencil


class SobolevTerm:
    """The element's own product as a `Term`, with weights (cells, parts) on values and slopes."""

    side = None

    def __init__(self, element: Any, values: np.ndarray, slopes: np.ndarray) -> None:
        pieces = parts(element)
        slopes = slopes * [not part.element.discontinuous for part in pieces]
        grams = np.array(
            [
                scipy.linalg.block_diag(
                    *((p is part) * p.factors[k].T @ p.factors[k] for p in pieces)
                )
                for k in (0, 1)
                for part in pieces
            ]
        )
        self.rows, self.columns = np.nonzero(grams.any(axis=0))
        self._entries = np.c_[values, slopes] @ grams[:, self.rows, self.columns]

    def __call__(self, data: CellData, cells: np.ndarray, *_: Any) -> np.ndarray:
        return self._entries[cells, None]


def energy(pencil: Pencil, medium: SystemMedium | ModalMedium, z: complex) -> list[Any]:
    """A seminorm that bounds a - z b on short waves: a itself, if that is one."""
    return pencil.a if medium.a_is_energy else [SobolevTerm(pencil.element, *medium.weights(z))]


def mass(pencil: Pencil, medium: SystemMedium) -> list[Any]:
    """A seminorm of the size of b."""
    return pencil.b if medium.b_is_mass else [SobolevTerm(pencil.element, *medium.weights(1, 0))]
