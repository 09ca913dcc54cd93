"""A result in other programs' formats."""

import csv
import io
import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from mpi4py import MPI

from eigcluster._errors import InputError
from eigcluster._output.files import as_path, replacing
from eigcluster._output.outcome import Outcome, Record
from eigcluster._output.paraview import write_vtu
from eigcluster._parallel.collective import on_root

JSON_VERSION = 1


def export(result: Outcome, path: Any) -> None:
    """Write a `Result` in the format that the suffix names. Collective."""
    comm = result._fields.comm
    target = on_root(comm, lambda: as_path(path))
    grid = partial(write_vtu, result._fields, result.eigenvalues)
    texts = {".csv": partial(_csv, result), ".json": partial(_json, result)}
    by_suffix(comm, target, grid, texts, "history", "ec.load")


def by_suffix(
    comm: MPI.Intracomm,
    path: Path,
    grid: Callable[[Path], None],
    texts: Mapping[str, Callable[[], str]],
    content: str,
    loader: str,
) -> None:
    """Write the ``grid`` for ParaView, or one of the ``texts``, which hold a ``content``."""
    suffix, beside = path.suffix.lower(), path.with_suffix(".vtu")
    texts = {**texts, ".pvd": partial(_collection, beside)}
    if suffix not in (".vtu", *texts):
        raise InputError(
            f"Cannot export to {path.name}: the name must end in .vtu or .pvd for ParaView, or in "
            f".csv or .json for the {content}. For pictures see plot, and for {loader} see save."
        )
    if suffix in (".vtu", ".pvd"):
        grid(path if suffix == ".vtu" else beside)

    def write() -> None:
        text = texts[suffix]()
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="")

    if suffix != ".vtu":
        on_root(comm, write)


def _collection(grid: Path) -> str:
    """The text of a .pvd file beside a .vtu file."""
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
        f'<DataSet timestep="0" part="0" file={quoteattr(grid.name)}/>\n</Collection>\n</VTKFile>\n'
    )


def _csv(result: Outcome) -> str:
    most = max(len(record.errors) for record in result.history)
    header = ["mesh", "ndofs", "unknowns", "eta", "seconds", "count"]
    header += [f"{name}_{i}" for i in range(most) for name in ("real", "imag", "error")]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    for number, r in enumerate(result.history, start=1):
        row = [number, r.ndofs, r.unknowns, float(r.eta), r.seconds, len(r.errors)]
        for value, error in zip(r.eigenvalues.tolist(), r.errors.tolist(), strict=True):
            row += [value.real, value.imag, error]
        writer.writerow(row + [""] * (len(header) - len(row)))
    return text.getvalue()


def _json(result: Outcome) -> str:
    def number(x: float) -> float | None:  # JSON has no infinity
        return float(x) if math.isfinite(x) else None

    def mesh(record: Record) -> dict[str, Any]:
        return {
            "ndofs": record.ndofs,
            "eigenvalues": [[z.real, z.imag] for z in record.eigenvalues.tolist()],
            "errors": [number(error) for error in record.errors],
            "eta": number(record.eta),
        }

    plain = "status", "converged", "reason", "method", "degree", "resumed_from", "timings"
    document = {
        "format_version": JSON_VERSION,
        **{name: getattr(result, name) for name in plain},
        **mesh(result.history[-1]),
        "mean_error": number(result.mean_error),
        "history": [
            mesh(r) | {"unknowns": r.unknowns, "seconds": r.seconds} for r in result.history
        ],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
