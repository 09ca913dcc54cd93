"""Find the wells, poles and inclusions that lie between a cell's sample points. Not collective.

If each watched node of the coefficients stays near the range of its samples, by its `Enclosure`,
then those samples stand for the whole cell. Elsewhere the cell is subdivided, for as long as a
piece's enclosure leaves that range, and the pieces' centres tell how far the coefficients do.
"""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np
from ufl import classes

from eigcluster._domains.simplices import CELL_TYPES, barycentric, lagrange, quadrature
from eigcluster._problems.media.enclosures import HUGE, Box, Enclosure, by_parts

_SLACK = 0.5  # of its samples' range, by which a node may leave that range and count as seen
_DEEPEST = 20  # halvings: in smaller pieces, the square of a distance is round-off
_WIDEST = {1: 8, 2: 24, 3: 64}  # the pieces of one cell that are subdivided at a time
_REPEATED = 256  # a piece that stands for so many others follows a line, which ends its search
_MINOR = 0.05  # a piece that can add less than this share to its cell's excess is not subdivided
_KEPT = 8  # spots of a cell: so many by their integrals, and so many by their heights
_POLE = 1e3  # a last piece whose enclosure is still so many times its centre's excess has a pole


@dataclass(frozen=True)
class Spots:
    """Points at which the coefficients are not what the samples suggest.

    Each lies in one of the searched simplices, its ``owner``, and stands for a ``share`` of that.
    ``points`` are barycentric. ``values`` has the expressions there, and ``excess`` how far they
    are from what the samples allow, shape (spots, expressions). Around a pole, all of a simplex's
    spots have the pole for their point, since a mode may vanish just there.
    """

    owner: np.ndarray
    share: np.ndarray
    points: np.ndarray
    values: np.ndarray
    excess: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Spots":
        return Spots(*(column[rows] for column in vars(self).values()))


@cache
def sample_points(dim: int) -> np.ndarray:
    """Barycentric points of a simplex: one just inside each vertex, and a quadrature rule's."""
    corners = 0.02 + (1 - 0.02 * (dim + 1)) * np.eye(dim + 1)
    return np.vstack([corners, barycentric(quadrature(dim, 6, False)[0][0])])


@cache
def bernstein(dim: int, degree: int) -> tuple[np.ndarray, ...]:
    """Matrices to Bernstein coefficients from nodal values, and from those to the children's, to
    the samples and to the centre; and last the children's barycentric corners.
    """

    def table(points: np.ndarray) -> np.ndarray:
        kind, x = basix.PolynomialType.bernstein, np.ascontiguousarray(points[:, 1:])
        return basix.tabulate_polynomials(kind, CELL_TYPES[dim], degree, x).T

    children = np.eye(dim + 1)[None]
    for k in range(dim, 0, -1):  # Maubach's bisection
        middles = (children[:, :1] + children[:, k : k + 1]) / 2
        halves = (
            np.hstack([children[:, i : k + i], middles, children[:, k + 1 :]]) for i in (0, 1)
        )
        children = np.concatenate(list(halves))
    nodes = barycentric(lagrange(dim, degree).points)
    inverse, centre = np.linalg.inv(table(nodes)), np.full((1, dim + 1), 1 / (dim + 1))
    to_children = np.array([inverse @ table(nodes @ child) for child in children])
    return inverse, to_children, table(sample_points(dim)), table(centre)[0], children


