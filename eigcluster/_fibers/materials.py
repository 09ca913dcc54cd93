"""Refractive indices: numbers, triples, or functions of the wavelength in metres."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError

Value = complex | tuple[complex, complex, complex]
Index = Value | Callable[[float], Value]


def check_index(name: str, index: Any) -> None:
    """Refuse what is neither a sound index nor a function."""
    if not callable(index):
        _sound(name, index)


def index_at(name: str, index: Index, wavelength: float) -> np.ndarray:
    """The values of an index along x, y and z, at one wavelength."""
    if callable(index):
        return _sound(f"{name} at the wavelength {wavelength:g}", index(wavelength))
    return _sound(name, index)


def _sound(name: str, value: Any) -> np.ndarray:
    # SciPy's interpolants return arrays of no dimensions.
    value = value.squeeze().tolist() if isinstance(value, np.ndarray) else value
    axes = value if isinstance(value, tuple | list) else [value] * 3
    if len(axes) != 3:
        raise InputError(f"{name} must be a number or a triple (n_x, n_y, n_z), not {value!r}.")
    index = np.array([_checks.finite(name, n) for n in axes])
    if (index.real <= 0).any():
        raise InputError(f"{name} must have a positive real part, and {value} has none.")
    return index
