"""Signs that an Abaqus input file was cut short. The format has no counts, and marks no end."""

import re

import numpy as np
from scipy.spatial import KDTree

from eigcluster._domains.meshing.elements import Elements
from eigcluster._domains.meshing.kinds import Block
from eigcluster._domains.reading.abaqus_cards import Card
from eigcluster._domains.reading.listing import Listing
from eigcluster._domains.reading.source import Source
from eigcluster._domains.simplices import (
    edge_lengths,
    facets_of,
    first_of_each,
    match,
    neighbours,
    row_numbers,
)
from eigcluster._errors import InputError

_MESH = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
NOTCH = np.radians(85)  # every simplex has a sharper angle, and few parts have a narrower notch
STRAYS = 8  # nodes that no cell has, such as the centres of arcs


def check_ending(
    source: Source, listing: Listing, cards: list[Card], sets: dict[str, list[Block]]
) -> None:
    """Refuse a file that stops within its mesh, and shows that it should have gone on."""
    if re.search(r"(?i)\*\* *END\s*\Z", source.text):
        return
    last, sign = cards[-1], ""
    names = [card.get("ELSET") for card in cards if card.keyword == "ELEMENT"]
    by_gmsh = all(re.fullmatch(r"(Line|Surface|Volume)\d+", name) for name in names)
    if not last.body and any(keyword.startswith(last.keyword) for keyword in _MESH):
        sign = "its last card is empty"
    elif last.keyword in ("NODE", "ELEMENT"):
        sign = _missing_cells(listing)
    elif last.keyword == "ELSET" and by_gmsh:
        sign = _missing_members(listing, sets, names)
    elif last.keyword in _MESH and not source.text.rstrip(" \t").endswith("\n"):
        sign = "its last line has no end"
    if sign:
        raise InputError(
            f"The file seems to be incomplete: {sign}. If it is whole, add a last line '** END'."
        )


def _missing_members(listing: Listing, sets: dict[str, list[Block]], entities: list[str]) -> str:
    """What shows that the sets are cut short, in a file by Gmsh with these ``entities``."""
    groups = [blocks for name, blocks in sets.items() if name not in entities]
    shares = np.array([[_share(sets[name], group) for name in entities] for group in groups])
    if ((shares > 0) & (shares < 1)).any():
        return "its last set has only part of a surface or volume"
    # Gmsh saves either everything, or only what is in a group.
    if not shares.any(axis=0).all() and not _lists_its_boundary(listing.elements()):
        return "it has elements that are in none of its sets"
    return ""


def _share(blocks: list[Block], group: list[Block]) -> float:
    """Of the elements that are in a group."""
    own = {block.kind: block.nodes for block in group if len(block.nodes)}
    return np.concatenate(
        [match(own.get(b.kind, b.nodes[:0]), b.nodes) >= 0 for b in blocks]
    ).mean()


def _lists_its_boundary(elements: Elements) -> bool:
    cells = elements.simplices(elements.dim, 0)
    cells = cells[first_of_each(row_numbers(np.sort(cells, axis=1)))]
    outer = facets_of(cells)[neighbours(cells) < 0]
    return bool((match(elements.simplices(elements.dim - 1, 0), outer) >= 0).all())


def _missing_cells(listing: Listing) -> str:
    """What shows that cells are missing, if anything does."""
    elements = listing.elements()
    draft, dim = elements.draft(), listing.dim
    facets, listed = facets_of(draft.cells), elements.simplices(dim - 1, 0)
    outer = np.flatnonzero(neighbours(draft.cells) < 0)
    if (match(facets, listed) < 0).any():
        return "it ends in its elements, and lists facets that none of them has"
    if _lists_its_boundary(elements):
        return ""
    used = np.concatenate([b.nodes.ravel() for b in listing.at(np.arange(listing.starts[-1]))])
    strays = np.delete(listing.x[:, :dim], used, axis=0)
    sides = draft.x[facets[outer]]
    distances, nearest = KDTree(sides.mean(axis=1)).query(strays)
    reach = edge_lengths(draft.x[draft.cells[outer[nearest] // (dim + 1)]]).max(axis=1)
    if len(strays) > STRAYS or (distances < reach).any():
        return "it ends in its elements, and has nodes that none of them uses"
    if _has_notch(draft.x, facets[outer], draft.cells.ravel()[outer]):
        return "it ends in its elements, which leave a gap as narrow as a cell"
    return ""


def _has_notch(x: np.ndarray, facets: np.ndarray, behind: np.ndarray) -> bool:
    """Whether two boundary facets face each other. Their cells have the vertices ``behind``."""
    dim = x.shape[1]
    normals = np.linalg.svd(x[facets[:, 1:]] - x[facets[:, :1]])[2][:, -1]
    normals *= np.sign(((x[facets[:, 0]] - x[behind]) * normals).sum(axis=1, keepdims=True))
    hinges = row_numbers(
        np.sort([np.delete(facets, i, axis=1) for i in range(dim)]).reshape(-1, dim - 1)
    )
    if np.bincount(hinges).max() > 2:
        return True
    first, second = np.argsort(hinges).reshape(-1, 2).T % len(facets)
    steps = x[facets[second]].mean(axis=1) - x[facets[first]].mean(axis=1)
    # The two sides of a slit coincide, and leave no room for a cell.
    ahead = (steps * normals[first]).sum(axis=1) > 1e-3 * np.linalg.norm(
        steps, axis=1
    ) + 1e-12 * abs(x).max()
    return bool((ahead & ((normals[first] * normals[second]).sum(axis=1) < -np.cos(NOTCH))).any())
