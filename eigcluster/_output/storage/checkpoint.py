"""A folder that holds a run's last result, and the state that the run goes on from."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigcluster._algorithm.refining.refinement import Refiner
from eigcluster._algorithm.settings.goal import Goal, Job
from eigcluster._algorithm.solution import Solution, Start
from eigcluster._discretizations.level import Level
from eigcluster._domains.root import Root
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._output.result import Result
from eigcluster._output.storage import archive, results, state
from eigcluster._output.storage.folder import LockedFolder
from eigcluster._output.storage.identity import DOMAIN, difference, identity
from eigcluster._parallel.collective import fetch, on_root

VERSION = 2  # of the run's identity and state. The result beside them has the archive's version.
OLDER = "older.npz"  # a run that version 1 made on another mesh of the same solid
_SAME_SIZE = 0.01  # the share by which the diameters of two meshes of a curved solid may differ


class OlderMesh(InputError):
    """A checkpoint of an older release has another first mesh."""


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


class Checkpoint(LockedFolder):
    """One run's folder. All calls are collective."""

    def __init__(self, folder: Any, level: Level, job: Job) -> None:
        super().__init__(level.comm, folder)
        self.goal, self._root = job.goal, level.triangulation.root
        self._identities = {version: identity(level, job, version) for version in (1, VERSION)}
        self.file = self.folder / results.CHECKPOINT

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
        older = version < VERSION and other == DOMAIN
        if older and _is_remeshed(Root.from_arrays(document["mesh"]), self._root):
            self._set_aside()
            return None
        if other or degree not in (None, result.degree):
            raise (OlderMesh if older else InputError)(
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

    def _set_aside(self) -> None:
        kept = on_root(self.comm, lambda: self.file.replace(self.folder / OLDER))
        warnings.warn(
            f"An older release stored this run on another first mesh. It is kept as {kept}, and "
            "the problem is solved anew.",
            RuntimeWarning,
            stacklevel=3,
        )


def _is_remeshed(stored: Root, now: Root) -> bool:
    """Whether both may be meshes of one curved CAD solid, which the user cannot choose between."""
    is_solid = stored.x.shape[1] == 3 and stored.shape.error > 0 and now.shape.gaps is not None
    return is_solid and abs(stored.diameter / now.diameter - 1) < _SAME_SIZE


def _stands(solution: Solution, before: Goal, now: Goal) -> bool:
    """Whether the verdict on a mesh holds for this goal: the same one, or a looser one once met."""
    met = solution.stop is not None and solution.stop.status == "converged"
    looser = before.kind == now.kind and (now.tol or 0) >= (before.tol or np.inf)
    looser &= now.loss_tol in (None, before.loss_tol)
    return before == now or (met and looser)
