"""Seminorms of the size of a pair of forms, where no operator gives one. Not collective."""

from typing import Any

import numpy as np
import scipy.linalg

from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.modal import ModalMedium
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.parts import parts
from eigcluster._problems.pencil import Pencil
from eigcluster._problems.stretching import jet_map, pulled_back


class SobolevTerm:
    """The element's own product as a `Term`, with weights (cells, parts) on values and slopes.

    With the ``moduli`` of a PML, it is that product in coordinates that are stretched by those.
    """

    side = None

    def __init__(
        self, element: Any, values: np.ndarray, slopes: np.ndarray, moduli: np.ndarray | None = None
    ) -> None:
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
        if moduli is not None:
            volumes = np.linalg.det(moduli)
            maps = jet_map(element, moduli.T, np.linalg.inv(moduli).T, volumes)
            pairs = zip(self.rows.tolist(), self.columns.tolist(), strict=True)
            C = pulled_back(dict(zip(pairs, self._entries.T, strict=True)), maps, volumes)
            (self.rows, self.columns), self._entries = (
                np.transpose([*C]),
                np.transpose([*C.values()]),
            )

    def __call__(self, data: CellData, cells: np.ndarray, *_: Any) -> np.ndarray:
        return self._entries[cells, None]


def energy(pencil: Pencil, medium: SystemMedium | ModalMedium, z: complex) -> list[Any]:
    """A seminorm that bounds a - z b on short waves: a itself, if that is one."""
    if medium.a_is_energy:
        return pencil.a
    return [SobolevTerm(pencil.element, *medium.weights(z), medium.moduli)]


def mass(pencil: Pencil, medium: SystemMedium) -> list[Any]:
    """A seminorm of the size of b."""
    if medium.b_is_mass:
        return pencil.b
    return [SobolevTerm(pencil.element, *medium.weights(1, 0), medium.moduli)]
