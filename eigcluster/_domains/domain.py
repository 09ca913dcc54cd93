"""The public face of a mesh with its tags and its true shape."""

import os
from collections.abc import Iterable
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from eigcluster._domains.joining import joined
from eigcluster._domains.meshing.line import interval_draft
from eigcluster._domains.meshing.model import model_draft
from eigcluster._domains.meshing.polygon import polygon_draft
from eigcluster._domains.meshing.sizes import check_size
from eigcluster._domains.reading.formats import read_root
from eigcluster._domains.root import Root
from eigcluster._domains.transfer import transfer
from eigcluster._domains.triangulation import Triangulation
from eigcluster._domains.user_mesh import adopt
from eigcluster._errors import InputError
from eigcluster._parallel.collective import on_root, total


class Domain:
    """A mesh of intervals, triangles or tetrahedra, its tags, and its true curved shape.

    Make one with `interval`, `polygon`, `from_gmsh`, `read` or `from_dolfinx`. A domain never
    changes: the solver refines copies, which keep the tags and the shape.

    Each of those takes ``periods``: the vectors that span a lattice, of which the domain is one
    cell. The sides that they join are no boundary. A given mesh must match on them.
    """

    __slots__ = ("__weakref__", "_triangulation")

    def __init__(self, triangulation: Triangulation) -> None:
        if not isinstance(triangulation, Triangulation):
            raise InputError(
                "Make a domain with Domain.interval, Domain.polygon, Domain.from_gmsh, "
                "Domain.read or Domain.from_dolfinx."
            )
        self._triangulation = triangulation

    @classmethod
    def interval(
        cls,
        points: ArrayLike,
        *,
        h: float | None = None,
        periods: ArrayLike | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> "Domain":
        """The interval through some rising points. Collective; rank 0's arguments count.

        Point i has the facet tag i + 1, and the piece after it the cell tag i + 1. ``x[0]`` is the
        coordinate. Put a point wherever a coefficient jumps or is singular.

        Parameters
        ----------
        h
            The largest size of a cell. By default each piece is one cell.
        """
        root = on_root(comm, lambda: joined(Root.from_draft(interval_draft(points, h)), periods))
        return cls(Triangulation.of_root(comm, root))

    @classmethod
    def polygon(
        cls,
        vertices: ArrayLike,
        *,
        holes: Iterable[ArrayLike] = (),
        h: float | None = None,
        periods: ArrayLike | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> "Domain":
        """A polygon, perhaps with holes. Collective; rank 0's arguments count.

        Side i, from vertex i to the next, has the facet tag i + 1, and the sides of the holes
        continue that numbering. All cells have the tag 1.

        Parameters
        ----------
        vertices
            The (x, y) pairs along the outline, in either direction. The first may be repeated
            at the end.
        holes
            More such outlines, inside the polygon and apart from each other.
        h
            The typical size of the cells. By default they are as large as the outline allows.
        """

        def build() -> tuple[Root, float | None]:
            check_size(h)
            draft, limit = polygon_draft(vertices, holes, h, periods)
            return joined(Root.from_draft(draft), periods), limit

        return cls(_bisected(comm, *on_root(comm, build)))

    @classmethod
    def from_gmsh(
        cls,
        model: Any,
        *,
        h: float | None = None,
        periods: ArrayLike | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> "Domain":
        """Gmsh's current model, in its true curved shape. Collective; rank 0's arguments count.

        Physical groups become tags. The model and Gmsh's options stay as they are, and Gmsh may
        be finalized afterwards.

        Parameters
        ----------
        model
            ``gmsh.model``, synchronized. If it has a mesh, that is kept. Otherwise it is meshed
            as coarsely as its geometry and the sizes set in it allow.
        h
            A further limit on the size of the cells. An existing mesh is bisected to meet it.
        """

        def build() -> tuple[Root, float | None]:
            if not hasattr(model, "getEntities") or not hasattr(model, "mesh"):
                raise InputError(
                    f"Expected gmsh.model, but got {model!r}. For a file, use Domain.read."
                )
            check_size(h)
            draft, kept = model_draft(h, periods)
            return joined(Root.from_draft(draft), periods), h if kept else None

        return cls(_bisected(comm, *on_root(comm, build)))

    @classmethod
    def read(
        cls,
        path: str | os.PathLike,
        *,
        h: float | None = None,
        unit: str | None = None,
        periods: ArrayLike | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> "Domain":
        """The mesh or the geometry in a file, whose suffix tells its format. Collective.

        Rank 0 reads. A mesh is from Gmsh, XDMF, Abaqus, VTK, UNV, Nastran or Medit, and keeps its
        sets as tags and the shape of its cells. Geometry is STEP, IGES or BREP, and keeps its true
        shape; its solids and faces are tagged with their numbers.

        Parameters
        ----------
        h
            A limit on the size of the cells, in the domain's unit.
        unit
            For STEP and IGES, the unit that lengths are converted to: "m", "cm", "mm", "um", "nm",
            "in" or "ft". The default is "mm", whatever the file was drawn in.
        """
        return cls(_bisected(comm, *on_root(comm, lambda: read_root(path, h, unit, periods))))

    @classmethod
    def from_dolfinx(
        cls,
        mesh: dolfinx.mesh.Mesh,
        *,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        periods: ArrayLike | None = None,
    ) -> "Domain":
        """The domain whose `mesh` is this one, straight or curved. Collective."""
        return cls(adopt(mesh, cell_tags, facet_tags, periods))

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The mesh, with ghosts across facets unless it is the user's. Collective on first use."""
        return self._triangulation.mesh

    @property
    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        """The cells' tags; where groups overlap, the smallest. Collective on first use."""
        return self._triangulation.cell_tags

    @property
    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        """The facets' tags; where groups overlap, the smallest. Collective on first use."""
        return self._triangulation.facet_tags

    @property
    def tags(self) -> dict[str, int]:
        """The numbers of the named groups. A name that both cells and facets have is the cells'."""
        root = self._triangulation.root
        names = [*root.facet_groups.names.items(), *root.cell_groups.names.items()]
        return {name: number for number, name in names}

    @property
    def unit(self) -> str | None:
        """The unit of length, if the domain is from a file that states one."""
        return self._triangulation.root.unit

    def transfer(self, f: dolfinx.fem.Function) -> dolfinx.fem.Function:
        """The same function on this domain's mesh. Collective.

        Parameters
        ----------
        f
            A Lagrange or DG function of any shape, on the mesh of this domain or of one that it
            was refined from.
        """
        return transfer(self._triangulation, f)

    def __repr__(self) -> str:
        mesh = self._triangulation
        kind = ("intervals", "triangles", "tetrahedra")[mesh.dim - 1]
        kind += f", in {self.unit}" if self.unit else ""
        return f"<Domain of {mesh.num_cells_global} {kind}>"


def _bisected(comm: MPI.Intracomm, root: Root, limit: float | None) -> Triangulation:
    """The root mesh, distributed and refined until no edge is longer than a limit. Collective."""
    mesh = Triangulation.of_root(comm, root)
    while limit is not None and total(comm, (mesh.sizes > limit).sum()):
        mesh = mesh.refine(np.where(mesh.sizes > 1.5 * limit, mesh.dim, mesh.sizes > limit))
    return mesh
