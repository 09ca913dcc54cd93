"""Interval arithmetic on scalar UFL expressions. Nothing here is collective.

A *box* is a pair of arrays: the lower and the upper corners of intervals, or of complex rectangles.
Polynomial parts of an expression are its *leaves*, whose boxes the caller gives. Every other node
is evaluated where its operands' boxes can make it extreme.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from eigcluster._problems.evaluation import varies

Box = tuple[np.ndarray, np.ndarray]

HUGE = 1e100  # stands for infinity, and can still be multiplied
_HIGHEST = 8  # the degree up to which a polynomial is bounded as a whole

# These are extreme at the corners of their operands' boxes.
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Sum": operator.add,
    "Product": operator.mul,
    "Real": np.real,
    "Imag": np.imag,
    "Conj": np.conj,
    "Conditional": np.where,
    "AndCondition": np.minimum,
    "OrCondition": np.maximum,
    "NotCondition": lambda x: 1 - x,
}
_COMPARISONS = {
    name: getattr(operator, name.lower()) for name in ("LT", "GT", "LE", "GE", "EQ", "NE")
}
# These may also be extreme where an operand is nearest to zero.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Division": operator.truediv,
    "Power": np.emath.power,
    "Abs": abs,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
    "Sqrt": np.emath.sqrt,
    "Ln": np.emath.log,
    "Acos": np.emath.arccos,
    "Asin": np.emath.arcsin,
    "Atan": np.arctan,
    "Atan2": np.arctan2,
    "Erf": scipy.special.erf,
    "BesselI": scipy.special.iv,
    "BesselK": scipy.special.kv,
    **{name: getattr(np, name.lower()) for name in ("Exp", "Cosh", "Sinh", "Tanh")},
}
# And these within the first period.
_WAVES = {
    "Sin": np.sin,
    "Cos": np.cos,
    "Tan": np.tan,
    "BesselJ": scipy.special.jv,
    "BesselY": scipy.special.yv,
}


class Enclosure:
    """Some expressions, written out in components.

    Attributes
    ----------
    leaves, degree
        Their largest polynomial parts, and the highest degree of those.
    watched
        The other nodes that can peak or jump between any points: all but sums, products and
        low powers.
    """

    def __init__(self, expressions: list[Any]) -> None:
        self.expressions, degrees = expressions, dict[Any, float]()
        steep = set[Any]()  # Multiplied out, a high power loses its small values to round-off.
        for node in unique_post_traversal(classes.ExprList(*expressions)):
            degrees[node] = _degree(node, [degrees[operand] for operand in node.ufl_operands])
            is_high = isinstance(node, classes.Power) and degrees[node] > 2
            if is_high or steep.intersection(node.ufl_operands):
                steep.add(node)
        self._steps: dict[Any, bool] = {}  # each node after its operands, and whether it is a leaf

        def visit(node: Any) -> None:
            is_leaf = degrees[node] <= _HIGHEST and node not in steep
            is_leaf |= isinstance(node, classes.Indexed | classes.Terminal)
            is_leaf &= not isinstance(node, classes.Condition)
            for operand in () if is_leaf or node in self._steps else node.ufl_operands:
                visit(operand)
            self._steps[node] = is_leaf

        for expression in expressions:
            visit(expression)
        self.leaves = [node for node, is_leaf in self._steps.items() if is_leaf]
        self.degree = int(max((degrees[leaf] for leaf in self.leaves), default=0))
        inner = (n for n, is_leaf in self._steps.items() if degrees[n] > _HIGHEST and not is_leaf)
        self.watched = [node for node in inner if type(node).__name__ not in _ARITHMETIC]

    def __call__(self, leaves: list[Box], limits: dict[Any, Box] | None = None) -> dict[Any, Box]:
        """The box of every node. Those that have ``limits`` are cut to them.

        A box whose corners are one array is a point, and costs less.
        """
        boxes = dict(zip(self.leaves, leaves, strict=True))
        # With round-off in its exponent, the square of a negative number would be complex.
        for node in (node for node in self.leaves if isinstance(node, classes.RealValue)):
            boxes[node] = (np.full(boxes[node][0].shape, float(node)),) * 2
        with np.errstate(all="ignore"):
            for node in (node for node, is_leaf in self._steps.items() if not is_leaf):
                low, high = _apply(type(node).__name__, [boxes[o] for o in node.ufl_operands])
                if limits and node in limits:
                    cut = _clip(low, *limits[node])
                    low, high = cut, cut if low is high else _clip(high, *limits[node])
                boxes[node] = low, high
        return boxes


def _degree(node: Any, of: list[float]) -> float:
    """As a polynomial in x, given the degrees ``of`` its operands; infinite if it is none."""
    if isinstance(node, classes.Coefficient):
        return node.ufl_element().embedded_superdegree
    if not any(of):
        return int(varies(node))
    if isinstance(node, classes.Product):
        return sum(of)
    if isinstance(node, classes.Power) and isinstance(n := node.ufl_operands[1], classes.RealValue):
        return of[0] * n.value() if n.value() % 1 == 0 < n.value() else math.inf
    linear = classes.Sum, classes.Indexed, classes.Grad, classes.Real, classes.Imag, classes.Conj
    is_scaled = isinstance(node, classes.Division) and not of[1]
    is_piecewise = isinstance(node, classes.Conditional) and not of[0]
    return max(of) if isinstance(node, linear) or is_scaled or is_piecewise else math.inf


def _apply(name: str, operands: list[Box]) -> Box:
    function = (_ARITHMETIC | _COMPARISONS | _FUNCTIONS | _WAVES)[name]
    if all(low is high for low, high in operands):
        values = _finite(function(*(low for low, _ in operands)))
        return values, values
    places = [_places(name, *box) for box in operands]
    grid = [x.reshape(-1, *[1] * i, len(x[0])) for i, x in enumerate(places)]
    values = _finite(function(*grid)).reshape(-1, places[0].shape[1])
    return by_parts(lambda x: x.min(axis=0), values), by_parts(lambda x: x.max(axis=0), values)


def _places(name: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The points of some boxes at which a function may be extreme, shape (places, boxes)."""

    def along(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if name in _COMPARISONS:  # A jump that follows the cells' edges is inside none of them.
            return np.array([a + 1e-9 * (b - a), b - 1e-9 * (b - a)])
        found = [a, b] + [np.clip(s / HUGE, a, b) for s in (-1, 1) if name not in _ARITHMETIC]
        quarters = np.pi / 2 * (np.ceil(2 * a / np.pi) + np.arange(4 * (name in _WAVES))[:, None])
        return np.vstack([found, np.minimum(quarters, b)])

    if low is high:
        return low[None]
    if not np.iscomplexobj(low) and not np.iscomplexobj(high):
        return along(low, high)
    return np.concatenate(along(low.real, high.real) + 1j * along(low.imag, high.imag)[:, None])


def by_parts(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function to the real parts, and to the imaginary parts if there are any."""
    real = function(*(a.real for a in arrays))
    is_real = not any(np.iscomplexobj(a) and a.imag.any() for a in arrays)
    return real if is_real else real + 1j * function(*(a.imag for a in arrays))


def _clip(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return by_parts(np.clip, values, low, high)


def _finite(values: np.ndarray) -> np.ndarray:
    return by_parts(lambda x: np.fmax(np.fmin(x, HUGE), -HUGE), values + 0.0)
