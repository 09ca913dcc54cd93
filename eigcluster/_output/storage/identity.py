"""What a checkpoint must share with a run to be resumed by it, on any number of ranks.

An identity holds only what the user gave, by name, and leaves out what has its default. So neither
a new argument or option, nor a new symbol of the solver's own, changes it.
"""

from collections import defaultdict
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.signature import compute_expression_signature

from eigcluster._algorithm.settings.goal import Job
from eigcluster._algorithm.settings.options import Options
from eigcluster._discretizations.level import Level
from eigcluster._output.storage.results import Enclosure, storable
from eigcluster._problems.evaluation import NORMAL, rewrite
from eigcluster._problems.parts import describe

# Coefficients that come from the user's own solve differ by round-off between rank counts.
_ROUND_OFF = 1e-11
DOMAIN = "domain or first mesh"


def identity(level: Level, job: Job, version: int) -> dict[str, Any]:
    """The problem on its own mesh, and the job, as a checkpoint of this version has them."""
    region = storable(job.region, np.zeros(0, complex))
    loose = isinstance(region, Enclosure)
    return {
        "domain": level.triangulation.lineage.tokens.tolist(),
        "region": [type(job.region).__name__, "" if loose else _text(region)],
        "disc": [[z, region.radius] for z in (region.center, region.radius)] if loose else [],
        "method": job.method.name if job.method else "galerkin",
        **(_by_position if version == 1 else _by_name)(level, job.options),
    }


def difference(stored: dict[str, Any], now: dict[str, Any]) -> str | None:
    """What the stored identity has another of, if anything. Not collective."""

    def close(key: str, share: float = _ROUND_OFF) -> bool:
        return len(stored[key]) == len(now[key]) and all(
            abs(a - b) <= share * size
            for (a, size), (b, _) in zip(stored[key], now[key], strict=True)
        )

    same = {
        DOMAIN: stored["domain"] == now["domain"],
        "boundary conditions": close("sides"),
        "forms or coefficients": stored["forms"] == now["forms"]
        and close("constants")
        and close("fields"),
        "region": stored["region"] == now["region"] and close("disc", 1e-3),
        "method": stored["method"] == now["method"],
        "options": stored["options"] == now["options"],
    }
    return next((name for name, agrees in same.items() if not agrees), None)


def _by_name(level: Level, options: Options) -> dict[str, Any]:
    given = (
        level.pencil.given | {"degree": level.degree}
        if level.pencil.element
        else level.pencil.given
    )
    described = {name: _describe(level, given[name], 1, 0) for name in sorted(given)}
    values, defaults = _compared(options), _compared(Options())
    return {
        "forms": {name: forms for name, (forms, _, _) in described.items()},
        "constants": [probe for _, probes, _ in described.values() for probe in probes],
        "fields": [probe for _, _, probes in described.values() for probe in probes],
        "sides": [_cell_probe(level, mask) for mask in (level.data.dirichlet, level.data.sides)],
        "options": {name: text for name, text in values.items() if text != defaults[name]},
    }


def _by_position(level: Level, options: Options) -> dict[str, Any]:
    """Version 1 numbered all symbols and options, the solver's own too. Never change this."""
    pencil, data, mesh = level.pencil, level.data, level.triangulation
    if pencil.element is None and (o := pencil.operator):
        known = "diffusion convection potential weight robin pml"
        folded = [o.diffusion, o.convection, o.potential, o.weight, *o.robin]
        forms, constants, fields = _describe(level, folded, 2, 1)
        constants[:0] = [_probe(np.array([number])) for number in (mesh.diameter, 0)]
        fields.insert(0, _cell_probe(level, mesh.sizes))
        sides = data.sides @ np.arange(1, 1 + len(o.robin))
    else:
        known, terms = "element a b inner", [pencil.given[name] for name in ("a", "b", "inner")]
        forms, constants, fields = _describe(level, [describe(level.element), terms], 1, 0)
        constants.insert(0, _probe(np.zeros(1)))
        sides = data.sides
    names = """filter poles contour norms resolve_wavelength marking theta extremal bisections
        enrichment solver indicators""".split()  # noqa: SIM905
    values, defaults = _compared(options), _compared(Options())
    added = [name for name in values if name not in names and values[name] != defaults[name]]
    return {
        "forms": forms + sorted(pencil.given.keys() - known.split()),
        "constants": constants,
        "fields": fields,
        "sides": [_cell_probe(level, mask) for mask in (data.dirichlet, sides)],
        "options": "(" + ", ".join(values[name] for name in names + added) + ")",
    }


def _compared(options: Options) -> dict[str, str]:
    values = vars(options) | {"solver": None, "indicators": bool(options.indicators)}
    return {name: _text(value) for name, value in values.items()}


def _describe(level: Level, tree: Any, *firsts: int) -> tuple[Any, list[Any], list[Any]]:
    """Nested lists with a signature for each expression, and probes of their symbols' values.

    The constants and the fields that occur are numbered in order, from the two ``firsts``.
    """

    def walk(node: Any, visit: Any) -> Any:
        if isinstance(node, list | tuple):
            return [walk(item, visit) for item in node]
        return visit(node) if isinstance(node, ufl.classes.Expr) else node

    found: set[Any] = set()
    walk(tree, lambda node: found.update(extract_type(node, ufl.classes.Terminal)))
    constants, fields = (
        sorted((symbol for symbol in found if isinstance(symbol, kind)), key=kind.count)
        for kind in (ufl.Constant, ufl.Coefficient)
    )
    constants = [c for c in constants if c.count() != NORMAL]
    new = {
        c: ufl.Constant(c.ufl_domain(), c.ufl_shape, i) for i, c in enumerate(constants, firsts[0])
    }
    new |= {f: ufl.Coefficient(f.ufl_function_space(), i) for i, f in enumerate(fields, firsts[1])}
    counts = defaultdict(int, {symbol: symbol.count() for symbol in new.values()})
    return (
        walk(tree, lambda node: compute_expression_signature(rewrite(node, new.get), counts)),
        [_probe(level.data.constants[c.count()].ravel()) for c in constants],
        [_cell_probe(level, level.data.fields[f.count()]) for f in fields],
    )


def _probe(values: np.ndarray) -> list[Any]:
    """A sum with irregular weights, and the size to compare it at."""
    weights = 2 + np.sin(np.arange(len(values)))
    return [complex(weights @ values), float(np.linalg.norm(values))]


def _cell_probe(level: Level, values: np.ndarray) -> list[Any]:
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
