"""Reference spectra of radially symmetric problems, from their radial equations."""

import line
import numpy as np
from line import Line, gather, graded


def ball_spectrum(basis, dim, bottom, p=1, q=0, w=1, wall=None, top=np.inf):
    """The 25 lowest eigenvalues of -div(p grad u) + q u = lambda w u, in a disc or ball.

    The coefficients are given at the radii ``basis.x``, and ``wall`` is an end of `Line.spectrum`
    with the factor r^(dim - 1) in it. Values over ``top`` may be missing.
    """
    r = basis.x
    volume = r ** (dim - 1)

    def branch(order):
        barrier = p * order * (order + dim - 2) / r**2
        ends = (None if order else 0, wall)
        values = basis.spectrum(bottom, p * volume, (q + barrier) * volume, w * volume, ends)
        return np.repeat(values, 2 * order + 1 if dim == 3 else 1 + (order > 0))

    return gather(branch, top=top)


def bound_states(wells, dim, outside, accuracy):
    """The lowest eigenvalues of -Laplace + V, in any domain that holds some disjoint balls.

    A well is (V as a function of r, the ball's radius, its width, a number under its spectrum),
    and V is at least ``outside`` beyond the balls. Dirichlet conditions on the spheres raise every
    eigenvalue, and Neumann conditions lower it (Reed and Simon IV, XIII.15).

    Returns the values that this encloses to the relative ``accuracy``, a ceiling under which there
    is no other, and the accuracy reached.
    """
    upper, lower = [], []
    for potential, radius, width, bottom in wells:
        basis = Line.on(graded(width / 2, radius))
        for found, wall in (upper, None), (lower, 0):
            found.extend(ball_spectrum(basis, dim, bottom, 1, potential(basis.x), 1, wall, outside))
    upper, lower = np.sort(upper)[:25], np.minimum(np.sort(lower)[:25], outside)
    gaps = abs(1 - lower / upper)
    count = np.argmax(np.r_[gaps[:-1] > accuracy, True])
    while count and upper[count - 1] > lower[count] - 1e-6 * abs(lower[count]):
        count -= 1  # a multiple value is listed whole, or not at all
    return upper[:count], lower[count], gaps[:count].max(initial=0) + line.ACCURACY


def magnetic_branch(basis, field, order, q=0, wall=None):
    """The eigenvalues of |grad - i A|^2 + q in a disc, with the angular orders +-``order``.

    The field curl A is uniform and positive, and q is not negative.
    """
    r = basis.x
    potential = (order / r - field * r / 2) ** 2 + q
    values = basis.spectrum(0, r, potential * r, r, (None if order else 0, wall))
    return np.r_[values, values + 2 * field * order] if order else values
