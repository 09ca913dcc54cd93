"""Gmsh's types of element, and blocks of elements of one type. Nothing here is collective."""

from dataclasses import dataclass
from functools import cache

import gmsh
import numpy as np

from eigcluster._domains.meshing.session import session
from eigcluster._errors import InputError

# The vertices around each facet, by a cell's dimension and its count of vertices. All facets turn
# the same way, and come in Abaqus's order. A triangle in space repeats its last vertex.
FACETS = {
    (2, 3): [[0, 1], [1, 2], [2, 0]],
    (2, 4): [[0, 1], [1, 2], [2, 3], [3, 0]],
    (3, 4): [[0, 1, 2, 2], [0, 3, 1, 1], [1, 3, 2, 2], [2, 3, 0, 0]],
    (3, 5): [[0, 1, 2, 3], [0, 4, 1, 1], [1, 4, 2, 2], [2, 4, 3, 3], [3, 4, 0, 0]],
    (3, 6): [[0, 1, 2, 2], [3, 5, 4, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    (3, 8): [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
LINE, TRIANGLE, QUADRANGLE = 1, 2, 3  # Gmsh's numbers


@dataclass(frozen=True, eq=False)
class Kind:
    """A type of element, with the positions of its nodes in the reference cell."""

    name: str
    dim: int
    order: int
    num_vertices: int
    reference: np.ndarray
    number: int = 0

    @property
    def is_simplex(self) -> bool:
        """Whether it is a point, a line, a triangle or a tetrahedron."""
        return self.num_vertices == self.dim + 1

    @property
    def facets(self) -> np.ndarray:
        """Its entry in `FACETS`."""
        return np.array(FACETS[self.dim, self.num_vertices])


@cache
def kind_of(number: int) -> Kind:
    """The element type that Gmsh gives this number."""
    with session():
        try:
            name, dim, order, size, nodes, vertices = gmsh.model.mesh.getElementProperties(number)
        except Exception as error:
            raise InputError(f"The mesh has elements of the unknown type {number}.") from error
    return Kind(name, dim, order, vertices, nodes[: size * dim].reshape(size, dim), number)


@dataclass(frozen=True)
class Block:
    """Elements of one kind, as rows of node numbers, that are in the same physical groups."""

    kind: Kind
    nodes: np.ndarray
    groups: tuple[int, ...]
    entity: int = 0
