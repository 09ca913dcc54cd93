"""Rational filters, on numbers and on matrices, and the assumption under which they find a cluster.

Nothing here is collective.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eigcluster import _checks
from eigcluster._errors import InputError

MAX_POLES = 64
MAX_ORDER = 16  # of a pole, and of the polynomial part

_ROUND_OFF = 1e-13
_SAME = 1e-9  # filter values that agree this well cannot be told apart by an iteration


@dataclass(frozen=True, eq=False, init=False)
class RationalFilter:
    """The rational function r(z) = h(z) + sum_j sum_i w_ji / (z_j - z)^i.

    Parameters
    ----------
    poles
        The N distinct poles z_j, at most 64.
    weights
        One number per pole, for simple poles; or one row per pole, which lists w_j1, w_j2, ...
        up to order 16. Rows may differ in length. Stored with shape (N, highest order).
    polynomial
        The coefficients of h, lowest first. Stored without trailing zeros.
    """

    poles: np.ndarray
    weights: np.ndarray
    polynomial: np.ndarray

    def __init__(self, poles: ArrayLike, weights: ArrayLike, *, polynomial: ArrayLike = ()) -> None:
        z = _vector("The filter's poles", poles)
        if not 1 <= len(z) <= MAX_POLES:
            raise InputError(f"A filter has 1 to {MAX_POLES} poles, not {len(z)}.")
        if len(np.unique(z)) < len(z):
            raise InputError(
                "The filter's poles must differ. For a pole of higher order, give a row of weights."
            )
        h = np.trim_zeros(_vector("The filter's polynomial", polynomial), "b")
        if len(h) > MAX_ORDER + 1:
            raise InputError(f"The polynomial's degree is at most {MAX_ORDER}, not {len(h) - 1}.")
        for name, array in ("poles", z), ("weights", _table(weights, z)), ("polynomial", h):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __call__(self, z: ArrayLike) -> Any:
        """r(z), for a number or entry by entry for an array. It is infinite at a pole."""
        points = _numbers("The filter's argument", z)
        gaps = self.poles - points[..., None]
        inverse = 1 / np.where(gaps == 0, 1, gaps)
        terms = np.zeros_like(gaps)
        for column in self.weights.T[::-1]:
            terms = (terms + column) * inverse
        values = np.polyval(self.polynomial[::-1], points) + terms.sum(axis=-1)
        return np.where((gaps == 0).any(axis=-1), np.inf, values)[()]

    def of_matrix(self, matrix: ArrayLike) -> np.ndarray:
        """r(A) for a dense square matrix A, which need not be diagonalisable."""
        A = _numbers("The matrix", matrix)
        if A.ndim != 2 or A.shape[0] != A.shape[1]:
            raise InputError(f"The matrix must be square, not of shape {A.shape}.")
        identity = np.eye(len(A))
        value = np.zeros_like(A)
        for coefficient in self.polynomial[::-1]:
            value = value @ A + coefficient * identity
        for pole, row in zip(self.poles, self.weights, strict=True):
            try:
                resolvent = np.linalg.inv(pole * identity - A)
            except np.linalg.LinAlgError:
                raise InputError(f"The pole {pole:g} is an eigenvalue of the matrix.") from None
            term = np.zeros_like(A)
            for weight in row[::-1]:
                term = resolvent @ (term + weight * identity)
            value += term
        return value

    def preimages(self, mu: complex) -> np.ndarray:
        """Every z with r(z) = mu, sorted, and repeated as often as it is a root.

        Round-off splits a root of multiplicity m by about 1e-16^(1/m).
        """
        h = np.polynomial.polynomial.polysub([*self.polynomial, 0], [_checks.finite("mu", mu)])
        # Clearing the denominators would give a polynomial whose coefficients lose all accuracy
        # with many poles. As r(z) = h(z) + c (J - z)^-1 b, the roots are a matrix's eigenvalues.
        rows = [np.trim_zeros(row, "b") for row in self.weights]
        center = self.poles.mean()
        scale = abs(self.poles - center).max() or 1.0
        order = np.concatenate([np.arange(1, len(row) + 1) for row in rows])
        b, c = 1.0 * (order == 1), np.concatenate(rows) / scale**order
        J = np.diag(np.repeat((self.poles - center) / scale, [len(row) for row in rows]))
        J -= np.diag(1 - b[1:], -1)
        h = np.polynomial.Polynomial(h)(np.polynomial.Polynomial([center, scale])).trim().coef
        return np.sort_complex(center + scale * _zeros(h, J, b, c))


def _zeros(h: np.ndarray, J: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The zeros of h(z) + c x, where (J - z) x = b."""
    n, degree = len(b), len(h) - 1
    if degree:
        # The eigenvector is (x, 1, z, ..., z^(degree - 1)).
        matrix = np.eye(n + degree, k=1, dtype=complex)
        matrix[:n, :n], matrix[:n, n] = J, -b
        matrix[-1] = -np.concatenate([c, h[:-1]]) / h[-1]
        return np.linalg.eigvals(matrix)
    if h[0]:
        return np.linalg.eigvals(J + np.outer(b, c) / h[0])
    # Some zeros are at infinity. At the others c J^k x = 0, up to the first k with c J^k b != 0.
    constraints = [c / np.linalg.norm(c)]
    while len(constraints) < n and abs(constraints[-1] @ b) <= n * _ROUND_OFF:
        row = constraints[-1] @ J
        for earlier in constraints:
            row -= np.vdot(earlier, row) * earlier
        constraints.append(row / np.linalg.norm(row))
    if len(constraints) == n:
        return np.empty(0, complex)
    last = constraints[-1]
    kernel = np.linalg.svd(np.array(constraints))[2][len(constraints) :].conj().T
    return np.linalg.eigvals(kernel.conj().T @ (J - np.outer(b, last @ J) / (last @ b)) @ kernel)


