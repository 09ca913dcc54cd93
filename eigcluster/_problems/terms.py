"""A bilinear UFL form as matrices of coefficients between the jets of its arguments.

A function's *jets* at a point are, component by component, its value and its first derivatives.
Any integrand is ``conj(jets of v) . C (jets of u)``, for a matrix C that varies in space and does
not depend on the elements' degrees. Nothing here is collective.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.expand_indices import IndexExpander
from ufl.corealg.traversal import unique_post_traversal

from eigcluster._domains.simplices import reference_normals
from eigcluster._problems.evaluation import NORMAL, CellData, CellExpression, abstract_mesh, rewrite

Entries = dict[tuple[int, int], Any]
_expander = cache(IndexExpander)  # making one takes longer than most forms do


@dataclass(frozen=True, eq=False)
class Term:
    """The integral over all cells, or over the facets of one ``side``.

    ``entries`` are the expressions of C in these ``rows`` and ``columns``; the rest of it is zero.
    Messages call them by their ``names``. Outside a PML the ``plain`` term is the same, for less.
    """

    names: list[str]
    rows: list[int]
    columns: list[int]
    entries: list[Any]
    side: int | None
    kernels: dict[bytes, CellExpression] = field(default_factory=dict, repr=False)
    plain: "Term | None" = None

    @classmethod
    def of(cls, name: str, C: Entries, side: int | None) -> "Term":
        """The term with these entries, by row and column."""
        names = [f"A coefficient of {name}"] * len(C)
        return cls(names, [i for i, _ in C], [j for _, j in C], [*C.values()], side)

    def transposed(self) -> "Term":
        """The term with u and v exchanged."""
        plain = self.plain and self.plain.transposed()
        return replace(self, rows=self.columns, columns=self.rows, plain=plain)

    def kernel(self, points: np.ndarray) -> CellExpression:
        """The entries at reference points, given for each facet or for the one cell."""
        if (key := points.tobytes()) not in self.kernels:
            flat, known = np.concatenate(points), next(iter(self.kernels.values()), None)
            self.kernels[key] = (
                known.at(flat) if known else CellExpression(self.entries, flat, self.names)
            )
        return self.kernels[key]

    def __call__(
        self, data: CellData, cells: np.ndarray, points: np.ndarray, place: int
    ) -> np.ndarray:
        """The entries at ``points[place]``: shape (cells, points or 1 if constant, entries)."""
        normal = {NORMAL: reference_normals(points.shape[2])[place] + 0j}
        own = slice(place * points.shape[1], (place + 1) * points.shape[1])
        return self.kernel(points)(replace(data, constants=data.constants | normal), cells, own)


def with_plain(stretched: list[Term], plain: list[Term]) -> list[Term]:
    """A form's terms in a PML, each with the one that it was before."""
    before = {term.side: term for term in plain}
    return [replace(term, plain=before.get(term.side)) for term in stretched]


def trial_function(element: Any) -> ufl.Argument:
    """Of a Basix element, on the abstract mesh."""
    mesh = abstract_mesh(element.cell.topological_dimension())
    return ufl.TrialFunction(ufl.FunctionSpace(mesh, element))


def test_function(element: Any) -> ufl.Argument:
    """Of a Basix element, on the abstract mesh."""
    return ufl.TestFunction(trial_function(element).ufl_function_space())


def facet_normal(dim: int) -> Any:
    """The outer normal on the abstract mesh, for a `Term` to evaluate."""
    mesh = abstract_mesh(dim)
    normal = ufl.dot(ufl.Constant(mesh, (dim,), count=NORMAL), ufl.JacobianInverse(mesh))
    return normal / ufl.sqrt(ufl.real(ufl.dot(normal, normal)))


def terms_of(form: ufl.Form, name: str = "the problem") -> list[Term]:
    """The terms of a form on the abstract mesh. ``ds(k)`` is the side k."""
    (v, u), integrands, hidden = form.arguments(), dict[Any, Any](), dict[Any, Any]()
    for integral in form.integrals():
        side = None if integral.integral_type() == "cell" else integral.subdomain_id()
        integrands[side] = integrands.get(side, 0) + integral.integrand()

    def hide(node: Any) -> Any:
        """Writing out a PML's components would take a second, so a symbol stands in."""
        if node._ufl_is_terminal_ or node.ufl_free_indices or node in tested:
            return None
        mesh = u.ufl_function_space().ufl_domain()
        hidden[symbol := ufl.Constant(mesh, node.ufl_shape, count=10**6 + len(hidden))] = node
        return symbol

    terms, tested = [], {u, v}
    for side, integrand in integrands.items():
        tested.update(n for n in unique_post_traversal(integrand) if tested & set(n.ufl_operands))
        C = entries(expand_derivatives(rewrite(integrand, hide)), u, v)
        terms.append(Term.of(name, {pair: rewrite(C[pair], hidden.get) for pair in C}, side))
    return terms


def in_components(expression: Any) -> Any:
    """A scalar expression without sums over indices."""
    return _expander().visit(expression)


def entries(integrand: Any, u: ufl.Argument, v: ufl.Argument) -> Entries:
    """The entries of C that are not zero, for an integrand whose derivatives are expanded."""
    step = 1 + u.ufl_function_space().ufl_domain().topological_dimension()

    def jet(node: Any) -> tuple[Any, int] | None:
        node, index = node.ufl_operands if isinstance(node, classes.Indexed) else (node, ())
        index, slope = tuple(map(int, index)), 0
        if isinstance(node, classes.Grad) and index:
            node, index, slope = node.ufl_operands[0], index[:-1], 1 + index[-1]
        if isinstance(node, ufl.Argument):
            return node, step * list(np.ndindex(node.ufl_shape)).index(index) + slope
        return None

    def units(expression: Any, argument: ufl.Argument) -> dict[int, Any]:
        """For each jet of the argument, the expression where that is 1 and the others are 0."""

        def rule(node: Any) -> Any:
            if (found := jet(node)) is None:
                return None
            is_it = found[0].number() == argument.number()
            return ufl.as_ufl(int(found[1] == number)) if is_it else node

        found = {}
        for number in range(step * int(np.prod(argument.ufl_shape))):
            found[number] = rewrite(expression, rule)
        return {number: C for number, C in found.items() if not isinstance(C, classes.Zero)}

    rows = units(in_components(integrand), v)
    return {(a, b): C for a, row in rows.items() for b, C in units(row, u).items()}
