"""The survey of a wide region where no inertia counts: discs, each with a shift, that cover it.

A *tile* holds the few dozen values nearest to its shift, and its guards show where to put the next.
What the tiles leave is covered by *blanks*: discs that stop well short of the nearest value, and so
take few steps. Blanks also lead the shift toward a tight cluster. All is collective.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from eigcluster._algorithm.finding import cover
from eigcluster._algorithm.finding.arnoldi import arnoldi, glance
from eigcluster._algorithm.finding.krylov import Schur, Task
from eigcluster._algorithm.finding.lockstep import in_lockstep
from eigcluster._algorithm.finding.slices import TooMany, guards_for
from eigcluster._algorithm.finding.survey import Columns, Survey, kernel_test, window
from eigcluster._discretizations.blocks import combine, squares
from eigcluster._discretizations.level import Level
from eigcluster._parallel.collective import agreed
from eigcluster._parallel.runtime import phase
from eigcluster._spectral.regions import MAX_CLUSTER, Nearest, Region
from eigcluster._spectral.schur import coinciding, invariant

TILE = 48  # values
_BLANK = 0.75  # a blank's radius over its distance from the nearest value
_STRIDE = 0.7  # how far beyond a guard the next tile is centred, over the last one's radius
_PUSH = 1.5  # the same for a blank, over the distance from the nearest value
_FAMILIAR = 0.2  # a blank's rough value is taken for a known one within this share of its radius
_SAME = 3e-4  # values so near, over a tile's radius, are one. A tile ends at a far wider gap.
_ACCURACY = 1e-9  # so that tiles agree on sensitive values too
_ROUNDS = 10  # for each tile, and for six more, with no new value: then a cover is given up


class _Unsettled(Exception):
    """A disc's iteration did not converge, or two discs disagree where they overlap."""


@dataclass(frozen=True)
class _Lead:
    """A ``value`` or a point to cover, by a disc of about this ``size`` a ``stride`` beyond it."""

    value: complex
    stride: complex
    size: float
    is_tile: bool

    @property
    def shift(self) -> complex:
        """A little aside, so as to hit no eigenvalue."""
        return self.value + self.stride + 0.01 * np.exp(1.1j) * self.size


@dataclass(frozen=True)
class _Subspace:
    """A U = B U L for a triangular L, up to a ``residual``. Any guard lies ``beyond``."""

    shift: complex
    U: np.ndarray
    L: np.ndarray
    residual: float
    beyond: float

    def near(self, values: np.ndarray, distance: float) -> "_Subspace":
        """The part that has these values. Not collective."""
        members = np.flatnonzero(_among(self.L.diagonal(), values, distance))
        if len(members) != len(values):
            raise _Unsettled
        L, right, _ = invariant(self.L, members)
        return replace(self, U=combine(self.U, right), L=L)

    def survey(self, locked: bool) -> Survey:
        values = self.L.diagonal()
        shift, count = self.shift if locked else values.mean(), locked * len(values)
        F, slack = shift * self.U - combine(self.U, self.L), self.residual * self.U[..., :count]
        return Survey(shift, values, count, self.U, F, slack, True, self.beyond)


