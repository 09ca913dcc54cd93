"""Blocks of functions at quadrature points. Not collective."""

from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.elements import orientations, turned
from eigcluster._discretizations.geometry import Geometry, rule, table
from eigcluster._domains.triangulation import Triangulation
from eigcluster._problems.parts import lagrange, parts


class Quadrature:
    """A rule in some cells or on one ``facet`` of each, with ``weights`` (cells, points)."""

    def __init__(
        self, mesh: Triangulation, degree: int, cells: Any = slice(None), facet: int | None = None
    ) -> None:
        self._mesh, self._cells = mesh, np.arange(mesh.num_cells)[cells]
        self._at = rule(mesh.dim, degree, facet is not None)
        self._place = facet or 0
        self._geometry = Geometry(mesh, self._cells, self._at, self._place)
        self.weights = self._at.weights * self._geometry.measure

    def points(self) -> np.ndarray:
        """Shape (cells, points, dim)."""
        mesh = self._mesh.mesh
        shape = mesh.ufl_domain().ufl_coordinate_element().basix_element
        nodes = mesh.geometry.x[mesh.geometry.dofmap[self._cells], : self._mesh.dim]
        return shape.tabulate(0, self._at.points[self._place])[0, ..., 0] @ nodes

    def jets(self, element: Any, block: np.ndarray) -> list[np.ndarray]:
        """Each part's value, and then its gradient, curl or divergence.

        The block is for these cells, and each array has the shape (components, cells, points, m).
        """
        codes = orientations(self._mesh.vertex_ids[self._cells])
        block, found = turned(element, codes, block, "to reference"), []
        for part in parts(element):
            natural = multiply(
                table(part, self._at, self._place)[:, None], block[None, :, part.span]
            )
            pieces = zip(
                self._geometry.piola(part), np.split(natural, [len(part.jets)]), strict=True
            )
            found += [(piola[..., None] * jet).sum(axis=1) for piola, jet in pieces]
        return found

    def gradient(self, values: np.ndarray, degree: int) -> np.ndarray:
        """That of each cell's polynomial through values (cells, points), on a first axis."""
        (part,) = parts(lagrange(self._mesh.dim, degree))
        basis = table(part, self._at, 0)
        natural = multiply(basis[1:] @ np.linalg.pinv(basis[0]), values.T).mT
        return (self._geometry.piola(part)[1] * natural).sum(axis=1)
