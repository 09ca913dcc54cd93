"""Polynomial displacements of edges and faces, and their extension into cells. Not collective.

An edge or face with barycentric coordinates l is displaced by prod(l) g(l), with a polynomial g.
The same formula, extended into the cells around it, vanishes on their other edges or faces and is
as smooth as g, so high degrees converge at full rate.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigcluster._domains.simplices import (
    entities,
    first_of_each,
    lattice,
    match,
    polynomials,
    row_numbers,
)


@dataclass(frozen=True)
class Bend:
    """Displacements of edges or faces: their nodes, and the coefficients (n, basis, 3) of g."""

    degree: int
    nodes: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def through(cls, degree: int, nodes: np.ndarray, moves: np.ndarray) -> "Bend":
        """Interpolate the ``moves`` (n, points, 3) of the `inner_points`."""
        table = bubbles(degree, inner_points(nodes.shape[1], degree))
        return cls(degree, nodes, np.linalg.inv(table) @ moves)

    def scaled(self, factors: float | np.ndarray) -> "Bend":
        """The displacements times a number, or times one for each."""
        return replace(self, coefficients=np.reshape(factors, (-1, 1, 1)) * self.coefficients)

    def joined(self, other: "Bend") -> "Bend":
        """These and those of other edges or faces."""
        return joined([self, other])[0]

    def at(
        self, cells: np.ndarray, points: np.ndarray, tips: np.ndarray | None = None
    ) -> np.ndarray:
        """The displacements (cells, n, 3) at barycentric ``points`` of any simplices.

        Both ``self.nodes`` and ``cells`` may list their vertices in any order. ``tips`` has the
        node at the tip of each needle-shaped triangle, and -1 for other cells: across a needle,
        g is kept constant.
        """
        moves = np.zeros((len(cells), len(points), 3))
        tips = np.full(len(cells), -1) if tips is None else tips
        count = self.nodes.shape[1]
        for local in entities(cells.shape[1] - 1, count - 1):
            found = match(self.nodes, cells[:, local])
            hit = np.flatnonzero(found >= 0)
            nodes = self.nodes[found[hit]]
            places = (nodes[:, :, None] == cells[hit, None, :]).argmax(axis=2)
            free = nodes != tips[hit, None]
            cases = row_numbers(np.c_[places, free])
            for case, first in enumerate(first_of_each(cases)):
                alike = hit[cases == case]
                table = bubbles(self.degree, points[:, places[first]], free[first])
                moves[alike] += table @ self.coefficients[found[alike]]
        return moves


def placed(
    x: np.ndarray, simplices: np.ndarray, points: np.ndarray, bends: list[Bend]
) -> np.ndarray:
    """Where barycentric points of edges or faces lie, shape (simplices, points, 3)."""
    own = (bend for bend in bends if bend.nodes.shape[1] <= simplices.shape[1])
    return points @ x[simplices] + sum(bend.at(simplices, points) for bend in own)


def inner_points(num_vertices: int, degree: int) -> np.ndarray:
    """The barycentric coordinates of the nodes inside an edge or face."""
    return lattice(num_vertices - 1, degree, boundary=False)


def bubbles(degree: int, weights: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
    """A basis of the functions prod(l) g(l), given an edge's or face's own coordinates l.

    Away from it these sum to less than one, and for g the ``free`` ones share what is missing.
    """
    count = weights.shape[1]
    shares = 1 / count if free is None else free / free.sum()
    projected = weights + (1 - weights.sum(axis=1, keepdims=True)) * shares
    return weights.prod(axis=1, keepdims=True) * polynomials(degree - count, projected)


def joined(bends: list[Bend]) -> list[Bend]:
    """The same displacements as one bend of edges and one of faces."""
    kinds = ([bend for bend in bends if bend.nodes.shape[1] == count] for count in (2, 3))
    return [
        Bend(
            alike[0].degree,
            np.concatenate([bend.nodes for bend in alike]),
            np.concatenate([bend.coefficients for bend in alike]),
        )
        for alike in kinds
        if alike
    ]
