"""The data of a result, which pictures, tables and files are made from."""

from dataclasses import dataclass, field

import numpy as np

from eigcluster._output.fields import Fields
from eigcluster._spectral.regions import Region


@dataclass(frozen=True, eq=False)
class Record:
    """One mesh of a run. ``unknowns`` counts the fluxes too; ``seconds`` is this mesh's time."""

    ndofs: int
    unknowns: int
    eigenvalues: np.ndarray
    errors: np.ndarray
    eta: float
    seconds: float

    def __post_init__(self) -> None:
        self.eigenvalues.flags.writeable = self.errors.flags.writeable = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """The attributes of a `Result`, which describes them."""

    status: str
    reason: str
    mean_error: float
    method: str
    degree: int
    timings: dict[str, float]
    history: tuple[Record, ...]
    resumed_from: int = 0
    _region: Region
    _fields: Fields = field(repr=False)
    _imag_errors: np.ndarray | None = None

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.history[-1].eigenvalues

    @property
    def errors(self) -> np.ndarray:
        return self.history[-1].errors

    @property
    def eta(self) -> float:
        return self.history[-1].eta

    @property
    def ndofs(self) -> int:
        return self.history[-1].ndofs

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def mean(self) -> complex:
        return complex(self.eigenvalues.mean() if len(self.eigenvalues) else np.nan)
