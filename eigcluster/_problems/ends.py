"""The special points of a problem on an interval: its breaks, and its singular ends.

Where the diffusion vanishes like the distance or faster, as at r = 0 under the weight r or r^2, the
functions that vanish at the end are dense among all. So u = 0 there does not change the spectrum,
but finite elements that impose it converge only like 1 / log(h), or like h.
"""

from dataclasses import replace

import numpy as np

from eigcluster._domains.triangulation import Triangulation
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.evaluation import CellExpression
from eigcluster._problems.pencil import Pencil
from eigcluster._problems.pml import SLACK, faces

_NEAR, _FAR = 2.0**-26, 2.0**-20  # the shares of a cell between which a power is read off
_LINEAR = 0.999  # the power from which 1 / diffusion has no integral, less the error of reading it
_INTEGRABLE = -0.9  # under this power, a potential may itself force the modes to vanish
_EXACT = 1e-15  # of the coordinates: a zero further off leaves a thin wire, whose wall does count


def first_mesh(pencil: Pencil) -> Triangulation:
    """The domain's own; on an interval, cut wherever the forms are not smooth. Collective."""
    mesh = pencil.symbols.triangulation
    if mesh.dim > 1:
        return mesh
    data = pencil.data(mesh)
    with shared_errors(mesh.comm):
        breaks = pencil.probes[0].breaks(data)
    mesh = mesh.cut(*breaks)
    if pencil.pml:
        left, right = mesh.vertices.swapaxes(0, 1)
        shares = (faces(pencil.pml) - left) / (right - left)
        inside = abs(shares - 0.5) < 0.5 - SLACK  # A layer is smooth enough to spare a sliver.
        mesh = mesh.cut(inside.nonzero()[0], shares[inside])
    return mesh


def with_singular_ends(pencil: Pencil) -> Pencil:
    """The pencil without the Dirichlet conditions that have no meaning. Collective."""
    mesh, probe = pencil.symbols.triangulation, pencil.probes[0]
    if mesh.dim > 1:
        return pencil
    data, (_, rows, columns) = pencil.data(mesh), probe.places
    diagonal = np.flatnonzero(rows == columns)
    cells = np.flatnonzero((np.any(pencil.held, axis=0) & mesh.exterior).any(axis=1))
    if not len(diagonal) or not len(cells):
        return pencil
    steps = np.array([0, _NEAR, _FAR])
    entries = [probe.term.entries[i] for i in diagonal]
    expression = CellExpression(entries, np.r_[steps, 1 - steps][:, None])
    if expression.is_constant(data):
        return pencil
    sizes = abs(expression.unchecked(data, cells)).reshape(len(cells), 2, 3, -1)
    at, near, far = np.moveaxis(sizes, 2, 0)
    with np.errstate(all="ignore"):
        powers = np.log(far / near) / np.log(_FAR / _NEAR)
        offsets = _NEAR * (at / near) ** (1 / powers)
    reach = 1 + abs(mesh.vertices[cells]) / mesh.sizes[cells, None, None]
    vanishes = (powers >= _LINEAR) & ~(offsets > _EXACT * reach)

    held = [mask.copy() for mask in pencil.held]
    for part, mask in enumerate(held):  # On a line each part is a scalar, with two jets.
        value, slope = (rows[diagonal] == 2 * part + jet for jet in (0, 1))
        free = (vanishes | (far == 0))[..., slope].all(axis=2) & vanishes[..., slope].any(axis=2)
        free &= ~(powers < _INTEGRABLE)[..., value].any(axis=2)
        mask[cells] &= ~(free & mesh.exterior[cells])
    return replace(pencil, held=held)
