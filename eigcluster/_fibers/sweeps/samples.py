"""A wavelength's modes at the points where they are compared with the next one's. Collective."""

import numpy as np
from scipy.spatial import KDTree

from eigcluster._discretizations.jets import Quadrature
from eigcluster._fibers.model import Model
from eigcluster._fibers.search.following import Run
from eigcluster._parallel.collective import from_all
from eigcluster._sweeps.samples import Samples

POINTS = 3000  # which leaves 2% of noise in an overlap
QUARTER_TURN = np.array([[0, -1], [1, 0]])


def samples_of(model: Model, runs: list[Run]) -> Samples:
    """The transverse fields, at points that are evenly spread in the radius and the angle."""
    along, around = (np.arange(POINTS) + 0.5) / POINTS, np.arange(POINTS) * (np.sqrt(5) - 1) / 2
    rim = 0.98 * model.guide.rim
    points = rim * along[:, None] * np.c_[np.cos(2 * np.pi * around), np.sin(2 * np.pi * around)]
    fields = np.dstack([_transverse(model, run, points) for run in runs]).astype(np.complex64)
    return Samples(points, along, fields, model.guide.radius * np.array([[-1, -1], [1, 1]]))


def _transverse(model: Model, run: Run, points: np.ndarray) -> np.ndarray:
    """Shape (points, components, modes). A twin is taken as its source after a quarter turn."""
    guide = model.guide
    if not run.pieces:
        return _mirrored(model, run, points)
    (pieces, order), found = run.pieces, dict[int, np.ndarray]()
    both = np.vstack([points, points @ QUARTER_TURN])
    for own, piece in pieces:
        if piece.source:
            turned = found[id(piece.source)][len(points) :]
            found[id(piece)] = QUARTER_TURN @ turned if guide.vector else turned
        else:
            twinned = any(other.source is piece for _, other in pieces)
            found[id(piece)] = _mirrored(own, piece, both if twinned else points)
    return np.dstack([found[id(p)][: len(points)] for _, p in pieces])[..., order[run.picks]]


def _mirrored(model: Model, run: Run, points: np.ndarray) -> np.ndarray:
    """The same for the modes of one class."""
    guide = model.guide
    signs = np.where((points < 0) & np.isin([0, 1], guide.mirrors), -1, 1)
    parities = signs[:, model.odd].prod(axis=1, keepdims=True) * (signs if guide.vector else 1)
    return parities[..., None] * _nearest(run, signs * points)


def _nearest(run: Run, points: np.ndarray) -> np.ndarray:
    """The values at the nearest points of a quadrature, which spares finding each point's cell."""
    fields = run.result._fields
    at = Quadrature(fields.mesh, 2 * run.result.degree + 6)
    values = at.jets(fields.element, fields.placed(fields.basis @ fields.modes[:, run.picks]))[0]
    parts = from_all(fields.comm, (at.points(), np.moveaxis(values, 0, 2)))
    x, values = (np.concatenate(rows) for rows in zip(*parts, strict=True))
    nearest = KDTree(x.reshape(-1, 2), balanced_tree=False).query(points)[1]
    return values.reshape(-1, *values.shape[2:])[nearest]
