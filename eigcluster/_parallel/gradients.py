"""Conjugate gradients on columns whose rows are distributed over the ranks. All is collective."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from mpi4py import MPI

from eigcluster._parallel.collective import total
from eigcluster._parallel.interrupts import poll

Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Iterate:
    """Solutions ``x``, their residuals ``r``, and the squared ``size`` of those under P.

    ``steps`` has each step's length, and the factor by which it changed the size.
    """

    x: np.ndarray
    r: np.ndarray
    size: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray]]

    def spectrum(self) -> np.ndarray:
        """The Ritz values of P K that the first column has shown, by Lanczos's matrix."""
        lengths, factors = np.array(self.steps)[..., 0].T
        inverse = 1 / lengths[lengths > 0]
        factors = abs(factors[lengths > 0])
        if not len(inverse):
            return np.zeros(1)
        diagonal = inverse + np.r_[0, (factors * inverse)[:-1]]
        return scipy.linalg.eigvalsh_tridiagonal(diagonal, (np.sqrt(factors) * inverse)[:-1])


def dots(comm: MPI.Intracomm, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The real part of each column's product."""
    return total(comm, np.einsum("ij,ij->j", x.conj(), y).real)


def conjugate_gradients(comm: MPI.Intracomm, K: Map, P: Map, r: np.ndarray) -> Iterator[Iterate]:
    """The endless iterates for K x = r, with the preconditioner P. Each column has its own."""
    x, direction, steps = 0 * r, P(r), []
    size = dots(comm, r, direction)
    while True:
        poll(comm)
        image = K(direction)
        length = _ratio(size, dots(comm, direction, image))
        x, r = x + length * direction, r - length * image
        del image
        step = P(r)
        before, size = size, dots(comm, r, step)
        steps.append((length, _ratio(size, before)))
        direction = step + steps[-1][1] * direction
        del step
        yield Iterate(x, r, size, steps)


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros(len(a)), where=b > 0)
