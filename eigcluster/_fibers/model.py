"""The domains and eigenproblems of a fibre at one wavelength."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from eigcluster._domains.domain import Domain
from eigcluster._domains.root import Draft, Root
from eigcluster._domains.simplices import determinants
from eigcluster._domains.triangulation import Triangulation
from eigcluster._fibers import rings
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.surround import Surround
from eigcluster._parallel.collective import on_root
from eigcluster._problems.elliptic import EllipticProblem
from eigcluster._problems.pencil import Pencil
from eigcluster._problems.pml import RadialPML
from eigcluster._spectral.regions import Region


class _Problem(EllipticProblem):
    """A fibre's problem, whose long cells may be trusted for the regions that it ``serves``."""

    def __init__(
        self, domain: Domain, tags: tuple[int, ...], serves: Callable[[Region], bool], **terms: Any
    ) -> None:
        super().__init__(domain, **terms)
        self._tags, self._serves = tags, serves

    def _pencil_for(self, region: Region) -> Pencil:
        serves = on_root(self.domain._triangulation.comm, lambda: self._serves(region))
        return replace(self._pencil, long_cells=self._tags) if serves else self._pencil


@dataclass(frozen=True)
class Model:
    """Cell tags count the guide's parts from 1. Then come `surround_tag` and `pml_tag`.

    ``strays`` are the parts that have modes of their own, which the mesh is not meant to resolve.
    """

    guide: Guide
    mesh: Callable[[Guide, float], Draft]
    strays: tuple[int, ...]
    comm: MPI.Intracomm

    @property
    def surround_tag(self) -> int:
        """Of the background between the rim and the PML."""
        return len(self.guide.names) + 1

    @property
    def pml_tag(self) -> int:
        """Of the PML."""
        return len(self.guide.names) + 2

    def domain(self, surround: Surround, top: float, scale: float = 1) -> Domain:
        """A first mesh for modes with Z^2 up to ``top``, enlarged by ``scale``. Collective."""

        def build() -> Root:
            tags = np.where(surround.radii > surround.start, self.pml_tag, self.surround_tag)
            draft = rings.with_rings(self.mesh(self.guide, top), surround.radii, tags)
            names = dict(enumerate([*self.guide.names, "surround", "pml"], start=1))
            return Root.from_draft(replace(rings.scaled(draft, scale), cell_names=names))

        return Domain(Triangulation.of_root(self.comm, on_root(self.comm, build)))

    def problem(
        self,
        domain: Domain,
        pml: RadialPML | None,
        scale: float = 1,
        fixed: bool = True,
        serves: Callable[[Region], bool] = lambda _: True,
    ) -> EllipticProblem:
        """The eigenproblem on a `domain` or its refinement, with a wall. Collective.

        In a region that the mesh ``serves``, a solve looks for core modes only.
        """
        values = np.pad(self.guide.potentials, (0, 2), mode="edge") / scale**2
        tags = np.unique(domain._triangulation.root.cell_groups.numbers).tolist()
        potential = {tag: complex(values[tag - 1]) for tag in tags}
        wall = "all" if fixed else None
        strays = (*self.strays, self.pml_tag) if pml else self.strays
        return _Problem(domain, strays, serves, potential=potential, dirichlet=wall, pml=pml)

    def density(self, domain: Domain, value: float) -> float:
        """The structure's modes for each unit of Z^2 near this value, by Weyl's law."""
        root = domain._triangulation.root
        _, tags = root.cell_groups.single_valued(len(root.cells))
        areas = np.bincount(tags, abs(determinants(root.x[root.cells])) / 2)[1 : self.surround_tag]
        return float(areas[self.guide.potentials.real < value].sum() / (4 * np.pi))
