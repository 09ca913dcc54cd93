"""Polygons: what they cover, how their sides are tagged, and what is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes.measures import refined, surface, volume

from eigcluster import Domain, InputError

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
ELL = np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (0, 2)])


def regular(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    return np.c_[np.cos(angles), np.sin(angles)]


def side_lengths(ring):
    return np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)


@pytest.mark.parametrize(
    ("given_as", "ring"),
    [(ELL.tolist(), ELL), (ELL[::-1], ELL[::-1]), ([*ELL, ELL[0]], ELL)],
    ids=["anticlockwise", "clockwise", "closed"],
)
def test_side_i_has_the_tag_i_plus_one(given_as, ring):
    domain = refined(Domain.polygon(given_as))
    assert volume(domain, 1) == pytest.approx(4, rel=1e-14)
    assert [surface(domain, i + 1) for i in range(6)] == pytest.approx(side_lengths(ring))
    assert domain.mesh.geometry.dim == 2


def test_holes_continue_the_numbering():
    holes = [0.1 + 0.2 * SQUARE, [(0.5, 0.5), (0.5, 0.9), (0.8, 0.5), (0.5, 0.5)]]
    domain = refined(Domain.polygon(SQUARE, holes=iter(holes)))
    assert volume(domain) == pytest.approx(1 - 0.04 - 0.06, rel=1e-14)
    lengths = [surface(domain, tag) for tag in range(5, 12)]
    assert lengths == pytest.approx([0.2, 0.2, 0.2, 0.2, 0.4, 0.5, 0.3])


@given(st.lists(st.floats(0.05, 1), min_size=3, max_size=20))
def test_star_shaped_polygons_are_covered(radii):
    ring = np.array(radii)[:, None] * regular(len(radii))
    domain = Domain.polygon(ring)
    area = np.sin(2 * np.pi / len(radii)) / 2 * (radii @ np.roll(radii, 1))
    assert volume(domain) == pytest.approx(area, rel=1e-12)
    assert surface(domain) == pytest.approx(side_lengths(ring).sum(), rel=1e-12)


@pytest.mark.parametrize(("unit", "shift"), [(1e-9, 0), (np.pi, 0), (1e7, 0), (1, 1e5)])
def test_the_mesh_does_not_depend_on_the_unit_or_the_origin(unit, shift):
    plain = Domain.polygon(ELL, h=0.4)._triangulation
    moved = Domain.polygon(unit * ELL + shift, h=0.4 * unit)._triangulation
    np.testing.assert_allclose((moved.vertices - shift) / unit, plain.vertices, atol=1e-10)


@pytest.mark.parametrize("h", [0.2, 0.025])
def test_h_is_the_typical_size(h):
    domain = Domain.polygon(ELL, h=h)
    sizes = domain._triangulation.sizes
    assert sizes.max() < 2 * h
    assert np.median(sizes) > 0.8 * h
    assert surface(domain, 1) == pytest.approx(3)


@pytest.mark.parametrize(
    ("ring", "holes", "most"),
    [
        (ELL, [], 60),
        (regular(300), [], 3000),
        (SQUARE, [0.5 + 1e-4 * regular(5)], 1000),
        ([(0, 0), (1, 0), (1, 1), (0.6, 1), (0.5, 1e-4), (0.4, 1), (0, 1)], [], 500),
        ([(0, 0), (2, 0), (2, 1), (1, 1), (1, 1.001), (2, 1.001), (2, 2), (0, 2)], [], 1000),
    ],
    ids=["plain", "many sides", "tiny hole", "neck", "slot"],
)
def test_small_features_give_few_and_stout_cells(ring, holes, most):
    mesh = Domain.polygon(ring, holes=holes)._triangulation
    heights = np.abs(np.linalg.det(np.diff(mesh.vertices, axis=1))) / mesh.sizes
    assert mesh.num_cells < most
    assert (heights / mesh.sizes).min() > 0.1


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("ring", "keywords", "cause"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], {}, r"crosses or touches itself at \(0.5, 0.5\)"),
        ([(0, 0), (2, 0), (2, 1), (1, 0), (0, 1)], {}, r"touches itself at \(1, 0\)"),
        ([(0, 0), (1, 0), (2, 0)], {}, "touches itself"),
        ([(0, 0), (2, 0), (1, 0), (1, 1)], {}, "touches itself"),
        ([(0, 0), (1, 0), (1, 0), (0, 1)], {}, r"coincide at \(1, 0\)"),
        ([(0, 0), (1, 0), (0, 0)], {}, "at least three"),
        ([(0, 0), (1, np.nan), (0, 1)], {}, "Vertex 1 .* not finite"),
        ([(0, 0), (1,), (0, 1)], {}, r"\(x, y\) pairs"),
        (np.eye(3), {}, r"shape \(3, 3\)"),
        (SQUARE + 0j, {}, "real"),
        (SQUARE, {"holes": [SQUARE + 2]}, "outside the polygon"),
        (SQUARE, {"holes": [SQUARE + 0.5]}, "hole 0 crosses or touches the polygon"),
        (SQUARE, {"holes": [0.1 + 0.8 * SQUARE, 0.4 + 0.2 * SQUARE]}, "inside hole 0"),
        (SQUARE, {"holes": 0.4 + 0.2 * SQUARE}, "vertices of hole 0"),
        *[(SQUARE, {"h": h}, "positive number") for h in (0, -1, np.nan, "0.1", 1j)],
        *[(SQUARE, {"h": h}, "10 million cells") for h in (4e-4, 1e-300)],
    ],
)
def test_bad_polygons_are_refused_on_every_rank(ring, keywords, cause):
    with pytest.raises(InputError, match=cause):
        Domain.polygon(ring, **keywords)
