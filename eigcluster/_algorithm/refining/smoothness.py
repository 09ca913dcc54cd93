"""By how much a higher degree would lower each cell's error. All calls are collective."""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb, poch

from eigcluster._algorithm.deciding.demand import Demand
from eigcluster._algorithm.refining.ridges import singular_ridges
from eigcluster._discretizations.blocks import multiply, squares
from eigcluster._discretizations.fluxes import over_facets
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import total
from eigcluster._parallel.directory import Directory

_SLOWEST = 0.2  # of a smooth mode, which seems slower only where it is not yet resolved
_EXPLAINS = 1.5  # a decay that a wave accounts for, over that of the longest edge's series
_ECHO = 0.02  # of a cell's error, the most that shows in its neighbours
_HOT = 10  # the error at a singular vertex, over that in the next ring of cells


@dataclass(frozen=True)
class Smoothness:
    """What the modes' expansions tell of each cell.

    Attributes
    ----------
    rates
        The factor on its squared error for one more degree; 1 at a singularity.
    waves
        Whether a short wave accounts for that rate, which then steepens with each degree.
    """

    level: Level
    rates: np.ndarray
    waves: np.ndarray

    @classmethod
    def of(
        cls, level: Level, demand: Demand, wavenumbers: np.ndarray, *blocks: np.ndarray
    ) -> "Smoothness":
        """The two blocks are the functions behind the demand's two parts."""
        p, (own, others) = level.degrees, (_decays(level, block) for block in blocks)
        decays = np.where(demand.own > demand.others, own, others)
        # A wave's term of the order n is its forerunner times (k h / 2) / (2 n + 1).
        waves = _EXPLAINS * (wavenumbers * level.widths / (4 * p - 2)) ** 2 > decays
        # Beside a singularity the decay does not steepen at all, and most cells are in between.
        decays *= np.where(waves, ((p - 0.5) / (p + 2.5)) ** 2, (p - 1.5) / (p + 2))
        mesh, errors = level.triangulation, demand.own + demand.others
        rough = at_hot_vertex(level, errors)
        if mesh.dim == 3:  # A first mesh has few inner vertices, so many on its surface seem hot.
            rough = (rough & (decays > _SLOWEST / 2)) | singular_ridges(level, errors).touch(mesh)
        rough |= level.medium.unseen_masses() > 0
        return cls(level, np.where(rough, 1, np.minimum(decays, _SLOWEST)), waves & ~rough)

    def factors(self, degrees: np.ndarray) -> np.ndarray:
        """Those on each cell's squared error, with each of these degrees."""
        order = self.level.degrees[:, None] + 2.5
        steps = (degrees - self.level.degrees[:, None]).clip(0)
        steepening = (order**steps / poch(order, steps)) ** 2
        return self.rates[:, None] ** steps * np.where(self.waves[:, None], steepening, 1)

    def echoes(self, errors: np.ndarray) -> np.ndarray:
        """The cells that only show the error of a neighbour's short wave, which falls with that.

        It enters through their edges at the highest orders, so their own expansion ends level.
        """
        mesh, own = self.level.triangulation, (errors * self.waves)[:, None]
        own = np.broadcast_to(own, mesh.vertex_ids.shape)
        around = Directory(mesh.comm, mesh.vertex_ids).reduce(np.maximum, own).max(axis=1)
        return (self.rates == _SLOWEST) & (errors < _ECHO * around)


def _decays(level: Level, block: np.ndarray) -> np.ndarray:
    """The factor by which the energy falls with each of the last orders of its expansion."""
    modal = multiply(level.element.basix_element.coefficient_matrix.T, block)
    orders = np.arange(level.degree + 1)
    firsts = comb(orders + (dim := level.triangulation.dim) - 1, dim).round().astype(int)
    energies = np.add.reduceat(squares(modal.mT), firsts, axis=1) * orders**2
    # By pairs of degrees, since a symmetric function lacks every other one.
    pairs, cells = energies[:, 1:] + energies[:, :-1] + 1e-300, np.arange(len(block))
    last, earlier = level.degrees - 1, np.maximum(level.degrees - 3, 0)
    return (pairs[cells, last] / pairs[cells, earlier]) ** (1 / (last - earlier))


def at_hot_vertex(level: Level, errors: np.ndarray) -> np.ndarray:
    """The cells at those vertices of the first mesh around which the error gathers."""
    mesh, own = level.triangulation, np.tile(errors[:, None], level.triangulation.dim + 1)
    ids, count = np.minimum(mesh.vertex_ids, len(mesh.root.x)), len(mesh.root.x)
    opposite = over_facets(level.data, own) - own
    sums = [np.bincount(ids.ravel(), values.ravel(), count + 1) for values in (own, opposite)]
    inner, outer = total(mesh.comm, np.array(sums, float))
    return ((inner > _HOT * outer)[ids] & (ids < count)).any(axis=1)
