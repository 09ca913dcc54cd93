"""The functions of the eigenvalue that multiply a problem's forms. Nothing here is collective."""

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError

MAX_POWER = 20
Factor = int | Callable[[complex], Any]


def checked_factor(number: int, f: Any) -> Factor:
    """The user's f in ``terms[number]``, if it is a power or a function."""
    if callable(f):
        return f
    if isinstance(f, bool) or not isinstance(f, numbers.Integral):
        raise InputError(
            f"The f of terms[{number}] must be a whole number, for that power of lambda, or a "
            f"function of lambda, not {f!r}. A constant factor belongs in the form."
        )
    return _checks.whole(f"The power in terms[{number}]", f, -MAX_POWER, MAX_POWER)


@dataclass(frozen=True)
class Factors:
    """The f_k, whose values come with k on a last axis."""

    functions: tuple[Factor, ...]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """NaN where a function raises, or is not finite."""
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            values = np.array([self._values(k, points + 0j) for k in range(len(self.functions))]).T
        return np.where(np.isfinite(values), values, np.nan)

    def _values(self, number: int, points: np.ndarray) -> np.ndarray:
        if not callable(f := self.functions[number]):
            return points**f
        outcomes = (self._outcome(number, z) for z in points.tolist())
        return np.array([np.nan if isinstance(x, Exception) else x for x in outcomes], complex)

    @property
    def constant(self) -> np.ndarray:
        """Which are the power 0."""
        return np.array([f == 0 for f in self.functions])

    def failure(self, number: int, z: complex) -> str:
        """What a function does where it has no value."""
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            outcome = self._outcome(number, complex(z))
        return f"raises {outcome!r}" if isinstance(outcome, Exception) else f"returns {outcome}"

    def _outcome(self, number: int, z: complex) -> complex | Exception:
        f = self.functions[number]
        try:
            value = f(complex(z)) if callable(f) else complex(z) ** f
        except Exception as error:
            return error
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Complex):
            raise InputError(
                f"The f of terms[{number}] must return a number, but returned a "
                f"{type(value).__name__}. What depends on the position belongs in the form."
            )
        return complex(value)
