"""The short cuts in the cells' algebra, against the plain way to the same numbers."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from cases import level_of, refined, rings, square
from dolfinx.mesh import create_unit_cube
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import eigcluster as ec
from eigcluster._discretizations import blocks, cell_form
from eigcluster._discretizations.sampled_form import SampledForm
from eigcluster._discretizations.tables import Tables


def random(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@given(st.integers(0, 1000), st.integers(1, 40), st.integers(0, 11))
def test_blocks_of_any_shape_combine_and_pair_as_matrices_do(seed, n, m):
    block, C = random(seed, 3, n, m + 1)[..., 1:], random(seed, m, 4)
    rows = block.reshape(3 * n, m)
    assert np.allclose(blocks.combine(block, C).reshape(3 * n, 4), rows @ C)
    assert np.allclose(blocks.combine(block, C.real).reshape(3 * n, 4), rows @ C.real)
    assert np.allclose(blocks.local_pairing(block.conj(), block), rows.conj().T @ rows)
    assert np.allclose(blocks.squares(block), np.linalg.norm(block, axis=1) ** 2)


@pytest.mark.parametrize("size", [5, 37, 78])
@pytest.mark.parametrize("pivot", [1, 1e-13, 0])
def test_an_inverse_is_accurate_even_if_its_first_half_is_singular(size, pivot):
    A = random(size, 4, size, size) / size + np.roll(np.eye(size), 1, axis=0)
    A[:2] += 3 * np.eye(size)
    A[2:, 0, :-1] *= pivot
    assert abs(blocks.invert(A) @ A - np.eye(size)).max() < 1e-11


def test_curved_cells_with_a_varying_coefficient_get_the_matrices_of_the_points(monkeypatch):
    def potential(x):
        return 1j * x[0] ** 2 + ufl.conditional(ufl.real(x[1]) > 0.7, 5, 0)

    level = level_of(ec.EllipticProblem(refined(rings([1, 2]), 3), potential=potential), 10)
    form, expanded, masks = level.forms.own(level.pencil.a), Tables.expanded, []
    monkeypatch.setattr(Tables, "expanded", lambda *a: masks.append(x := expanded(*a)) or x)
    by_series = form.matrices(level.data)
    assert 0.5 < np.concatenate([smooth for smooth, _ in masks]).mean() < 1
    monkeypatch.setattr(cell_form, "_WORTH_A_SERIES", np.inf)
    assert abs(by_series - form.matrices(level.data)).max() < 1e-12 * abs(by_series).max()
    for columns in 1, 20:
        block = random(0, len(by_series), level.element.dim, columns)
        assert np.allclose(form.apply(level.data, block), by_series @ block, rtol=0, atol=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "pml", [ec.RadialPML(1.3, 2, 3), ec.BoxPML([(0, 0), (1, 1.2)], [(0, 0), (2, 2)], 3)]
)
def test_cells_clear_of_a_pml_lose_nothing_by_the_plain_terms(pml):
    domain = rings([1, 2]) if isinstance(pml, ec.RadialPML) else square(2)
    problem = ec.EllipticProblem(refined(domain), potential=lambda x: x[0], pml=pml)
    level = level_of(problem, 2)
    assert 0 < level.sum(level.data.unstretched) < level.triangulation.num_cells_global
    for terms in level.pencil.a, level.pencil.transposed().a, level.pencil.power:
        form = level.forms.own(terms)
        whole = form.matrices(replace(level.data, unstretched=None))
        assert np.allclose(form.matrices(level.data), whole, rtol=0, atol=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_sampled_form_stands_for_its_matrices(dim):
    cube = ec.Domain.from_dolfinx(create_unit_cube(MPI.COMM_SELF, 2, 2, 2))
    domain, side = refined(rings([1, 2]), 2) if dim == 2 else cube, lambda x: x[0] > 0.5
    problem = ec.EllipticProblem(
        domain, convection=[1, 2, 0][:dim], weight=lambda x: 3 + x[0], robin={side: 2j}
    )
    level = level_of(problem, 4)
    cells = np.arange(1, level.triangulation.num_cells, 2)
    forms = [level.forms.own(terms) for terms in (level.pencil.a, level.pencil.b)]
    a, b = (SampledForm.of(form, level.data, cells, real=False) for form in forms)
    A, B = (form.matrices(level.data, cells) for form in forms)
    assert np.allclose(a.diagonal(), np.linalg.diagonal(A))
    assert np.allclose(a.shifted(2 - 1j, b, slice(3, 9999)), ((2 - 1j) * B - A)[3:])
    for block in random(0, *A.shape[:2], 2), random(1, *A.shape[:2], 20).real:
        assert np.allclose(a.transposed() @ block, A.mT @ block)
        assert np.allclose(b @ block, B @ block)
