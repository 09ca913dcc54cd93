"""By how much a higher degree would lower each triangle's error. All calls are collective."""

import numpy as np

from eigcluster._algorithm.deciding.demand import Demand
from eigcluster._discretizations.blocks import multiply, squares
from eigcluster._discretizations.fluxes import over_facets
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import total

_SLOWEST = 0.2  # of a smooth mode, which seems slower only where it is not yet resolved
_HOT = 10  # the error at a singular vertex, over that in the next ring of cells


def rates(level: Level, demand: Demand, own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The factor on each cell's squared error for one more degree; 1 at a singularity.

    The two blocks are the functions behind the demand's two parts.
    """
    decays = np.where(demand.own > demand.others, _decays(level, own), _decays(level, others))
    # A wave's decay steepens like the square of the order, and that beside a singularity does not.
    decays *= (level.degrees - 1.5) / (level.degrees + 2)
    rough = at_hot_vertex(level, demand.own + demand.others) | (level.medium.unseen_masses() > 0)
    return np.where(rough, 1, np.minimum(decays, _SLOWEST))


def _decays(level: Level, block: np.ndarray) -> np.ndarray:
    """The factor by which the energy falls with each of the last orders of its expansion."""
    modal = multiply(level.element.basix_element.coefficient_matrix.T, block)
    orders = np.arange(level.degree + 1)
    energies = np.add.reduceat(squares(modal.mT), orders * (orders + 1) // 2, axis=1) * orders**2
    # By pairs of degrees, since a symmetric function lacks every other one.
    pairs, cells = energies[:, 1:] + energies[:, :-1] + 1e-300, np.arange(len(block))
    last, earlier = level.degrees - 1, np.maximum(level.degrees - 3, 0)
    return (pairs[cells, last] / pairs[cells, earlier]) ** (1 / (last - earlier))


def at_hot_vertex(level: Level, errors: np.ndarray) -> np.ndarray:
    """The cells at those vertices of the first mesh around which the error gathers."""
    mesh, own = level.triangulation, np.repeat(errors[:, None], 3, axis=1)
    ids, count = np.minimum(mesh.vertex_ids, len(mesh.root.x)), len(mesh.root.x)
    opposite = over_facets(level.data, own) - own
    sums = [np.bincount(ids.ravel(), values.ravel(), count + 1) for values in (own, opposite)]
    inner, outer = total(mesh.comm, np.array(sums, float))
    return ((inner > _HOT * outer)[ids] & (ids < count)).any(axis=1)
