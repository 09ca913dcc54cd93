"""How much each term weighs, and at which values of lambda their sum is not elliptic."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from eigcluster._domains.simplices import first_of_each, neighbours, row_numbers
from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.collective import from_all, total
from eigcluster._problems.nonlinear.factors import Factors
from eigcluster._problems.nonlinear.waves import PlaneWaves, on_plane_wave
from eigcluster._spectral.ovals import Oval

_SHORT = 1e7  # a wavenumber, over the diameter, that stands for an infinite one
_STATES = 200  # the most materials, or pairs of them, that are looked at


@dataclass(frozen=True, eq=False)
class Dependence:
    """The same on every rank. Its methods are not collective.

    Attributes
    ----------
    sizes
        Of each form on functions that vary like the domain, and of its derivatives: (2, forms).
    symbols
        What each form does to a very short plane wave: (materials and directions, forms, c, c).
    interfaces
        The `TermProbe.moduli` on both sides of the facets where they jump: (pairs, 2, forms).
    """

    factors: Factors
    sizes: np.ndarray
    symbols: np.ndarray
    interfaces: np.ndarray
    waves: PlaneWaves

    @classmethod
    def of(cls, factors: Factors, mesh: Triangulation, samples: list[Any], element: Any) -> Self:
        """From the samples of each `TermProbe` on the first mesh. Collective."""
        probe, values = samples[0].probe, samples[0].values
        means = np.concatenate(from_all(mesh.comm, _distinct(values.mean(axis=1))))
        C, wavevectors = probe.by_form(_distinct(means)), _SHORT / mesh.diameter * np.eye(mesh.dim)
        symbols = _distinct(np.concatenate([on_plane_wave(C, k) for k in wavevectors]))
        interfaces = _interfaces(mesh, probe.moduli(values, element))
        waves = PlaneWaves.of(mesh, samples[0])
        return cls(factors, _sizes(mesh, samples), symbols, interfaces, waves)

    def count(self, oval: Oval) -> float:
        """About how many eigenvalues lie inside, if the factors are analytic there."""
        return self.waves.count(np.nan_to_num(self.factors(oval.grown(1.01).edge(128))))

    def size(self, oval: Oval) -> float:
        """The largest of the sum on an edge; infinite if a factor fails there."""
        sizes = abs(self.factors(oval.edge(32))) @ self.sizes[0]
        return float(np.nan_to_num(sizes.max(), nan=np.inf))

    def step(self, center: complex, guess: float, squares: float) -> float:
        """About how far lambda must move to change k^2 by so many times 1 / diameter^2."""

        def is_large(step: float) -> bool:
            f = self.factors(Oval(center, step).edge(5))
            change = abs(f - f.mean(axis=0)).max(axis=0) @ self.sizes[0]
            return not change < squares * abs(f).mean(axis=0) @ self.sizes[1]

        too_large = is_large(guess)
        for _ in range(100):
            guess *= 0.5 if too_large else 2
            if is_large(guess) != too_large or guess < 1e-12 * abs(center):
                break
        return guess

    def accumulation(self, z: np.ndarray, f: np.ndarray) -> tuple[complex, bool] | None:
        """A point inside a closed polygon where waves of any shortness solve the problem.

        ``f`` has the factors at its corners ``z``. Also whether the waves cling to an interface.
        """
        sums = self.interfaces.sum(axis=1)[..., None, None]
        for clinging, symbols in enumerate((self.symbols, sums)):
            for symbol in symbols:
                phases, logs = np.linalg.slogdet(np.tensordot(f, symbol, 1))
                if not phases.all():  # a field that lives on the boundary alone
                    continue
                steps = np.roll(logs, -1) - logs + 1j * np.angle(np.roll(phases, -1) / phases)
                if (count := round(steps.imag.sum() / (2 * np.pi))) > 0:
                    return _zero(z, steps, count), bool(clinging)
        return None

    def contrast(self, f: np.ndarray) -> np.ndarray:
        """For each row of factors, how much weaker the sum is on waves along an interface.

        That is 1 unless the moduli on its two sides differ in phase, as at a metal's surface.
        """
        sides = self.interfaces @ f.T
        ratios = abs(sides).sum(axis=1) / (abs(sides.sum(axis=1)) + 1e-300)
        return ratios.max(axis=0, initial=1)


def lengths(probe: Any, mesh: Triangulation) -> np.ndarray:
    """For each entry, the power of the diameter that its derivatives divide by."""
    return np.where(probe.places[1:] % (1 + mesh.dim), mesh.diameter, 1.0).prod(axis=0)


def _sizes(mesh: Triangulation, samples: list[Any]) -> np.ndarray:
    sums, volume = np.zeros((2, samples[0].probe.count)), total(mesh.comm, mesh.volumes.sum())
    for own in samples:
        probe, measures = own.probe, mesh.volumes[own.cells]
        measures = measures if probe.side is None else measures / mesh.sizes[own.cells]
        entries = measures @ abs(own.values).mean(axis=1) / lengths(probe, mesh)
        slopes = (probe.places[1:] % (1 + mesh.dim)).any(axis=0)
        sums += [np.bincount(probe.owners, entries * w, probe.count) for w in (1, slopes)]
    return total(mesh.comm, sums) / volume


def _interfaces(mesh: Triangulation, moduli: np.ndarray) -> np.ndarray:
    gathered = zip(*from_all(mesh.comm, (mesh.vertex_ids, moduli)), strict=True)
    cells, moduli = map(np.concatenate, gathered)
    others = neighbours(cells)
    facets = np.flatnonzero(others > np.arange(len(others)))
    pairs = np.stack([moduli[rows // (mesh.dim + 1)] for rows in (facets, others[facets])], axis=2)
    pairs = pairs.reshape(-1, 2, moduli.shape[2])
    # A smooth coefficient changes less from cell to cell, and positive multiples never cancel.
    units = pairs / (abs(pairs).sum(axis=2, keepdims=True) + 1e-300)
    shares = abs(units[:, 0] - units[:, 1]) > 0.5 * abs(units).max(axis=1)
    return _distinct(pairs[shares.any(axis=1) & (abs(pairs).sum(axis=2) > 0).all(axis=1)])


def _distinct(states: np.ndarray) -> np.ndarray:
    """Up to `_STATES` of them, spread evenly through their order."""
    rows = states.reshape(len(states), int(np.prod(states.shape[1:])))
    found = states[first_of_each(row_numbers(np.c_[rows.real, rows.imag, np.zeros(len(rows))]))]
    return found[np.linspace(0, len(found) - 1, min(len(found), _STATES)).astype(int)]


def _zero(z: np.ndarray, steps: np.ndarray, count: int) -> complex:
    """The zero nearest the middle, from the steps of a function's logarithm along the polygon."""
    center, size = z.mean(), abs(z - z.mean()).max()
    middles = ((z + np.roll(z, -1)) / 2 - center) / size
    moments = steps @ middles[:, None] ** np.arange(2 * count)
    orders = np.add.outer(np.arange(count), np.arange(count))
    left, sizes, right = np.linalg.svd(moments[orders])
    kept = sizes > 1e-3 * sizes[0]  # a multiple zero lowers the rank
    H = left[:, kept].conj().T @ moments[orders + 1] @ right[kept].conj().T / sizes[kept]
    return complex(center + size * min(np.linalg.eigvals(H), key=abs))
