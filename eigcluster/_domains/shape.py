"""The true shape of curved root cells. Nothing here is collective.

DOLFINx cannot refine a curved mesh. So refinement works on a straight-sided twin, and the true
position of a point is its position in the twin plus a displacement: one polynomial on each root
cell. Every descendant holds the restriction of that polynomial exactly, so all the meshes of a
run cover the very same region. A solid starts with a degree that is cheap, and has a closer shape
in store for the runs that need it.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigcluster._domains.correction import Correction
from eigcluster._domains.restriction import restrict
from eigcluster._domains.simplices import barycentric, det, lagrange, lattice, polynomials

ROUND_OFF = 16 * np.finfo(float).eps

# Mesh generators place the inner nodes of straight edges only to about this part of the domain.
STRAIGHT = 1e-11


@dataclass(frozen=True)
class Shape:
    """The displacements of the curved root cells.

    Attributes
    ----------
    degree
        Of the displacements; 1 if no cell is curved.
    curved
        The numbers of the curved root cells, ascending.
    displacements
        At the nodes of ``lagrange(dim, degree)``, with shape (curved, nodes, dim).
    error
        A bound on the distance to the CAD model, in units of length.
    gaps
        The same for each facet of each root cell, if that is known.
    correction
        What makes the `closer` shape, if there is one.
    """

    degree: int
    curved: np.ndarray
    displacements: np.ndarray
    error: float = 0.0
    gaps: np.ndarray | None = None
    correction: Correction | None = None

    @classmethod
    def straight(cls, dim: int, error: float = 0.0) -> "Shape":
        """The shape of a mesh with no curved cell."""
        return cls(1, np.zeros(0, np.int64), np.zeros((0, dim + 1, dim)), error)

    @classmethod
    def through(
        cls, vertices: np.ndarray, degree: int, reference: np.ndarray, nodes: np.ndarray
    ) -> "Shape":
        """The shape that takes ``reference`` points (n, dim) to ``nodes`` (cells, n, dim)."""
        dim = vertices.shape[2]
        weights = barycentric(reference)
        moves = nodes - weights @ vertices
        largest = np.abs(moves).max(axis=(1, 2))
        noise = ROUND_OFF * np.abs(vertices).max()
        if largest.max() <= noise + STRAIGHT * np.ptp(vertices, axis=(0, 1)).max():
            return cls.straight(dim)
        curved = np.flatnonzero(largest > noise)
        wanted = polynomials(degree, barycentric(lagrange(dim, degree).points))
        change_of_nodes = np.linalg.solve(polynomials(degree, weights).T, wanted.T).T
        displacements = change_of_nodes @ moves[curved]
        displacements[:, : dim + 1] = 0
        return cls(degree, curved, displacements)

    def scaled(self, factor: float) -> "Shape":
        """The shape of a mesh that is this many times as large."""
        gaps = None if self.gaps is None else factor * self.gaps
        correction = self.correction and self.correction.scaled(factor)
        moves, error = factor * self.displacements, factor * self.error
        return Shape(self.degree, self.curved, moves, error, gaps, correction)

    def blurred(self, error: float) -> "Shape":
        """The same shape, known only to within this distance."""
        gaps = None if self.gaps is None else np.maximum(self.gaps, error)
        if correction := self.correction:
            correction = replace(correction, gaps=np.maximum(correction.gaps, error))
        return replace(self, error=max(self.error, error), gaps=gaps, correction=correction)

    def closer(self) -> "Shape":
        """The shape with its correction."""
        correction = self.correction
        assert correction is not None
        curved, points = (
            np.union1d(self.curved, correction.roots),
            lagrange(3, correction.degree).points,
        )
        moves = np.zeros((len(curved), len(points), 3))
        table = lagrange(3, self.degree).tabulate(0, points)[0, :, :, 0]
        moves[curved.searchsorted(self.curved)] = table @ self.displacements
        moves[curved.searchsorted(correction.roots)] += correction.displacements()
        return Shape(
            correction.degree, curved, moves, float(correction.gaps.max()), correction.gaps
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Numeric arrays for `from_arrays`, whose names start with "shape_"."""
        return {
            "shape_degree": np.array([self.degree]),
            "shape_cells": self.curved,
            "shape_displacements": self.displacements,
            "shape_error": np.array([self.error]),
            **({} if self.gaps is None else {"shape_gaps": self.gaps}),
            **(self.correction.to_arrays() if self.correction else {}),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Shape":
        """The inverse of `to_arrays`."""
        return cls(
            arrays["shape_degree"].item(),
            arrays["shape_cells"],
            arrays["shape_displacements"],
            arrays["shape_error"].item(),
            arrays.get("shape_gaps"),
            Correction.from_arrays(arrays),
        )

    def nodes(self, vertices: np.ndarray, roots: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """The true positions (cells, nodes, dim) of the geometry nodes, vertices first.

        ``vertices`` are the cells' corners in the twin, and ``corners`` the barycentric
        coordinates of those in the root cells ``roots``.
        """
        if self.degree == 1:
            return vertices
        element = lagrange(vertices.shape[2], self.degree)
        # Differences keep the nodes of a tiny cell as accurate as its vertices.
        nodes = element.points @ (vertices[:, 1:] - vertices[:, :1])
        bent = np.flatnonzero(np.isin(roots, self.curved))
        moves = self.displacements[np.searchsorted(self.curved, roots[bent])]
        nodes[bent] += restrict(element, moves, corners[bent])
        return vertices[:, :1] + nodes

    def mapped(
        self, vertices: np.ndarray, roots: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true position and transposed Jacobian at one barycentric point in each of ``roots``.

        ``vertices`` are the corners of all root cells.
        """
        twin = vertices[roots]
        positions, jacobians = (weights[:, None] @ twin)[:, 0], twin[:, 1:] - twin[:, :1]
        bent = np.flatnonzero(np.isin(roots, self.curved))
        if len(bent):
            table = lagrange(twin.shape[2], self.degree).tabulate(1, weights[bent, 1:].copy())
            moves = self.displacements[np.searchsorted(self.curved, roots[bent])]
            values = table[..., 0].swapaxes(0, 1) @ moves
            positions[bent] += values[:, 0]
            jacobians[bent] += values[:, 1:]
        return positions, jacobians

    def distances(self, vertices: np.ndarray, roots: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A bound on each point's distance from its cell of ``roots``: round-off if it is in it."""
        weights = np.full((len(roots), vertices.shape[1]), 1 / vertices.shape[1])
        for _ in range(1 if self.degree == 1 else 8):
            positions, jacobians = self.mapped(vertices, roots, weights)
            step = (points - positions)[:, None] @ np.linalg.pinv(jacobians)
            weights = np.maximum(barycentric(weights[:, 1:] + step[:, 0]), 0)
            weights /= weights.sum(axis=1, keepdims=True)
        return np.linalg.norm(self.mapped(vertices, roots, weights)[0] - points, axis=1)

    def least_jacobians(self, vertices: np.ndarray, margin: float = 0.02) -> np.ndarray:
        """For each curved root cell, the least ratio of its det J to that of its straight twin.

        The samples keep a ``margin`` from the cell's boundary, because det J rightly vanishes at
        a vertex where two curves are tangent.
        """
        dim = vertices.shape[2]
        samples = (1 - margin) * lattice(dim, self.degree + 2) + margin / (dim + 1)
        points = np.ascontiguousarray(samples[:, 1:])
        gradients = lagrange(dim, self.degree).tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1)
        gradients = gradients.reshape(len(points) * dim, -1)
        ratios = np.empty(len(self.curved))
        for start in range(0, len(ratios), 1000):
            part = slice(start, start + 1000)
            twin = vertices[self.curved[part]]
            relative = self.displacements[part] @ np.linalg.inv(twin[:, 1:] - twin[:, :1])
            jacobians = np.eye(dim) + (gradients @ relative).reshape(len(twin), -1, dim, dim)
            ratios[part] = det(jacobians).min(axis=1)
        return ratios
