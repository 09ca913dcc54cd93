"""One mesh of a domain, as the layers above see it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from eigcluster._domains import cuts, meshes, plaza
from eigcluster._domains.cells import Cells, balancing_partitioner, straight_mesh
from eigcluster._domains.lineage import Lineage
from eigcluster._domains.periodicity import Orbits
from eigcluster._domains.root import Root, digest
from eigcluster._domains.simplices import edge_lengths, entities, inverse_heights
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere, fetch
from eigcluster._parallel.failures import meet, shared_errors

# A function keeps its mesh alive but not the triangulation, and may still need to be transferred.
_LINEAGES: WeakKeyDictionary[dolfinx.mesh.Mesh, Lineage] = WeakKeyDictionary()


def lineage_of(mesh: dolfinx.mesh.Mesh) -> Lineage | None:
    """The lineage of a triangulation's `mesh`, and None for any other mesh. Not collective."""
    return _LINEAGES.get(mesh)


def cell_dofs(space: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """For each cell, ghosts included, the places of its dofs in a function's array."""
    dofmap = space.dofmap
    dofs = dofmap.bs * dofmap.list[..., None] + np.arange(dofmap.bs)
    return dofs.reshape(len(dofs), dofs.shape[1] * dofmap.bs)


class Triangulation:
    """A distributed mesh of simplices, with its tags, true shape and descent.

    Arrays are read-only and run over the owned cells, in the local order of `mesh`. A cell's
    vertices and facets are in its reference order: see `simplices`.

    Parameters
    ----------
    root, tokens
        The coarsest mesh, and the hash of each generation since.
    base
        The straight twin, or with ``shaped`` a mesh that has the true shape already.
    cells
        The cells of ``base`` on this rank, ghosts included.

    Attributes
    ----------
    vertices
        The corners in the straight twin, (cells, dim + 1, dim).
    vertex_ids
        Their numbers in ``range(num_vertices_global)``, which are not those of DOLFINx.
    diameter
        The diagonal of the bounding box.
    shape_error
        A bound on the distance from boundaries and interfaces to the CAD model, over the diameter.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        root: Root,
        tokens: np.ndarray,
        base: dolfinx.mesh.Mesh,
        cells: Cells,
        *,
        shaped: bool = False,
    ) -> None:
        self.comm, self.root = comm, root
        self.dim: int = base.topology.dim
        self.num_cells: int = base.topology.index_map(self.dim).size_local
        self.num_cells_global: int = base.topology.index_map(self.dim).size_global
        self.num_vertices_global: int = base.topology.index_map(0).size_global
        self.diameter = root.diameter
        self.shape_error = root.shape.error / root.diameter
        self._base, self._shaped = base, shaped or root.shape.degree == 1
        self._local = cells.map(_read_only)
        self._owned = self._local[: self.num_cells]
        self.vertices, self.vertex_ids = self._owned.vertices, self._owned.vertex_ids
        self.lineage = Lineage(comm, tokens, self._owned)
        self._orbits: dict[int, Orbits] = {}

    @classmethod
    def of_root(cls, comm: MPI.Intracomm, root: Root) -> "Triangulation":
        """Distribute a root mesh that every rank holds. Collective."""
        cells = Cells.of_root(root, np.arange(len(root.cells) if comm.rank == 0 else 0))
        return _distribute(comm, root, np.array([root.token()]), cells, len(root.x))[0]

    @cached_property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The mesh in its true shape. Collective on first use."""
        if not self._shaped:
            self._base = meshes.curved_mesh(self.comm, self._base, self._local, self.root.shape)
        _LINEAGES[self._base] = self.lineage
        return self._base

    @cached_property
    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        """For each tagged cell, the number of its smallest group. Collective on first use."""
        return meshes.cell_tags(self.mesh, self._local, self.root)

    @cached_property
    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        """For each tagged facet, the number of its smallest group. Collective on first use."""
        self.entities(self.dim - 1)
        return meshes.facet_tags(self.mesh, self._local, self.root)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The longest edge of each cell. Not collective."""
        return _read_only(edge_lengths(self.vertices).max(axis=1))

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume of each cell in the straight twin. Not collective."""
        edges = self.vertices[:, 1:] - self.vertices[:, :1]
        return _read_only(abs(np.linalg.det(edges)) / math.factorial(self.dim))

    @cached_property
    def curved(self) -> np.ndarray:
        """Which cells differ from their straight twins. Not collective."""
        return _read_only(np.isin(self._owned.ancestry[:, 0], self.root.shape.curved))

    @cached_property
    def misfits(self) -> np.ndarray:
        """The most volume between each cell and the CAD model, over its own. Not collective."""
        if self.root.shape.gaps is None:
            return np.zeros(self.num_cells)
        gaps = meshes.on_facets(self._owned, self.root.shape.gaps).T
        return self.dim * sum(gap * inverse_heights(self.vertices, i) for i, gap in enumerate(gaps))

    def closer(self) -> "Triangulation":
        """The same cells in the root's closer shape. Not collective."""
        root = replace(self.root, shape=self.root.shape.closer())
        return Triangulation(self.comm, root, self.lineage.tokens, self._base, self._local)

    @property
    def labels(self) -> np.ndarray:
        """Numbers for the cells that do not depend on the ranks. Not collective."""
        return self._owned.ancestry[:, -1]

    @property
    def in_root(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's root, and its vertices' barycentric coordinates there. Not collective."""
        return self._owned.ancestry[:, 0], self._owned.corners

    @cached_property
    def exterior(self) -> np.ndarray:
        """Which facets (cells, dim + 1) lie on the boundary, joined sides aside. Not collective."""
        return _read_only(meshes.on_facets(self._owned, self.root.exterior))

    @cached_property
    def outline(self) -> np.ndarray:
        """Those, and the facets that periods join. Not collective."""
        joined = self.root.periodicity.facets if self.root.periodicity else False
        return _read_only(meshes.on_facets(self._owned, self.root.exterior | joined))

    def orbits(self, dim: int) -> Orbits:
        """Of each cell's vertices, edges or faces, given periods. Collective on first use."""
        assert self.root.periodicity
        if dim not in self._orbits:
            local = entities(self.dim, dim)
            self._orbits[dim] = self.root.periodicity.orbits(self.comm, *self.in_root, local)
        return self._orbits[dim]

    def cells_in(self, tag: str | int) -> np.ndarray:
        """Which cells have this tag. Not collective, but an unknown tag fails on every rank."""
        return self.root.cell_groups.mask(tag, len(self.root.cells))[self._owned.ancestry[:, 0]]

    def facets_in(self, side: str | int | Callable) -> np.ndarray:
        """Which facets (cells, dim + 1) belong to a side. Collective.

        A tag selects an interior facet from both its cells. A locator, from points (3, n) to n
        booleans, selects the boundary facets whose vertices all satisfy it.
        """
        if not callable(side):
            return meshes.on_facets(
                self._owned, self.root.facet_groups.mask(side, self.root.cells.size)
            )
        facets = entities(self.dim, self.dim - 1)
        outer = np.flatnonzero(self.exterior.any(axis=1))
        cells = self._owned[outer]
        nodes = self.root.shape.nodes(cells.vertices, cells.ancestry[:, 0], cells.corners)
        # As in DOLFINx, the locator sees only vertices of the boundary.
        asked = self.exterior[outer][:, facets].any(axis=2)
        satisfied = np.zeros(asked.shape, bool)
        with shared_errors(self.comm):
            if len(outer):
                satisfied[asked] = _locate(side, nodes[:, : self.dim + 1][asked])
        selected = self.exterior.copy()
        selected[outer] &= satisfied[:, facets].all(axis=2)
        if not anywhere(self.comm, selected):
            raise InputError(
                f"The locator {getattr(side, '__name__', side)} selects no boundary facet: "
                "it must hold at all the vertices of one."
            )
        return selected

    def refine(
        self, bisections: Any, grading: Any = 0, similar: Any = False, longest: Any = np.inf
    ) -> "Triangulation":
        """A finer triangulation, by Plaza's algorithm, balanced over the ranks. Collective.

        Cells smaller than 1e-13 of the domain's diameter or coordinates are left as they are.

        Parameters
        ----------
        bisections
            (cells,): with n, every descendant has at most 2**-n of the cell's volume.
        grading
            (cells, dim + 1): with g, the descendants at that vertex have at most 2**-g of the
            cell's size.
        similar
            (cells,): triangles that are cut in four of their own shape, if all their edges split.
        longest
            (cells,): every edge of a descendant is shorter than that.
        """
        bisections = np.broadcast_to(bisections, self.num_cells).astype(np.int64)
        grading = np.broadcast_to(grading, self.vertex_ids.shape).astype(np.int64)
        marks = (
            bisections,
            grading,
            *(np.broadcast_to(x, self.num_cells) for x in (similar, longest)),
        )
        whole = self.num_vertices_global, self.diameter, self.root.periodicity
        return self._next(plaza.refine(self.comm, self._owned, *whole, *marks))

    def cut(self, cells: np.ndarray, shares: np.ndarray) -> "Triangulation":
        """An interval's mesh, cut at these reference points of these cells. Collective."""
        finer = cuts.cut(self.comm, self._owned, self.num_vertices_global, cells, shares)
        return self._next(finer) if finer else self

    def _next(self, finer: plaza.Refined) -> "Triangulation":
        tokens = self.lineage.tokens
        tokens = np.append(tokens, digest(tokens, np.array(finer.token)))
        return _distribute(self.comm, self.root, tokens, finer.cells, finer.num_vertices)[0]

    def descends_from(self, ancestor: "Triangulation") -> bool:
        """Whether this is the ancestor, a copy of it, or a refinement of those. Not collective."""
        return self.lineage.descends_from(ancestor.lineage)

    def inherit(self, ancestor: "Triangulation", rows: np.ndarray) -> np.ndarray:
        """Give each cell the row of its ancestor cell. Collective."""
        return self.lineage.inherit(ancestor.lineage, rows)

    def inherit_facets(self, ancestor: "Triangulation", rows: np.ndarray) -> np.ndarray:
        """Carry integers (cells, dim + 1) over, with 0 inside an ancestor cell. Collective."""
        return self.lineage.inherit_facets(ancestor.lineage, rows)

    def prolong(
        self,
        ancestor: "Triangulation",
        element: basix.finite_element.FiniteElement,
        values: np.ndarray,
    ) -> np.ndarray:
        """Carry the dofs (cells, element.dim, m) of a scalar Lagrange element over. Collective."""
        return self.lineage.prolong(ancestor.lineage, element, values)

    def space(self, element: Any) -> dolfinx.fem.FunctionSpace:
        """The functions of an element on `mesh`. Collective."""
        mesh = self.mesh
        meet(self.comm)
        return dolfinx.fem.functionspace(mesh, element)

    def entities(self, dim: int) -> Any:
        """DOLFINx's index map of the vertices, edges, faces or cells. Collective."""
        topology = self.mesh.topology
        meet(self.comm)
        topology.create_entities(dim)
        return topology.index_map(dim)

    def functions(self, space: Any, block: np.ndarray, name: str) -> list[dolfinx.fem.Function]:
        """Functions ``name_0``, ``name_1``... with these dofs (cells, n, m). Collective."""
        # A rank may own a dof that only its ghost cells touch.
        block = self.with_ghosts(block)
        found: list[dolfinx.fem.Function] = []
        for number, values in enumerate(np.moveaxis(block, 2, 0)):
            meet(self.comm)
            # A copy shares its communicators. A thousand new functions would use them all up.
            found.append(
                found[0].copy() if found else dolfinx.fem.Function(space, dtype=block.dtype)
            )
            found[-1].name = f"{name}_{number}"
            found[-1].x.array[cell_dofs(space)] = values
            found[-1].x.scatter_forward()
        return found

    def permutations(self) -> np.ndarray:
        """DOLFINx's code for how each cell's edges and faces are turned. Collective."""
        topology = self.mesh.topology
        meet(self.comm)
        topology.create_entity_permutations()
        return topology.get_cell_permutation_info()[: self.num_cells]

    def with_ghosts(self, rows: np.ndarray) -> np.ndarray:
        """The owned cells' rows, and then those of this rank's ghost cells. Collective."""
        ghosts = self.mesh.topology.index_map(self.dim).ghosts
        return np.concatenate([rows, fetch(self.comm, rows, ghosts)])

    def snapshot(self) -> "Snapshot":
        """This triangulation as plain arrays. Not collective."""
        shared = self.root.to_arrays()
        shared["lineage"] = self.lineage.tokens
        shared["num_vertices"] = np.array([self.num_vertices_global])
        return Snapshot(dict(vars(self._owned)), shared)


@dataclass(frozen=True)
class Snapshot:
    """A triangulation as numeric arrays, which hold no mesh and no communicator.

    Attributes
    ----------
    cells
        Rows over this rank's cells. Any slicing of all the rows, over any ranks, is as good.
    shared
        The same on every rank.
    """

    cells: dict[str, np.ndarray]
    shared: dict[str, np.ndarray]

    def restore(self, comm: MPI.Intracomm) -> tuple[Triangulation, np.ndarray]:
        """The triangulation, and the snapshot's global row of each owned cell. Collective."""
        root, num_vertices = Root.from_arrays(self.shared), self.shared["num_vertices"].item()
        return _distribute(comm, root, self.shared["lineage"], Cells(**self.cells), num_vertices)


def _distribute(
    comm: MPI.Intracomm, root: Root, tokens: np.ndarray, cells: Cells, num_vertices: int
) -> tuple[Triangulation, np.ndarray]:
    twin, cells, rows = straight_mesh(comm, cells, num_vertices, balancing_partitioner(comm, cells))
    triangulation = Triangulation(comm, root, tokens, twin, cells)
    return triangulation, rows[: triangulation.num_cells]


def _locate(locator: Callable, points: np.ndarray) -> np.ndarray:
    x = np.zeros((3, len(points)))
    x[: points.shape[1]] = points.T
    answer = np.asarray(locator(x))
    if answer.dtype.kind not in "biu" or answer.shape not in ((), (len(points),)):
        raise InputError(
            "A locator takes points of shape (3, n) and returns n booleans, but for "
            f"n = {len(points)} this one returned {answer.dtype} of shape {answer.shape}."
        )
    return answer


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
