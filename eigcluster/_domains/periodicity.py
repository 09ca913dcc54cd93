"""Which points of a periodic cell's sides are the same point of the lattice."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.directory import Directory


@dataclass(frozen=True)
class Orbits:
    """Some edges, faces or vertices (cells, n), in sets that the periods map to each other.

    ``numbers`` has each one's set, the same on all ranks, or -1 away from the joined sides.
    ``shifts`` (cells, n, periods) differ within a set by the periods that lie between its members.
    """

    comm: MPI.Intracomm
    numbers: np.ndarray
    shifts: np.ndarray

    def least(self, values: np.ndarray) -> np.ndarray:
        """For each of these integers (cells, n), the least in its set. Collective."""
        joined, values = self.numbers >= 0, values.astype(np.int64)
        sets = Directory(self.comm, self.numbers[joined])
        values[joined] = sets.reduce(np.minimum, values[joined])
        return values


@dataclass(frozen=True)
class Periodicity:
    """The ``periods`` (n, dim) of a root mesh, and what they join.

    The vertices of a joined facet are numbered in the same order as those of its image, and
    refinement keeps that. So both sides break ties between edges alike, and turn their dofs alike.

    Attributes
    ----------
    facets
        Which facets (cells, dim + 1) are joined.
    classes, shifts
        For each cell's vertices: the first vertex that it is an image of, or -1 if it is on no
        joined facet; and on a further axis the number of each period from there to it.
    orders
        For each cell, its vertices by their numbers.
    """

    periods: np.ndarray
    facets: np.ndarray
    classes: np.ndarray
    shifts: np.ndarray
    orders: np.ndarray

    def orbits(
        self, comm: MPI.Intracomm, roots: np.ndarray, corners: np.ndarray, entities: np.ndarray
    ) -> Orbits:
        """Those of the ``entities`` (n, vertices) of cells with these root coordinates. Collective.

        An entity is known by the sum of its vertices' root coordinates, which is exact.
        """
        on_sides = ((corners == 0) | (self.classes[roots, None] >= 0)).all(axis=2)
        cell, entity = np.nonzero((on_sides & (corners == 0).any(axis=2))[:, entities].all(axis=2))
        root, order = roots[cell, None], self.orders[roots[cell]]
        weights = np.take_along_axis(corners[cell[:, None], entities[entity]].sum(axis=1), order, 1)
        used_first = np.argsort(weights == 0, axis=1, kind="stable")
        weights, order = (np.take_along_axis(a, used_first, 1) for a in (weights, order))
        steps = self.shifts[root, order]
        names = np.dstack([weights, self.classes[root, order], steps - steps[:, :1]])
        names = (names * (weights > 0)[..., None]).reshape(len(cell), np.prod(names.shape[1:]))
        numbers = np.full((len(roots), len(entities)), -1)
        numbers[cell, entity] = Directory(comm, names + 0.0, rows=True).numbers()[0]  # no -0.0
        shifts = np.zeros((*numbers.shape, len(self.periods)), np.int16)
        shifts[cell, entity] = steps[:, 0]
        return Orbits(comm, numbers, shifts)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Numeric arrays for `from_arrays`."""
        arrays = vars(self) | {"facets": self.facets.view(np.uint8)}
        return {f"periodic_{name}": array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Periodicity | None":
        """The inverse of `to_arrays`, if these arrays have any of its."""
        own = {k.removeprefix("periodic_"): a for k, a in arrays.items() if "periodic_" in k}
        return cls(**own | {"facets": own["facets"].view(bool)}) if own else None
