"""The share of power that one field gives to another at a butt joint. Not collective.

With <a, b> half the integral of (E_a x conj H_b) . z, it is Re(<a, b> <b, a> / <a, a>) / Re <b, b>.
That leaves out what the joint reflects.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from eigcluster._errors import InputError
from eigcluster._fibers.results.waves import Waves
from eigcluster._output.sampling import mapped

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)  # beyond the mesh, along and across each side


def between(a: Waves, b: Waves) -> np.ndarray:
    """The matrix for two sets of modes, by the quadrature of the first."""
    x, (ab, ba) = a.nodes[0] * (a.length / b.length), np.zeros((2, 1, 1))
    for cells, weights, own in a.quadrature():
        other = own if a is b else b.at(x[cells].reshape(-1, 2), counted=True)
        ab, ba = ab + _flux(weights, own, other), ba + _flux(weights, other, own)
    return (ab * ba.T).real * np.outer(a.amplitudes, b.amplitudes) ** 2


def with_beams(waves: Waves, function: Callable[[np.ndarray], Any]) -> np.ndarray:
    """The matrix for the E that a function gives. Its H is taken as a paraxial wave's, z x E."""
    (x, areas), (far, far_areas) = waves.nodes, _beyond(waves)
    E = _beams(function, waves.length * np.r_[x.reshape(-1, 2), far])
    powers = np.einsum("p,pkb->b", np.r_[areas.ravel(), far_areas], abs(E) ** 2) / 2
    if not powers.all():
        raise InputError("The field to overlap with is zero at all points, which are in metres.")
    E, (ab, ba) = E[: areas.size].reshape(*areas.shape, 2, -1), np.zeros((2, 1, 1))
    for cells, weights, own in waves.quadrature():
        Ex, Ey = np.moveaxis(E[cells], 2, 0)
        beams = np.stack([Ex, Ey, 0 * Ex, -Ey, Ex, 0 * Ex], axis=2)
        ab, ba = ab + _flux(weights, own, beams), ba + _flux(weights, beams, own)
    return (ab * ba.T).real * waves.amplitudes[:, None] ** 2 / powers


def _flux(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = (f.reshape(weights.size, 6, -1) for f in (a, b))
    E, H = a[:, :2] * weights.reshape(-1, 1, 1), b[:, 3:5].conj()
    return (E[:, 0].T @ H[:, 1] - E[:, 1].T @ H[:, 0]) / 2


def _beyond(waves: Waves) -> tuple[np.ndarray, np.ndarray]:
    """A rule outside the convex mesh, along rays from the origin through its sides."""
    t, w, corners = (NODES + 1) / 2, WEIGHTS / 2, np.eye(3)[:, 1:]
    cells, facets = np.nonzero(waves.mesh.exterior)
    first, along = corners[(facets + 1) % 3], corners[(facets + 2) % 3] - corners[(facets + 1) % 3]
    x, J = mapped(waves.mesh.mesh, cells, first[:, None] + t[:, None] * along[:, None])
    swept = abs(np.linalg.det(np.stack([x, np.einsum("cpij,cj->cpi", J, along)], axis=2))) * w
    return (x / t[:, None, None, None]).reshape(-1, 2), waves.length**2 * np.outer(
        w / t**3, swept
    ).ravel()


def _beams(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    """The transverse E of a user's function, shape (points, 2, fields)."""
    E, n = np.asarray(function(x.copy())), len(x)
    if E.dtype.kind not in "biufc" or not (
        E.shape == (n,) or (E.ndim in (2, 3) and E.shape[-2:] in ((n, 2), (n, 3)))
    ):
        raise InputError(
            "For points of shape (n, 2), the function must return E_x of shape (n,), or E of shape "
            f"(n, 2), (n, 3) or (fields, n, 3). For n = {n} it gave {E.dtype} of shape {E.shape}."
        )
    if not np.isfinite(E).all():
        raise InputError("The field to overlap with must be finite in the whole plane.")
    E = np.c_[E, 0 * E] if E.ndim == 1 else E[..., :2]
    return E.reshape(E.size // (2 * n), n, 2).transpose(1, 2, 0) + 0j
