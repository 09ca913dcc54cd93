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
from eigcluster._parallel.collective import fetch, offsets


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

    @classmethod
    def on(cls, mesh: Triangulation, element: Any, *arrays: np.ndarray) -> "Fields":
        """Fields that keep this mesh, and so need not restore it."""
        fields, first = (
            cls(mesh.comm, mesh.snapshot(), element, *arrays),
            offsets(mesh.comm, mesh.num_cells),
        )
        vars(fields)["restored"] = mesh, np.arange(*first[mesh.comm.rank :][:2])
        return fields

    @cached_property
    def restored(self) -> tuple[Triangulation, np.ndarray]:
        """The mesh, and the snapshot's global row of each of its owned cells."""
        return self.snapshot.restore(self.comm)

    @property
    def mesh(self) -> Triangulation:
        """The restored mesh."""
        return self.restored[0]

    def placed(self, rows: np.ndarray) -> np.ndarray:
        """An array over the snapshot's cells, as one over the owned cells of `mesh`."""
        return fetch(self.comm, rows, self.restored[1])

    @cached_property
    def domain(self) -> Domain:
        """The domain of that mesh."""
        return Domain(self.mesh)

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """The space of the modes."""
        return self.mesh.space(self.element)

    def functions(self, coefficients: np.ndarray, name: str) -> list[fem.Function]:
        """The combinations of the basis with these columns of coefficients."""
        columns, rows = np.nonzero(coefficients.T)
        if np.array_equal(columns, range(coefficients.shape[1])):  # as for thousands of real modes
            block = self.basis[..., rows] * coefficients[rows, columns]
        else:
            block = combine(self.basis, coefficients)
        return elements.functions(self.mesh, self.space, self.placed(block), name)

    def indicator_function(self) -> fem.Function:
        """The indicators in DG0."""
        space = self.mesh.space(("DG", 0))
        block = self.placed(self.indicators)[:, None, None]
        (function,) = elements.functions(self.mesh, space, block, "eta")
        function.name = "eta"
        return function
