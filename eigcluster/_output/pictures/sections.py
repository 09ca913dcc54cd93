"""A plane through a mesh, cut into triangles small enough to draw. In 2D it is the whole mesh."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from mpi4py import MPI

from eigcluster._domains.triangulation import Triangulation
from eigcluster._output.sampling import Sampler, mapped
from eigcluster._parallel.collective import from_all, to_root, total
from eigcluster._parallel.failures import shared_errors

_ACROSS = {2: 150, 3: 80}  # triangles across a picture
_DIVISIONS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])

# The section of a tetrahedron whose lowest k vertices lie under the plane: triangles, with each
# corner on an edge between two vertices.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True)
class Patch:
    """Triangles that are divided equally often. The first axis runs over the undivided ones.

    ``x`` and ``values`` are at their points, and ``triangles`` joins those within each. ``edges``
    and ``outline`` are the polylines on the cells' facets and on the domain's boundary.
    """

    x: np.ndarray
    values: np.ndarray
    cell_values: np.ndarray
    triangles: np.ndarray
    edges: np.ndarray
    outline: np.ndarray


@dataclass(frozen=True)
class Section:
    """The patches of all ranks, on rank 0, and words that say where the plane lies."""

    patches: list[Patch]
    place: str


def section(
    mesh: Triangulation,
    through: np.ndarray,
    sampler: Sampler | None = None,
    cell_values: np.ndarray | None = None,
) -> Section:
    """Sample a mesh, in 3D across its shortest axis and ``through`` a point. Collective.

    The plane cuts the straight twin, so in curved cells the section bends a little with them.
    """
    curved, axes, place = mesh.mesh, [0, 1], ""
    if mesh.dim == 3:
        normal = 2 - int(np.argmin(np.ptp(mesh.root.x, axis=0)[::-1] * [0.7, 1, 1]))
        axes = [axis for axis in range(3) if axis != normal]
        place = f"{'xyz'[normal]} = {through[normal]:.3g}"
        # A plane through vertices would take the edges between them for the domain's outline.
        cells, corners = _cut(mesh.vertices[..., normal] - through[normal] - 1e-9 * mesh.diameter)
    else:
        cells, corners = np.arange(mesh.num_cells), np.tile(np.eye(3), (mesh.num_cells, 1, 1))
    cell_values = np.zeros(mesh.num_cells) if cell_values is None else cell_values
    # Small cells get divided too while there are few, for a mode that is shown enlarged.
    least = min(8, _ACROSS[mesh.dim] / np.sqrt(mesh.num_cells_global)) if sampler else 1
    wanted = np.clip(_ACROSS[mesh.dim] * mesh.sizes[cells] / mesh.diameter, least, _DIVISIONS[-1])
    divisions = _DIVISIONS[np.searchsorted(_DIVISIONS, wanted)]
    patches = []
    with shared_errors(mesh.comm):
        for n in np.unique(divisions):
            part, ends = cells[divisions == n], corners[divisions == n]
            weights, triangles, sides = lattice(n)
            reference = (weights @ (ends[:1] if mesh.dim == 2 else ends))[..., 1:]
            x = mapped(curved, part, reference)[0][..., axes]
            on_facet = (ends[:, list(combinations(range(3), 2))] == 0).all(axis=2)
            outer = on_facet & mesh.outline[part, None]
            lines = (x[:, sides][facets.any(axis=2)] for facets in (on_facet, outer))
            values = sampler(part, reference) if sampler else np.zeros(0)
            patches.append(Patch(x, values, cell_values[part], triangles, *lines))
    return Section([patch for some in to_root(mesh.comm, patches) for patch in some], place)


def peak(mesh: Triangulation, cell_values: np.ndarray) -> np.ndarray:
    """The centre of a cell with the largest value, the same on any ranks. Collective."""
    top = total(mesh.comm, cell_values.max(initial=-np.inf), MPI.MAX)
    centres = mesh.vertices[cell_values >= top - 1e-6 * abs(top)].mean(axis=1)
    centres = np.concatenate(from_all(mesh.comm, centres))
    return centres[np.lexsort(centres.T)[len(centres) // 2]]


def _cut(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each triangle at height 0, and its corners' barycentric coordinates there."""
    order, below = np.argsort(heights, axis=1), (heights < 0).sum(axis=1)
    cells, corners = [], []
    for count, triangles in _CUTS.items():
        cut = np.flatnonzero(below == count)
        for edges in triangles:
            ends = order[cut][:, edges]
            low, high = np.moveaxis(heights[cut[:, None, None], ends], 2, 0)
            share = (low / (low - high))[..., None]
            corners.append((1 - share) * np.eye(4)[ends[..., 0]] + share * np.eye(4)[ends[..., 1]])
            cells.append(cut)
    return np.concatenate(cells), np.concatenate(corners)


def lattice(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A triangle divided n times: barycentric points, small triangles, and the three sides."""
    steps = np.arange(n + 1)
    i, j = np.nonzero(steps[:, None] + steps <= n)
    number = np.full((n + 2, n + 2), -1)
    number[i, j] = np.arange(len(i))
    a, b, c, d = number[i, j], number[i + 1, j], number[i, j + 1], number[i + 1, j + 1]
    triangles = np.r_[np.c_[a, b, c], np.c_[b, d, c]]
    sides = np.array([number[steps, 0], number[0, steps], number[n - steps, steps]])
    return np.c_[n - i - j, i, j] / n, triangles[(triangles >= 0).all(axis=1)], sides
