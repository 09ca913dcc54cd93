"""A result in other programs' formats."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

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
    suffix, grid = target.suffix.lower(), target.with_suffix(".vtu")
    if suffix not in (".vtu", ".pvd", ".csv", ".json"):
        raise InputError(
            f"Cannot export to {target.name}: the name must end in .vtu or .pvd for ParaView, or "
            "in .csv or .json for the history. For pictures see plot, and for ec.load see save."
        )
    if suffix in (".vtu", ".pvd"):
        write_vtu(result._fields, result.eigenvalues, target if suffix == ".vtu" else grid)

    def write() -> None:
        text = (
            collection(grid) if suffix == ".pvd" else (_csv if suffix == ".csv" else _json)(result)
        )
        with replacing(target) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="")

    if suffix != ".vtu":
        on_root(comm, write)


def collection(grid: Path) -> str:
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
