"""Where the coefficients on an interval jump or have a kink. Nothing here is collective.

Two quadrature rules can miss a jump alike, and on a line no other cell makes up for that. So the
mesh gets a vertex there, which also restores the order of convergence.
"""

from typing import Any

import numpy as np
from ufl import classes

from eigcluster._problems.media.enclosures import Box, Enclosure, by_parts
from eigcluster._problems.media.features import bernstein

_SWITCHES = (
    classes.LT,
    classes.GT,
    classes.LE,
    classes.GE,
    classes.MinValue,
    classes.MaxValue,
    classes.Abs,
)
_SEARCHED = 24  # halvings in search of two breaks that lie close, as those of a thin barrier do
_WIDEST = 4096  # the pieces of a cell from which only those with a change of sign are followed


def find_breaks(
    enclosure: Enclosure, nodal: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cells and reference points in them, given the leaves at the nodes: (cells, nodes, leaves)."""
    switches = [node for node in enclosure.watched if isinstance(node, _SWITCHES)]
    if not switches:
        return np.zeros(0, np.int64), np.zeros(0)
    inverse, halves, _, _, children = bernstein(1, degree)
    ends = 0, -1  # the Bernstein coefficients that are values
    control, owner = np.moveaxis(inverse @ nodal, 2, 0), np.arange(len(nodal))
    corners = np.tile([[0.0], [1.0]], (len(nodal), 1, 1))

    def margins(leaves: list[Box]) -> np.ndarray:
        """Bounds (switches, 2, pieces) on what changes its sign at each switch."""
        boxes = enclosure(leaves)

        def margin(node: Any) -> np.ndarray:
            first, *second = (np.real(boxes[operand]) for operand in node.ufl_operands)
            return first - second[0][::-1] if second else first

        return np.array([margin(node) for node in switches])

    for depth in range(53):
        left, right = (margins([(x, x) for x in control[..., end]])[:, 0] > 0 for end in ends)
        kept = (left != right).any(axis=0)
        if depth < _SEARCHED:
            least = [by_parts(lambda c: c.min(axis=2), sign * control) for sign in (1, -1)]
            low, high = margins([*zip(least[0], -least[1], strict=True)]).swapaxes(0, 1)
            kept |= ((low < 0) & (high > 0)).any(axis=0) & (np.bincount(owner)[owner] < _WIDEST)
        if not kept.any() or depth == 52:
            break
        owner, corners = owner[kept].repeat(2), np.concatenate(children @ corners[kept, None])
        control = np.tensordot(control[:, kept], halves, (2, 2)).reshape(
            len(control), len(owner), -1
        )
    return owner[kept], corners[kept].mean(axis=(1, 2))
