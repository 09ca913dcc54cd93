"""A fibre's eigenproblem for Z^2, in the scalar and in the vector model."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from functools import lru_cache
from typing import Any

import basix.ufl
import ufl
from ufl import dx, inner

from eigcluster._domains.domain import Domain
from eigcluster._parallel.collective import on_root
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.elliptic import EllipticProblem
from eigcluster._problems.evaluation import rewrite
from eigcluster._problems.formulations import maxwell
from eigcluster._problems.media.samples import Probe
from eigcluster._problems.operator import Operator
from eigcluster._problems.parts import describe, lagrange
from eigcluster._problems.pencil import Pencil, Problem
from eigcluster._problems.pml import PML, Stretch, stretch, unstretched
from eigcluster._problems.sides import boundary_sides
from eigcluster._problems.terms import Term, terms_of, test_function, trial_function
from eigcluster._spectral.regions import Region

VECTOR_DEGREE = 7  # unless a solve is given another


@dataclass(frozen=True)
class Setting:
    """What both models are made from, in the unit of the mesh.

    Attributes
    ----------
    potentials
        V by cell tag, or as UFL on the domain's mesh. The vector model has three.
    cutoff, curvature
        (k n_b)^2, and one over the radius of the bend.
    dirichlet
        The sides where u, or the tangential E, is zero.
    strays, serves
        The pencil's ``long_cells``, and the regions in which they may be trusted.
    """

    potentials: Any
    cutoff: float
    curvature: float
    pml: PML | None
    dirichlet: Any
    strays: tuple[int, ...]
    serves: Callable[[Region], bool]


class _FiberProblem(Problem):
    _setting: Setting

    def _pencil_for(self, region: Region) -> Pencil:
        serves = on_root(self.domain._triangulation.comm, lambda: self._setting.serves(region))
        return replace(self._pencil, long_cells=self._setting.strays) if serves else self._pencil


class ScalarProblem(_FiberProblem, EllipticProblem):
    """Helmholtz's equation. In a bend it is that in cylindrical coordinates. Collective."""

    def __init__(self, domain: Domain, setting: Setting) -> None:
        self._setting = setting
        terms: dict[str, Any] = {"potential": setting.potentials}
        if setting.curvature:

            def bend(x: Any) -> Any:
                return 1 + setting.curvature * x[0]

            def bent(V: Any) -> Any:
                return lambda x: _bent(V, setting.cutoff, bend(x))

            V = setting.potentials
            potential = {tag: bent(V[tag]) for tag in V} if isinstance(V, dict) else bent(V)
            terms = {"diffusion": bend, "potential": potential, "weight": lambda x: 1 / bend(x)}
        EllipticProblem.__init__(
            self, domain, dirichlet=setting.dirichlet, pml=setting.pml, **terms
        )

    def _stretched(self, operator: Operator, J: Stretch) -> Operator:
        """A bend goes on into the complex coordinates."""
        if self._setting.curvature:
            names = "diffusion", "potential", "weight"
            operator = replace(operator, **{n: _at(getattr(operator, n), J) for n in names})
        return operator.stretched(J)


class VectorProblem(_FiberProblem):
    """Maxwell's equations, by Nedelec and Lagrange elements. Collective."""

    def __init__(self, domain: Domain, setting: Setting) -> None:
        super().__init__(domain)
        self._setting, mesh, pml = setting, domain._triangulation, setting.pml
        symbols = Symbols(mesh)
        J = stretch(pml, symbols) if pml else unstretched(symbols)
        V, cutoff = symbols.coefficient("index", setting.potentials, (3,)), setting.cutoff
        C, bend = symbols.constant(cutoff), 1
        if setting.curvature:
            bend = 1 + symbols.constant(setting.curvature) * ufl.SpatialCoordinate(symbols.mesh)[0]
        element, a, b, power, probes = _forms(C, V, ufl.as_ufl(bend), _Layer(type(pml), J))
        held = [boundary_sides(mesh, setting.dirichlet, []) < 0] * 2
        given = {"element": describe(element), "section": [C, V, bend, pml and astuple(pml)]}
        self._pencil = Pencil(
            element, a, b, power, symbols, held, [], given, probes, pml=pml, cutoff=cutoff
        )


@dataclass(frozen=True)
class _Layer:
    """A stretch, known by its kind of PML: UFL numbers the indices of each copy anew."""

    kind: type
    J: Stretch = field(compare=False)


@lru_cache(8)
def _forms(C: Any, V: Any, bend: Any, layer: _Layer) -> tuple[Any, ...]:
    """The element, a, b, the power and the probes. A search changes only their numbers."""
    variant, J = basix.LagrangeVariant.legendre, layer.J
    edges = basix.ufl.element("N1curl", "triangle", VECTOR_DEGREE, lagrange_variant=variant)
    element = basix.ufl.mixed_element([edges, lagrange(2, VECTOR_DEGREE)])
    u, v = trial_function(element), test_function(element)
    section = maxwell.Section(C, V, _at(bend, J), J)
    a, b = (terms_of(form(section, u, v)) for form in (maxwell.a, maxwell.b))
    power = terms_of(inner(J.outside * maxwell.fields(u)[0], maxwell.fields(v)[0]) * dx)

    # The shortest waves are those of the scalar model with the highest of the three indices.
    highest = V[0]
    for other in V[1], V[2]:
        highest = ufl.conditional(ufl.lt(ufl.real(other), ufl.real(highest)), other, highest)
    one, well = ufl.as_ufl(1), _bent(highest, C, bend)
    waves = {(0, 0): well, (1, 1): one, (2, 2): one}, {(0, 0): one}
    stiffness, mass = ([Term.of("the fibre", form, None)] for form in waves)
    return element, a, b, power, Probe.all(stiffness, mass, 3)


def _bent(potential: Any, cutoff: Any, bend: Any) -> Any:
    return bend * potential + cutoff * (1 - bend * bend) / bend


def _at(expression: Any, J: Stretch) -> Any:
    return rewrite(
        expression, lambda n: J.position if isinstance(n, ufl.SpatialCoordinate) else None
    )
