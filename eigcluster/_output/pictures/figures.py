"""What a result's pictures show. All ranks sample, and rank 0 draws."""

import math
from typing import Any

import numpy as np

from eigcluster import _checks
from eigcluster._output.fields import Fields
from eigcluster._output.files import as_path
from eigcluster._output.outcome import Outcome
from eigcluster._output.pictures.lines import curves, steps
from eigcluster._output.pictures.sections import peak, section
from eigcluster._output.sampling import Sampler
from eigcluster._output.table import headline
from eigcluster._parallel.collective import on_root

_MOST_MODES = {"summary": 8, "modes": 36}

Panel = tuple[str, dict[str, Any]]


def plot(result: Outcome, path: Any, kind: str) -> None:
    """Write a picture of a `Result`. Collective."""
    _checks.one_of(
        "kind", kind, "summary", "modes", "mesh", "convergence", "indicators", "spectrum"
    )
    target, fields = as_path(path), result._fields
    values, errors, title = result.eigenvalues, result.errors, headline(result)
    spectrum = ("spectrum", dict(region=result._region, values=values, errors=errors))
    convergence = ("convergence", dict(history=result.history))
    rows: list[list[Panel]]
    if kind in _MOST_MODES:
        modes = _modes(fields, values[: _MOST_MODES[kind]])
        if len(modes) < len(values):
            title += f"\nthe first {len(modes)} modes"
        if kind == "summary":
            rows = [*_rows(modes, 4), [_mesh(fields), convergence, spectrum]]
        else:
            rows = _rows(modes, max(4, math.ceil(math.sqrt(len(modes))))) or [[_mesh(fields)]]
    elif kind == "spectrum":
        rows = [[spectrum], [("bars", dict(values=values, errors=errors))]]
    elif kind == "convergence":
        rows = [[convergence]]
    else:
        rows = [[_mesh(fields) if kind == "mesh" else _indicators(fields)]]

    def draw() -> None:
        from eigcluster._output.pictures import layout  # slow to import, and writes a cache

        layout.draw(rows, kind, title, target)

    on_root(fields.comm, draw)


def _modes(fields: Fields, values: np.ndarray) -> list[Panel]:
    """In 3D each mode gets the plane through its peak, since any fixed one may be nodal."""
    mesh, functions = fields.mesh, fields.functions(fields.modes[:, : len(values)], "mode")
    if mesh.dim == 1:
        x, u = curves(mesh, Sampler(fields.space, functions))
        return [("curve", dict(x=x, u=u[..., i], value=z)) for i, z in enumerate(values)]
    if mesh.dim == 2:
        whole = section(mesh, np.zeros(2), Sampler(fields.space, functions))
        return [("mode", dict(section=whole, column=i, value=z)) for i, z in enumerate(values)]
    drawn: list[Panel] = []
    inner = np.array([[0.15 + 0.4 * np.eye(4)[i, 1:] for i in range(4)]])
    for function, value in zip(functions, values, strict=True):
        sampler = Sampler(fields.space, [function])
        sizes = (abs(sampler(np.arange(mesh.num_cells), inner)) ** 2).sum(axis=(1, 2, 3))
        cut = section(mesh, peak(mesh, sizes), sampler)
        drawn.append(("mode", dict(section=cut, column=0, value=value)))
    return drawn


def _mesh(fields: Fields) -> Panel:
    mesh = fields.mesh
    if mesh.dim == 1:
        title = f"sizes of the {mesh.num_cells_global:,} cells"
        return ("stairs", dict(steps=steps(mesh, mesh.sizes), title=title))
    cut = section(mesh, peak(mesh, -mesh.volumes))
    return ("mesh", dict(section=cut, cells=mesh.num_cells_global))


def _indicators(fields: Fields) -> Panel:
    mesh, eta = fields.mesh, fields.placed(fields.indicators)
    if mesh.dim == 1:
        return ("stairs", dict(steps=steps(mesh, eta), title=r"indicators $\eta_K$"))
    return ("indicators", dict(section=section(mesh, peak(mesh, eta), cell_values=eta)))


def _rows(drawn: list[Panel], most: int) -> list[list[Panel]]:
    """Rows of nearly equal length."""
    width = math.ceil(len(drawn) / math.ceil(len(drawn) / most)) if drawn else 1
    return [drawn[start : start + width] for start in range(0, len(drawn), width)]
