"""Whether a mesh's solve will fit in memory: a model, corrected by what earlier meshes took."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._algorithm.settings.goal import Job
from eigcluster._algorithm.settings.iterating import bytes_a_cell, columns_for
from eigcluster._discretizations.level import Level
from eigcluster._parallel import memory
from eigcluster._parallel.collective import from_all
from eigcluster._problems.nonlinear.pencil import NonlinearPencil

_CONTOUR = 6  # the poles of a typical one
_SAFETY = 1.15
_TELLING = 2e8  # the bytes a process from which a peak tells more of the mesh than of Python


def model(level: Level, job: Job, cells: float, count: int) -> float:
    """The peak bytes, over all ranks, of a solve for ``count`` values on so many cells.

    The stages free their factors in turn, so the largest decides. Not collective.
    """
    dim, p, n = level.triangulation.dim, level.degree, level.element.dim
    components = n / math.comb(p + dim, dim)
    outer = n - level.element.num_entity_dofs[-1][0]
    rich = components * math.comb(p + job.options.enrichment + dim, dim)
    fluxes = components * (dim + 1) * math.comb(p + dim - 2, dim - 1)
    # Nested dissection fills in like N log N in the plane, and like N^(4/3) in space.
    fill = 0.22 * math.log2(cells + 1) if dim == 2 else 0.3 * cells ** (1 / 3)

    def system(size: float, shared: float, triangles: int) -> float:
        return size * (size - shared) + (1.5 + (1 + fill) * triangles / 2) * shared**2

    # Beyond some count a region is sliced. Then only the modes and their residuals pile up.
    symmetry = level.symmetry
    sides, columns = symmetry.sides, min(count, 32 if symmetry.hermitian else 100) + 4
    kept = (
        max(count - columns, 0)
        * (n + rich)
        * (0.6 if symmetry.real and symmetry.hermitian else 2.4)
    )
    is_real = symmetry.real and symmetry.hermitian and level.pencil.operator
    vectors = columns / 2 if is_real else columns
    survey = system(n, outer, sides) + 28 * n * vectors
    if isinstance(level.pencil, NonlinearPencil):  # whose states have a block for each degree
        chart = level.pencil.chart
        shifts = job.options.poles or (_CONTOUR if chart.needs_contour else 1)
        states = 28 * n * (count + 4) * (len(chart.fit.nodes) - 1)
        survey = shifts * system(n, outer, sides) + states + len(level.pencil.forms) * n**2
    estimate = rich * (rich + fluxes) / 2 + system(fluxes, fluxes, 1) + 9 * sides * rich * vectors
    peak = max(survey, estimate)
    if job.method is not None:
        poles = len(job.options.filter.poles) if job.options.filter else job.options.poles or 4
        poles = (poles + 1) // 2 if level.symmetry.real else poles
        rows, size, shared = rich, n + fluxes, outer + fluxes
        if job.method.name == "fosls":
            rows, size = (dim + 1) * rich, n + (p + dim) * math.comb(p + dim - 2, dim - 1)
        elif job.method.name != "dpg":
            rows, size, shared = rich, n, outer
        each = system(size, shared, 2) + 3 * rows * columns
        peak = max(peak, rows * (size + n) + poles * each)
    return 16 * cells * (peak + kept + 2 * n**2 + 200)


class Budget:
    """The memory of one run, machine by machine. All calls are collective.

    ``count`` is the number of eigenvalues that the next mesh is expected to carry.
    """

    def __init__(self, comm: MPI.Intracomm, job: Job) -> None:
        self.comm, self.job, self.count = comm, job, 1
        names = from_all(comm, MPI.Get_processor_name())
        self._machine = np.unique(names, return_inverse=True)[1]
        self._base, self._peak = self._everywhere(*memory.resident())
        self._shares = np.full(comm.size, 1 / comm.size)  # each rank's bytes over the model's

    def observe(self, level: Level, count: int) -> None:
        """Learn from the solve that has just ended, if it raised the processes' peaks."""
        (peak,) = self._everywhere(memory.resident()[1])
        used, self.count = peak - self._base, count
        if (peak > self._peak).any() and used.mean() > _TELLING:
            modelled = self._modelled(level, level.triangulation.num_cells_global)
            self._shares = np.where(peak > self._peak, used / modelled, self._shares)
        self._peak = peak

    def shortage(self, level: Level, cells: float | None = None) -> str | None:
        """Words for what a solve on this level, or on so many cells, lacks; None if it fits."""
        cells = cells or level.triangulation.num_cells_global
        needs = _SAFETY * self._shares * self._modelled(level, cells)
        now, machine, process = self._everywhere(
            memory.resident()[0], memory.free_on_machine(), memory.free_in_process()
        )
        held = np.maximum(now - self._base, 0)  # by earlier meshes, and free for the next

        def together(values: np.ndarray) -> np.ndarray:
            return np.bincount(self._machine, values)[self._machine]

        needs, free = np.r_[together(needs), needs], np.r_[machine + together(held), process + held]
        worst = np.argmax(needs - free)
        if needs[worst] <= free[worst]:
            return None
        return (
            f"about {needs[worst] / 1e9:.3g} GB of memory, and {free[worst] / 1e9:.3g} GB is free"
        )

    def _modelled(self, level: Level, cells: float) -> float:
        columns = columns_for(level, self.job.region, np.zeros(0, complex), cells)
        if columns and self.job.method is None:
            return cells * bytes_a_cell(level, max(columns, self.count))
        return model(level, self.job, cells, self.count)

    def _everywhere(self, *numbers: float) -> Any:
        return np.array(from_all(self.comm, numbers)).T
