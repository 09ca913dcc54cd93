"""The indices of common materials, as functions of the wavelength in metres.

Each gives a float for a number and an array for an array, and leaves out absorption. The data and
their ranges are as the refractiveindex.info database quotes them from the papers named.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eigcluster import _checks
from eigcluster._errors import InputError

# Sellmeier's strengths, and resonances in metres.
_SILICA = np.array([(0.6961663, 0.0684043e-6), (0.4079426, 0.1162414e-6), (0.8974794, 9.896161e-6)])
_GERMANIA = np.array(
    [(0.80686642, 0.068972606e-6), (0.71815848, 0.15396605e-6), (0.85416831, 11.841931e-6)]
)
_NITRIDE = np.array([(3.0249, 0.1353406e-6), (40314, 1239.842e-6)])
_ROUNDING = 1e-12  # lets the end of a range pass, however it was converted to metres


def fused_silica(wavelength: ArrayLike) -> Any:
    """The index of fused silica at 20 degrees Celsius, for wavelengths in metres.

    This is the Sellmeier formula of Malitson, J. Opt. Soc. Am. 55, 1205 (1965), for 0.21 to 6.7
    micrometres. It leaves out absorption, which is strong beyond about 2.5 micrometres.
    """
    return _sellmeier(_SILICA, _within("fused silica", wavelength, 0.21e-6, 6.7e-6))


def germania_doped_silica(mole_fraction: float) -> "GermaniaDopedSilica":
    """The index of silica with this share of GeO2, as a function of wavelengths in metres.

    The Sellmeier strengths and resonances are linear in the share, from those of `fused_silica` at
    0 to those of germania glass at 1. The rule and germania's data are from Fleming, Appl. Opt. 23,
    4486 (1984), for 0.36 to 4.3 micrometres. Absorption is left out.
    """
    share = _checks.real("mole_fraction", mole_fraction)
    if not 0 <= share <= 1:
        raise InputError(f"mole_fraction must be from 0 to 1, not {share:g}: 3.5% is 0.035.")
    return GermaniaDopedSilica(share)


@dataclass(frozen=True, repr=False)
class GermaniaDopedSilica:
    """The function that `germania_doped_silica` returns."""

    mole_fraction: float

    def __call__(self, wavelength: ArrayLike) -> Any:
        terms = _SILICA + self.mole_fraction * (_GERMANIA - _SILICA)
        return _sellmeier(terms, _within("germania-doped silica", wavelength, 0.36e-6, 4.3e-6))

    def __repr__(self) -> str:
        return f"germania_doped_silica({self.mole_fraction!r})"


def silicon(wavelength: ArrayLike) -> Any:
    """The index of crystalline silicon at 20 degrees Celsius, for wavelengths in metres.

    n^2 = 11.6517 + 1.03 (1 micrometre / wavelength)^2 gives the table of Li, J. Phys. Chem. Ref.
    Data 9, 561, to its four decimals, for 1.2 to 14 micrometres. Absorption is left out.
    """
    return _root(11.6517 + 1.03 * (1e-6 / _within("silicon", wavelength, 1.2e-6, 14e-6)) ** 2)


def silicon_nitride(wavelength: ArrayLike) -> Any:
    """The index of a film of Si3N4, for wavelengths in metres.

    This is the Sellmeier formula of Luke, Okawachi, Lamont, Gaeta and Lipson, Opt. Lett. 40, 4823
    (2015), for 0.31 to 5.504 micrometres. Absorption is left out.
    """
    return _sellmeier(_NITRIDE, _within("silicon nitride", wavelength, 0.31e-6, 5.504e-6))


def _within(material: str, wavelength: Any, low: float, high: float) -> np.ndarray:
    """The wavelengths as floats, if all are in the range of a material's formula."""
    items = np.asarray(wavelength, object)
    values = np.reshape([_checks.positive("The wavelength", x) for x in items.flat], items.shape)
    outside = (values < low * (1 - _ROUNDING)) | (values > high * (1 + _ROUNDING))
    if outside.any():
        raise InputError(
            f"The formula for {material} holds for wavelengths from {low:g} to {high:g} metres, "
            f"not for {values[outside][0]:g}."
        )
    return values


def _sellmeier(terms: np.ndarray, wavelength: np.ndarray) -> Any:
    return _root(1 + sum(b / (1 - (c / wavelength) ** 2) for b, c in terms))


def _root(square: Any) -> Any:
    return np.sqrt(square) if np.ndim(square) else float(np.sqrt(square))
