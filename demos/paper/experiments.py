"""The runs: each adapts one problem by one estimator, and writes a row for each mesh."""

import csv
import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import baselines
import problems
from mpi4py import MPI

import eigcluster as ec

DEGREE = 5
BASELINES = {"residual": baselines.residual, "dwr": baselines.dwr}
ESTIMATORS = [*BASELINES, "dpg", "fosls"]


@dataclass(frozen=True)
class Experiment:
    """A run. It ends after so many ``meshes``, past ``unknowns``, or at an error under ``floor``.

    The ``reference`` values and the exact ``modes`` only measure the errors, and end the run.
    """

    problem: Callable[[], ec.EllipticProblem]
    region: ec.Circle
    reference: list[complex]
    estimator: str = "dpg"
    theta: float = 0.9
    solver: str = "mumps"
    modes: list[Callable] | None = None
    meshes: int = 200
    unknowns: float = math.inf
    floor: float = 0.0

    def lasting(self, meshes: int) -> "Experiment":
        """The same run, ended by the number of meshes alone."""
        return replace(self, meshes=meshes, unknowns=math.inf, floor=0.0)


def plan(quick: bool) -> dict[str, Experiment]:
    """All the runs, by name."""
    single = Experiment(
        problems.drum, ec.Circle(12.33, 0.4), [problems.NINTH], modes=[problems.ninth_mode]
    )
    cluster = Experiment(problems.drum, ec.Circle(12.33, 1.0), problems.CLUSTER)
    drums = {
        "single": replace(single, meshes=6 if quick else 20),
        "cluster": replace(cluster, meshes=16 if quick else 200, unknowns=45_000, floor=1e-10),
    }
    runs = {
        f"{case}-{name}": replace(run, estimator=name)
        for case, run in drums.items()
        for name in ESTIMATORS
    }
    fibre = partial(problems.bragg, core_size=0.5 if quick else 0.1)
    bragg = Experiment(fibre, ec.Circle(problems.LEAKY, 0.1), [problems.LEAKY], solver="cholmod")
    if quick:
        return runs | {"bragg-dpg": replace(bragg, meshes=2)}
    # At 0.9 a solve of 185,000 unknowns is followed by the marking of a few cells.
    return runs | {
        "bragg-dpg": replace(bragg, meshes=3),
        "bragg-dpg-bulk": replace(bragg, theta=0.3, meshes=7),
        "bragg-fosls-bulk": replace(bragg, estimator="fosls", theta=0.3, meshes=2),
    }


def perform(name: str, run: Experiment, folder: Path) -> None:
    """Write NAME.csv, and the results NAME-first.npz and NAME-last.npz. Collective."""
    baseline = BASELINES.get(run.estimator)
    results = ec.adapt(
        run.problem(),
        run.region,
        tol=None,
        method="galerkin" if baseline else run.estimator,
        degree=DEGREE,
        progress=False,
        options=ec.Options.paper(indicators=baseline, theta=run.theta, solver=run.solver),
    )
    rows, start = [], time.process_time()
    with closing(results):
        for result in results:
            if len(result.history) == len(rows):  # a mesh was given up, and this is the one before
                break
            row = {
                "ndofs": result.history[-1].unknowns,
                "hausdorff": ec.hausdorff(result, run.reference),
                "l2_eta": baselines.l2(baseline(result)) if baseline else result.eta,
                "ndofs_u": result.ndofs,
                "count": len(result.eigenvalues),
                "bar": result.errors.max(initial=0),
                "gap": ec.gap(result, run.modes) if run.modes else math.nan,
                "cpu_seconds": round(time.process_time() - start, 2),
            }
            rows.append(row)
            _report(folder / f"{name}.csv", rows)
            if len(rows) == 1:
                result.save(folder / f"{name}-first.npz")
            if (
                len(rows) == run.meshes
                or row["ndofs"] > run.unknowns
                or row["hausdorff"] < run.floor
            ):
                break
    result.save(folder / f"{name}-last.npz")


def _report(path: Path, rows: list[dict]) -> None:
    if MPI.COMM_WORLD.rank:
        return
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    line = "{ndofs:7d} unknowns, error {hausdorff:.2e}, estimator {l2_eta:.2e}".format(**rows[-1])
    print(f"{path.stem}, mesh {len(rows):3d}: {line}", flush=True)
