"""What `Fiber.sweep` returns."""

import os
from dataclasses import dataclass

import numpy as np

from eigcluster._output.files import as_path
from eigcluster._sweeps.export import export


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum:
    """Modes over wavelengths, with a column for each. It is plain data, the same on every rank.

    Attributes
    ----------
    wavelengths
        In metres.
    n_eff, n_eff_errors, loss, loss_errors, group_index
        As in `Modes`, of shape (wavelengths, modes). A column follows one mode by its field, and
        is NaN where that mode is not among those asked for.
    dispersion
        Of the same shape, in ps/(nm km).
    converged, reasons
        For each wavelength.
    """

    wavelengths: np.ndarray
    n_eff: np.ndarray
    n_eff_errors: np.ndarray
    loss: np.ndarray
    loss_errors: np.ndarray
    group_index: np.ndarray
    dispersion: np.ndarray
    converged: np.ndarray
    reasons: tuple[str, ...]

    def plot(self, path: str | os.PathLike) -> None:
        """Draw the index, any loss and the dispersion, as .png, .pdf, .svg and others."""
        from eigcluster._sweeps.picture import draw  # slow to import, and writes a cache

        loss = "loss (dB/m)"
        panels = {"Re n_eff": self.n_eff.real, loss: self.loss, "D (ps/(nm km))": self.dispersion}
        if not np.nan_to_num(self.loss).any():
            del panels[loss]
        logarithmic = [] if (self.loss < 0).any() else [loss]
        microns = self.wavelengths * 1e6
        draw(as_path(path), microns, self.converged, panels, "wavelength (µm)", logarithmic)

    def export(self, path: str | os.PathLike) -> None:
        """Write the table, as .csv with a row for each wavelength, or as .json."""
        names = "n_eff_errors", "loss", "loss_errors", "group_index", "dispersion"
        columns = {"n_eff_real": self.n_eff.real, "n_eff_imag": self.n_eff.imag}
        columns |= {name: getattr(self, name) for name in names}
        export(
            as_path(path), self.wavelengths, {"converged": self.converged}, columns, "wavelength"
        )

    def __repr__(self) -> str:
        count, modes = self.n_eff.shape
        return f"<Spectrum: {count} wavelengths, {self.converged.sum()} converged, {modes} modes>"
