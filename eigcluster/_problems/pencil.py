"""An eigenproblem as the solver sees it. `EllipticProblem` and `FormProblem` each make one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eigcluster._domains.domain import Domain
from eigcluster._domains.triangulation import Triangulation
from eigcluster._errors import InputError
from eigcluster._parallel.runtime import require_stack
from eigcluster._problems.bloch import bloch_phases
from eigcluster._problems.coefficients import Symbols
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.medium import Medium
from eigcluster._problems.media.modal import ModalMedium
from eigcluster._problems.media.samples import Probe
from eigcluster._problems.media.scalar import ScalarMedium
from eigcluster._problems.media.systems import SystemMedium
from eigcluster._problems.operator import Operator
from eigcluster._problems.pml import PML, clear_of
from eigcluster._problems.terms import Term
from eigcluster._spectral.regions import Region


@dataclass(frozen=True, eq=False)
class Pencil:
    """Find lambda and u with a(u, v) = lambda b(u, v) for all v.

    Attributes
    ----------
    element
        The user's, or None for Lagrange elements of the solver's choice.
    power
        The product that normalises the modes.
    held, sides
        Facets of the first mesh: the Dirichlet ones for each part of the element, and those of
        each boundary integral.
    given
        What the user gave, by name, in lists of expressions and plain values. An argument that
        was left out has no entry, so that a new one does not change a checkpoint's identity.
    probes
        The coefficients before any ``pml``, in the cells and on each side.
    operator
        The same problem as a scalar operator with a flux, if it is one.
    long_cells
        If not None, the wanted modes are known to vary slowly along the mesh's long cells, and
        none of them lives mostly in the cells with these tags.
    cutoff
        That of `formulations.maxwell`, if the forms are those. The probes are then scalar.
    phases
        The factors by which u changes across the domain's periods; none if all are 1.
    """

    element: Any
    a: list[Term]
    b: list[Term]
    power: list[Term]
    symbols: Symbols
    held: list[np.ndarray]
    sides: list[np.ndarray]
    given: dict[str, Any]
    probes: list[Probe]
    operator: Operator | None = None
    pml: PML | None = None
    long_cells: tuple[int, ...] | None = None
    cutoff: float | None = None
    phases: tuple[complex, ...] = ()

    def transposed(self) -> Self:
        """The pencil with u and v exchanged, whose eigenfunctions are the left ones."""
        a, b = ([term.transposed() for term in form] for form in (self.a, self.b))
        operator = self.operator and self.operator.transposed()
        phases = tuple(phase.conjugate() for phase in self.phases)
        return replace(self, a=a, b=b, operator=operator, phases=phases)

    def at(self, wavevector: Any) -> Self:
        """The pencil under the Bloch condition of a user's wavevector. Not collective."""
        phases = bloch_phases(self.symbols.triangulation, wavevector)
        # Round-off in the wavevector must not part a run from its checkpoint.
        given = {"phases": [f"{np.round(z + 0j, 13) + 0:.13f}" for z in phases]} if phases else {}
        return replace(self, phases=phases, given=self.given | given)

    def data(self, mesh: Triangulation) -> CellData:
        """The values of all symbols on a refinement of the first mesh. Collective."""
        first = self.symbols.triangulation
        masks = [mesh.inherit_facets(first, mask + 0) > 0 for mask in self.held + self.sides]
        dirichlet, sides = np.dsplit(np.dstack(masks), [len(self.held)])
        numbers = self.symbols.constants, self.symbols.on(mesh)
        clear = clear_of(self.pml, mesh) if self.pml else None
        return CellData(mesh, *numbers, dirichlet, sides, self.phases, clear)

    def medium(self, data: CellData) -> Medium:
        """What the coefficients tell on one mesh. It refuses unsound ones. Collective."""
        if self.operator:
            return ScalarMedium(self.probes, data, self.pml)
        if self.cutoff:
            return ModalMedium(self.probes, data, self.pml)
        return SystemMedium(self.probes, data, self.element, self.pml)


class Problem:
    """What users pose on a domain."""

    _pencil: Pencil

    def __init__(self, domain: Domain) -> None:
        require_stack()
        if not isinstance(domain, Domain):
            raise InputError(f"The domain must be an eigcluster.Domain, not {domain!r}.")
        self._domain = domain

    @property
    def domain(self) -> Domain:
        """The domain that the problem was posed on."""
        return self._domain

    def _pencil_for(self, region: Region) -> Pencil:
        """The pencil, with all that is known of the modes in a region. Collective."""
        return self._pencil
