"""What a solid's shape still lacks of its CAD model, kept until a tolerance asks for it.

Only the vertices, edges and faces on the model are stored, which is a small part of what the cells
take at this degree. Nothing here is collective.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigcluster._domains.meshing.bends import Bend
from eigcluster._domains.simplices import barycentric, lagrange


@dataclass(frozen=True)
class Correction:
    """Further displacements, of a higher degree.

    Attributes
    ----------
    roots, cells, shifts
        The root cells that change, their vertices as the bends number them, and how those move.
    bends
        Of edges and of faces.
    gaps
        What is left of `Shape.gaps`.
    """

    roots: np.ndarray
    cells: np.ndarray
    shifts: np.ndarray
    bends: tuple[Bend, Bend]
    gaps: np.ndarray

    @property
    def degree(self) -> int:
        """Of the displacements."""
        return self.bends[0].degree

    def displacements(self) -> np.ndarray:
        """At the nodes of the cells that change, shape (roots, nodes, 3)."""
        points = barycentric(lagrange(3, self.degree).points)
        return points @ self.shifts + sum(bend.at(self.cells, points) for bend in self.bends)

    def scaled(self, factor: float) -> "Correction":
        """That of a model which is this many times as large."""
        edges, faces = (bend.scaled(factor) for bend in self.bends)
        return replace(
            self, shifts=factor * self.shifts, bends=(edges, faces), gaps=factor * self.gaps
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Numeric arrays for `from_arrays`."""
        arrays = {name: getattr(self, name) for name in ("roots", "cells", "shifts", "gaps")}
        arrays["degree"] = np.array([self.degree])
        for name, bend in zip(("edges", "faces"), self.bends, strict=True):
            arrays |= {name: bend.nodes, f"{name}_bends": bend.coefficients}
        return {f"shape_correction_{name}": array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Correction | None":
        """The inverse of `to_arrays`, if the arrays hold one."""
        own = {name.removeprefix("shape_correction_"): array for name, array in arrays.items()}
        if "shape_correction_degree" not in arrays:
            return None
        degree = own["degree"].item()
        edges, faces = (Bend(degree, own[n], own[f"{n}_bends"]) for n in ("edges", "faces"))
        return cls(own["roots"], own["cells"], own["shifts"], (edges, faces), own["gaps"])
