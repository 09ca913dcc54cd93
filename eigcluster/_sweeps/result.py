"""What a sweep returns."""

import os
from dataclasses import dataclass

import numpy as np

from eigcluster._output.files import as_path
from eigcluster._sweeps.export import export


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """The eigenvalues for each value, with a column for each branch of modes.

    It is plain data, the same on every rank. One rank may call a method, or all.

    Attributes
    ----------
    values
        An array of the numbers, of the tuples as rows, or else of the objects.
    eigenvalues, errors
        Complex values and their absolute bars, of shape (values, branches). A column follows one
        mode by its field, and is NaN where that is outside the region or the value unfinished.
    converged, statuses, reasons
        For each value, as in a `Result`.
    ndofs
        For each value, the size of its last mesh; 0 if it was not finished.
    """

    values: np.ndarray
    eigenvalues: np.ndarray
    errors: np.ndarray
    statuses: tuple[str, ...]
    reasons: tuple[str, ...]
    ndofs: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        return np.array(self.statuses) == "converged"

    def plot(self, path: str | os.PathLike) -> None:
        """Draw the branches, in the format that the suffix names: .png, .pdf, .svg and others.

        Tuples, such as wavevectors, are placed by the length of the path through them.
        """
        from eigcluster._sweeps.picture import draw  # slow to import, and writes a cache

        z = self.eigenvalues
        panels = {"Re λ": z.real, "Im λ": z.imag} if (abs(z.imag) > self.errors).any() else None
        draw(as_path(path), self.values, self.converged, panels or {"λ": z.real})

    def export(self, path: str | os.PathLike) -> None:
        """Write the table, as .csv with a row for each value, or as .json."""
        z = self.eigenvalues
        by_value = {"converged": self.converged, "status": self.statuses, "ndofs": self.ndofs}
        by_branch = {"real": z.real, "imag": z.imag, "error": self.errors}
        export(as_path(path), self.values, by_value, by_branch)

    def __repr__(self) -> str:
        count, branches = self.eigenvalues.shape
        return f"<Sweep: {count} values, {self.converged.sum()} converged, {branches} branches>"
