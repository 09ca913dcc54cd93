"""Which mode of each value continues which branch, by their fields. Nothing here is collective."""

from dataclasses import dataclass, replace
from itertools import combinations, groupby

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from eigcluster._sweeps.record import Record
from eigcluster._sweeps.samples import Samples

# A share is the squared cosine between two fields.
_ALIKE = 0.4  # the share from which a mode continues another: under the 1/2 of an even mixture
# Modes that mix among themselves continue each other from a smaller share, if each lies mostly in
# the span of the other value's modes.
_MIXED, _SPANNED = 0.05, 0.7
_TIE = 0.2  # two branches cross only if that gains more share than the samples' noise could


@dataclass(frozen=True)
class _Branch:
    """A branch where it was last seen: the mode with this ``place`` among the ``samples``.

    Branches with the same ``kin`` have never been apart, so only their span means anything.
    """

    number: int
    samples: Samples
    place: int
    kin: tuple[int, ...]


def track(records: list[Record]) -> list[np.ndarray]:
    """For each record, the number of each mode's branch.

    Branches are numbered as they appear. One that comes back gets its old number.
    """
    present: list[_Branch] = []
    absent: list[_Branch] = []
    numbers = []
    for step, record in enumerate(records):
        found = _continued(present, absent, record, step)
        numbers.append(np.array([branch.number for branch in found], int))
        absent = [branch for branch in absent + present if branch.number not in numbers[-1]]
        present = found
    return numbers


def _continued(
    present: list[_Branch], absent: list[_Branch], record: Record, step: int
) -> list[_Branch]:
    """The branch of each of a record's modes."""
    if record.samples is None or not len(values := record.arrays["eigenvalues"]):
        return []
    bars = np.nan_to_num(record.arrays["errors"], posinf=0)
    groups = connected_components(abs(values[:, None] - values) <= bars[:, None] + bars)[1]
    multiples = [np.flatnonzero(groups == g) for g in np.flatnonzero(np.bincount(groups) > 1)]
    samples = record.samples.normalised()
    fields, new = samples.fields, samples.columns(samples.fields)
    for members in multiples:
        new[:, members], triangle = np.linalg.qr(new[:, members])
        fields[..., members] = fields[..., members] @ np.linalg.pinv(triangle)

    before: dict[int, tuple[_Branch, np.ndarray]] = {}
    for branches in present, absent:
        if branches and len(before) < len(groups):
            old = _seen(branches, samples)
            shares = _shares(branches, old, new, groups, branches is present)
            shares[:, list(before)] = 0
            before |= {j: (branches[i], old[:, i]) for i, j in _matched(shares)}

    # A multiple eigenvalue's basis is arbitrary. The one nearest to the branches carries them on.
    for members in multiples:
        if known := [j for j in members.tolist() if j in before]:
            old = np.transpose([before[j][1] for j in known])
            U, _, Vh = np.linalg.svd(new[:, members].conj().T @ old)
            U[:, : len(known)] = U[:, : len(known)] @ Vh
            fields[..., known + [j for j in members if j not in before]] = fields[..., members] @ U

    found, count = [], len(present) + len(absent)
    for j, group in enumerate(groups):
        if j in before:
            branch = before[j][0]
        else:
            branch, count = _Branch(count, samples, j, (step,)), count + 1
        found.append(replace(branch, samples=samples, place=j, kin=(*branch.kin, group)))
    return found


def _seen(branches: list[_Branch], samples: Samples) -> np.ndarray:
    """The branches' last fields, as columns on these samples' points."""
    runs = [list(run) for _, run in groupby(branches, lambda branch: id(branch.samples))]
    return np.hstack([run[0].samples.seen_by(samples)[:, [b.place for b in run]] for run in runs])


def _shares(
    branches: list[_Branch], old: np.ndarray, new: np.ndarray, groups: np.ndarray, mixing: bool
) -> np.ndarray:
    """For each branch and mode, the share between their spans; 0 if one cannot be the other."""
    kin = np.array([[a.kin == b.kin for b in branches] for a in branches])
    same = groups[:, None] == groups
    shares = kin @ abs(old.conj().T @ new) ** 2 @ same
    shares /= np.minimum.outer(kin.sum(axis=1), same.sum(axis=1))

    def spanned(columns: np.ndarray, by: np.ndarray) -> np.ndarray:
        return (abs(scipy.linalg.orth(by).conj().T @ columns) ** 2).sum(axis=0) > _SPANNED

    mixed = mixing and np.outer(spanned(old, new), spanned(new, old))
    return shares * (shares > np.where(mixed, _MIXED, _ALIKE))


def _matched(shares: np.ndarray) -> list[tuple[int, int]]:
    """The pairs with the most share. Where the fields do not decide, the order is kept."""
    rows, columns = linear_sum_assignment(shares, maximize=True)
    rows, columns = (side[shares[rows, columns] > 0] for side in (rows, columns))
    for a, b in combinations(range(len(rows)), 2):
        if columns[a] > columns[b]:
            crossed, kept = (shares[rows[[a, b]], columns[pair]] for pair in ([a, b], [b, a]))
            if kept.all() and crossed.sum() < kept.sum() + _TIE:
                columns[[a, b]] = columns[[b, a]]
    return list(zip(rows.tolist(), columns.tolist(), strict=True))
