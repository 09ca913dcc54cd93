"""Blocks of any element: their orientation, their prolongation, and DOLFINx functions from them.

A block has each cell's dofs in DOLFINx's order. Lagrange dofs are those of the reference cell.
Nedelec and Raviart-Thomas dofs are turned so that neighbours agree, by the triangulation's own
vertex numbers. DOLFINx turns them by its numbers, which change whenever a mesh is distributed.
"""

from functools import cache
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from eigcluster._discretizations.blocks import multiply
from eigcluster._domains.simplices import CELL_TYPES
from eigcluster._domains.triangulation import Triangulation
from eigcluster._problems.parts import Part, lagrange, parts


def orientations(vertex_ids: np.ndarray) -> np.ndarray:
    """Basix's code for how each cell's faces and edges lie to the order of these vertex numbers."""
    dim = vertex_ids.shape[1] - 1
    topology = basix.topology(CELL_TYPES[dim])
    faces, codes = topology[2] if dim == 3 else [], np.zeros(len(vertex_ids), np.int64)
    for number, face in enumerate(faces):
        ids, cells = vertex_ids[:, face], np.arange(len(codes))
        lowest = ids.argmin(axis=1)
        reflected = ids[cells, (lowest + 1) % 3] > ids[cells, (lowest + 2) % 3]
        codes |= (reflected + 2 * (np.where(reflected, lowest, -lowest) % 3)) << 3 * number
    for number, (first, second) in enumerate(topology[1], start=3 * len(faces)):
        codes |= (vertex_ids[:, first] > vertex_ids[:, second]).astype(np.int64) << number
    return codes


def turned(
    element: Any, codes: np.ndarray, block: np.ndarray, how: str, overwrite: bool = False
) -> np.ndarray:
    """Apply to each cell's rows the matrix T that takes the reference basis to the oriented one.

    ``how`` is ``"functionals"`` for T and ``"reference functionals"`` for its inverse; or for
    functions, ``"to reference"`` for T^T and ``"from reference"`` for its inverse. Not collective.
    """
    if all(part.is_lagrange for part in parts(element)):
        return block
    if (signs := _signs(element)) is not None:
        return np.multiply(
            block, signs[codes, : block.shape[1], None], out=block if overwrite else None
        )
    out = block.copy(order="K")
    for code in np.unique(codes):
        moved, matrices = _turns(element, int(code))
        places = np.ix_(codes == code, moved)
        out[places] = multiply(matrices[how], block[places])
    return out


@cache
def _signs(element: Any) -> np.ndarray | None:
    """T's diagonal for each code of a triangle, if T only changes signs."""
    if element.cell_type != CELL_TYPES[2]:
        return None
    signs = np.ones((8, element.dim))
    for code, row in enumerate(signs):
        moved, matrices = _turns(element, code)
        T = matrices["functionals"]
        row[moved] = np.sign(T.diagonal())
        if not np.allclose(T, np.diag(row[moved]), rtol=0, atol=1e-13):
            return None
    return signs


@cache
def _turns(element: Any, code: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The dofs that T moves, and its four forms on those."""
    T = np.eye(element.dim)
    for part in parts(element):
        if not part.is_lagrange:
            turn = np.eye(len(part.dofs))
            part.element.T_apply(turn.reshape(-1), len(turn), code)
            T[np.ix_(part.dofs, part.dofs)] = turn
    changed = np.eye(len(T)) != T
    moved = np.flatnonzero((changed | changed.T).any(axis=0))
    inverse = np.linalg.inv(T := T[np.ix_(moved, moved)])
    return moved, {
        "functionals": T,
        "reference functionals": inverse,
        "to reference": T.T,
        "from reference": inverse.T,
    }


def prolong(
    element: Any, coarse: Triangulation, fine: Triangulation, block: np.ndarray
) -> np.ndarray:
    """The same functions on a refinement. Collective."""
    block = turned(element, orientations(coarse.vertex_ids), block, "to reference")
    out = np.empty((fine.num_cells, *block.shape[1:]), block.dtype)
    for part in parts(element):
        if part.is_lagrange:
            out[:, part.dofs] = fine.prolong(coarse, part.element, block[:, part.dofs])
        else:
            out[:, part.dofs] = _prolong_piola(part, coarse, fine, block[:, part.dofs])
    return turned(element, orientations(fine.vertex_ids), out, "from reference")


def _prolong_piola(
    part: Part, coarse: Triangulation, fine: Triangulation, block: np.ndarray
) -> np.ndarray:
    """Carry the components as scalars, and then map them from the old reference cell to the new."""
    dim, m = fine.dim, block.shape[2]
    linear, nodal = (lagrange(dim, p).basix_element for p in (1, part.element.embedded_superdegree))
    table = part.element.tabulate(0, nodal.points)[0].mT.reshape(nodal.dim * dim, -1)
    scalars = multiply(table, block).reshape(len(block), nodal.dim, dim * m)
    values = fine.prolong(coarse, nodal, scalars).reshape(fine.num_cells, nodal.dim, dim, m)
    corners = fine.prolong(coarse, linear, np.tile(linear.points, (len(block), 1, 1)))
    piola = corners[:, 1:] - corners[:, :1]
    if part.element.map_type == basix.MapType.contravariantPiola:
        piola = np.linalg.det(piola)[:, None, None] * np.linalg.inv(piola.mT)
    mapped = multiply(piola[:, None], values).reshape(fine.num_cells, len(table), m)
    return multiply(np.linalg.pinv(table), mapped)


def functions(
    triangulation: Triangulation, space: fem.FunctionSpace, block: np.ndarray, name: str
) -> list[fem.Function]:
    """A block on the owned cells, as functions ``name_0``, ``name_1``... in a space. Collective."""
    element = space.ufl_element()
    if not all(part.is_lagrange for part in parts(element)):
        block = turned(element, orientations(triangulation.vertex_ids), block, "to reference")
        block = turned(element, triangulation.permutations(), block, "from reference")
    return triangulation.functions(space, block + 0j, name)
