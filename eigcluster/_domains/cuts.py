"""Intervals cut at given points."""

import numpy as np
from mpi4py import MPI

from eigcluster._domains.cells import Cells
from eigcluster._domains.plaza import Refined, labels_of
from eigcluster._parallel.collective import total

_APART = 1e-10  # of a cell: cuts that are closer to each other, or to an end, are one point


def cut(
    comm: MPI.Intracomm, cells: Cells, num_vertices: int, rows: np.ndarray, shares: np.ndarray
) -> Refined | None:
    """Cut the cells ``rows`` at these reference points, if any is inside its cell. Collective."""
    inside = (shares > _APART) & (shares < 1 - _APART)
    rows = np.r_[np.arange(len(cells)), rows[inside]]
    starts = np.r_[np.zeros(len(cells)), shares[inside]]
    order = np.lexsort((starts, rows))
    order = order[abs(np.diff(starts[order], prepend=1)) + np.diff(rows[order], prepend=0) > _APART]
    rows, starts = rows[order], starts[order]
    if not (added := int(total(comm, len(rows) - len(cells)))):
        return None
    ends = np.c_[starts, np.roll(np.where(starts == 0, 1, starts), -1)]
    weights, old = np.dstack([1 - ends, ends]), cells[rows]
    labels = labels_of(comm, cells.ancestry[:, -1], rows)
    # A label exceeds its parent's by the number of cuts before it.
    ids = num_vertices + (labels - old.ancestry[:, -1])[:, None] + [-1, 0]
    ids = np.where(ends == [0, 1], old.vertex_ids, ids)
    pieces = Cells(ids, weights @ old.vertices, weights @ old.corners, np.c_[old.ancestry, labels])
    # The token has too few digits for round-off to change it.
    token = total(comm, (np.rint(2**30 * starts).astype(np.int64) * (2 * labels + 1)).sum())
    return Refined(pieces, num_vertices + added, int(token))
