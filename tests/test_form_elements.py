import json

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import eigcluster as ec
from eigcluster._discretizations import elements
from eigcluster._domains.triangulation import cell_dofs
from eigcluster._problems.parts import describe, rebuild


def element(family, degree, **options):
    return basix.ufl.element(family, "tetrahedron", degree, **options)


MIXED = basix.ufl.mixed_element(
    [element("N1curl", 3), element("P", 3, shape=(2,)), element("BDM", 2), element("DG", 0)]
)


@pytest.mark.parametrize("made", [MIXED, element("RT", 2), element("P", 2, shape=(3, 3))])
def test_a_description_survives_json(made):
    assert rebuild(json.loads(json.dumps(describe(made)))) == made


@pytest.mark.parallel
@pytest.mark.uneven
def test_a_block_is_the_same_function_after_refinement(comm):
    coarse = ec.Domain.from_dolfinx(mesh.create_unit_cube(comm, 1, 1, 2))._triangulation
    fine = coarse.refine(np.array(2))
    u = fem.Function(fem.functionspace(coarse.mesh, MIXED))
    u.x.array[:] = np.random.default_rng(comm.rank).normal(size=len(u.x.array))
    u.x.scatter_forward()
    block = u.x.array[cell_dofs(u.function_space)[: coarse.num_cells], None]
    theirs = coarse.mesh.topology.get_cell_permutation_info()[: coarse.num_cells]
    block = elements.turned(MIXED, theirs, block, "to reference")
    block = elements.turned(
        MIXED, elements.orientations(coarse.vertex_ids), block, "from reference"
    )
    block = elements.prolong(MIXED, coarse, fine, block)
    (finer,) = elements.functions(fine, fem.functionspace(fine.mesh, MIXED), block, "u")

    def square(f):
        return comm.allreduce(fem.assemble_scalar(fem.form(ufl.inner(f, f) * ufl.dx)))

    assert square(finer) == pytest.approx(square(u), rel=1e-11)
    # Cells that share a dof agree on it, which holds only if all are oriented alike.
    ours = elements.orientations(fine.vertex_ids)
    theirs = fine.mesh.topology.get_cell_permutation_info()[: fine.num_cells]
    read = finer.x.array[cell_dofs(finer.function_space)[: fine.num_cells], None]
    assert elements.turned(MIXED, theirs, read, "to reference") == pytest.approx(
        elements.turned(MIXED, ours, block, "to reference"), abs=1e-10
    )
