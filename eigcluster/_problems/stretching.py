"""Any form in a PML, by the complex change of coordinates. Only `with_pml` is collective.

The unknown is the field in complex space, pulled back by its own Piola map. So the elements stay
conforming, a curl keeps its kernel, and outside the layer nothing changes.
"""

from collections import defaultdict
from dataclasses import astuple, replace
from typing import Any

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type

from eigcluster._problems.evaluation import rewrite
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import parts
from eigcluster._problems.pencil import Pencil
from eigcluster._problems.pml import PML, Stretch, check_pml, stretch
from eigcluster._problems.terms import Entries, Term, facet_normal

JetMap = dict[int, dict[int, Any]]

# Off the real axis these have no meaning, or may grow without bound, as a Gaussian does.
_AT_REAL_POSITION = (
    classes.Condition,
    classes.Derivative,
    classes.BesselFunction,
    classes.Atan2,
    classes.MathFunction,
)


def with_pml(pencil: Pencil, pml: PML | None) -> Pencil:
    """A pencil of the user's forms in a PML. Its modes are normalised outside that."""
    check_pml(pencil.symbols.triangulation, pml)
    if pml is None:
        return pencil
    J = stretch(pml, pencil.symbols)
    return replace(
        pencil,
        a=stretched_terms(pencil.a, pencil.element, J),
        b=stretched_terms(pencil.b, pencil.element, J),
        power=[
            replace(term, entries=[J.outside * C for C in term.entries], kernels={}, plain=term)
            for term in pencil.power
        ],
        given=pencil.given | {"pml": astuple(pml)},
        operator=pencil.operator and stretched_operator(pencil.operator, J),
        pml=pml,
    )


def stretched_terms(terms: list[Term], element: Any, J: Stretch) -> list[Term]:
    """The terms of one form in the complex coordinates."""
    maps, found = jet_map(element, J.jacobian, J.inverse, J.determinant), []
    for term in terms:
        pairs = zip(term.rows, term.columns, strict=True)
        C = {pair: continued(C, J) for pair, C in zip(pairs, term.entries, strict=True)}
        C = pulled_back(C, maps, J.determinant if term.side is None else _surface(J))
        found.append(replace(Term.of("", C, term.side), names=term.names[:1] * len(C), plain=term))
    return found


def stretched_operator(operator: Operator, J: Stretch) -> Operator:
    """The same for a scalar operator."""
    names = "diffusion", "convection", "transport", "potential", "weight"
    given = {name: C for name in names if (C := getattr(operator, name)) is not None}
    robin = [_surface(J) * continued(alpha, J) for alpha in operator.robin]
    moved = {name: continued(C, J) for name, C in given.items()}
    return replace(operator, robin=robin, **moved).stretched(J)


def jet_map(element: Any, jacobian: Any, inverse: Any, determinant: Any) -> JetMap:
    """Each jet of the field in the new coordinates, as factors of the unknown's jets.

    The symmetric matrices are UFL, or arrays with further axes behind.
    """
    axes = range(element.cell.topological_dimension())
    covariant = [[inverse[i, j] for j in axes] for i in axes]
    contravariant = [[jacobian[i, j] / determinant for j in axes] for i in axes]
    density, maps = [[1 / determinant]], defaultdict[int, Any](dict)
    for part in parts(element):
        if part.is_lagrange:
            piolas = [[1]], covariant
        elif part.element.map_type == basix.MapType.contravariantPiola:
            piolas = contravariant, density
        else:
            piolas = covariant, density if len(axes) == 2 else contravariant
        for D, piola in zip(part.factors, piolas, strict=True):
            # A conforming form sees only D times the jets, so one jet may carry each row of that.
            for row, jet in enumerate(part.jets.ravel()[D.argmax(axis=1)]):
                for natural, source in zip(*np.nonzero(D), strict=True):
                    if not isinstance(factor := piola[row][natural], classes.Zero):
                        maps[int(jet)][int(part.jets.flat[source])] = factor * D[natural, source]
    return maps


def pulled_back(C: Entries, maps: JetMap, measure: Any) -> Entries:
    """The entries of measure T^T C T. The test function's stretch is not conjugated."""
    for _ in range(2):
        transposed: Entries = {}
        for (row, column), entry in C.items():
            for jet, factor in maps.get(column, {}).items():
                transposed[jet, row] = transposed.get((jet, row), 0) + entry * factor
        C = transposed
    return {pair: measure * entry for pair, entry in C.items()}


def continued(expression: Any, J: Stretch, mirrored: bool = False) -> Any:
    """A coefficient at the complex position, or if ``mirrored`` at the conjugate of that.

    Only what is algebraic in x goes there, as the weight r and the potential 1 / r^2 must.
    """

    def at(f: Any, mirror: bool = False) -> Any:
        return ufl.conj(continued(f, J, not mirrored)) if mirror else continued(f, J, mirrored)

    def rule(node: Any) -> Any:
        if isinstance(node, classes.SpatialCoordinate):
            return ufl.conj(J.position) if mirrored else J.position
        if isinstance(node, classes.JacobianInverse):  # which turns a facet's normal
            return ufl.dot(node, ufl.conj(J.inverse) if mirrored else J.inverse)
        if isinstance(node, _AT_REAL_POSITION) and not isinstance(node, classes.Sqrt | classes.Ln):
            return node
        if not extract_type(node, classes.GeometricQuantity):
            return node
        f, g = (*node.ufl_operands, None, None)[:2]
        match node:
            case classes.Conj():
                return at(f, True)
            case classes.Real():
                return (at(f) + at(f, True)) / 2
            case classes.Imag():
                return (at(f) - at(f, True)) / 2j
            case classes.Inner():
                return ufl.inner(at(f), ufl.conj(at(g, True)))
            case classes.Outer():
                return ufl.outer(ufl.conj(at(f, True)), at(g))
            case classes.Abs() if not node.ufl_shape and not node.ufl_free_indices:
                return node + ufl.conditional(ufl.lt(ufl.real(f), 0), f - at(f), at(f) - f)
            case classes.MinValue():
                return ufl.conditional(ufl.lt(f, g), at(f), at(g))
            case classes.MaxValue():
                return ufl.conditional(ufl.gt(f, g), at(f), at(g))
            case classes.Abs():
                return node
            case classes.Power() if extract_type(g, classes.GeometricQuantity):
                return node
        return None

    return rewrite(ufl.as_ufl(expression), rule)


def _surface(J: Stretch) -> Any:
    """The stretch of a facet's measure, by Nanson's formula."""
    normal = ufl.dot(J.inverse, facet_normal(J.inverse.ufl_shape[0]))
    return J.determinant * ufl.sqrt(ufl.dot(normal, normal))
