"""What a sweep keeps of each value, and the table that those records make."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigcluster._sweeps.samples import Samples


@dataclass(frozen=True)
class Record:
    """One value's modes.

    Attributes
    ----------
    arrays
        An entry for each mode. Modes whose ``"eigenvalues"`` agree within their ``"errors"`` are
        followed as one multiple eigenvalue.
    samples
        The modes' fields. They may be None if there are no modes.
    status, reason
        As in a `Result`.
    notes
        Anything else about the value, in dicts, lists, arrays and plain values.
    """

    arrays: dict[str, np.ndarray]
    samples: Samples | None
    status: str
    reason: str
    notes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """A record for each value, without its samples, and the branch of each of its modes."""

    values: np.ndarray
    records: list[Record]
    branches: list[np.ndarray]

    @property
    def converged(self) -> np.ndarray:
        """A flag for each value."""
        return np.array([record.status == "converged" for record in self.records])

    def array(self, name: str, missing: Any = np.nan) -> np.ndarray:
        """One of the records' arrays by branch, of shape (values, branches)."""
        columns = np.concatenate(self.branches)
        rows = np.repeat(np.arange(len(self.records)), list(map(len, self.branches)))
        entries = np.concatenate([r.arrays[name] for r in self.records if r.arrays] + [[missing]])
        shape = len(self.records), columns.max(initial=-1) + 1
        table = np.full(shape, missing, entries.dtype)
        table[rows, columns] = entries[:-1]
        return table
