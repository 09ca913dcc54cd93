"""From the Gram matrices of residuals to the errors of eigenvalues. Nothing here is collective.

The true eigenvalues are those of T + P, where P pairs the left residuals with the right ones.
Values that are closer than their errors form a group, and are perturbed together.
"""

from dataclasses import dataclass

import numpy as np

from eigcluster._algorithm.finding.ritz import RitzPairs
from eigcluster._spectral.schur import invariant

MARGIN = 3.0  # between an estimate and a bar that need not be sharp


@dataclass(frozen=True)
class Group:
    """Some diagonal entries of T, the bases of their invariant subspace, and the sizes of P there.

    P comes from the ``discretization``, from the ``iteration``, and from round-off: the ``floor``.
    ``departure`` is from normality, and ``energy`` what P would be if all the function were error.
    The ``condition`` number is ``balanced`` in a norm that weighs the cells to make it small.
    ``square`` is the size of the block's square, about its mean: none if no Jordan chain exceeds 2.
    """

    members: np.ndarray
    right: np.ndarray
    left: np.ndarray
    discretization: float
    iteration: float
    floor: float
    energy: float
    condition: float
    balanced: float
    departure: float
    spread: float
    square: float

    def bar(self, perturbation: float) -> float:
        """How far such a perturbation moves the values: by Weyl if normal, and else by Henrici."""
        if not self.departure or not perturbation:
            return perturbation
        size, ratio = len(self.members), self.departure / perturbation
        moved = perturbation * min(1 + ratio, size * max(1, ratio / size) ** (1 - 1 / size))
        return min(moved + min(self.spread / 2, self.departure), self._by_square(perturbation))

    def _by_square(self, perturbation: float) -> float:
        """From (z - N)^-1 = (z + N) (z^2 - N^2)^-1, for the block N less its mean."""
        reach = self.square + perturbation * (self.departure + self.spread)
        return perturbation + np.sqrt(reach) + self.spread

    def order(self, margin: float) -> int:
        """Which root of the perturbation the `estimate` is, at worst."""
        perturbation = margin * self.discretization + self.iteration + self.floor
        pairs = self._by_square(perturbation) <= self.bar(perturbation)
        return 2 if pairs else len(self.members)

    def estimate(self, margin: float) -> float:
        """The error bar, with this margin on the discretization."""
        return self.bar(margin * self.discretization + self.iteration + self.floor)


def group_of(pairs: RitzPairs, members: np.ndarray) -> Group:
    """These values, taken together."""
    block, right, left = invariant(pairs.T, members)
    is_column, first = np.count_nonzero([right, left]) == 2 * len(members) == 2, members[:1].sum()

    def size(name: str) -> float:
        if is_column:  # A shortcut, since there may be thousands of these.
            own = pairs.right.grams[name][first, first] * pairs.left.grams[name][first, first]
            return np.inf if np.isnan(own) else abs(own) ** 0.5
        x = right.conj().T @ pairs.right.grams[name] @ right
        y = left.conj().T @ pairs.left.grams[name] @ left
        if not np.isfinite(product := x @ y.conj()).all():
            return np.inf
        if "states" in pairs.right.grams:  # For shared modes that product can vanish, and P not.
            return float(np.sqrt(np.linalg.norm(x, 2) * np.linalg.norm(y, 2))) if len(x) else 0.0
        values = np.linalg.eigvals(product) if len(product) > 1 else product
        return float(np.sqrt(abs(values).max(initial=0)))

    values, balanced = block.diagonal(), size("mass")
    nearest_guard = abs(pairs.guard_values - pairs.shift).min(initial=pairs.beyond)
    gap = max(nearest_guard - abs(values - pairs.shift).max(initial=0), 1e-3 * nearest_guard)
    centred = block - values.sum() / max(len(block), 1) * np.eye(len(block))
    return Group(
        members,
        right,
        left,
        discretization=size("residual"),
        iteration=3 * size("slack") * max(balanced, 1) / gap if np.isfinite(nearest_guard) else 0.0,
        floor=size("round-off"),
        energy=size("energy"),
        condition=size("plain mass"),
        balanced=balanced,
        departure=float(np.linalg.norm(np.triu(block, 1))),
        spread=float(abs(values[:, None] - values).max(initial=0)),
        square=float(np.linalg.norm(centred @ centred, 2)) if len(block) > 2 else np.inf,
    )


def grouped(pairs: RitzPairs) -> list[Group]:
    """From single values, join the nearest groups while each one's bar reaches the other."""
    count, values = len(pairs.T), pairs.T.diagonal()
    groups = {i: group_of(pairs, np.array([i])) for i in range(count)}
    label, bars = np.arange(count), np.array([g.estimate(MARGIN) for g in groups.values()])
    apart = abs(values[:, None] - values)
    while (joins := (apart <= 2 * np.minimum.outer(bars, bars)) & (label[:, None] != label)).any():
        i, j = np.unravel_index(np.argmin(np.where(joins, apart, np.inf)), apart.shape)
        del groups[label[j]]
        label[label == label[j]] = label[i]
        groups[label[i]] = group = group_of(pairs, np.flatnonzero(label == label[i]))
        bars[group.members] = group.estimate(MARGIN)
    return list(groups.values())
