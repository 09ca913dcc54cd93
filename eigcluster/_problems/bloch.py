"""The Bloch condition u(x + a) = exp(i wavevector . a) u(x). Nothing here is collective."""

from typing import Any

import numpy as np

from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError

_ROUND_OFF = 1e-14  # of an angle: within it of a multiple of pi, the phase is real


def bloch_phases(mesh: Triangulation, wavevector: Any) -> tuple[complex, ...]:
    """The factor across each period; or none if all are 1. Real ones are floats."""
    if wavevector is None:
        return ()
    if mesh.root.periodicity is None:
        raise InputError("A wavevector needs a domain with periods: make it with periods=[...].")
    try:
        k = np.atleast_1d(wavevector)
    except ValueError:
        k = np.array(None)
    is_real = k.dtype.kind in "iufc" and np.isfinite(k).all() and not k.imag.any()
    if not is_real or k.shape not in ((mesh.dim,), (3,)) or k[mesh.dim :].any():
        raise InputError(f"wavevector must be {mesh.dim} real numbers, not {wavevector!r}.")
    angles = mesh.root.periodicity.periods @ k.real[: mesh.dim]
    real = abs(np.sin(angles)) <= _ROUND_OFF * (1 + abs(angles))
    phases = np.where(real, np.sign(np.cos(angles)), np.exp(1j * angles))
    return () if (phases == 1).all() else tuple((phases.real if real.all() else phases).tolist())


def longest_wave(mesh: Triangulation, phases: tuple[complex, ...]) -> float:
    """The least wavenumber with these phases, if that is small; infinite if there are none."""
    if not phases or mesh.root.periodicity is None:
        return np.inf
    return float(np.linalg.norm(np.linalg.pinv(mesh.root.periodicity.periods) @ np.angle(phases)))
