"""The modes of a stack of infinitely wide layers. Nothing here is collective.

With eps = cutoff - V, a TE or scalar mode solves -u'' + V_x u = Z^2 u, and a TM mode
-eps_y (u' / eps_z)' + V_y u = Z^2 u. Spectral elements take metals and leaky modes in their stride.
"""

import math

import basix
import numpy as np

from eigcluster._errors import InputError

DEGREE = 8
PHASE = 4.0  # radians across an element, which leaves ten digits
RATIO = 3.0  # between an element and the one before it, away from an interface
REACH = 1e4  # of the half spaces, in radians of the shortest wave
STRENGTHS = 1.0, 0.6  # of two PMLs; their own modes differ
SETTLED = 1e-2  # a slab mode's move between those, over its distance from cut-off
MAX_ELEMENTS = 120


def slab_modes(thicknesses: np.ndarray, axes: np.ndarray, cutoff: float) -> np.ndarray:
    """The Z^2 of the guided and the slowly leaking modes, of both polarisations.

    ``axes`` has a row of V for each layer and both half spaces: one column, or those along x, y, z.
    """
    if (axes == axes[0]).all():
        return np.zeros(0, complex)
    sizes, layers = _elements(thicknesses, axes, cutoff)
    V, outer = axes[layers].T, np.isin(layers, [0, len(axes) - 1])
    equations = [(1, V[0], 1)]
    if len(V) == 3:
        equations.append((1 / (cutoff - V[2]), V[1], 1 / (cutoff - V[1])))
    found = []
    for column, equation in enumerate(equations):
        first, second = (_eigenvalues(sizes * (1 + 1j * s * outer), *equation) for s in STRENGTHS)
        gaps = abs(first[:, None] - axes[[0, -1], column]).min(axis=1)
        settled = abs(first[:, None] - second).min(axis=1) < SETTLED * gaps
        found.append(first[settled & (abs(first.imag) < cutoff - first.real)])
    return np.concatenate(found)


def _elements(
    thicknesses: np.ndarray, axes: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """Their sizes and their layers. They grow away from each interface, as far as waves allow."""
    densest = (cutoff - axes.real).max()
    rates = np.sqrt(densest + abs(cutoff - axes).max(axis=1))
    waves = np.sqrt((cutoff - axes.real).max(axis=1).clip(1e-300))
    pieces = []
    for thickness, rate, wave in zip([0, *thicknesses, 0], rates, waves, strict=True):
        reach = thickness / 2 or REACH / math.sqrt(abs(densest))
        count = max(math.ceil(math.log(reach * rate / PHASE, RATIO)), 0)
        sizes = np.diff(reach / RATIO ** np.arange(count, -1, -1), prepend=0)
        if thickness:
            splits = np.ceil(sizes * wave / PHASE).astype(int)
            sizes = np.repeat(sizes / splits, splits)
            sizes = np.r_[sizes, sizes[::-1]] if thickness * rate > PHASE else 2 * sizes
        pieces.append(sizes)
    pieces[0] = pieces[0][::-1]
    if sum(map(len, pieces)) > MAX_ELEMENTS:
        raise InputError(
            "The layers and the core are too many wavelengths thick. Leave out what the mode does "
            "not reach, and make the last layer the substrate. All lengths are in metres."
        )
    return np.concatenate(pieces), np.repeat(np.arange(len(pieces)), [*map(len, pieces)])


def _eigenvalues(sizes: np.ndarray, p: complex, V: np.ndarray, w: complex) -> np.ndarray:
    """Of -(p u')' + w V u = Z^2 w u, on elements of these complex sizes."""
    cell, gll = basix.CellType.interval, basix.QuadratureType.gll
    points, weights = basix.make_quadrature(cell, 2 * DEGREE - 1, gll)
    points, weights = np.sort(points, axis=0), np.asarray(weights)[np.argsort(points, axis=0)[:, 0]]
    values, slopes = basix.polynomials.tabulate_polynomial_set(
        cell, basix.PolysetType.standard, DEGREE, 1, points
    )
    D = np.linalg.solve(values, slopes)
    dofs = DEGREE * np.arange(len(sizes))[:, None] + np.arange(DEGREE + 1)
    A, B = np.zeros((dofs.max() + 1,) * 2, complex), np.zeros(dofs.max() + 1, complex)
    masses = np.outer(w * sizes, weights)
    np.add.at(A, (dofs[..., None], dofs[:, None]), (p / sizes)[:, None, None] * (D * weights @ D.T))
    np.add.at(A, (dofs, dofs), V[:, None] * masses)
    np.add.at(B, dofs, masses)
    return np.linalg.eigvals((A / B[:, None])[1:-1, 1:-1])
