"""Refractive indices: numbers, or functions of the wavelength in metres."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._errors import InputError

Index = complex | Callable[[float], complex]

# Strengths, and resonances in metres.
_SELLMEIER = ((0.6961663, 0.0684043e-6), (0.4079426, 0.1162414e-6), (0.8974794, 9.896161e-6))
_SILICA_RANGE = 0.21e-6, 6.7e-6


def fused_silica(wavelength: float) -> float:
    """The index of fused silica at 20 degrees Celsius, for a wavelength in metres.

    This is the Sellmeier formula of Malitson (1965), for 0.21 to 6.7 micrometres. It leaves out
    absorption, which is strong beyond about 2.5 micrometres.
    """
    wavelength = _checks.positive("The wavelength", wavelength)
    low, high = _SILICA_RANGE
    if not low * (1 - 1e-12) <= wavelength <= high * (1 + 1e-12):
        raise InputError(
            f"The formula for fused silica holds for wavelengths from {low:g} to {high:g} metres, "
            f"not for {wavelength:g}."
        )
    return math.sqrt(1 + sum(b / (1 - (c / wavelength) ** 2) for b, c in _SELLMEIER))


def check_index(name: str, index: Any) -> None:
    """Refuse what is neither a sound index nor a function."""
    if not callable(index):
        _sound(name, index)


def index_at(name: str, index: Index, wavelength: float) -> complex:
    """The value of an index at one wavelength."""
    if callable(index):
        return _sound(f"{name} at the wavelength {wavelength:g}", index(wavelength))
    return _sound(name, index)


def _sound(name: str, value: Any) -> complex:
    # SciPy's interpolants return arrays of no dimensions.
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    index = _checks.finite(name, value)
    if not 0 <= index.imag < index.real:
        raise InputError(
            f"{name} must be n + i kappa with 0 <= kappa < n, not {value}. Absorption has a "
            "positive kappa; gain and metals are not supported."
        )
    return index
