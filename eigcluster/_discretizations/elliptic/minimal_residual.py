"""Source solvers that minimise a residual, cell by cell, in the dual norms of broken test spaces.

DPG and FOSLS are this algorithm with different equations. Whitened by its test norm, an equation's
residual is a plain vector, and what the least-squares solution leaves of it is the estimator.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from eigcluster._discretizations.blocks import multiply, multiply_adjoint, whitener
from eigcluster._discretizations.condensation import condensed
from eigcluster._discretizations.elliptic.forms import Forms
from eigcluster._discretizations.elliptic.level import EllipticLevel
from eigcluster._discretizations.elliptic.numbering import (
    flux_skeleton,
    orient_fluxes,
)
from eigcluster._discretizations.elliptic.tensors import CellForm
from eigcluster._discretizations.protocol import Method, Resolvents
from eigcluster._discretizations.spaces import raviart_thomas, shared_dofs
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import CellData, chunks


@dataclass(frozen=True)
class Equation:
    """z mass(u, v) - stiffness(u, v) + flux(q, v) = mass(f, v), for all v, in the ``norm`` of v.

    Only the first of a method's equations has a mass.
    """

    norm: CellForm
    stiffness: CellForm
    flux: CellForm
    mass: CellForm | None = None


class MinimalResidual(Method):
    """A method that is given by its equations. ``solver`` is the package that factors."""

    fluxes_on_robin = False

    def __init__(self, solver: str = "mumps") -> None:
        self.solver = solver
        self._equations: WeakKeyDictionary[Forms, list[Equation]] = WeakKeyDictionary()

    @abstractmethod
    def equations(self, forms: Forms) -> list[Equation]:
        """The equations of one operator, at one degree."""

    @contextmanager
    def resolvents(self, level: EllipticLevel, poles: np.ndarray) -> Iterator[Resolvents]:
        forms, mesh = level.forms, level.triangulation
        center = {forms.operator.center.count(): np.array(poles.mean())}
        data = replace(level.data, constants=level.data.constants | center)
        with phase("tabulate"):
            if forms not in self._equations:
                self._equations[forms] = self.equations(forms)
            fluxes = flux_skeleton(data, level.degree, self.fluxes_on_robin)
            system = _Whitened.of(self._equations[forms], data, level.degree)
        n, inner_fluxes = level.element.dim, system.T.shape[2] - fluxes.dofs.shape[1]
        shared = shared_dofs(raviart_thomas(mesh.dim, level.degree))
        outer = np.r_[: shared_dofs(level.element), n : n + shared]
        unknowns = level.ndofs + int(fluxes.starts[-1]) + inner_fluxes * mesh.num_cells_global
        with condensed(
            level.skeleton.joined(fluxes),
            outer,
            n + system.T.shape[2],
            [partial(system.normal_matrices, z) for z in poles],
            "definite",
            "eigcluster_pole_",
            package=self.solver,
        ) as solve:

            def apply(F: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
                load = multiply(system.M, F)
                solutions = zip(solve(system.normal_loads(poles, load)), poles, strict=True)
                return [(x[:, :n], system.residual(z, load, x)) for x, z in solutions]

            yield Resolvents(apply, unknowns)


@dataclass(frozen=True)
class _Whitened:
    """The cell matrices of B(z) = [z M - K, T]. M has only the rows of the first equation."""

    M: np.ndarray
    K: np.ndarray
    T: np.ndarray

    @classmethod
    def of(cls, equations: list[Equation], data: CellData, degree: int) -> "_Whitened":
        def rows(cells: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            norms = dict.fromkeys(e.norm for e in equations)  # several may share one
            W = {norm: whitener(norm.matrices(data, cells)) for norm in norms}

            def stacked(forms: Iterable[CellForm | None]) -> np.ndarray:
                pairs = ((W[e.norm], form) for e, form in zip(equations, forms, strict=True))
                return np.hstack([multiply(w, f.matrices(data, cells)) for w, f in pairs if f])

            M, K = stacked(e.mass for e in equations), stacked(e.stiffness for e in equations)
            return M, K, orient_fluxes(data, degree, cells, stacked(e.flux for e in equations))

        slices = chunks(data.triangulation.num_cells, 2 * equations[0].norm.shape[0] ** 2)
        return cls(*map(np.concatenate, zip(*map(rows, slices), strict=True)))

    def normal_matrices(self, z: complex, cells: slice) -> np.ndarray:
        """B(z)^H B(z)."""
        B = np.dstack([-self.K[cells], self.T[cells]]).astype(complex, copy=False)
        B[:, : self.M.shape[1], : self.M.shape[2]] += z * self.M[cells]
        return B.conj().mT @ B

    def normal_loads(self, poles: np.ndarray, load: np.ndarray) -> list[np.ndarray]:
        """B(z)^H load, for each pole."""
        M, K, T = (multiply_adjoint(A[:, : load.shape[1]], load) for A in (self.M, self.K, self.T))
        return [np.hstack([np.conj(z) * M - K, T]) for z in poles]

    def residual(self, z: complex, load: np.ndarray, x: np.ndarray) -> np.ndarray:
        """load - B(z) x."""
        u, q = np.hsplit(x, [self.M.shape[2]])
        residual = multiply(self.K, u) - multiply(self.T, q)
        residual[:, : load.shape[1]] += load - z * multiply(self.M, u)
        return residual
