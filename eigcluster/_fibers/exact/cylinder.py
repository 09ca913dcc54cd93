"""Cylinder functions, as a state of about unit length and the logarithm of its size."""

import numpy as np
from scipy.special import hankel1e, hankel2e, jve

HUGE = 1e200  # beyond this, or under its inverse, a few products would leave the range of floats
FRACTION_TERMS = 30  # J is under 1 / HUGE only well below its turning point, where these suffice

Wave = tuple[np.ndarray, np.ndarray]


def bessel(orders: np.ndarray, q: np.ndarray, r: np.ndarray | float) -> Wave:
    """J(q r) and its derivative in r, on new axes of (orders, 2), and the sizes. Im q >= 0."""
    x, high = q * r, orders[-1]
    ladder, size = [jve(high, x), jve(high + 1, x)], x.imag.copy()
    if (lost := abs(ladder[1]) < 1 / HUGE).any():
        y, ratio = x[lost], 0
        for order in range(high + FRACTION_TERMS, high, -1):
            ratio = 1 / (2 * order / y - ratio)
        log, other = _climb(high, y)
        log = np.log(2j / (np.pi * y * (ratio - other))) - log  # by the Wronskian
        phase = np.exp(1j * log.imag)
        ladder[0][lost], ladder[1][lost], size[lost] = phase, phase * ratio, log.real
    for order in range(high, orders[0], -1):
        ladder.insert(0, 2 * order / x * ladder[0] - ladder[1])
    return _states(orders, q, r, ladder, size)


def hankel(orders: np.ndarray, q: np.ndarray, r: np.ndarray | float) -> Wave:
    """The same for Hankel's function of the first kind, and any q."""
    x, low = q * r, orders[0]
    ladder, size = [hankel1e(low + i, x) * np.exp(1j * x.real) for i in (0, 1)], -x.imag
    # From about order 86 on, SciPy's scaled function is 0 in parts of the lower half-plane.
    if (void := (ladder[0] == 0) | (ladder[1] == 0)).any():
        y = x[void]
        for i in (0, 1):
            mirrored = hankel2e(low + i, y) * np.exp(2 * y.imag - 1j * y.real)
            ladder[i][void] = 2 * jve(low + i, y) - mirrored
    if (lost := ~(abs(ladder[1]) < HUGE)).any():
        log, ratio = _climb(low, x[lost])
        phase = np.exp(1j * log.imag)
        ladder[0][lost], ladder[1][lost], size[lost] = phase, phase * ratio, log.real
    for order in range(low + 1, orders[-1] + 1):
        ladder.append(2 * order / x * ladder[-1] - ladder[-2])
    return _states(orders, q, r, ladder, size)


def _climb(order: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log H(x), and the ratio of the next order's H to it, by recurrence from order 0."""
    first = hankel1e(0, x)
    log, ratio = np.log(first) + 1j * x, hankel1e(1, x) / first
    for below in range(1, order + 1):
        log, ratio = log + np.log(ratio), 2 * below / x - 1 / ratio
    return log, ratio


def _states(
    orders: np.ndarray, q: np.ndarray, r: np.ndarray | float, ladder: list, size: np.ndarray
) -> Wave:
    """Values and derivatives, from the functions of consecutive orders."""
    states = np.empty((*size.shape, len(orders), 2), complex)
    for channel, order in enumerate(orders):
        value, above = ladder[order - orders[0] :][:2]
        states[..., channel, 0], states[..., channel, 1] = value, order / r * value - q * above
    norms = abs(states[..., 0]) + abs(states[..., 1])
    return states / norms[..., None], size[..., None] + np.log(norms)
