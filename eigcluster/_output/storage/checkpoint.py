"""A folder that holds a run's last result, and the state that the run goes on from."""

import errno
import fcntl
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eigcluster._algorithm.refining.refinement import Refiner
from eigcluster._algorithm.settings.goal import Goal, Job
from eigcluster._algorithm.solution import Solution, Start
from eigcluster._discretizations.level import Level
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._output.files import PARTIAL, as_path
from eigcluster._output.result import Result
from eigcluster._output.storage import archive, results, state
from eigcluster._output.storage.identity import difference, identity
from eigcluster._parallel.collective import fetch, on_root

VERSION = 2  # of the run's identity and state. The result beside them has the archive's version.


@dataclass(frozen=True)
class Resumption:
    """A stored result, and how to go on from its mesh.

    ``start`` is the mesh's `Solution` if that still stands, and else a `Start` to solve it again.
    ``learnt`` holds fields for the `Refiner`.
    """

    result: Result
    mesh: Triangulation
    start: Solution | Start
    learnt: dict[str, Any]


def learnt(refiner: Refiner) -> Any:
    """A copy of what a refiner has learnt from the meshes so far, for `Checkpoint.save`."""
    return state.encode({"corners": refiner.corners, "progress": refiner.progress})


class Checkpoint:
    """One run's folder, locked as a context manager. All calls are collective."""

    def __init__(self, folder: Any, level: Level, job: Job) -> None:
        self.comm, self.goal = level.comm, job.goal
        self._identities = {version: identity(level, job, version) for version in (1, VERSION)}
        self.folder = on_root(self.comm, lambda: as_path(folder))
        self.file = self.folder / results.CHECKPOINT
        self._lock: int | None = None

    def __enter__(self) -> Self:
        if not on_root(self.comm, self._take):
            warnings.warn(
                f"The file system of {self.folder} has no locks, so nothing keeps a second run "
                "from using this checkpoint.",
                RuntimeWarning,
                stacklevel=2,
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _take(self) -> bool:
        """The system drops the lock when its process ends, however that happens."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
        except OSError as error:
            cause = "it is not a folder" if error.errno == errno.EEXIST else error.strerror
            raise InputError(f"Cannot use {self.folder} for a checkpoint: {cause}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.__exit__()
            raise InputError(
                f"The checkpoint {self.folder} is in use by another live run. Give each run a "
                "folder of its own."
            ) from None
        except OSError:
            return False
        for leftover in self.folder.glob(PARTIAL + "*"):
            with suppress(OSError):
                leftover.unlink()
        return True

    def save(self, result: Result, solution: Solution, learnt: Any) -> None:
        """Store a mesh, with what the refiner had `learnt` before it. A failure only warns."""
        # The result has the basis already.
        lean = replace(
            solution, cluster=replace(solution.cluster, basis=result._fields.basis[..., :0])
        )
        run = {
            "version": VERSION,
            "identity": self._identities[VERSION],
            "goal": [self.goal.kind, self.goal.tol, self.goal.loss_tol],
            "solution": state.encode(lean),
            "learnt": learnt,
        }
        try:
            archive.write(self.comm, self.file, results.to_document(result) | {"run": run})
        except OSError as error:
            warnings.warn(
                f"Mesh {len(result.history)} was not saved: {error}. The run goes on, and any "
                "earlier checkpoint is whole.",
                RuntimeWarning,
                stacklevel=2,
            )

    def resume(self, degree: int | None) -> Resumption | None:
        """The stored run, if there is one. It must be of this problem, and of a given degree."""
        if not on_root(self.comm, self.file.exists):
            return None
        document = archive.read(self.comm, self.file)
        result = Result(**vars(results.from_document(self.comm, document, self.file)))
        if (run := document.get("run")) is None:
            raise InputError(f"{self.file} is a saved result, and not a checkpoint.")
        if (version := run.get("version", 1)) not in self._identities:
            raise InputError(
                f"{self.file} is a checkpoint of version {version}. Upgrade eigcluster."
            )
        other = difference(run["identity"], self._identities[version])
        if other or degree not in (None, result.degree):
            raise InputError(
                f"The checkpoint {self.folder} is of a different problem: it differs in the "
                f"{other or 'degree'}. Choose another folder, or delete this one to start afresh."
            )
        mesh, rows = result._fields.snapshot.restore(self.comm)

        def place(array: np.ndarray) -> np.ndarray:
            return fetch(self.comm, array, rows)

        stored = [run["solution"], run["learnt"]]
        stored = state.from_version_1(stored) if version == 1 else stored
        try:
            solution, known = (
                state.decode(stored[0], place, "solution"),
                state.decode(stored[1], place),
            )
        except LookupError:  # Another release wrote it, and only the result's layout is fixed.
            return Resumption(result, mesh, Start(result.eigenvalues.copy()), {})
        if not _stands(solution, Goal(*run["goal"]), self.goal):
            return Resumption(result, mesh, solution.start, {"corners": known.get("corners")})
        cluster = replace(solution.cluster, basis=place(result._fields.basis))
        return Resumption(result, mesh, replace(solution, cluster=cluster), known)


def _stands(solution: Solution, before: Goal, now: Goal) -> bool:
    """Whether the verdict on a mesh holds for this goal: the same one, or a looser one once met."""
    met = solution.stop is not None and solution.stop.status == "converged"
    looser = before.kind == now.kind and (now.tol or 0) >= (before.tol or np.inf)
    looser &= now.loss_tol in (None, before.loss_tol)
    return before == now or (met and looser)
