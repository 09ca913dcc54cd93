"""A result as a document of the archive, and back. Version 1 of this layout must always open."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._domains.cells import Cells
from eigcluster._domains.root import Root
from eigcluster._domains.triangulation import Snapshot
from eigcluster._output.fields import Fields
from eigcluster._output.files import as_path
from eigcluster._output.outcome import Outcome, Record
from eigcluster._output.storage import archive
from eigcluster._output.storage.archive import Rows
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.parts import describe, rebuild
from eigcluster._spectral.regions import Circle, Ellipse, Interval, Nearest, Region

CHECKPOINT = "checkpoint.npz"  # the file in a checkpoint folder

_PLAIN = "status", "reason", "mean_error", "method", "degree", "timings", "resumed_from"


@dataclass(frozen=True)
class Enclosure(Region):
    """A disc that stands, in a file, for a region of any other kind than the public ones."""

    center: complex
    radius: float

    def _disc(self, values: np.ndarray) -> tuple[complex, float]:
        return self.center, self.radius

    def _distance(self, values: np.ndarray, bars: np.ndarray) -> np.ndarray:
        return abs(values - self.center) - self.radius


_REGIONS: dict[str, Any] = {r.__name__: r for r in (Circle, Ellipse, Interval, Nearest, Enclosure)}


def storable(region: Region, values: np.ndarray) -> Any:
    """The region itself, or a disc around it."""
    return region if type(region) in _REGIONS.values() else Enclosure(*region._disc(values))


def save(result: Outcome, path: Any) -> None:
    """Store a result. Collective."""
    comm = result._fields.comm
    archive.write(comm, on_root(comm, lambda: as_path(path)), to_document(result))


def read(comm: MPI.Intracomm, path: Any) -> Outcome:
    """What is stored in a file, or in a checkpoint folder. Collective."""

    def file() -> Path:
        given = as_path(path)
        return given / CHECKPOINT if given.is_dir() else given

    source = on_root(comm, file)
    return from_document(comm, archive.read(comm, source), source)


def to_document(result: Outcome) -> dict[str, Any]:
    """Not collective."""
    data, region = result._fields, storable(result._region, result.eigenvalues)
    numbers = {f.name: getattr(region, f.name) for f in fields(region)}
    return {
        **{name: getattr(result, name) for name in _PLAIN},
        "history": [vars(record) for record in result.history],
        "region": [type(region).__name__, {name: _plain(z) for name, z in numbers.items()}],
        "mesh": data.snapshot.shared,
        "cells": {name: Rows(column) for name, column in data.snapshot.cells.items()},
        "element": describe(data.element),
        "basis": Rows(data.basis if data.basis.imag.any() else data.basis.real),
        "modes": data.modes,
        "indicators": Rows(data.indicators),
    }


def from_document(comm: MPI.Intracomm, document: dict[str, Any], source: Path) -> Outcome:
    """Collective."""
    with shared_errors(comm):
        try:
            result = _result(comm, document)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise archive.damaged(source, repr(error)) from None
    return result


def _result(comm: MPI.Intracomm, document: dict[str, Any]) -> Outcome:
    history = tuple(Record(**record) for record in document["history"])
    cells = {name: rows.array for name, rows in document["cells"].items()}
    element, basis = rebuild(document["element"]), document["basis"].array + 0j
    count, modes = len(history[-1].eigenvalues), document["modes"]
    Root.from_arrays(document["mesh"])
    rank = min(len(modes), count)
    if basis.shape != (len(Cells(**cells)), element.dim, rank) or modes.shape != (rank, count):
        raise ValueError("the modes do not fit the mesh")
    snapshot, (kind, numbers) = Snapshot(cells, document["mesh"]), document["region"]
    return Outcome(
        **{name: document[name] for name in _PLAIN},
        history=history,
        _region=_REGIONS[kind](**numbers),
        _fields=Fields(comm, snapshot, element, basis, modes, document["indicators"].array),
    )


def _plain(number: Any) -> complex | float:
    z = complex(number)
    return z if z.imag else z.real
