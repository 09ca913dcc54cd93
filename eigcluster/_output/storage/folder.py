"""A checkpoint's folder, which one live run has to itself."""

import errno
import fcntl
import os
import warnings
from contextlib import suppress
from typing import Any, Self

from mpi4py import MPI

from eigcluster._errors import InputError
from eigcluster._output.files import PARTIAL, as_path
from eigcluster._parallel.collective import on_root


class LockedFolder:
    """It is made and locked as a context manager. All calls are collective."""

    def __init__(self, comm: MPI.Intracomm, folder: Any) -> None:
        self.comm, self.folder = comm, on_root(comm, lambda: as_path(folder))
        self._lock: int | None = None

    def __enter__(self) -> Self:
        if not on_root(self.comm, self._take):
            warnings.warn(
                f"The file system of {self.folder} has no locks, so nothing keeps a second run "
                "from using this checkpoint.",
                RuntimeWarning,
                stacklevel=2,
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _take(self) -> bool:
        """The system drops the lock when its process ends, however that happens."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
        except OSError as error:
            cause = "it is not a folder" if error.errno == errno.EEXIST else error.strerror
            raise InputError(f"Cannot use {self.folder} for a checkpoint: {cause}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.__exit__()
            raise InputError(
                f"The checkpoint {self.folder} is in use by another live run. Give each run a "
                "folder of its own."
            ) from None
        except OSError:
            return False
        for leftover in self.folder.glob(PARTIAL + "*"):
            with suppress(OSError):
                leftover.unlink()
        return True
