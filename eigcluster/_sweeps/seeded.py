"""A run that starts from a similar problem's mesh and modes. All is collective."""

from contextlib import closing
from typing import Any

from eigcluster._algorithm.loop import Loop, Seed, Step, adaptive_loop
from eigcluster._algorithm.solution import Start
from eigcluster._discretizations.level import Level
from eigcluster._output.result import Result
from eigcluster._output.table import PROGRESS_HEADER
from eigcluster._parallel.runtime import working
from eigcluster._problems.parts import describe
from eigcluster._run import Run


def seed_of(result: Result) -> Seed:
    """Any result's mesh and modes. A `SeededRun`'s own seed also has their neighbours."""
    fields = result._fields
    start = Start(result.eigenvalues.copy(), [fields.placed(fields.basis)])
    return Seed(fields.mesh, fields.element, start)


class SeededRun(Run):
    """Starts from the ``seed`` if that fits its first mesh and element, and it has no checkpoint.

    ``seeded`` tells whether it did. Once the loop has ended by itself, ``seed`` is this run's own,
    and ``matrices`` are those of its last level.
    """

    def __init__(self, *arguments: Any, seed: Seed | None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.seed, self.seeded = seed, False
        self.matrices: Any = None

    def loop(self) -> tuple[Loop, Result | None]:
        seed, self.seed = self.seed, None
        if seed and not self.store and (level := self._level_on(seed)):
            self.seeded = True
            self._say(PROGRESS_HEADER)
            return self._watched(adaptive_loop(level, self.refiner, self._steer, seed)), None
        loop, stored = super().loop()
        return self._watched(loop), stored

    def _level_on(self, seed: Seed) -> Level | None:
        """The problem on the seed's mesh, if it fits. A degree that is left open is the seed's."""
        if not seed.fits(self.first.triangulation):
            return None
        with working(self.timings):
            level = self._restored(seed.mesh, seed.element.embedded_superdegree, seed.start.degrees)
        if describe(level.element) != describe(seed.element):
            return None
        return level if level.ndofs <= self.refiner.limits.dofs else None

    def _watched(self, loop: Loop) -> Loop:
        def noted(step: Step) -> Step:
            level, solution, stop = step
            if stop:
                corners, self.matrices = self.refiner.corners, vars(level).get("matrices")
                self.seed = Seed(level.triangulation, level.element, solution.start, corners)
            return step

        with closing(loop):
            yield from map(noted, loop)  # which holds no mesh while the next is solved
