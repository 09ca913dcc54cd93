"""Modes as a document of the archive, and back. Version 1 of this layout must always open."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

from eigcluster._domains.cells import Cells
from eigcluster._domains.root import Root
from eigcluster._domains.triangulation import Snapshot
from eigcluster._errors import InputError
from eigcluster._fibers.results.data import COLUMNS, TEXTS, ModeData
from eigcluster._fibers.results.waves import Waves
from eigcluster._output.result import Result
from eigcluster._output.storage import archive, results
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.parts import describe, rebuild

VERSION = 1


def to_document(modes: ModeData) -> dict[str, Any]:
    """Only the result's part is split over the ranks. Not collective."""
    waves: Any = modes._waves
    if waves is not None:
        own = {"snapshot": vars(waves.snapshot), "element": describe(waves.element)}
        waves = {f.name: getattr(waves, f.name) for f in fields(waves)} | own
    return {
        "modes_version": VERSION,
        **{name: getattr(modes, name) for name in TEXTS + COLUMNS},
        "waves": waves,
        "result": modes.result and results.to_document(modes.result),
    }


def from_document(comm: MPI.Intracomm, document: dict[str, Any], source: Path) -> ModeData:
    """Collective."""
    if "modes_version" not in document:
        raise InputError(
            f"{source} holds no modes of a fibre. A Result is opened by eigcluster.load."
        )
    if (version := document["modes_version"]) != VERSION:
        raise InputError(f"{source} holds modes of version {version}. Upgrade eigcluster.")
    with shared_errors(comm):
        try:
            plain, result = {name: document[name] for name in TEXTS + COLUMNS}, document["result"]
            count = len(plain["n_eff"])
            if any(plain[name].shape != (count,) for name in COLUMNS):
                raise ValueError("the columns differ in length")
            waves = _waves(document["waves"], count) if count else None
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise archive.damaged(source, repr(error)) from None
    result = result and Result(**vars(results.from_document(comm, result, source)))
    return ModeData(**plain, result=result, _waves=waves, _comm=comm)


def _waves(document: dict[str, Any], count: int) -> Waves:
    snapshot, element = Snapshot(**document["snapshot"]), rebuild(document["element"])
    waves = Waves(**document | {"snapshot": snapshot, "element": element})
    Root.from_arrays(snapshot.shared)
    cells = len(Cells(**snapshot.cells))
    arrays = waves.block, waves.tags, waves.index, waves.within, waves.n_eff, waves.bound
    if [a.shape for a in arrays] != [(cells, element.dim, count), *[(cells,)] * 3, *[(count,)] * 2]:
        raise ValueError("the modes do not fit the mesh")
    return waves
