"""Whole arrays on rank 0, to and from the ranks' slices of their rows. All is collective."""

from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import agreed, from_all, route, transpose_counts


def gathered(comm: MPI.Intracomm, rows: np.ndarray) -> np.ndarray:
    """All ranks' rows on rank 0, and none elsewhere. They get a type that holds them all."""
    rows = rows.astype(np.result_type(*from_all(comm, rows.dtype)), copy=False)
    sent = (np.arange(comm.size) == 0) * len(rows)
    return route(comm, rows, sent, transpose_counts(comm, sent))


def scattered(comm: MPI.Intracomm, whole: np.ndarray | None) -> np.ndarray:
    """This rank's equal share of the rows that rank 0 holds."""
    none: Any = agreed(comm, None if whole is None else whole[:0])
    rows = none if whole is None else whole
    sent = np.diff(len(rows) * np.arange(comm.size + 1) // comm.size)
    return route(comm, rows, sent, transpose_counts(comm, sent))