def _numbers(name: str, values: Any) -> np.ndarray:
    """A complex copy of an array of finite numbers."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, with rows of one length.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be made of numbers, not {values!r:.60}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array.astype(complex)


def _vector(name: str, values: Any) -> np.ndarray:
    array = np.atleast_1d(_numbers(name, values))
    if array.ndim != 1:
        raise InputError(f"{name} must be a list of numbers, not of shape {array.shape}.")
    return array


def _table(weights: Any, poles: np.ndarray) -> np.ndarray:
    """The weights by pole and order, padded with zeros."""
    given = list(weights) if np.iterable(weights) else [weights]
    if len(given) != len(poles):
        raise InputError(
            f"A filter needs one weight, or one row of weights, for each of its {len(poles)} "
            f"poles, not {len(given)}."
        )
    rows = [np.trim_zeros(_vector("The filter's weights", row), "b") for row in given]
    order = max(len(row) for row in rows)
    if order > MAX_ORDER:
        raise InputError(f"A pole's order is at most {MAX_ORDER}, not {order}.")
    for pole, row in zip(poles, rows, strict=True):
        if not len(row):
            raise InputError(f"The pole {pole:g} has no weight other than zero: leave it out.")
    return np.array([np.pad(row, (0, order - len(row))) for row in rows])


def butterworth(center: complex, radius: float, poles: int = 4) -> RationalFilter:
    """The trapezoidal rule on a circle: r(z) = 1 / (1 + ((z - center) / radius)^poles).

    Its modulus is above 1/2 inside the circle. For a real centre and an even count the poles
    are conjugate pairs; an odd count puts one at ``center - radius``.
    """
    radius = _checks.positive("The filter's radius", radius)
    return ellipse(center, radius, radius, poles)


def ellipse(
    center: complex, real_radius: float, imag_radius: float, poles: int = 8
) -> RationalFilter:
    """The trapezoidal rule for Cauchy's integral on an ellipse with the given half-axes.

    As the poles grow in number, r tends to 1 inside the ellipse and to 0 outside.
    """
    center = _checks.finite("The filter's center", center)
    a = _checks.positive("The filter's real_radius", real_radius)
    b = _checks.positive("The filter's imag_radius", imag_radius)
    count = _checks.whole("The number of poles", poles, 1, MAX_POLES)
    turns = np.exp(1j * np.pi * (2 * np.arange(count) + 1) / count)
    turns = (turns + turns[::-1].conj()) / 2  # conjugate pairs to the last bit
    cos, sin = turns.real, turns.imag
    return RationalFilter(center + a * cos + 1j * b * sin, (b * cos + 1j * a * sin) / count)


def shifted_inverse(shift: complex) -> RationalFilter:
    """The filter of inverse iteration, r(z) = 1 / (shift - z)."""
    return RationalFilter([_checks.finite("The shift", shift)], [1])


def cayley(pole: complex = -1j, zero: complex = 1j) -> RationalFilter:
    """The Cayley transform r(z) = (z - zero) / (z - pole).

    Its modulus is above 1 on the half-plane of points nearer to ``pole`` than to ``zero``.
    """
    pole, zero = _checks.finite("The pole", pole), _checks.finite("The zero", zero)
    if pole == zero:
        raise InputError(f"The Cayley transform's pole and zero must differ; both are {pole:g}.")
    return RationalFilter([pole], [zero - pole], polynomial=[1])


def violation(r: RationalFilter, inside: ArrayLike, outside: ArrayLike) -> str | None:
    """Why subspace iteration with r cannot single out the eigenvalues ``inside``, or None.

    The assumption of Gopalakrishnan and Pinochet-Soto: r has simple poles off the spectrum and a
    constant polynomial part w_0, and maps no wanted eigenvalue to w_0 or to the image of an
    unwanted one. The iteration also needs the wanted images to be the largest in modulus. They
    compete with those of ``outside`` and with w_0, where the images of large eigenvalues gather.
    """
    if r.weights.shape[1] > 1:
        return f"The filter has a pole of order {r.weights.shape[1]}; the solver needs simple ones."
    if len(r.polynomial) > 1:
        return "The filter's polynomial part is not constant, so it is unbounded on the spectrum."
    wanted, others = (np.asarray(values, complex).ravel() for values in (inside, outside))
    for value in np.concatenate([wanted, others]):
        if (abs(r.poles - value) <= _ROUND_OFF * abs(r.poles)).any():
            return f"The eigenvalue {_show(value)} lies on a pole of the filter."
    if not len(wanted):
        return None
    images, rivals, limit = r(wanted), r(others), r.polynomial.sum()
    for value, image in zip(wanted, images, strict=True):
        noise = _ROUND_OFF * abs(r.weights[:, 0] / (r.poles - value)).sum()
        if abs(image - limit) <= _SAME * abs(limit) + noise:
            return (
                f"The filter maps the wanted eigenvalue {_show(value)} to {_show(limit)}, "
                "which is its value at infinity."
            )
        twins = others[abs(rivals - image) <= _SAME * abs(image)]
        if len(twins):
            return (
                f"The filter maps the wanted eigenvalue {_show(value)} and the unwanted "
                f"{_show(twins[0])} to the same value, {_show(image)}."
            )
    weakest = np.argmin(abs(images))
    low = abs(images[weakest])
    start = f"The filter's modulus at the wanted eigenvalue {_show(wanted[weakest])} is {low:.3g}"
    if abs(rivals).max(initial=0) >= low * (1 - _SAME):
        rival = np.argmax(abs(rivals))
        return (
            f"{start}, no more than its {abs(rivals[rival]):.3g} at the unwanted "
            f"{_show(others[rival])}, so the wanted eigenvalues do not dominate."
        )
    if abs(limit) >= low * (1 - _SAME):
        return (
            f"{start}, no more than its {abs(limit):.3g} at infinity, "
            "so the wanted eigenvalues do not dominate."
        )
    return None


def _show(value: complex) -> str:
    return f"{value.real:.6g}" if abs(value.imag) <= _SAME * abs(value) else f"{value:.6g}"
