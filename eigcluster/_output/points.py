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
from eigcluster._parallel.collective import shared_errors, total
from eigcluster._problems.evaluation import chunks


def evaluate(fields: Fields, points: Any) -> np.ndarray:
    """Shape (modes, points), or (modes, points, components); NaN outside. Collective."""
    comm, mesh = fields.comm, fields.restored[0]
    with shared_errors(comm):
        own = _checked(points, mesh.dim)
    first = comm.bcast(own)
    x, start = first, 0
    if not comm.allreduce(np.array_equal(own, first, equal_nan=True), op=MPI.LAND):
        parts = comm.allgather(own)
        x, start = np.concatenate(parts), sum(map(len, parts[: comm.rank]))

    sampler = Sampler(fields.space, fields.functions(fields.modes, "mode"))
    with shared_errors(comm):
        cells, reference, distances = _locate(mesh, x)
    least = total(comm, distances, MPI.MIN)
    owners = total(comm, np.where(distances == least, comm.rank, comm.size), MPI.MIN)
    slack = (1e-10 + 4 * mesh.shape_error) * mesh.diameter + 1e-14 * abs(mesh.root.x).max()
    inside = least <= slack
    here = inside & (owners == comm.rank)
    values = np.zeros((len(x), sampler.components, sampler.count), complex)
    values[here] = sampler(cells[here], reference[here, None])[:, 0]
    values = total(comm, values)
    values[~inside] = complex(np.nan, np.nan)
    values = values[start : start + len(own)].transpose(2, 0, 1)
    return np.ascontiguousarray(values if fields.element.reference_value_shape else values[..., 0])


def _checked(points: Any, dim: int) -> np.ndarray:
    try:
        x = np.atleast_2d(points)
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


def _locate(mesh: Triangulation, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point the nearest owned cell, the reference point there, and the distance to it."""
    found = np.zeros(len(x), np.int64), np.zeros(x.shape), np.full(len(x), np.inf)
    geometry = mesh.mesh.geometry
    curved = geometry.cmap.degree > 1
    near = np.flatnonzero(abs(x - mesh.root.x[0]).max(axis=1) <= 2 * mesh.diameter)
    if not (len(near) and mesh.num_cells):
        return found
    cell_type = mesh.mesh.basix_cell()
    seeds = basix.create_lattice(cell_type, 6 if curved else 1, basix.LatticeType.equispaced, True)
    samples = mapped(mesh.mesh, np.arange(mesh.num_cells), seeds[None])[0]
    low, high = samples.min(axis=1), samples.max(axis=1)
    centres, halves = (low + high) / 2, (high - low) / 2
    halves += halves.max(axis=1, keepdims=True) * (0.1 if curved else 1e-3)
    lists = KDTree(x[near]).query_ball_point(centres, halves.max(axis=1), p=np.inf)
    cells = np.repeat(np.arange(mesh.num_cells), list(map(len, lists)))
    points = near[np.fromiter(chain.from_iterable(lists), np.int64)]
    boxed = (abs(x[points] - centres[cells]) <= halves[cells]).all(axis=1)
    cells, points = cells[boxed], points[boxed]

    reference, distances = np.empty((len(cells), mesh.dim)), np.empty(len(cells))
    for part in chunks(len(cells), 4 * max(len(seeds), geometry.cmap.dim)):
        some, targets = cells[part], x[points[part]]
        nearest = ((samples[some] - targets[:, None]) ** 2).sum(axis=2).argmin(axis=1)
        starts = 0.98 * seeds[nearest] + 0.02 / (mesh.dim + 1)
        reference[part], distances[part] = _newton(mesh.mesh, some, starts, targets)
    order = np.lexsort((distances, points))
    best = order[np.unique(points[order], return_index=True)[1]]
    for out, column in zip(found, (cells, reference, distances), strict=True):
        out[points[best]] = column[best]
    return found


def _newton(
    mesh: Any, cells: np.ndarray, reference: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert each cell's map, staying inside the cell. Returns the distances that are left, too."""
    distances, active = np.full(len(cells), np.inf), np.arange(len(cells))
    trial = reference.copy()
    for step in range(30):
        if not len(active):
            break
        positions, J = (a[:, 0] for a in mapped(mesh, cells[active], trial[active, None]))
        misses = targets[active] - positions
        sizes, before = np.linalg.norm(misses, axis=1), distances[active]
        better = active[sizes < before]
        reference[better], distances[better] = trial[better], sizes[sizes < before]
        # In a thin curved cell the first steps may lead away.
        going = (sizes < 0.9 * before) | (step < 3 and mesh.geometry.cmap.degree > 1)
        going &= (np.linalg.det(J) != 0) & (sizes > 1e-15 * abs(J).max(axis=(1, 2)))
        active = active[going]
        moves = np.linalg.solve(J[going], misses[going, :, None])[..., 0]
        weights = np.maximum(barycentric(trial[active] + moves), 0)
        trial[active] = weights[:, 1:] / weights.sum(axis=1, keepdims=True)
    return reference, distances
