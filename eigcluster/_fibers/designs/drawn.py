"""A cross-section that the user has drawn in Gmsh."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import gmsh
import numpy as np
from mpi4py import MPI

from eigcluster import _checks
from eigcluster._domains.meshing.session import session
from eigcluster._domains.root import Draft
from eigcluster._errors import InputError
from eigcluster._fibers.designs.outlines import Outlines
from eigcluster._fibers.designs.sections import Surfaces, mesh_section
from eigcluster._fibers.designs.symmetries import is_invariant
from eigcluster._fibers.fiber import Fiber
from eigcluster._fibers.guide import DISC, Guide, Part
from eigcluster._fibers.materials import Index, check_index
from eigcluster._fibers.model import Symmetry
from eigcluster._parallel.collective import on_root

ORDERS = 3, 4, 5, 7, 11  # one of these divides the order of any rotation from 3 to 12

Group = str | int
Kind = tuple[Group | None, bool, list[int]]  # a material, whether it is core, and its surfaces


def from_gmsh(
    model: Any,
    *,
    indices: Mapping[Group, Index],
    core: Group | Iterable[Group],
    n_background: Index = 1,
    unit: float = 1e-6,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Fiber:
    """The fibre whose structure is Gmsh's current model. Collective; rank 0's model counts.

    Draw the surfaces in the plane z = 0, around the origin. All that is not drawn, holes included,
    is the background, and a surface that lies inside another replaces it there. The geometry is
    copied and any mesh is ignored. The model stays as it is, and Gmsh may be finalized afterwards.

    Parameters
    ----------
    model
        ``gmsh.model``, synchronized.
    indices
        From the names or numbers of physical surfaces to their index: a number, or a function of
        the wavelength in metres. Every surface needs one, but for the core, which may be left to
        have the background's.
    core
        The physical surface that is the core, or a list of them. The fibre's ``core_radius`` is
        that of a disc with the same area.
    unit
        The model's unit of length, in metres.
    """
    unit = _checks.positive("unit", unit)
    if not isinstance(indices, Mapping):
        raise InputError(f"indices must be a dict from physical surfaces, not {indices!r}.")
    for group, index in indices.items():
        check_index(f"The index of {group!r}", index)
    check_index("n_background", n_background)
    cores = [core] if isinstance(core, str) or not isinstance(core, Iterable) else list(core)
    if not cores:
        raise InputError("core must name at least one physical surface.")

    kinds, outlines = on_root(comm, lambda: _read(model, indices, cores))
    inside = [surface for _, is_core, surfaces in kinds if is_core for surface in surfaces]
    area, perimeter = outlines.area_and_perimeter(inside)
    parts = [
        Part("core", n_background, True)
        if group is None
        else Part(str(group), indices[group], is_core)
        for group, is_core, _ in kinds
    ]
    radius = math.sqrt(area / math.pi)
    return Drawn(
        radius * unit,
        [*parts, Part("background", n_background)],
        [surfaces for _, _, surfaces in kinds],
        outlines.scaled(1 / radius),
        perimeter / (2 * math.pi * radius),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Drawn(Fiber):
    """``members`` are each part's surfaces. ``slenderness`` is 1 for a round core, or else more."""

    core_radius: float
    parts: list[Part]
    members: list[list[int]]
    outlines: Outlines
    slenderness: float

    def __repr__(self) -> str:
        names = ", ".join(repr(part.name) for part in self.parts[:-1])
        return f"<Fibre of {names}, with a core radius of {self.core_radius:.4g} m>"

    def _parts(self) -> list[Part]:
        return self.parts

    def _radius(self) -> float:
        return self.core_radius * self.outlines.radius()

    def _ground(self) -> float:
        return DISC * self.slenderness**2

    @cached_property
    def _symmetry(self) -> Symmetry:
        def keeps(move: Any) -> bool:
            return is_invariant(self.outlines, self.members, move)

        mirrors = (0,) * keeps(lambda z: -np.conj(z)) + (1,) * keeps(np.conj)
        turns = np.exp(2j * np.pi / np.array(ORDERS))
        return Symmetry(
            mirrors, bool(mirrors) and any(keeps(partial(np.multiply, turn)) for turn in turns)
        )

    def _mesh(self, guide: Guide, top: float) -> Draft:
        def draw() -> dict[int, Surfaces]:
            made = self.outlines.draw()
            return {tag: [made[s] for s in own] for tag, own in enumerate(self.members, start=1)}

        return mesh_section(draw, guide, top)


def _read(
    model: Any, indices: Mapping[Group, Index], cores: list[Group]
) -> tuple[list[Kind], Outlines]:
    if not hasattr(model, "getEntities") or not hasattr(model, "mesh"):
        raise InputError(f"Expected gmsh.model, but got {model!r}.")
    if not gmsh.isInitialized():
        raise InputError("Gmsh is not running on rank 0. Finalize it only after from_gmsh.")
    with session():
        return _kinds(indices, cores), Outlines.of_model()


def _kinds(indices: Mapping[Group, Index], cores: list[Group]) -> list[Kind]:
    """The model's surfaces, sorted by the group that gives their index and by being in the core."""
    if gmsh.model.getDimension() != 2:
        raise InputError(
            "The Gmsh model must have surfaces and no volumes. Build it on rank 0, and call "
            "gmsh.model.occ.synchronize() or gmsh.model.geo.synchronize()."
        )
    material: dict[int, Group] = {}
    for group in indices:
        for surface in _members(group):
            other = material.setdefault(surface, group)
            if indices[other] != indices[group]:
                raise InputError(
                    f"Surface {surface} is in both {other!r} and {group!r}, whose indices differ."
                )
    core = {surface for group in cores for surface in _members(group)}
    kinds: dict[tuple[Group | None, bool], list[int]] = {}
    for _, surface in gmsh.model.getEntities(2):
        if surface not in material and surface not in core:
            raise InputError(
                f"Surface {surface} has no index: put it in a physical surface that indices "
                f"lists, or remove it. {_listing()}"
            )
        kinds.setdefault((material.get(surface), surface in core), []).append(surface)
    return [(group, is_core, surfaces) for (group, is_core), surfaces in kinds.items()]


def _members(group: Any) -> list[int]:
    found = []
    for _, number in gmsh.model.getPhysicalGroups(2):
        if isinstance(group, str):
            wanted = _checks.same_name(gmsh.model.getPhysicalName(2, number), group)
        else:
            wanted = isinstance(group, Integral) and group == number
        if wanted:
            found += gmsh.model.getEntitiesForPhysicalGroup(2, number).tolist()
    if not found:
        raise InputError(f"The Gmsh model has no physical surface {group!r}. {_listing()}")
    return found


def _listing() -> str:
    groups = gmsh.model.getPhysicalGroups(2)
    names = [repr(gmsh.model.getPhysicalName(*group) or group[1]) for group in groups]
    return f"The physical surfaces are {', '.join(names)}." if names else "It has none."
