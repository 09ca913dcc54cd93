"""An elliptic problem on one mesh, as the DOLFINx and UFL objects that a plug-in works with."""

from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes

from eigcluster._discretizations import elements
from eigcluster._discretizations.level import Level
from eigcluster._domains.domain import Domain
from eigcluster._parallel.failures import meet
from eigcluster._problems.evaluation import NORMAL, rewrite
from eigcluster._problems.formulations import galerkin


class SourceProblem:
    """Find u with z b(u, v) - a(u, v) = b(f, v) for all v, on one mesh of an `EllipticProblem`.

    In strong form that is ``z weight u + div(flux(u)) - reaction(u) = weight f``, with any PML
    folded into the coefficients. The solver makes these objects; for a problem that is not
    symmetric, also those of the transposed operator.

    Attributes
    ----------
    domain
        The refined domain.
    space
        The Lagrange space of f and u.
    dx, dS
        Measures of the cells and the interior facets, with the solver's quadrature.
    bcs
        The Dirichlet conditions on that space, as a list for DOLFINx's assemblers.
    dirichlet_facets
        The facets where u = 0, as indices local to the rank.
    weight, h
        UFL expressions; h is each cell's longest edge, also where cells are curved.
    robin
        Pairs of a coefficient alpha and the measure of the side where flux(u) . n + alpha u = 0.
    """

    def __init__(self, level: Level) -> None:
        self._data, mesh = level.data, level.triangulation.mesh
        self._symbols: dict[Any, Any] = {}
        self.domain = Domain(level.triangulation)
        self.space = level.triangulation.space(level.element)
        # UFL's own estimate runs into the hundreds for a PML or on curved cells.
        quadrature = {"quadrature_degree": 2 * level.degree + 2}
        self.dx, self.dS = (ufl.Measure(kind, mesh, metadata=quadrature) for kind in ("dx", "dS"))
        facet = mesh.topology.dim - 1
        level.triangulation.entities(facet)
        mesh.topology.create_connectivity(facet, facet + 1)

        self.dirichlet_facets = self._facets(level.data.dirichlet[..., 0])
        meet(level.comm)
        dofs = fem.locate_dofs_topological(self.space, facet, self.dirichlet_facets)
        self.bcs = [fem.dirichletbc(np.complex128(0), dofs, self.space)]
        operator = level.pencil.operator
        assert operator
        names = "diffusion", "convection", "transport", "potential", "weight"
        concrete = {name: self._concrete(getattr(operator, name)) for name in names}
        alphas = [self._concrete(alpha) for alpha in operator.robin]
        self._operator = replace(operator, robin=alphas, **concrete)
        self.h, self.weight = self._concrete(operator.size), self._operator.weight
        sides = [self._facets(level.data.sides[..., k]) for k in range(len(alphas))]
        facets, numbers = np.concatenate([[], *sides]), np.arange(len(sides), dtype=np.int32)
        order, numbers = np.argsort(facets), np.repeat(numbers, [len(side) for side in sides])
        tags = dolfinx.mesh.meshtags(mesh, facet, facets[order].astype(np.int32), numbers[order])
        self._ds = ufl.Measure("ds", mesh, subdomain_data=tags, metadata=quadrature)
        self.robin = [(alpha, self._ds(side)) for side, alpha in enumerate(alphas)]

    def flux(self, u: Any) -> Any:
        """What stands under the divergence: diffusion grad u, and more if transposed."""
        return self._operator.flux(u)

    def reaction(self, u: Any) -> Any:
        """The terms outside the divergence: potential u, and convection unless transposed."""
        return self._operator.reaction(u)

    def a(self, u: Any, v: Any) -> ufl.Form:
        """The operator's form."""
        return galerkin.a(self._operator, u, v, self.dx, self._ds)

    def b(self, u: Any, v: Any) -> ufl.Form:
        """The form that the eigenvalue multiplies."""
        return galerkin.b(self._operator, u, v, self.dx)

    def _facets(self, mask: np.ndarray) -> np.ndarray:
        topology = self.domain.mesh.topology
        mask = self._data.triangulation.with_ghosts(mask + 0) > 0
        return np.unique(topology.connectivity(topology.dim, topology.dim - 1).array[mask.ravel()])

    def _concrete(self, expression: Any) -> Any:
        """An expression on the abstract mesh, with this mesh's constants and functions."""
        mesh, data = self._data.triangulation, self._data

        def make(node: Any) -> Any:
            if isinstance(node, ufl.Constant) and node.count() == NORMAL:
                return ufl.dot(ufl.FacetNormal(mesh.mesh), ufl.Jacobian(mesh.mesh))
            if isinstance(node, ufl.Constant):
                return fem.Constant(mesh.mesh, data.constants[node.count()].copy())
            if isinstance(node, ufl.Coefficient):
                space = mesh.space(node.ufl_element())
                block = data.fields[node.count()][..., None]
                return elements.functions(mesh, space, block, "coefficient")[0]
            return type(node)(mesh.mesh)

        def rule(node: Any) -> Any:
            if isinstance(node, classes.LT | classes.LE | classes.GT | classes.GE):
                # In a form FFCx takes even a real part for complex, and C cannot order those.
                left, right = (rewrite(side, rule) for side in node.ufl_operands)
                rise = ufl.real(right - left)
                rise = rise if isinstance(node, classes.LT | classes.LE) else -rise
                strict = isinstance(node, classes.LT | classes.GT)
                return ufl.ne(abs(rise), -rise) if strict else ufl.eq(abs(rise), rise)
            if not isinstance(node, ufl.Constant | ufl.Coefficient | classes.GeometricQuantity):
                return None
            if node not in self._symbols:
                self._symbols[node] = make(node)
            return self._symbols[node]

        return None if expression is None else rewrite(ufl.as_ufl(expression), rule)
