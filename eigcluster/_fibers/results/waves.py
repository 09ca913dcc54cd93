"""The electric and magnetic fields of some modes. Nothing here is collective.

Every rank holds all of them, on a mesh of its own. With (e, p) the unknown of
`formulations.maxwell`, C its cutoff, L the mesh's unit, s = 1 + curvature x and Z0 the impedance
of free space, a mode is a multiple of

    E_t = e,                                   E_z = -i k L n_eff p / (C s),
    H_t = n_eff z x (e + grad p / C) / (Z0 s), H_z = curl e / (i k L Z0).

The scalar model has e = (u, 0) and p = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.constants import c, mu_0

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.geometry import natural_jets, rule
from eigcluster._domains.triangulation import Snapshot, Triangulation
from eigcluster._output.points import locate, slack
from eigcluster._output.sampling import mapped
from eigcluster._parallel.memory import chunks
from eigcluster._problems.parts import parts


@dataclass(frozen=True, eq=False)
class Waves:
    """Modes on one mesh. Positions are in its unit, ``length``, and fields in SI units.

    Fields have the shape (..., 6, modes), for E and then H, and carry 1 W once they are multiplied
    by the `amplitudes`. Cells are numbered as in `mesh`.

    Attributes
    ----------
    block, tags, index, within
        For each of the snapshot's cells: the modes' dofs, its part, Re n, and whether it is inside
        the guide's rim.
    table
        Radii and Re n, which replace ``index`` if there are any.
    bound
        Which modes are measured on the whole mesh. The others are leaky, and count within the rim.
    """

    snapshot: Snapshot
    element: Any
    block: np.ndarray
    tags: np.ndarray
    index: np.ndarray
    within: np.ndarray
    table: np.ndarray
    n_eff: np.ndarray
    bound: np.ndarray
    wavelength: float
    length: float
    cutoff: float
    curvature: float

    @cached_property
    def _restored(self) -> tuple[Triangulation, np.ndarray]:
        return self.snapshot.restore(MPI.COMM_SELF)

    @property
    def mesh(self) -> Triangulation:
        """This rank's own copy."""
        return self._restored[0]

    @property
    def rows(self) -> np.ndarray:
        """The snapshot's row of each cell."""
        return self._restored[1]

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The factors that give each mode 1 W."""
        flux = sum(
            np.einsum("cp,cpm->m", weights, poynting(fields))
            for _, weights, fields in self.quadrature()
        )
        return 1 / np.sqrt(abs(flux))

    def quadrature(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Cells in chunks, with their weights in square metres and their counted fields."""
        cells, weights = np.arange(self.mesh.num_cells), self.nodes[1]
        for chunk in chunks(len(cells), weights.shape[1] * len(self.n_eff)):
            fields = self.in_cells(cells[chunk], self._rule.points)
            yield chunk, weights[chunk], fields * self.counted(cells[chunk])[:, None, None]

    @property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The points of `quadrature` in all cells, and its weights."""
        x, J = mapped(self.mesh.mesh, np.arange(self.mesh.num_cells), self._rule.points)
        return x, self._rule.weights * abs(np.linalg.det(J)) * self.length**2

    def counted(self, cells: np.ndarray) -> np.ndarray:
        """Whether each mode is measured in each of these cells: shape (cells, modes)."""
        return self.within[self.rows[cells], None] | self.bound

    def index_at(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Re n at points (cells, points, 2) of these cells."""
        r = np.linalg.norm(x, axis=2)
        if not self.table.size:
            return self.index[self.rows[cells], None] + 0 * r
        # A point on a jump belongs to its cell's side.
        return np.interp(r + 1e-6 * (r.mean(axis=1, keepdims=True) - r), *self.table)

    def at(self, x: np.ndarray, counted: bool = False) -> np.ndarray:
        """The fields at points (n, 2), and zero beyond the mesh or where not ``counted``."""
        cells, reference, distances = locate(self.mesh, x)
        here = np.flatnonzero(distances <= slack(self.mesh))
        fields = np.zeros((len(x), 6, len(self.n_eff)), complex)
        for chunk in chunks(len(here), self.element.dim * len(self.n_eff)) if len(here) else ():
            some = here[chunk]
            fields[some] = self.in_cells(cells[some], reference[some, None])[:, 0]
        fields[~np.isfinite(x).all(axis=1)] = np.nan
        return fields * self.counted(cells)[:, None] if counted else fields

    def in_cells(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The fields at reference points, as `sampling` takes them."""
        x, J = mapped(self.mesh.mesh, cells, reference)
        codes = orientations(self.mesh.vertex_ids[cells])
        block = turned(self.element, codes, self.block[self.rows[cells]], "to reference")
        jets = []
        for part in parts(self.element):
            table = natural_jets(part, np.ascontiguousarray(reference).reshape(-1, 2))
            jets.append(multiply(table.reshape(3, *reference.shape[:2], -1), block[:, part.span]))
        K = np.linalg.inv(J).transpose(2, 3, 0, 1)[..., None]
        p, slope = jets[-1][0], K[0] * jets[-1][1] + K[1] * jets[-1][2]
        if len(jets) == 1:
            e, curl, p, slope = np.array([p, 0 * p]), -slope[1], 0 * p, 0
        else:
            e, curl = (
                K[0] * jets[0][0] + K[1] * jets[0][1],
                jets[0][2] / np.linalg.det(J)[..., None],
            )
        phase, bent = 2 * np.pi * self.length / self.wavelength, 1 + self.curvature * x[..., :1]
        index = self.n_eff / bent
        h = index * (e + slope / self.cutoff)
        H = np.array([-h[1], h[0], curl / (1j * phase)]) / (mu_0 * c)
        return np.stack([*e, -1j * phase * index * p / self.cutoff, *H], axis=2)

    @property
    def _rule(self) -> Any:
        return rule(2, 2 * self.element.embedded_superdegree + 2)


def poynting(fields: np.ndarray) -> np.ndarray:
    """The mean flow of power along z, of fields (..., 6, modes)."""
    Ex, Ey, _, Hx, Hy, _ = np.moveaxis(fields, -2, 0)
    return (Ex * Hy.conj() - Ey * Hx.conj()).real / 2
