"""Meshes of a shape that is its own mirror image in x = 0, y = 0 or both.

``axes`` are the coordinates that a mirror turns over. The *sector* is where they are positive. The
whole is a copy of it for each row of `flips`, whose cells keep their order and their vertices'.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from mpi4py import MPI

from eigcluster._domains.root import Draft, Root, digest
from eigcluster._domains.triangulation import Snapshot, Triangulation
from eigcluster._parallel.collective import total

_ON_MIRROR = 1e-10  # of the mesh's extent


def flips(axes: tuple[int, ...]) -> np.ndarray:
    """The factors of x and y in each copy."""
    return np.array(list(product(*([1, -1] if axis in axes else [1] for axis in (0, 1)))))


def sector(draft: Draft, axes: tuple[int, ...]) -> Draft:
    """That of a mesh whose edges follow the mirrors. Not collective."""
    x = np.where(abs(draft.x) < _ON_MIRROR * abs(draft.x).max(), 0, draft.x)
    kept, shape = (x[draft.cells][..., axes] >= 0).all(axis=(1, 2)), draft.shape
    curved = kept[shape.curved]
    numbers = (np.cumsum(kept) - 1)[shape.curved[curved]]
    shape = replace(shape, curved=numbers, displacements=shape.displacements[curved])
    return replace(draft, x=x, cells=draft.cells[kept], shape=shape)


def whole(mesh: Triangulation, axes: tuple[int, ...]) -> Snapshot:
    """A refined sector and its images. Each rank's rows are its cells, copy by copy. Collective."""
    signs, cells = flips(axes), mesh.snapshot().cells
    root, copies = _whole_root(mesh.root, signs), np.arange(len(signs))[:, None, None]
    off = np.zeros((mesh.num_vertices_global, 2), np.int64)
    off[mesh.vertex_ids] = mesh.vertices != 0
    numbers = _numbers(total(mesh.comm, off, MPI.MAX) > 0, signs)
    counts = total(mesh.comm, cells["ancestry"].max(axis=0, initial=-1), MPI.MAX) + 1
    rows = {
        "vertex_ids": numbers[:, mesh.vertex_ids],
        "vertices": signs[:, None, None] * mesh.vertices + 0.0,
        "corners": [cells["corners"]] * len(signs),
        "ancestry": cells["ancestry"] + copies * counts,
    }
    tokens = [root.token(), *(digest(token) for token in mesh.lineage.tokens[1:, None])]
    shared = {"lineage": np.array(tokens), "num_vertices": np.array([numbers.max() + 1])}
    return Snapshot(
        {name: np.concatenate(x) for name, x in rows.items()}, root.to_arrays() | shared
    )


def _numbers(off: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Each vertex's number in each copy, given whether it lies ``off`` each mirror."""
    images = ((signs[:, None] < 0) & off) @ [1, 2] * len(off) + np.arange(len(off))
    return np.unique(images, return_inverse=True)[1].reshape(images.shape)


def _whole_root(root: Root, signs: np.ndarray) -> Root:
    numbers, shape, count = _numbers(root.x != 0, signs), root.shape, len(root.cells)
    x = np.zeros((numbers.max() + 1, 2))
    x[numbers] = signs[:, None] * root.x + 0.0
    cells, tags = np.concatenate(numbers[:, root.cells]), root.cell_groups.single_valued(count)[1]
    shape = replace(
        shape,
        curved=(count * np.arange(len(signs))[:, None] + shape.curved).ravel(),
        displacements=np.concatenate(signs[:, None, None] * shape.displacements),
    )
    tagged = np.c_[cells, np.tile(tags, len(signs))]
    return Root.from_draft(Draft(x, cells, shape, tagged, cells[:0], root.cell_groups.names, {}))
