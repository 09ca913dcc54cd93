"""The dofs that a lattice's periods join, and the Bloch phases between them. All is collective."""

from functools import cache
from typing import Any

import numpy as np

from eigcluster._discretizations.elements import orientations
from eigcluster._domains.periodicity import Orbits
from eigcluster._problems.evaluation import CellData
from eigcluster._problems.parts import Part, parts

Joined = tuple[np.ndarray, np.ndarray | None]


def joined_dofs(data: CellData, element: Any, keys: np.ndarray, wanted: np.ndarray) -> Joined:
    """One of the ``keys`` (cells, n) for all images of a dof, and the phases; of those wanted."""
    mesh = data.triangulation
    if mesh.root.periodicity is None:
        return keys[:, wanted], None
    keys, phases = keys.copy(), np.ones(keys.shape, np.array(data.phases).dtype)
    codes, which = np.unique(orientations(mesh.vertex_ids), return_inverse=True)
    for part in parts(element):
        places = np.array([_places(part, int(code)) for code in codes], int)
        places = places.reshape(len(codes), len(part.dofs))[which]
        for dim, dofs in enumerate(map(np.array, part.element.entity_dofs[:-1])):
            if dofs.size:
                own, columns = mesh.orbits(dim), part.dofs[dofs]
                numbers = own.numbers[..., None] * dofs.shape[1] + places[:, dofs]
                keys[:, columns] = Orbits(mesh.comm, numbers, own.shifts).least(keys[:, columns])
                phases[:, columns] = _phases(data, own)[..., None]
    return keys[:, wanted], phases[:, wanted] if data.phases else None


def joined_facets(data: CellData, keys: np.ndarray) -> Joined:
    """The same for one dof on each facet."""
    mesh = data.triangulation
    if mesh.root.periodicity is None:
        return keys, None
    orbits = mesh.orbits(mesh.dim - 1)
    return orbits.least(keys), _phases(data, orbits) if data.phases else None


def _phases(data: CellData, orbits: Orbits) -> np.ndarray:
    return (np.array(data.phases or 1.0) ** orbits.shifts).prod(axis=2)


@cache
def _places(part: Part, code: int) -> np.ndarray:
    """Each dof's place on its edge or face, as all cells count. Only Lagrange dofs need turning."""
    on_entities = [dofs for entities in part.element.entity_dofs for dofs in entities]
    places = np.zeros(len(part.dofs))
    for dofs in on_entities:
        places[dofs] = range(len(dofs))
    turn = np.eye(len(places))
    if part.is_lagrange:
        part.element.T_apply(turn.reshape(-1), len(turn), code)
    return np.rint(places @ turn)
