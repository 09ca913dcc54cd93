"""Layers toward singular vertices, the errors that ask for them, and the shared whitening."""

import numpy as np
import pytest
import scipy.linalg
from cases import L_SHAPE, L_SHAPE_LOWEST, assert_certified, level_of, run

import eigcluster as ec
from eigcluster._algorithm.refining.grading import graded
from eigcluster._algorithm.solution import Start, solve_mesh
from eigcluster._discretizations.liftings.whitening import Whitening
from eigcluster._parallel.collective import total
from eigcluster._run import Run

STEP = [(0, 0), (2, 0), (2, 1), (1.02, 1), (1, 1.01), (1, 2), (0, 2)]


@pytest.mark.parallel
@pytest.mark.uneven
@pytest.mark.parametrize("degree", [2, 9])
def test_layers_conform_with_a_depth_of_its_own_at_every_vertex(comm, degree):
    mesh = ec.Domain.polygon(STEP)._triangulation
    corner = mesh.vertex_ids.argmin(axis=1)
    depths = 4 + 5 * (mesh.vertex_ids.min(axis=1) % 3)
    grading, ones = np.eye(3)[corner] * depths[:, None], np.ones(mesh.num_cells)
    finer = graded(mesh, 0 * ones, grading, ones < 0, 1.2 * ones, degree * ones)

    def measures(mesh):
        edges = mesh.vertices[:, [1, 0, 0]] - mesh.vertices[:, [2, 2, 1]]
        return total(comm, [mesh.volumes.sum(), np.linalg.norm(edges, axis=2)[mesh.exterior].sum()])

    assert np.allclose(measures(finer), measures(mesh), rtol=1e-12)  # A hanging node opens an edge.
    wanted = finer.inherit(mesh, np.c_[mesh.vertex_ids.min(axis=1), mesh.sizes * 2.0**-depths])
    at_vertex = (finer.vertex_ids == wanted[:, :1]).any(axis=1)
    assert (finer.sizes[at_vertex] <= 1.01 * wanted[at_vertex, 1]).all()
    if degree == 9:
        assert finer.num_cells_global < 0.7 * mesh.refine(0, grading).num_cells_global


@pytest.mark.parallel
def test_the_angle_spares_a_costly_mesh_the_solve_that_shows_its_exponent():
    result = run(ec.Domain.polygon(L_SHAPE, h=0.12), ec.Nearest(0, 1), {"tol": 1e-6, "degree": 4})
    assert_certified(result, L_SHAPE_LOWEST[:1], 5e-12, 1e-6)
    assert len(result.history) == 2


def test_cells_far_from_a_corner_are_not_charged_with_its_error():
    problem = ec.EllipticProblem(ec.Domain.polygon(L_SHAPE, h=0.25))
    job = Run(problem, ec.Circle(9.6, 1), 1e-9, "eigenvalues", *[None] * 5, False, None)
    solution = solve_mesh(job.first, job.job, Start(np.zeros(0, complex)))
    far = np.linalg.norm(job.first.triangulation.vertices, axis=2).min(axis=1) > 0.4
    seen, charged = (
        x[far].sum() / x.sum() for x in (solution.cluster.indicators, solution.demand.own)
    )
    assert charged < 1e-2 * seen


@pytest.mark.parametrize("diffusion", [1, [[1, 0.3], [0.3, 1e3]], lambda x: 1 + 50 * x[0] ** 2])
@pytest.mark.parametrize("plain", [False, True])
def test_a_shared_whitening_is_within_a_tenth_of_each_cells_own(diffusion, plain):
    mesh = ec.Domain.polygon(10 * np.array(STEP))._triangulation
    domain = ec.Domain(mesh.refine(0, 14 * (mesh.vertex_ids == 3)))
    problem = ec.EllipticProblem(domain, diffusion=diffusion)
    level = level_of(problem, 3, norms="plain" if plain else "scaled")
    norm, cells = level.forms.broken_product, np.arange(level.triangulation.num_cells)
    W = Whitening(norm, level.data, cells).times(np.tile(np.eye(norm.shape[0]), (len(cells), 1, 1)))
    ratios = scipy.linalg.eigvalsh(W @ norm.matrices(level.data) @ W.mT)
    assert abs(np.log(ratios)).max() < 0.11
