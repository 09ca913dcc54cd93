"""Polynomials on cells, restricted to smaller cells inside them. Nothing here is collective."""

import basix
import numpy as np

from eigcluster._domains.simplices import barycentric, first_of_each, polynomials, row_numbers

CHUNK = 2**20  # matrix entries held at a time


def restrict(
    element: basix.finite_element.FiniteElement, values: np.ndarray, corners: np.ndarray
) -> np.ndarray:
    """The degrees of freedom, on smaller cells, of polynomials on the cells that enclose them.

    Parameters
    ----------
    element
        A scalar Lagrange element, continuous or not.
    values
        The degrees of freedom on the enclosing cells, (cells, element.dim, m), real or complex.
    corners
        The barycentric coordinates of each small cell's vertices, (cells, dim + 1, dim + 1).
    """
    out = np.array(values, dtype=np.result_type(values, np.float64), order="C")
    split = np.flatnonzero((corners != np.eye(corners.shape[1])).any(axis=(1, 2)))
    if len(split) == 0 or out.size == 0:
        return out
    # Bisection puts cells in few distinct positions, and each position needs only one table.
    positions = row_numbers(corners[split].reshape(len(split), -1))
    order = np.argsort(positions, kind="stable")
    split, positions = split[order], positions[order]
    points = barycentric(element.points)
    real = out.view(np.float64)
    step = max(1, CHUNK // (len(points) * element.dim))
    for start in range(0, len(split), step):
        cells, position = split[start : start + step], positions[start : start + step]
        distinct = corners[cells[first_of_each(position)]]
        tables = polynomials(element.embedded_superdegree, points @ distinct)
        if len(distinct) > 1:
            tables = np.ascontiguousarray(tables)[position - position[0]]
        sampled = tables @ (element.coefficient_matrix.T @ real[cells])
        identity = element.interpolation_is_identity
        real[cells] = sampled if identity else element.interpolation_matrix @ sampled
    return out
