"""Results and progress as text."""

import numpy as np

from eigcluster._output.outcome import Outcome, Record

PROGRESS_HEADER = (
    f"{'mesh':>4} {'dofs':>10} {'count':>5} {'largest bar':>11} {'eta':>9} {'seconds':>8}"
)


def progress_row(number: int, record: Record) -> str:
    """One mesh's line under `PROGRESS_HEADER`."""
    bar = f"{record.errors.max():.1e}" if len(record.errors) else "-"
    return (
        f"{number:>4} {record.ndofs:>10,} {len(record.errors):>5} {bar:>11} {record.eta:>9.1e} "
        f"{record.seconds:>8.2f}"
    )


def headline(result: Outcome) -> str:
    """A result's state in a line."""
    count, meshes = len(result.eigenvalues), len(result.history)
    return (
        f"{count} eigenvalue{'s' * (count != 1)}, {result.status}: {result.method} of degree "
        f"{result.degree}, {result.ndofs:,} dofs, {meshes} mesh{'es' * (meshes != 1)}"
    )


def summary(result: Outcome) -> str:
    """The headline, and a table of the eigenvalues with their error bars."""
    lines = [headline(result)]
    if result.reason:
        lines.append(result.reason)
    real = not result.eigenvalues.imag.any()
    values = [_digits(*pair, real) for pair in zip(result.eigenvalues, result.errors, strict=True)]
    if values:
        width = max(len("eigenvalue"), *map(len, values))
        lines.append(f"  {'eigenvalue':<{width}}  error bar")
        lines += [f"  {v:<{width}}  {e:.1e}" for v, e in zip(values, result.errors, strict=True)]
    return "\n".join(lines)


def _digits(value: complex, error: float, real: bool) -> str:
    """The value, to the second digit of its error."""

    def part(x: float) -> str:
        known = np.log10(abs(x) / error) + 3 if x and 0 < error < np.inf else 6
        return f"{x:#.{int(np.clip(known, 2, 16))}g}"

    sign = "-" if value.imag < 0 else "+"
    return part(value.real) if real else f"{part(value.real)} {sign} {part(abs(value.imag))}i"
