"""Modes as DOLFINx functions on a distributed mesh in metres. Collective."""

from functools import cached_property

import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from eigcluster._domains.meshes import enlarged
from eigcluster._domains.triangulation import Snapshot
from eigcluster._fibers.results.waves import Waves


class Functions:
    """The scalar u in its own element, or E at the nodes of a DG element of the same degree."""

    def __init__(self, waves: Waves, comm: MPI.Intracomm) -> None:
        self._waves = waves
        cells = {
            k: np.array_split(v, comm.size)[comm.rank] for k, v in waves.snapshot.cells.items()
        }
        self._mesh, self._rows = Snapshot(cells, waves.snapshot.shared).restore(comm)

    def __call__(self) -> list[fem.Function]:
        """New functions, all in one space."""
        waves, element = self._waves, self._space.ufl_element()
        block = waves.block[self._rows] / waves.length
        if waves.element.is_mixed:
            cells = np.argsort(waves.rows)[self._rows]
            E = waves.in_cells(cells, element.basix_element.points[None])[:, :, :3]
            block = E.reshape(len(cells), element.dim, len(waves.n_eff)) * waves.amplitudes
        return self._mesh.functions(self._space, block, "mode")

    @cached_property
    def _space(self) -> fem.FunctionSpace:
        element = self._waves.element
        if element.is_mixed:
            degree, variant = element.embedded_superdegree, basix.LagrangeVariant.gll_warped
            element = basix.ufl.element("DG", "triangle", degree, variant, shape=(3,))
        return fem.functionspace(enlarged(self._mesh.mesh, self._waves.length), element)
