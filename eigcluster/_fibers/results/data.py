"""The data of `Modes`, which pictures, tables and files are made from."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from eigcluster._errors import InputError
from eigcluster._fibers.results.waves import Waves
from eigcluster._output.result import Result

TEXTS = "wavelength", "model", "reason", "note"
COLUMNS = (
    "labels",
    "n_eff",
    "n_eff_errors",
    "loss",
    "loss_errors",
    "group_index",
    "core_fraction",
    "effective_area",
    "mode_field_diameter",
    "te_fraction",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModeData:
    """The attributes of `Modes`, which describes them."""

    wavelength: float
    model: str = "scalar"
    labels: np.ndarray
    n_eff: np.ndarray
    n_eff_errors: np.ndarray
    loss: np.ndarray
    loss_errors: np.ndarray
    group_index: np.ndarray
    core_fraction: np.ndarray
    effective_area: np.ndarray
    mode_field_diameter: np.ndarray
    te_fraction: np.ndarray
    reason: str
    note: str
    result: Result | None
    _waves: Waves | None
    _comm: MPI.Intracomm

    @property
    def converged(self) -> bool:
        return not self.reason

    def __len__(self) -> int:
        return len(self.n_eff)


def headline(modes: ModeData) -> str:
    """How many modes there are, and whether they converged."""
    return (
        f"{len(modes)} core mode{'s' * (len(modes) != 1)} at {modes.wavelength * 1e6:.6g} um, "
        f"{'converged' if modes.converged else 'not converged'}."
    )


def waves_of(modes: ModeData) -> Waves:
    """The fields, for a picture or a file that needs some."""
    if modes._waves is None:
        raise InputError("There are no modes, and so no fields to write.")
    return modes._waves
