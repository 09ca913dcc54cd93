"""Modes as values on a cloud of points, so that those of different meshes can be compared."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from eigcluster._output.result import Result
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._parallel.collective import from_all, total

# A point for every other dof, since the dofs follow the waves. The fewest keep an overlap's noise
# near 2%, and the most bound the memory that each value holds until the sweep ends.
_POINTS = 2_000, 20_000
_PILOTS = 12  # the points in each cell that tell how much of a mode it holds


@dataclass(frozen=True)
class Samples:
    """Fields (points, components, modes) at ``points`` (points, dim) with quadrature ``weights``.

    ``box`` has the lower and the upper corner of the domain. The points may differ between values.
    """

    points: np.ndarray
    weights: np.ndarray
    fields: np.ndarray
    box: np.ndarray

    def normalised(self) -> "Samples":
        """With weights that sum to 1, and fields of norm 1."""
        unit = replace(self, weights=self.weights / self.weights.sum())
        lengths = np.linalg.norm(unit.columns(self.fields), axis=0)
        return replace(unit, fields=self.fields / (lengths + 1e-300))

    def columns(self, fields: np.ndarray) -> np.ndarray:
        """Fields at these points as columns, whose dot products are those of L2."""
        return np.concatenate(np.sqrt(self.weights)[:, None] * fields.swapaxes(0, 1))

    def seen_by(self, other: "Samples") -> np.ndarray:
        """These normalised fields as the other's `columns`, by the nearest points.

        Where the domain changes, modes may stretch with it or stay put. The better fit is taken.
        """
        if (self.box.shape, self.fields.shape[1]) != (other.box.shape, other.fields.shape[1]):
            return np.zeros((other.fields[..., 0].size, self.fields.shape[2]))  # of another kind
        scale = np.ptp(self.box, axis=0) / np.ptp(other.box, axis=0)
        places = [other.points, self.box[0] + scale * (other.points - other.box[0])]
        tree, theirs, fits = KDTree(self.points), other.columns(other.fields), []
        for points in places[: 2 - np.array_equal(self.box, other.box)]:
            seen = other.columns(self.fields[tree.query(points)[1]])
            # A mode that lives away from the other's points must stay small.
            fits.append(seen / np.maximum(np.linalg.norm(seen, axis=0), 1))
        return max(fits, key=lambda seen: float(np.linalg.norm(seen.conj().T @ theirs)))


def samples_of(result: Result) -> Samples:
    """A result's modes. Half the points spread evenly, and half go where modes live. Collective."""
    fields = result._fields
    comm, mesh = fields.comm, fields.mesh
    sampler = Sampler(fields.space, fields.functions(fields.modes, "mode"))
    pilots = sampler(np.arange(mesh.num_cells), _spread(_PILOTS, mesh.dim)[None])
    powers = mesh.volumes[:, None] * np.c_[np.ones(len(pilots)), (abs(pilots) ** 2).sum((1, 2))]
    shares = powers / (total(comm, powers.sum(axis=0)) + 1e-300)
    shares = shares[:, 0] + shares[:, 1:].sum(axis=1) / max(sampler.count, 1)
    expected = shares * np.clip(result.ndofs // 2, *_POINTS) / 2
    ends = np.cumsum(expected)
    cells = np.searchsorted(ends, np.arange(0.5, ends.max(initial=0)))
    reference = _spread(len(cells), mesh.dim)[:, None]
    points, jacobians = (a[:, 0] for a in mapped(mesh.mesh, cells, reference))
    weights = abs(np.linalg.det(jacobians)) / expected[cells]
    values = sampler(cells, reference)[:, 0]
    parts = zip(*from_all(comm, (points, weights, values)), strict=True)
    points, weights, values = map(np.concatenate, parts)
    values = (values / abs(values).max(axis=(0, 1))).astype(np.complex64)
    return Samples(points, weights, values, np.array([mesh.root.x.min(0), mesh.root.x.max(0)]))


def _spread(count: int, dim: int) -> np.ndarray:
    """Points in the reference cell, of which any consecutive ones are evenly spread."""
    cube = (0.5 + np.outer(np.arange(count), np.sqrt([2, 3, 5][:dim]))) % 1
    return np.diff(np.sort(cube, axis=1), axis=1, prepend=0)
