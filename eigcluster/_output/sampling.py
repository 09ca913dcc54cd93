"""Positions and values at points of the reference cell, for any element and any cell shape.

Reference points have shape (cells, points, dim), or (1, points, dim) if all cells share them.
"""

from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from eigcluster._discretizations.blocks import multiply
from eigcluster._parallel.failures import meet
from eigcluster._parallel.memory import chunks


def mapped(mesh: Any, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and the Jacobians (cells, points, dim, dim). Not collective."""
    dim, element = mesh.topology.dim, mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[mesh.geometry.dofmap[cells], :dim]
    # Differences keep the Jacobian of a tiny cell accurate.
    values = _tabulate(element, 1, reference)[..., 0] @ (nodes - nodes[:, :1])
    return nodes[:, :1] + values[0], np.moveaxis(values[1:], 0, -1)


class Sampler:
    """The values of some functions of one space. Making it is collective, and calling it is not.

    The components of a mixed or vector-valued function are listed in order.
    """

    def __init__(self, space: fem.FunctionSpace, functions: list[fem.Function]) -> None:
        self.mesh, self.count = space.mesh, len(functions)
        meet(self.mesh.comm)
        self.mesh.topology.create_entity_permutations()
        self._parts = [
            (part.ufl_element().basix_element, part.dofmap.list) for part in _parts(space)
        ]
        self.components = sum(element.value_size for element, _ in self._parts)
        self._dofs = np.array([f.x.array for f in functions]).T.copy()

    def __call__(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Shape (cells, points, components, functions)."""
        values = np.zeros((len(cells), reference.shape[1], self.components, self.count), complex)
        if not values.size:
            return values
        width = sum(element.dim for element, _ in self._parts) * (self.count + reference.shape[1])
        for chunk in chunks(len(cells), width):
            points = reference if len(reference) == 1 else reference[chunk]
            parts = [self._part(*part, cells[chunk], points) for part in self._parts]
            values[chunk] = np.concatenate(parts, axis=2)
        return values

    def _part(
        self, element: Any, dofmap: np.ndarray, cells: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        dofs = self._dofs[dofmap[cells]]
        if not element.dof_transformations_are_permutations:
            kinds = self.mesh.topology.get_cell_permutation_info()[cells]
            for kind in np.unique(kinds):
                turn = np.eye(element.dim)
                element.T_apply(turn.reshape(-1), element.dim, int(kind))
                dofs[kinds == kind] = turn.T @ dofs[kinds == kind]
        table = _tabulate(element, 0, points)[0].swapaxes(2, 3)
        values = multiply(table.reshape(len(table), -1, element.dim), dofs)
        values = values.reshape(len(cells), points.shape[1], element.value_size, self.count)
        if element.map_type == basix.MapType.identity:
            return values
        J = np.ascontiguousarray(mapped(self.mesh, cells, points)[1])
        J = J.reshape(-1, *J.shape[2:])
        flat = values.view(float).reshape(len(J), element.value_size, -1)
        pushed = element.push_forward(flat.mT.copy(), J, np.linalg.det(J), np.linalg.inv(J))
        return pushed.mT.copy().view(complex).reshape(values.shape)


def _parts(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    if not space.num_sub_spaces:
        yield space
    for i in range(space.num_sub_spaces):
        yield from _parts(space.sub(i))


def _tabulate(element: Any, derivatives: int, reference: np.ndarray) -> np.ndarray:
    """Shape (derivatives, cells, points, dofs, components)."""
    points = np.ascontiguousarray(reference, float).reshape(-1, reference.shape[2])
    table = element.tabulate(derivatives, points)
    return table.reshape(len(table), *reference.shape[:2], *table.shape[2:])
