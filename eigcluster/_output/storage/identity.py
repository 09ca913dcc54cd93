"""What a checkpoint must share with a run to be resumed by it, on any number of ranks."""

from collections import defaultdict
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.signature import compute_expression_signature

from eigcluster._algorithm.goal import Job
from eigcluster._discretizations.elliptic.level import EllipticLevel
from eigcluster._output.storage.results import Enclosure, storable
from eigcluster._problems.parts import describe

# Coefficients that come from the user's own solve differ by round-off between rank counts.
_ROUND_OFF = 1e-11


def identity(level: Any, job: Job) -> dict[str, Any]:
    """A document that describes the problem on its own mesh, and the job. Collective."""
    data, region = level.data, storable(job.region, np.zeros(0, complex))
    options = vars(job.options) | {"solver": None, "indicators": bool(job.options.indicators)}
    loose = isinstance(region, Enclosure)
    return {
        "domain": level.triangulation.lineage.tokens.tolist(),
        "forms": _forms(level),
        "constants": [_probe(data.constants[key].ravel()) for key in sorted(data.constants)],
        "fields": [_cell_probe(level, data.fields[key]) for key in sorted(data.fields)],
        "sides": [_cell_probe(level, sides) for sides in (data.dirichlet, data.robin)],
        "region": [type(job.region).__name__, "" if loose else _text(region)],
        "disc": [[z, region.radius] for z in (region.center, region.radius)] if loose else [],
        "method": job.method.name if job.method else "galerkin",
        "options": _text(list(options.values())),
    }


def difference(stored: dict[str, Any], now: dict[str, Any]) -> str | None:
    """What the stored identity has another of, if anything. Not collective."""

    def close(key: str, share: float = _ROUND_OFF) -> bool:
        return len(stored[key]) == len(now[key]) and all(
            abs(a - b) <= share * size
            for (a, size), (b, _) in zip(stored[key], now[key], strict=True)
        )

    same = {
        "domain or first mesh": stored["domain"] == now["domain"],
        "boundary conditions": close("sides"),
        "forms or coefficients": stored["forms"] == now["forms"]
        and close("constants")
        and close("fields"),
        "region": stored["region"] == now["region"] and close("disc", 1e-3),
        "method": stored["method"] == now["method"],
        "options": stored["options"] == now["options"],
    }
    return next((name for name, agrees in same.items() if not agrees), None)


def _forms(level: Any) -> list[Any]:
    """The structure of the forms. Their numbers are symbols, whose values are in the data."""
    if isinstance(level, EllipticLevel):
        o = level.forms.operator
        parts = o.diffusion, o.convection, o.potential, o.weight, *o.robin
        return [None if part is None else _signature(part) for part in parts]
    terms = [
        [[t.rows, t.columns, t.side, [_signature(entry) for entry in t.entries]] for t in form]
        for form in (level.forms.a, level.forms.b, level.forms.power)
    ]
    return [describe(level.element), terms]


def _signature(expression: Any) -> str:
    expression = ufl.as_ufl(expression)
    symbols = extract_type(expression, ufl.Coefficient) | extract_type(expression, ufl.Constant)
    numbers = {symbol: symbol.count() for symbol in symbols}
    return compute_expression_signature(expression, defaultdict(int, numbers))


def _probe(values: np.ndarray) -> list[Any]:
    """A sum with irregular weights, and the size to compare it at."""
    weights = 2 + np.sin(np.arange(len(values)))
    return [complex(weights @ values), float(np.linalg.norm(values))]


def _cell_probe(level: Any, values: np.ndarray) -> list[Any]:
    values = values.reshape(len(values), int(np.prod(values.shape[1:])))
    labels = level.triangulation.labels[:, None]
    weights = np.sin(1e3 * np.sin(1 + labels * values.shape[1] + np.arange(values.shape[1])))
    sums = level.sum(np.c_[(weights * values).sum(axis=1), (abs(values) ** 2).sum(axis=1)] + 0j)
    return [complex(sums[0]), float(np.sqrt(sums[1].real))]


def _text(node: Any) -> str:
    """The same for equal values, of whatever numeric type."""
    if is_dataclass(node):
        return type(node).__name__ + _text([getattr(node, f.name) for f in fields(node)])
    if isinstance(node, list | np.ndarray):
        return "(" + ", ".join(map(_text, node)) + ")"
    return repr(node if isinstance(node, str | None) else complex(node) + 0j)
