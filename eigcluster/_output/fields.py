"""A result's mesh and functions, kept as plain arrays until they are asked for.

So a result holds no communicator of its own, and a sweep can keep thousands of them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from eigcluster._discretizations import elements
from eigcluster._discretizations.blocks import combine
from eigcluster._domains.domain import Domain
from eigcluster._domains.triangulation import Snapshot, Triangulation
from eigcluster._parallel.collective import fetch


@dataclass(frozen=True, eq=False)
class Fields:
    """Functions on the cells of a snapshot. The methods are collective.

    Attributes
    ----------
    basis, modes
        A block of the ``element``, shape (cells, n, m), and the modes' coefficients in it.
    indicators
        Each cell's eta_K.
    """

    comm: MPI.Intracomm
    snapshot: Snapshot
    element: Any
    basis: np.ndarray
    modes: np.ndarray
    indicators: np.ndarray

    @cached_property
    def restored(self) -> tuple[Triangulation, np.ndarray]:
        """The mesh, and the snapshot's global row of each of its cells, ghosts included."""
        triangulation, rows = self.snapshot.restore(self.comm)
        ghosts = triangulation.mesh.topology.index_map(triangulation.dim).ghosts
        return triangulation, np.r_[rows, fetch(self.comm, rows, ghosts)]

    @cached_property
    def domain(self) -> Domain:
        """The domain of that mesh."""
        return Domain(self.restored[0])

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """The space of the modes."""
        return fem.functionspace(self.domain.mesh, self.element)

    def functions(self, coefficients: np.ndarray, name: str) -> list[fem.Function]:
        """The combinations of the basis with these columns of coefficients."""
        triangulation, rows = self.restored
        block = fetch(self.comm, combine(self.basis, coefficients), rows[: triangulation.num_cells])
        return elements.functions(triangulation, self.space, block, name)

    def indicator_function(self) -> fem.Function:
        """The indicators in DG0."""
        values = fetch(self.comm, self.indicators, self.restored[1])
        return _function(fem.functionspace(self.domain.mesh, ("DG", 0)), values[:, None], "eta")


def _function(space: fem.FunctionSpace, values: np.ndarray, name: str) -> fem.Function:
    function = fem.Function(space, name=name)
    function.x.array[space.dofmap.list] = values
    function.x.scatter_forward()
    return function
