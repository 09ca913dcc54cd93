"""A sweep's checkpoint: a folder with a file for each finished value."""

import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

from eigcluster._errors import InputError
from eigcluster._output.storage import archive
from eigcluster._output.storage.folder import LockedFolder
from eigcluster._output.storage.results import CHECKPOINT
from eigcluster._parallel.collective import on_root
from eigcluster._sweeps.record import Record
from eigcluster._sweeps.samples import Samples

VERSION = 1  # of a value's document. The file around it has the archive's version.


class Store(LockedFolder):
    """The folder of one sweep. ``identity`` has plain values, by the user's names."""

    def __init__(self, comm: MPI.Intracomm, folder: Any, identity: dict[str, Any]) -> None:
        super().__init__(comm, folder)
        self._identity = identity

    def stored(self, count: int) -> list[int]:
        """Which of so many values have a file. Collective."""
        files = on_root(self.comm, lambda: set(self.folder.glob("*.npz")))
        if self.folder / CHECKPOINT in files:
            raise self.refusal("kind: it is that of a single solve")
        indices = [index for index in range(count) if self._file(index) in files]
        if len(indices) < sum(file.match("value-*") for file in files):
            raise self.refusal("values")
        return indices

    def write(self, group: MPI.Intracomm, index: int, record: Record) -> None:
        """Store a value. A failure only warns. Collective on the group."""
        plain = vars(record) | {"samples": record.samples and vars(record.samples)}
        document = {"version": VERSION, "identity": self._identity, "record": plain}
        try:
            archive.write(group, self._file(index), document)
        except OSError as error:
            message = f"Value {index} was not saved: {error}. The sweep goes on."
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def read(self, group: MPI.Intracomm, index: int) -> Record:
        """A stored value, which must be of this sweep. Collective on the group."""
        document = archive.read(group, file := self._file(index))
        try:
            if (version := document["version"]) != VERSION:
                raise InputError(f"{file} is of a sweep of version {version}. Upgrade eigcluster.")
            for name in sorted(self._identity | document["identity"]):
                if document["identity"].get(name) != self._identity.get(name):
                    raise self.refusal(name)
            plain = document["record"]
            return Record(**plain | {"samples": plain["samples"] and Samples(**plain["samples"])})
        except (KeyError, TypeError) as error:
            raise archive.damaged(file, repr(error)) from None

    def refusal(self, difference: str) -> InputError:
        """The error for a folder that another sweep has written."""
        return InputError(
            f"The checkpoint {self.folder} is of a different sweep: it differs in the "
            f"{difference}. Choose another folder, or delete this one to start afresh."
        )

    def _file(self, index: int) -> Path:
        return self.folder / f"value-{index:05}.npz"
