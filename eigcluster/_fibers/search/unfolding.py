"""From runs on the sector of a symmetric fibre to runs on the whole. Collective."""

from dataclasses import replace

import numpy as np

from eigcluster._discretizations.elements import orientations, prolong, turned
from eigcluster._domains import mirrors
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._output.fields import Fields
from eigcluster._spectral.regions import Circle

Piece = tuple[Model, Run]


def unfolded(pieces: list[Piece], with_fields: bool) -> list[Run]:
    """One run for the guided modes and one for the leaky. The last piece has the finest mesh.

    Unless they come ``with_fields``, only their pieces have the modes.
    """
    model, last = pieces[-1]

    def joined(some: list[Piece]) -> Run:
        names = "values", "errors", "imag_errors", "shifts"
        columns = [np.concatenate([getattr(run, name) for _, run in some]) for name in names]
        order = model.guide.order(columns[0])
        values, errors, imag_errors, shifts = (column[order] for column in columns)
        result = next((run for _, run in some if run.cut_short), some[-1][1]).result
        record = replace(last.result.history[-1], eigenvalues=values, errors=errors)
        radius = abs(values - values.mean()).max() + result._region._disc(values)[1]
        result = replace(
            result,
            history=(*result.history[:-1], record),
            mean_error=float(errors.mean()),
            _region=Circle(values.mean(), radius),
            _fields=_whole(some, order, last.result._fields) if with_fields else result._fields,
            _imag_errors=imag_errors,
        )
        return Run(result, np.arange(len(values)), shifts, some[0][1].pml, (some, order))

    sides = [[p for p in pieces if len(p[1].picks) and bool(p[1].pml) == pml] for pml in (0, 1)]
    return [joined(some) for some in sides if some]


def _whole(pieces: list[Piece], order: np.ndarray, finest: Fields) -> Fields:
    """The pieces' modes in this order, on all images of the finest mesh."""
    axes, element, mesh = pieces[0][0].guide.mirrors, finest.element, finest.mesh
    snapshot, signs = mirrors.whole(mesh, axes), mirrors.flips(axes)

    def modes(model: Model, run: Run) -> np.ndarray:
        own = run.result._fields
        block = prolong(element, own.mesh, mesh, own.placed(own.basis @ own.modes[:, run.picks]))
        block = turned(element, orientations(mesh.vertex_ids), block, "to reference")
        # A field that is fixed on a mirror is odd in it.
        parities = signs[:, list(model.odd)].prod(axis=1) / np.sqrt(len(signs))
        block = np.concatenate(parities[:, None, None, None] * block)
        return turned(element, orientations(snapshot.cells["vertex_ids"]), block, "from reference")

    basis = np.dstack([modes(*piece) for piece in pieces])[..., order]
    indicators = np.tile(finest.placed(finest.indicators), len(signs))
    return Fields(finest.comm, snapshot, element, basis, np.eye(len(order)) + 0j, indicators)
