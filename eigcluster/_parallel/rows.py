"""Whole arrays on rank 0, to and from the ranks' slices of their rows. All is collective."""

import numpy as np
from mpi4py import MPI

from eigcluster._parallel.collective import route, transpose_counts


def gathered(comm: MPI.Intracomm, rows: np.ndarray) -> np.ndarray:
    """All ranks' rows on rank 0, and none elsewhere. They get a type that holds them all."""
    rows = rows.astype(np.result_type(*comm.allgather(rows.dtype)), copy=False)
    sent = (np.arange(comm.size) == 0) * len(rows)
    return route(comm, rows, sent, transpose_counts(comm, sent))


def scattered(comm: MPI.Intracomm, whole: np.ndarray | None) -> np.ndarray:
    """This rank's equal share of the rows that rank 0 holds."""
    none = comm.bcast(None if whole is None else whole[:0])
    whole = none if whole is None else whole
    sent = np.diff(len(whole) * np.arange(comm.size + 1) // comm.size)
    return route(comm, whole, sent, transpose_counts(comm, sent))
