"""Bars on the imaginary parts alone, for a complex symmetric pencil that is real in most cells.

A mode that loses little is nearly real where the pencil is. The value's error is a real form of the
mode's error there, so its imaginary part is at most twice the product of the sizes of that error's
real and imaginary parts, cell by cell. That can be many digits under the bar of the value.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from eigcluster._algorithm.estimating import signed
from eigcluster._algorithm.estimating.bars import Bars
from eigcluster._algorithm.estimating.perturbation import Group
from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._discretizations.blocks import combine, gram, multiply, pairing, squares
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import on_root
from eigcluster._spectral.schur import inverse_root, takagi

_HIDDEN = 10  # by how much a cell's matrices may understate the share of its form that is complex


@dataclass(frozen=True)
class ImaginaryBars:
    """The part of each bar that refining lowers, the rest, and the cells' shares."""

    reducible: np.ndarray
    floors: np.ndarray
    shares: np.ndarray


def imaginary_bars(
    level: Level, pairs: RitzPairs, bars: Bars, members: np.ndarray
) -> ImaginaryBars:
    """For these of the locked values. Collective."""
    sizes = [[abs(x).sum(axis=(1, 2)) for x in (M.imag, M)] for M in level.matrices]
    lossy = np.minimum(_HIDDEN * sum(imag / whole for imag, whole in sizes), 1)
    count = len(members)
    found = ImaginaryBars(np.zeros(count), np.zeros(count), np.zeros((len(lossy), count)))
    for first in np.unique([bars.groups[i].members[0] for i in members]):
        group = bars.groups[first]
        cells, spread = _errors(level, pairs, group, lossy)
        error, own = level.sum(cells), np.isin(members, group.members)
        found.reducible[own] = bars.margins[first] * error + spread + group.iteration
        found.floors[own], found.shares[:, own] = group.floor, cells[:, None] / (error + 1e-300)
    return found


def _errors(
    level: Level, pairs: RitzPairs, group: Group, lossy: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each cell's part in the error, and by how much real errors can mix the group's losses."""
    comm, side = level.comm, pairs.right
    X = combine(side.vectors, group.right)
    grams = (
        gram(comm, X, level.lumped_mass),
        pairing(comm, X, level.lumped_mass * X),
        pairing(comm, X, multiply(level.matrices[1], X)),
    )
    T = group.left.T @ pairs.T @ group.right
    change, spread = on_root(comm, partial(_nearly_real, *grams, T))
    C = group.right @ change

    def split(own: np.ndarray, mirrored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, mirrored = combine(own, C), combine(mirrored, C.conj())
        return (own + mirrored) / 2, (own - mirrored) / 2j

    real, imag = (squares(x).sum(axis=1) for x in split(side.residuals, side.mirrored[1]))
    cells = 2 * np.sqrt(real * imag)
    if side.signed.shape[1]:
        cross, bound = signed.parts(*split(side.signed, side.mirrored[0])), float(level.sum(cells))
        cells *= signed.sharpened(level, cross + cross.mT, bound) / (bound + 1e-300)
    cells += (lossy + abs(T.imag).max() / group.energy) * (real + imag)
    if pairs.defect is not None:
        defects = combine(X, change).mT @ combine(pairs.defect, C)
        cells += np.linalg.norm(defects.imag, axis=(1, 2)) / 2
    return cells, spread


def _nearly_real(
    G: np.ndarray, S: np.ndarray, B: np.ndarray, T: np.ndarray
) -> tuple[np.ndarray, float]:
    """The change to a nearly real basis with B = I, and the width of Bendixson's strip for T."""
    change = inverse_root(G)
    change = change @ takagi(change.T @ S @ change)
    B = change.T @ B @ change
    change = change @ np.linalg.inv(scipy.linalg.sqrtm(B * np.sign(B[0, 0].real)))
    T = np.linalg.solve(change, T @ change).imag
    return change, float(np.ptp(np.linalg.eigvalsh(T + T.T))) / 2
