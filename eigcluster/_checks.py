"""Checks of the plain numbers and names that users pass."""

import cmath
import numbers
import unicodedata
from typing import Any

from eigcluster._errors import InputError


def finite(name: str, value: Any) -> complex:
    """``value`` as a complex number, if it is a finite one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not cmath.isfinite(complex(value)):
        raise InputError(f"{name} must be finite, not {value}.")
    return complex(value)


def real(name: str, value: Any) -> float:
    """``value`` as a float, if it is real and finite."""
    number = finite(name, value)
    if number.imag:
        raise InputError(f"{name} must be real, not {value}.")
    return number.real


def positive(name: str, value: Any) -> float:
    """``value`` as a float, if it is positive and finite."""
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return number


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """``value`` as an int, if it is a whole number from ``low`` to ``high``."""
    number = real(name, value)
    if number != int(number) or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, not {value}.")
    return int(number)


def one_of(name: str, value: Any, *choices: str) -> str:
    """``value``, if it is one of the ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def same_name(first: str, second: str) -> bool:
    """Whether two names look the same: an accented letter has two encodings."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
