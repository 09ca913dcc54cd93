"""A nonlinear pencil on one mesh as a linear operator, whose resolvent takes one source problem.

With the factors replaced by rational functions of degree d, an eigenpair (lambda, u) becomes the
*state* phi(lambda) u: d blocks, shape (d, cells, n, m). The functions phi are those combinations of
the cardinals b_j that stay such when they are multiplied by z. So the states of modes that share
one u differ, and the operator's Jordan chains are those of the problem.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from eigcluster._discretizations.blocks import multiply
from eigcluster._discretizations.condensation import Solver, regularised
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import on_root
from eigcluster._problems.nonlinear.charts import Chart
from eigcluster._spectral.filters import RationalFilter

_UNSEEN = 1e-10  # a share of a state that is the fit's round-off


@dataclass(frozen=True)
class Realisation:
    """The small matrices. Making one is not collective.

    Attributes
    ----------
    basis
        phi = basis @ b. It is orthonormal around the zone, and of length 1 at the centre.
    steps, loads
        For each pole z_j, the resolvent maps a state v to ``steps[j] @ [v, y]``. The block y makes
        the sum of a_k(``loads[j, k] @ [v, y]``, .) vanish.
    """

    chart: Chart
    filter: RationalFilter
    basis: np.ndarray
    steps: np.ndarray
    loads: np.ndarray

    @classmethod
    def of(cls, chart: Chart, r: RationalFilter) -> "Realisation":
        """For the poles of this filter."""
        fit, size = chart.fit, chart.rim.radius
        basis = scipy.linalg.null_space(fit.weights[None]).T
        triangle = np.linalg.qr(fit.cardinals(chart.middle.edge(1024)) @ basis.T).R
        basis = np.linalg.solve(triangle.T, basis)
        basis /= np.linalg.norm(fit.cardinals(np.array([chart.zone.center])) @ basis.T)
        systems = [np.vstack([basis * (z - fit.nodes) / size, 0 * fit.nodes + 1]) for z in r.poles]
        inverses = np.linalg.inv(systems) / np.r_[np.full(len(basis), size), 1]
        # The cardinals sum to 1, so a constant meets y alone. Round-off must not change that.
        loads = (fit.values - fit.values[0]).T @ inverses
        loads[..., -1] += fit.values[0]
        return cls(chart, r, basis, basis @ inverses, loads)

    def phi(self, z: np.ndarray) -> np.ndarray:
        """Shape (d, points)."""
        return self.basis @ self.chart.fit.cardinals(z).T

    def seen_by(self, terms: np.ndarray) -> np.ndarray:
        """Orthonormal rows for the part of a state that these terms ever act on."""
        step, rows = self.steps[0, :, :-1], np.zeros((0, len(self.basis)), complex)
        pending = list(self.loads[0, terms, :-1])
        while pending and len(rows) < len(step):
            new = row = pending.pop(0)
            for _ in range(2):
                new = new - new @ rows.conj().T @ rows
            if np.linalg.norm(new) > _UNSEEN * np.linalg.norm(row):
                rows = np.r_[rows, [new / np.linalg.norm(new)]]
                pending.append(rows[-1] @ step)
        return rows


@dataclass(frozen=True)
class Packing:
    """States as plain columns, scaled by ``root``. Its methods are not collective.

    A wall's impedance may need many blocks, but only in the cells at the wall, the ``special``
    ones. In the others, the ``rows`` keep the few that the other terms need.
    """

    root: np.ndarray
    special: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(
        cls, level: Level, matrices: list[np.ndarray], small: Realisation, root: np.ndarray
    ) -> "Packing":
        """Collective."""
        supports = np.array([A.any(axis=(1, 2)) for A in matrices]).T
        wide = level.sum(supports) > level.triangulation.num_cells_global / 2
        local = ~wide & small.loads[0, :, :-1].any(axis=1)
        rows = on_root(level.comm, lambda: small.seen_by(wide))
        if len(rows) in (0, len(small.basis)):
            return cls(root, np.ones(len(root), bool), rows)
        return cls(root, supports @ local, rows)

    def flat(self, state: np.ndarray) -> np.ndarray:
        """The columns of a state."""
        state = self.root * state
        parts = state[:, self.special], _mixed(self.rows, state[:, ~self.special])
        columns = [x.reshape(np.prod(x.shape[:3]), x.shape[3]).T for x in parts]
        return np.hstack(columns).T

    def shaped(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of `flat`."""
        (kept, d), shape = self.rows.shape, (self.root.shape[1], columns.shape[1])
        special, others = self.special.sum(), (~self.special).sum()
        whole, part = np.split(columns, [d * special * shape[0]])
        state = np.empty((d, len(self.root), *shape), complex)
        state[:, self.special] = whole.reshape(d, special, *shape)
        state[:, ~self.special] = _mixed(self.rows.conj().T, part.reshape(kept, others, *shape))
        return state / self.root


@dataclass(frozen=True)
class Linearisation:
    """The operator with its ``matrices``, factored at the filter's poles. All is collective."""

    small: Realisation
    matrices: list[np.ndarray]
    solve: Solver

    def filtered(self, state: np.ndarray) -> np.ndarray:
        """The filter of the operator, applied to a state."""
        steps = self.small.filter.weights[..., None] * self.small.steps
        y = np.array(self.solve([self._load(state, j) for j in range(len(steps))]))
        return _mixed(steps[..., :-1].sum(axis=0), state) + _mixed(steps[..., -1].T, y)

    def resolved(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The resolvent at the first pole applied to a state, and its block y."""
        y = self.source(self._load(state, 0))
        return _mixed(self.small.steps[0], np.r_[state, y[None]]), y

    def source(self, load: np.ndarray) -> np.ndarray:
        """The solution of the source problem at the first pole."""
        return self.solve([load] + [load[..., :0]] * (len(self.small.steps) - 1))[0]

    def _load(self, state: np.ndarray, pole: int) -> np.ndarray:
        load = np.zeros(state.shape[1:], complex)
        for A, weights in zip(self.matrices, self.small.loads[pole, :, :-1], strict=True):
            if weights.any():
                load -= multiply(A, _mixed(weights, state))
        return load


def _mixed(weights: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    return np.tensordot(weights, blocks, 1)


@contextmanager
def linearised(
    level: Level, matrices: list[np.ndarray], small: Realisation
) -> Iterator[Linearisation]:
    """Factor the sum of the terms at all poles, each on its own group of ranks. Collective."""

    def system(factors: np.ndarray) -> Callable[[slice], np.ndarray]:
        pairs = list(zip(factors, matrices, strict=True))
        return lambda cells: regularised(sum(f * A[cells] for f, A in pairs), 1e-14)

    systems, stable = [system(f) for f in small.loads[..., -1]], not level.pencil.operator
    prefix = "eigcluster_survey_" if len(systems) == 1 else "eigcluster_pole_"
    with level.space.solver(systems, level.symmetry.symmetric, prefix, stable) as solve:
        yield Linearisation(small, matrices, solve)
