"""The domains and eigenproblems of a fibre at one wavelength."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import ufl
from mpi4py import MPI

from eigcluster._domains import mirrors
from eigcluster._domains.domain import Domain
from eigcluster._domains.root import Draft, Root
from eigcluster._domains.simplices import determinants
from eigcluster._domains.triangulation import Triangulation
from eigcluster._fibers import rings
from eigcluster._fibers.guide import Guide
from eigcluster._fibers.problems import ScalarProblem, Setting, VectorProblem
from eigcluster._fibers.surround import Surround
from eigcluster._parallel.collective import on_root
from eigcluster._problems.pencil import Problem
from eigcluster._problems.pml import PML
from eigcluster._spectral.regions import Region


@dataclass(frozen=True)
class Symmetry:
    """The coordinates in which a design has ``mirrors``.

    One that ``rotates`` is kept by less than a half turn, and a ``concentric`` one by any.
    """

    mirrors: tuple[int, ...] = ()
    rotates: bool = False
    concentric: bool = False


@dataclass(frozen=True)
class Model:
    """Cell tags count the guide's parts from 1. Then come `surround_tag` and `pml_tag`.

    ``strays`` are the parts that have modes of their own, which the mesh is not meant to resolve.
    ``guide_at`` gives the guide at another wavelength. Of the guide's mirrors, modes are ``odd``
    in some.
    """

    guide: Guide
    mesh: Callable[[Guide, float], Draft]
    strays: tuple[int, ...]
    comm: MPI.Intracomm
    guide_at: Callable[[float], Guide] = field(kw_only=True)
    symmetry: Symmetry = field(default=Symmetry(), kw_only=True)
    odd: tuple[int, ...] = field(default=(), kw_only=True)
    _meshed: list[tuple[Guide, float, Draft]] = field(default_factory=list, kw_only=True)
    least_degree: ClassVar[int] = 1  # that its first meshes are made for
    round_wall: ClassVar[bool] = True  # with one material all along it

    @property
    def surround_tag(self) -> int:
        """Of the background between the rim and the PML."""
        return len(self.guide.names) + 1

    @property
    def pml_tag(self) -> int:
        """Of the PML."""
        return len(self.guide.names) + 2

    def classes(self) -> list["Model"]:
        """A model for each parity that a mode can have in the guide's mirrors."""
        signs = mirrors.flips(self.guide.mirrors)
        return [replace(self, odd=tuple(np.flatnonzero(row < 0).tolist())) for row in signs]

    def opposite(self) -> "Model":
        """The class with the other parity in each mirror."""
        return replace(self, odd=tuple(axis for axis in self.guide.mirrors if axis not in self.odd))

    def part(self, tags: Any) -> Any:
        """The index of the guide's part that cells with these tags are made of."""
        return np.minimum(tags, len(self.guide.names)) - 1

    def surround(self, values: np.ndarray, decay: float) -> Any:
        """One in which modes with these Z^2 fall to exp(-decay)."""
        return Surround.serving(self.guide, values, decay)

    def general(self, decay: float) -> tuple[Any, float]:
        """A surround for the core's lower modes, of which nothing is known, and their top Z^2."""
        return Surround.general(self.guide, decay), self.guide.bottom + 6 * self.guide.ground

    def domain(self, surround: Any, top: float, scale: float = 1, error: float = np.inf) -> Domain:
        """A first mesh for modes with Z^2 up to ``top``, enlarged by ``scale``. Collective.

        It may be graded for the ``error`` in Z^2 that the modes will be refined to.
        """

        def build() -> Root:
            return Root.from_draft(rings.scaled(self._draft(surround, top, error), scale))

        return Domain(Triangulation.of_root(self.comm, on_root(self.comm, build)))

    def _draft(self, surround: Any, top: float, error: float) -> Draft:
        tags = np.where(surround.radii > surround.start, self.pml_tag, self.surround_tag)
        draft = rings.with_rings(self._section(top), surround.radii, tags)
        draft = mirrors.sector(draft, self.guide.mirrors) if self.guide.mirrors else draft
        return replace(draft, cell_names=dict(enumerate([*self.guide.names, "surround", "pml"], 1)))

    def _section(self, top: float) -> Draft:
        """The mesh inside the rim. Gmsh is slow, so a survey's sector serves the runs too."""
        guide = self.guide
        if self.symmetry.concentric or not guide.mirrors:
            return self.mesh(guide, top)
        if not any(
            own is guide and 0 <= most - top <= guide.ground for own, most, _ in self._meshed
        ):
            self._meshed[:] = [(guide, top, self.mesh(guide, top))]
        return self._meshed[0][2]

    def problem(
        self,
        domain: Domain,
        pml: PML | None,
        scale: float = 1,
        fixed: bool = True,
        serves: Callable[[Region], bool] = lambda _: True,
    ) -> Problem:
        """The eigenproblem on a `domain` or its refinement, with a wall. Collective.

        In a region that the mesh ``serves``, a solve looks for core modes only.
        """
        guide = self.guide
        values = guide.potentials if guide.axes is None else guide.axes
        tags = np.unique(domain._triangulation.root.cell_groups.numbers).tolist()
        potentials: Any = {tag: values[self.part(tag)] / scale**2 for tag in tags}
        if guide.profile:
            V = guide.profile.on(domain, scale)
            potentials = ufl.as_vector([V] * 3) if guide.vector else V
        strays = (*self.strays, *(tag for tag in tags if pml and tag >= self.pml_tag))
        bend = guide.cutoff / scale**2, guide.curvature / scale
        held: Any = "all" if fixed else None
        if guide.mirrors:
            held = [lambda x, axis=axis: abs(x[axis]) < 1e-9 for axis in self.odd]
            held += [self._wall(domain._triangulation.root.x)] * fixed
        setting = Setting(potentials, *bend, pml, held, strays, serves)
        return (VectorProblem if guide.vector else ScalarProblem)(domain, setting)

    def _wall(self, vertices: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The locator of the outer wall, given a sector's first vertices."""
        radius = (1 - 1e-9) * np.linalg.norm(vertices, axis=1).max()
        return lambda x: np.hypot(x[0], x[1]) > radius

    def density(self, domain: Domain, value: float) -> float:
        """The structure's modes for each unit of Z^2 near this value, by Weyl's law."""
        root = domain._triangulation.root
        _, tags = root.cell_groups.single_valued(len(root.cells))
        areas = np.bincount(tags, abs(determinants(root.x[root.cells])) / 2)[1 : self.surround_tag]
        area = areas[self.guide.potentials.real < value].sum()
        if self.guide.profile:  # at radii that part the core into equal areas
            area = np.pi * np.mean(self.guide.profile(np.sqrt(np.arange(0, 1, 1e-3))).real < value)
            area /= 2 ** len(self.guide.mirrors)
        return float((1 + self.guide.vector) * area / (4 * np.pi))
