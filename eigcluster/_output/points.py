"""The modes at points of the user's choice."""

from itertools import chain
from typing import Any

import basix
import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from eigcluster._domains.simplices import barycentric
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._output.fields import Fields
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._parallel.collective import agreed, anywhere, from_all, total
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.memory import chunks


def evaluate(fields: Fields, points: Any) -> np.ndarray:
    """Shape (modes, points), or (modes, points, components); NaN outside. Collective."""
    comm, mesh = fields.comm, fields.mesh
    with shared_errors(comm):
        own = checked_points(points, mesh.dim)
    first = agreed(comm, own)
    x, start = first, 0
    if anywhere(comm, not np.array_equal(own, first, equal_nan=True)):
        parts = from_all(comm, own)
        x, start = np.concatenate(parts), sum(map(len, parts[: comm.rank]))

    sampler = Sampler(fields.space, fields.functions(fields.modes, "mode"))
    with shared_errors(comm):
        cells, reference, distances = locate(mesh, x)
    least = total(comm, distances, MPI.MIN)
    owners = total(comm, np.where(distances == least, comm.rank, comm.size), MPI.MIN)
    inside = least <= slack(mesh)
    here = inside & (owners == comm.rank)
    values = np.zeros((len(x), sampler.components, sampler.count), complex)
    values[here] = sampler(cells[here], reference[here, None])[:, 0]
    values = total(comm, values)
    values[~inside] = complex(np.nan, np.nan)
    values = values[start : start + len(own)].transpose(2, 0, 1)
    return np.ascontiguousarray(values if fields.element.reference_value_shape else values[..., 0])


def slack(mesh: Triangulation) -> float:
    """How far outside the cells a point of the domain may seem to lie."""
    return (1e-10 + 4 * mesh.shape_error) * mesh.diameter + 1e-14 * abs(mesh.root.x).max()


def checked_points(points: Any, dim: int) -> np.ndarray:
    """A user's points, with shape (n, dim)."""
    try:
        x = (
            np.reshape(points, (-1, 1))
            if dim == 1 and np.ndim(points) < 2
            else np.atleast_2d(points)
        )
    except ValueError:
        x = np.array(None)
    if x.shape == (1, 0):
        return np.zeros((0, dim))
    if x.dtype.kind not in "fiu" or x.ndim != 2 or x.shape[1] not in (dim, 3):
        raise InputError(
            f"points must be real numbers of shape (n, {dim}), not {x.dtype} of shape {x.shape}."
        )
    # DOLFINx pads points in the plane with a zero.
    return np.where(x[:, dim:].any(axis=1, keepdims=True), np.nan, x[:, :dim].astype(float))


def locate(mesh: Triangulation, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point the nearest owned cell, the reference point there, and the distance to it."""
    found, reference, least = np.zeros(len(x), np.int64), np.zeros(x.shape), np.full(len(x), np.inf)
    near = np.flatnonzero(abs(x - mesh.root.x[0]).max(axis=1) <= 2 * mesh.diameter)
    if not (len(near) and mesh.num_cells):
        return found, reference, least
    cells, points, starts = _candidates(mesh, x[near])
    points = near[points]
    turns = np.arange(len(points)) - np.searchsorted(points, points)
    for turn in range(turns.max(initial=-1) + 1):
        pairs = np.flatnonzero((turns == turn) & (least[points] > 1e-15 * mesh.diameter))
        for chunk in chunks(len(pairs), 4 * mesh.mesh.geometry.cmap.dim):
            some = pairs[chunk]
            places, distances = _newton(mesh.mesh, cells[some], starts[some], x[points[some]])
            better = distances < least[points[some]]
            for out, new in (found, cells[some]), (reference, places), (least, distances):
                out[points[some[better]]] = new[better]
    return found, reference, least


def _candidates(mesh: Triangulation, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells, points in their boxes, and reference points to start from; by point, nearest first."""
    curved, equal = mesh.mesh.geometry.cmap.degree > 1, basix.LatticeType.equispaced
    seeds = basix.create_lattice(mesh.mesh.basix_cell(), 6 if curved else 1, equal, True)
    samples = mapped(mesh.mesh, np.arange(mesh.num_cells), seeds[None])[0]
    low, high = samples.min(axis=1), samples.max(axis=1)
    centres, halves = (low + high) / 2, (high - low) / 2
    halves += halves.max(axis=1, keepdims=True) * (0.1 if curved else 1e-3)
    lists = KDTree(x).query_ball_point(centres, halves.max(axis=1), p=np.inf)
    cells = np.repeat(np.arange(mesh.num_cells), list(map(len, lists)))
    points = np.fromiter(chain.from_iterable(lists), np.int64)
    boxed = (abs(x[points] - centres[cells]) <= halves[cells]).all(axis=1)
    cells, points = cells[boxed], points[boxed]

    nearest, gaps = np.empty(len(cells), np.int64), np.empty(len(cells))
    for chunk in chunks(len(cells), seeds.size):
        squares = ((samples[cells[chunk]] - x[points[chunk], None]) ** 2).sum(axis=2)
        nearest[chunk], gaps[chunk] = squares.argmin(axis=1), squares.min(axis=1)
    order = np.lexsort((gaps, points))
    return cells[order], points[order], 0.98 * seeds[nearest[order]] + 0.02 / (mesh.dim + 1)


def _newton(
    mesh: Any, cells: np.ndarray, reference: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert each cell's map. Returns points in the cells, and how far outside the targets lie."""
    distances, active = np.full(len(cells), np.inf), np.arange(len(cells))
    for _ in range(20):
        if not len(active):
            break
        positions, J = (a[:, 0] for a in mapped(mesh, cells[active], reference[active, None]))
        regular = np.linalg.det(J) != 0
        active, K = active[regular], np.linalg.inv(J[regular])
        misses = targets[active] - positions[regular]
        moves = (K @ misses[..., None])[..., 0]
        weights, lengths = barycentric(reference[active] + moves), abs(moves).max(axis=1)
        slopes = np.linalg.norm(np.concatenate([K.sum(axis=1, keepdims=True), K], axis=1), axis=2)
        outside = np.maximum(-weights / slopes, 0).max(axis=1)
        distances[active] = outside + np.linalg.norm(misses, axis=1) * np.minimum(lengths, 1)
        # In a thin curved cell the way to a point inside may lead through the outside.
        before, reference[active] = reference[active], _clamped(weights, -0.3)
        moved = abs(reference[active] - before).max(axis=1)
        active = active[moved > np.maximum(1e-8, -0.05 * weights.min(axis=1))]
    return _clamped(barycentric(reference), 0), distances


def _clamped(weights: np.ndarray, least: float) -> np.ndarray:
    weights = np.maximum(weights, least)
    return weights[:, 1:] / weights.sum(axis=1, keepdims=True)
