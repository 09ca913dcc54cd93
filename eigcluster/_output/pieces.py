"""One file, of which each rank writes or reads its own pieces. All is collective.

A rank that does not see the file, as when that is on another node's disk, is served by rank 0.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from eigcluster._output.files import naming, replacing
from eigcluster._parallel.collective import from_all, on_root, route, to_root
from eigcluster._parallel.failures import meet, shared_errors

Pieces = Iterable[tuple[int, Any]]  # where in the file each buffer goes
Reader = Callable[[int, int], np.ndarray]


def write(
    comm: MPI.Intracomm, path: Path, pieces: Pieces, finish: Callable[[Path], None] | None = None
) -> None:
    """Replace the file by all ranks' pieces, and what rank 0 then adds; or leave it as it is."""
    with ExitStack() as stack, shared_errors(comm):

        def create() -> Path:
            (scratch := stack.enter_context(replacing(path))).touch()
            return scratch

        def store(pieces: Pieces) -> None:
            with naming(path), scratch.open("r+b") as file:
                for offset, piece in pieces:
                    file.seek(offset)
                    file.write(piece)
                file.flush()
                os.fsync(file.fileno())

        def close() -> None:
            with stack:
                if finish:
                    finish(scratch)

        scratch = on_root(comm, create)
        sees = from_all(comm, os.access(scratch, os.W_OK))
        if sees[comm.rank]:
            store(pieces)
        for rank in np.flatnonzero(np.logical_not(sees)):
            own = [(at, bytes(piece)) for at, piece in pieces] if rank == comm.rank else []
            for sent in filter(None, to_root(comm, own)):
                store(sent)
        meet(comm)
        on_root(comm, close)


@contextmanager
def reading(comm: MPI.Intracomm, path: Path, opened: IO[bytes] | None) -> Iterator[Reader]:
    """A function from each rank's offset and size to those bytes of what rank 0 has ``opened``."""

    def stamp(file: IO[bytes] | None) -> Any:
        return file and ((status := os.fstat(file.fileno())).st_size, status.st_mtime_ns)

    def read(offset: int, size: int) -> np.ndarray:
        assert file
        file.seek(offset)
        return np.fromfile(file, np.uint8, size)

    def share(offset: int, size: int) -> np.ndarray:
        own = read(offset, size) if sees[comm.rank] else np.zeros(0, np.uint8)
        for rank in np.flatnonzero(np.logical_not(sees)):
            wanted = from_all(comm, (offset, size))[rank]
            sent, ranks = read(*wanted) if comm.rank == 0 else own[:0], np.arange(comm.size)
            counts = (ranks == rank) * len(sent), (ranks == 0) * size * (comm.rank == rank)
            own = np.concatenate([own, route(comm, sent, *counts)])
        return own

    with ExitStack() as stack, shared_errors(comm):
        with suppress(OSError):
            opened = opened or stack.enter_context(path.open("rb"))
        # A live run may have replaced its checkpoint since rank 0 opened that.
        file, stamps = opened, from_all(comm, stamp(opened))
        sees = [own == stamps[0] for own in stamps]
        yield share