@dataclass
class _Cover:
    """The discs so far, their leads, and for each tile the sides of the values that it owns."""

    level: Level
    region: Region
    centers: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    radii: np.ndarray = field(default_factory=lambda: np.zeros(0))
    leads: list[_Lead] = field(default_factory=list)
    values: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    tiles: list[tuple[list[_Subspace], float]] = field(default_factory=list)

    def target(self, resolution: float) -> tuple[complex, float, float]:
        """The region's disc, and the radius that holds its guards too, if they are known yet."""
        center, radius = window(self.level, self.region, self.values)
        away = np.sort(abs(self.values - center))
        inside = int((away <= radius + resolution * (abs(center) + radius)).sum())
        if inside > 1.25 * MAX_CLUSTER:
            raise TooMany
        if isinstance(self.region, Nearest):
            inside = max(inside, self.region.count)
        return center, radius, np.r_[away, np.inf][min(inside + guards_for(inside), len(away))]

    def next_discs(self, center: complex, reach: float, push: bool) -> list[_Lead]:
        """Shifts that lie well apart, one for each rank at most."""
        centers, radii = self.centers, self.radii
        self.leads = [x for x in self.leads if not cover.covered(np.r_[x.value], centers, radii)]
        options = [x for x in self.leads if abs(x.value - center) < reach + 0.05 * x.size]
        options.sort(key=lambda lead: abs(lead.value - center))
        if not options:
            if reach == np.inf:
                reach = 2 * (abs(centers - center) + radii).max()
            if self.level.symmetry.hermitian:
                low = max(center.real - reach, self.level.medium.lower_bound)
                points = cover.ends(centers, radii, low, center.real + reach)
            else:
                points = cover.corners(centers, radii, center, reach)
            offsets = points[:, None] - np.r_[self.values, [lead.value for lead in self.leads]]
            offsets = offsets[np.arange(len(points)), abs(offsets).argmin(axis=1)]
            # Further from the nearest value a blank is larger, and mostly still holds the point.
            options = [
                _Lead(points[i], _PUSH * push * offsets[i], abs(offsets[i]), False)
                for i in np.argsort(abs(offsets))
            ]
        chosen: list[_Lead] = []
        for lead in options:
            apart = all(abs(lead.shift - other.shift) > 2 * lead.size for other in chosen)
            if apart and len(chosen) < self.level.comm.size:
                chosen.append(lead)
        return agreed(self.level.comm, chosen)

    def add(self, leads: list[_Lead]) -> None:
        """Survey the discs of these leads at once."""
        level = self.level
        tasks = [
            Task(_edge, _ACCURACY, 0, level.space.free, ignores=kernel_test(level, self.region, z))
            for z in (lead.shift for lead in leads)
        ]
        sides = [_schur_forms(level, leads, tasks)]
        tiles = [j for j, lead in enumerate(leads) if lead.is_tile]
        if level.symmetry.sides == 2 and tiles:
            counted = [replace(tasks[j], count=sides[0][j].locked) for j in tiles]
            left = _schur_forms(level.transposed(), [leads[j] for j in tiles], counted)
            sides.append(dict(zip(tiles, left.values(), strict=True)))
        for j, lead in enumerate(leads):
            schur, shift = sides[0][j], lead.shift
            values, locked = shift - 1 / schur.T.diagonal(), schur.locked
            # A tile that falls short of the guard that led to it is followed by one right there.
            self.leads = [x if x != lead else replace(x, stride=0) for x in self.leads]
            if lead.is_tile:
                radius = 0.75 * abs(values[locked - 1] - shift) + 0.25 * abs(values[locked] - shift)
                self._own([_subspace(level, shift, side[j]) for side in sides], radius)
                self.leads += [_beyond(guard, shift, values[:locked]) for guard in values[locked:]]
            else:
                radius = _BLANK * abs(values[0] - shift)
                self.leads = [x for x in self.leads if x.value != lead.value]
                if not _among(values, self.values, _FAMILIAR * radius):
                    self.leads.append(_Lead(values[0], 0, radius, schur.complete))
            self.centers, self.radii = np.r_[self.centers, shift], np.r_[self.radii, radius]

    def _own(self, sides: list[_Subspace], radius: float) -> None:
        """Keep what no earlier tile has. Where discs overlap, they must show the same values."""
        values, same = sides[0].L.diagonal(), _SAME * radius
        twice, again = _among(values, self.values, same), _among(self.values, values, same)
        new, old = values[~twice], self.values[~again]
        missed = cover.covered(new, self.centers, 0.99 * self.radii).any()
        if (
            missed
            or twice.sum() != again.sum()
            or (abs(old - sides[0].shift) < 0.99 * radius).any()
        ):
            raise _Unsettled
        if len(new):
            self.tiles.append(([side.near(new, same) for side in sides], same))
            self.values = np.r_[self.values, new]

    def surveys(self, center: complex, reach: float) -> Iterator[list[Survey]]:
        """Those of the values up to a distance, with the farthest as guards. Uses up the tiles."""
        last = self.values[np.argmin(abs(abs(self.values - center) - reach))]
        while self.tiles:
            sides, same = self.tiles.pop()
            values = sides[0].L.diagonal()
            kept = np.zeros(len(values), bool)
            for members in coinciding(values, np.full(len(values), same / 2)):
                if abs(values[members] - last).min() < 1e-3 * same:
                    guards = [side.near(values[members], same).survey(False) for side in sides]
                else:
                    kept[members] = abs(values[members] - center).min() <= reach
            if kept.any():
                yield [side.near(values[kept], same).survey(True) for side in sides]
        yield guards


def tiled_survey(
    level: Level, region: Region, known: np.ndarray, resolution: float
) -> Iterator[list[Survey]] | None:
    """As `sliced_survey`, with the left surveys where they are independent."""
    found, (center, radius) = _Cover(level, region), window(level, region, known)
    discs, idle = [_Lead(center, 0, max(radius, level.scale), False)], 0
    try:
        while (
            discs
            and idle < _ROUNDS * (6 + len(found.tiles))
            and 2 * len(found.values) < level.space.free
        ):
            count = len(found.values)
            found.add(discs)
            idle = (idle + 1) * (len(found.values) == count)
            center, radius, reach = found.target(resolution)
            discs = found.next_discs(center, reach, idle % 4 != 3)
    except _Unsettled:
        return None
    return None if discs or reach == np.inf else found.surveys(center, reach)


def _edge(images: np.ndarray) -> float:
    return abs(images[:TILE]).min(initial=np.inf)


def _beyond(guard: complex, shift: complex, locked: np.ndarray) -> _Lead:
    """The tile that just holds a guard, if the values lie as densely beyond it as before it."""
    before = np.sort(abs(locked - guard))[: TILE // 3][-1]
    size = min(before, _STRIDE * abs(guard - shift))
    return _Lead(guard, size * np.sign(guard - shift), size, True)


def _among(values: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    return (abs(values[:, None] - others) <= distance).any(axis=1)


def _schur_forms(level: Level, leads: list[_Lead], tasks: list[Task]) -> dict[int, Schur]:
    """One for each lead, whose systems are factored at once on their own groups of ranks."""
    comm, columns, shifts = level.comm, Columns(level), [lead.shift for lead in leads]
    iterations = {
        j: arnoldi(comm, columns.noise, task, TILE)
        if lead.is_tile
        else glance(comm, columns.noise, task)
        for j, (lead, task) in enumerate(zip(leads, tasks, strict=True))
    }
    with columns.inverses(shifts) as solve, phase("iterate"):
        found = in_lockstep(solve, iterations, [columns.noise(0, 0)] * len(leads))
    settled = {j: s for j in iterations if (s := found[j]) and len(s.T) > s.locked}
    if len(settled) < len(leads):
        raise _Unsettled
    return settled


def _subspace(level: Level, shift: complex, schur: Schur) -> _Subspace:
    columns, locked = Columns(level), schur.locked
    inverse = scipy.linalg.solve_triangular(schur.T[:locked, :locked], np.eye(locked))
    U = schur.SX[:, :locked] @ inverse
    residual = np.sqrt(level.sum(squares(((U - schur.X[:, :locked]) @ inverse)[None]).ravel()))
    L = shift * np.eye(locked) - inverse
    return _Subspace(shift, columns.block(U), L, residual, 1 / abs(schur.T[locked, locked]))
