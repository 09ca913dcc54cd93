"""Source solvers that minimise a residual, cell by cell, in the dual norms of broken test spaces.

DPG and FOSLS are this algorithm with different equations. Whitened by its test norm, an equation's
residual is a plain vector, and what the least-squares solution leaves of it is the estimator.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from eigcluster._discretizations.blocks import multiply, multiply_adjoint, whitener
from eigcluster._discretizations.cell_form import CellForm
from eigcluster._discretizations.condensation import condensed
from eigcluster._discretizations.fluxes import flux_skeleton, on_traces
from eigcluster._discretizations.forms import Forms
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.method import Method, Resolvents
from eigcluster._parallel.memory import chunks
from eigcluster._parallel.runtime import phase
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.formulations import dpg, fosls

_EXTRA = 4  # degrees of quadrature for coefficients that vary, as in the level's residuals
Tabulators = list[dict[str, CellForm]]  # for each `Equation`, its forms by name


class MinimalResidual(Method):
    """``"dpg"`` or ``"fosls"``. ``solver`` is the package that factors."""

    def __init__(self, name: str, solver: str = "mumps") -> None:
        self.name, self.solver = name, solver
        self._equations: WeakKeyDictionary[Forms, Tabulators] = WeakKeyDictionary()

    def _tabulators(self, forms: Forms) -> Tabulators:
        formulation, tested = (
            dpg if self.name == "dpg" else fosls,
            partial(CellForm.of, extra=_EXTRA),
        )
        makers: dict[str, Callable[..., CellForm]] = {
            "norm": cache(partial(CellForm.of, extra=0, frozen=not forms.plain)),
            "flux": (lambda form: on_traces(CellForm.of(form, 0)))
            if self.name == "dpg"
            else tested,
        }
        settings = forms.pencil.operator, forms.degree, forms.enrichment, forms.plain
        return [
            {name: makers.get(name, tested)(f) for name, f in vars(e).items() if f is not None}
            for e in formulation.equations(*settings)
        ]

    @contextmanager
    def resolvents(self, level: Level, poles: np.ndarray) -> Iterator[Resolvents]:
        forms, mesh, n = level.forms, level.triangulation, level.element.dim
        assert level.pencil.operator
        center = {level.pencil.operator.center.count(): np.array(poles.mean())}
        data = replace(level.data, constants=level.data.constants | center)
        with phase("tabulate"):
            if forms not in self._equations:
                self._equations[forms] = self._tabulators(forms)
            fluxes = flux_skeleton(data, level.degree, on_robin=self.name == "fosls")
            system = _Whitened.of(self._equations[forms], data)
        traces = fluxes.dofs.shape[1]
        outer, inner_fluxes = np.r_[level.space.outer, n : n + traces], system.T.shape[2] - traces
        unknowns = level.ndofs + int(fluxes.starts[-1]) + inner_fluxes * mesh.num_cells_global
        with condensed(
            level.space.skeleton.joined(fluxes),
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
    def of(cls, equations: Tabulators, data: CellData) -> "_Whitened":
        def rows(cells: slice) -> list[np.ndarray]:
            norms = dict.fromkeys(e["norm"] for e in equations)  # several may share one
            W = {norm: whitener(norm.matrices(data, cells)) for norm in norms}

            def stacked(name: str) -> np.ndarray:
                pairs = ((W[e["norm"]], e[name]) for e in equations if name in e)
                return np.hstack([multiply(w, form.matrices(data, cells)) for w, form in pairs])

            return [stacked(name) for name in ("mass", "stiffness", "flux")]

        slices = chunks(data.triangulation.num_cells, 2 * equations[0]["norm"].shape[0] ** 2)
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
