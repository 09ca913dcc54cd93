"""The choices that experts may make for the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eigcluster import _checks
from eigcluster._errors import InputError
from eigcluster._spectral.filters import MAX_POLES, RationalFilter, violation
from eigcluster._spectral.regions import Circle


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings for experts. Nobody needs them to get an answer.

    Parameters
    ----------
    filter
        A filter with simple poles, in place of the Butterworth filter.
    poles
        The number of poles of the Butterworth filter, from 2 to 64.
    contour
        A `Circle` for the poles, or ``"region"`` for the circle around the region. By default the
        solver places one on each mesh.
    norms
        ``"scaled"`` with the coefficients and the domain, or ``"plain"`` H1 and L2 norms.
    resolve_wavelength
        Whether to refine to the local wavelength before solving.
    marking
        ``"predicted"`` refines each cell as often as its indicator says the tolerance needs.
        ``"greedy"`` marks where eta_K >= theta max eta_K, and ``"doerfler"`` the fewest cells that
        hold the share theta of the sum of eta_K^2.
    theta
        The parameter of those two, between 0 and 1.
    extremal
        Take the indicators of the one vector that attains eta, and not those of the whole cluster.
    bisections
        How often a marked cell is bisected between solves; with ``"predicted"``, at most.
    enrichment
        By how much the test functions' degree exceeds the trial functions', from 2 to 4.
    solver
        ``"mumps"``, or ``"cholmod"`` for the poles of DPG and FOSLS, on one rank a pole.
    indicators
        A function from a `Result` to a DG0 function of eta_K on its mesh, to mark by.
    """

    filter: RationalFilter | None = None
    poles: int | None = None
    contour: Circle | str | None = None
    norms: str = "scaled"
    resolve_wavelength: bool = True
    marking: str = "predicted"
    theta: float = 0.7
    extremal: bool = False
    bisections: int | None = None
    enrichment: int = 2
    solver: str = "mumps"
    indicators: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if self.filter is not None:
            if not isinstance(self.filter, RationalFilter):
                raise InputError(f"filter must be a RationalFilter, not {self.filter!r}.")
            if self.poles is not None or self.contour is not None:
                raise InputError("A filter has its own poles: leave out poles and contour.")
            if fault := violation(self.filter, [], []):
                raise InputError(fault)
        if not isinstance(self.contour, Circle | None) and self.contour != "region":
            raise InputError(f"contour must be a Circle or 'region', not {self.contour!r}.")
        for name, low, high in ("poles", 2, MAX_POLES), ("bisections", 1, 12), ("enrichment", 2, 4):
            if (value := getattr(self, name)) is not None or name == "enrichment":
                object.__setattr__(self, name, _checks.whole(name, value, low, high))
        _checks.one_of("norms", self.norms, "scaled", "plain")
        _checks.one_of("marking", self.marking, "predicted", "greedy", "doerfler")
        _checks.one_of("solver", self.solver, "mumps", "cholmod")
        if _checks.positive("theta", self.theta) > 1:
            raise InputError(f"theta must lie between 0 and 1, not {self.theta}.")
        if self.indicators is not None and not callable(self.indicators):
            raise InputError(f"indicators must be a function of a Result, not {self.indicators!r}.")

    @classmethod
    def paper(cls, **changes: Any) -> "Options":
        """The plain algorithm of Gopalakrishnan and Pinochet-Soto, with any ``changes``."""
        settings: dict[str, Any] = {
            "norms": "plain",
            "resolve_wavelength": False,
            "marking": "greedy",
            "theta": 0.9,
            "extremal": True,
            "bisections": 1,
            "enrichment": 3,
        }
        if changes.get("filter") is None:
            settings |= {"poles": 4, "contour": "region"}
        return cls(**settings | changes)


def checked_options(options: Options | None) -> Options:
    """The user's options, or the defaults."""
    if not isinstance(options, Options | None):
        raise InputError(f"options must be an eigcluster.Options, not {options!r}.")
    return options or Options()