def find_spots(enclosure: Enclosure, nodal: np.ndarray, dim: int, degree: int) -> Spots:
    """Search simplices, given the leaves at their Lagrange nodes: (simplices, nodes, leaves)."""
    inverse, to_children, to_samples, to_centre, children = bernstein(dim, degree)
    count, control = len(nodal), np.moveaxis(inverse @ nodal, 2, 0)  # (leaves, pieces, nodes)
    limits, sizes = _seen(enclosure, control @ to_samples.T, dim)
    owner, share = np.arange(count), np.ones(count)
    corners, found = np.tile(np.eye(dim + 1), (count, 1, 1)), []
    confirmed, at_pole = np.zeros(count), np.zeros(count, bool)

    def beyond(leaves: list[Box]) -> tuple[np.ndarray, np.ndarray]:
        """The expressions' lower corners, and how far the boxes move if cut to the limits."""
        own = {node: (low[owner], high[owner]) for node, (low, high) in limits.items()}
        free, cut = (
            np.array([b[e] for e in enclosure.expressions])
            for b in (enclosure(leaves), enclosure(leaves, own))
        )
        return free[:, 0].T, abs(free - cut).max(axis=1).T

    for depth in range(_DEEPEST + 1):
        bounds = [(by_parts(_least, c), -by_parts(_least, -c)) for c in control]
        values, excess = beyond([(x, x) for x in by_parts(lambda c: c @ to_centre, control)])
        possible, actual = ((e / sizes[owner]).sum(axis=1) for e in (beyond(bounds)[1], excess))
        total = confirmed + np.bincount(owner, share * actual, count)
        is_open = (possible > 2 * actual) & (share * possible > _MINOR * total[owner])
        is_last = (depth == _DEEPEST) | (share * 2.0 ** (dim * depth) >= _REPEATED)
        at_pole[owner[is_open & is_last & (possible > _POLE * actual) & (actual > 0)]] = True
        is_open &= ~is_last
        split = is_open & (
            _ranks(owner, -actual, -np.minimum(possible, HUGE**0.5) * is_open) < _WIDEST[dim]
        )
        # Where too many pieces are alike, those that are split stand for the others.
        alike = is_open & (possible >= 0.5 * _largest(owner, possible * is_open, count)[owner])
        stands_for = np.bincount(owner, alike, count) / np.bincount(
            owner, alike & split, count
        ).clip(1)
        final = ~split & ~alike & (actual > 0)
        found.append(
            (owner[final], share[final], corners[final].mean(axis=1), values[final], excess[final])
        )
        confirmed += np.bincount(owner, share * actual * final, count)
        if not split.any():
            break
        share = np.repeat((share * np.where(alike, stands_for[owner], 1))[split], 2**dim) / 2**dim
        owner, corners = (
            np.repeat(owner[split], 2**dim),
            np.concatenate(children @ corners[split, None]),
        )
        control = np.tensordot(control[:, split], to_children, (2, 2)).reshape(
            len(control), len(owner), -1
        )
    return _strongest(Spots(*map(np.concatenate, zip(*found, strict=True))), sizes, at_pole)


def _seen(enclosure: Enclosure, leaves: np.ndarray, dim: int) -> tuple[dict, np.ndarray]:
    """The limits of each watched node, and the expressions' sizes (simplices, expressions).

    A feature is not seen by one sample alone, and a jump only if it passes between the vertices.
    """
    boxes, limits = enclosure([(x, x) for x in leaves.reshape(len(leaves), -1)]), {}
    for node in enclosure.watched:
        samples = boxes[node][0].reshape(leaves.shape[1:])
        if isinstance(node, classes.Condition):
            limits[node] = samples[:, : dim + 1].min(axis=1), samples[:, : dim + 1].max(axis=1)
        else:
            low, high = by_parts(lambda x: np.sort(x)[:, [1, -2]].T, samples)
            slack = _SLACK * (high - low) + 1e-12 * by_parts(abs, high)
            limits[node] = low - slack, high + slack
    sizes = [
        np.median(abs(boxes[e][0].reshape(leaves.shape[1:])), 1) for e in enclosure.expressions
    ]
    return limits, np.transpose(sizes) + 1 / HUGE


def _strongest(spots: Spots, sizes: np.ndarray, at_pole: np.ndarray) -> Spots:
    """A few spots of each simplex, which stand for all."""
    owner, count = spots.owner, len(sizes)
    heights = (spots.excess / sizes[owner]).sum(axis=1)
    masses, by_height = spots.share * heights, _ranks(owner, -heights)
    kept = (_ranks(owner, -masses) < _KEPT) | (by_height < _KEPT)
    peaks = np.zeros((count, spots.points.shape[1]))
    peaks[owner[by_height == 0]] = spots.points[by_height == 0]
    spots.points[at_pole[owner]] = peaks[owner[at_pole[owner]]]
    spots.share[:] *= np.bincount(owner, masses)[owner] / np.bincount(owner, masses * kept)[owner]
    return spots[kept]


def _least(control: np.ndarray) -> np.ndarray:
    return control.min(axis=1)


def _largest(owner: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    out = np.zeros(count)
    np.maximum.at(out, owner, values)
    return out


def _ranks(owner: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Each piece's place among those of its owner, sorted by the last key first."""
    order = np.lexsort((*keys, owner))
    ranks = np.empty(len(owner), int)
    ranks[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return ranks
