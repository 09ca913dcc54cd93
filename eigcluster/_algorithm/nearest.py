"""A first look at the eigenvalues nearest to a target, by SLEPc on a coarse mesh."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from eigcluster._discretizations.level import Level
from eigcluster._parallel.failures import meet, shared_errors
from eigcluster._parallel.runtime import phase


def nearest_values(level: Level, shift: complex, count: int) -> np.ndarray:
    """About ``count`` eigenvalues near the shift, to three digits. Collective.

    Copies of a multiple eigenvalue may be missing, which only widens the first contour.
    """
    comm, root = level.comm, np.sqrt(level.lumped_mass)
    noise = level.space.noise(1, 0).ravel()
    failures: list[Exception] = []
    with level.inverses([shift], "eigcluster_survey_") as solve, phase("iterate"):

        def mult(_: Any, x: Any, y: Any) -> None:
            # An exception would not get through SLEPc whole, so the identity lets it finish.
            x.copy(y)
            try:
                with shared_errors(comm):
                    if not failures:
                        (image,) = solve([x.array_r.reshape(root.shape) / root])
                        y.array_w[:] = (root * image).ravel()
            except Exception as error:
                failures.append(error)

        sizes = ((root.size, PETSc.DETERMINE),) * 2
        meet(comm)
        S = PETSc.Mat().createPython(sizes, SimpleNamespace(mult=mult), comm=comm)
        eps, start = SLEPc.EPS().create(comm), S.createVecRight()
        try:
            start.array_w[:] = noise
            eps.setOperators(S)
            eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            eps.setDimensions(count)
            eps.setTolerances(1e-3, 10)
            eps.setInitialSpace(start)
            eps.solve()
            images = np.array([eps.getEigenvalue(i) for i in range(eps.getConverged())], complex)
        finally:
            for petsc_object in eps, start, S:
                petsc_object.destroy()
    if failures:
        raise failures[0]
    return shift - 1 / images[images != 0]
