"""Quadrature rules, and the maps from the reference cell at their points. Not collective.

A field's *natural jets* are its value, and its gradient, curl or divergence: see `Part.factors`.
Each of the two goes from the reference cell to a cell by a Piola map, which needs only J.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import basix
import numpy as np

from eigcluster._domains.simplices import middle, quadrature, reference_normals
from eigcluster._domains.triangulation import Triangulation
from eigcluster._problems.parts import Part


@dataclass(frozen=True, eq=False)
class Rule:
    """Points (places, points, dim) in the cell or on each of its facets, and their weights."""

    points: np.ndarray
    weights: np.ndarray


@cache
def rule(dim: int, degree: int | None, on_facets: bool = False) -> Rule:
    """The quadrature of this degree; with None, one point in the middle."""
    if degree is None:
        return Rule(middle(dim)[None], np.ones(1))
    return Rule(*quadrature(dim, degree, on_facets))


def natural_jets(part: Part, points: np.ndarray) -> np.ndarray:
    """Those of a part's reference basis, shape (jets, points, dofs)."""
    jets = part.element.tabulate(1, points).transpose(3, 0, 1, 2)
    return np.tensordot(np.vstack(part.factors), jets.reshape(-1, *jets.shape[2:]), 1)


@lru_cache(128)
def table(part: Part, at: Rule, place: int) -> np.ndarray:
    """The same at a rule's points."""
    return natural_jets(part, at.points[place])


@lru_cache(32)
def _slopes(coordinate_element: Any, at: Rule, place: int) -> np.ndarray:
    return coordinate_element.basix_element.tabulate(1, at.points[place])[1:, ..., 0].mT.copy()


class Geometry:
    """The maps of some cells at a rule's points on one place, or at one if all cells are straight.

    Matrices have the shape (rows, columns, cells, points). ``measure`` is the density of dx or ds.
    """

    def __init__(self, mesh: Triangulation, cells: np.ndarray, at: Rule, place: int = 0) -> None:
        curved = mesh.curved[cells].any()
        geometry, dim = mesh.mesh.geometry, mesh.dim
        nodes = geometry.x[geometry.dofmap[cells], :dim] if curved else mesh.vertices[cells]
        # Differences keep the Jacobian of a tiny cell accurate.
        nodes = (nodes - nodes[:, :1]).transpose(2, 0, 1)
        if curved:
            slopes = _slopes(mesh.mesh.ufl_domain().ufl_coordinate_element(), at, place)
            J = np.ascontiguousarray(nodes)[:, None] @ slopes
        else:
            J = nodes[..., 1:].swapaxes(1, 2)[..., None]
        if dim == 1:
            cofactors = np.ones(J.shape)
        elif dim == 2:
            cofactors = np.array([[J[1, 1], -J[1, 0]], [-J[0, 1], J[0, 0]]])
        else:
            cofactors = np.cross(J[[1, 2, 0]], J[[2, 0, 1]], axis=1)
        self._J, self._det = J, (J[0] * cofactors[0]).sum(axis=0)
        self._covariant, self.measure = cofactors / self._det, abs(self._det)
        if len(at.points) > 1:  # Nanson's formula
            normal = np.tensordot(reference_normals(dim)[place], cofactors, (0, 1))
            self.measure = np.linalg.norm(normal, axis=0)

    @cached_property
    def _contravariant(self) -> np.ndarray:
        return self._J / self._det

    def piola(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        """The maps of a part's value and of its derivative."""
        if part.is_lagrange:
            return np.ones((1, 1, 1, 1)), self._covariant
        density = 1 / self._det[None, None]
        if part.element.map_type == basix.MapType.contravariantPiola:
            return self._contravariant, density
        return self._covariant, density if len(self._J) == 2 else self._contravariant
