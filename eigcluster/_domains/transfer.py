"""Finite element functions, carried from an ancestor's mesh to a finer one."""

import basix
import dolfinx
import numpy as np

from eigcluster._domains.triangulation import Triangulation, lineage_of
from eigcluster._errors import InputError


def transfer(target: Triangulation, f: dolfinx.fem.Function) -> dolfinx.fem.Function:
    """The same function, with the same element, on the target's mesh. Collective."""
    if not isinstance(f, dolfinx.fem.Function):
        raise InputError(f"Expected a dolfinx.fem.Function, but got a {type(f).__name__}.")
    space, mesh = f.function_space, target.mesh
    ancestor = target.lineage if space.mesh is mesh else lineage_of(space.mesh)
    if ancestor is None or not target.lineage.descends_from(ancestor):
        raise InputError(
            f"The function {f.name!r} lives on another mesh: it must be on the mesh of this "
            "domain, or of a domain that this one was refined from."
        )
    element = _scalar_element(f)
    owned = space.mesh.topology.index_map(target.dim).size_local
    width = space.dofmap.bs
    values = f.x.array[width * space.dofmap.list[:owned, :, None] + np.arange(width)]
    values = target.lineage.prolong(ancestor, element, values)

    block = values.reshape(len(values), element.dim * width, 1).astype(f.x.array.dtype)
    (result,) = target.functions(target.space(space.ufl_element()), block, f.name)
    result.name = f.name
    return result


def _scalar_element(f: dolfinx.fem.Function) -> basix.finite_element.FiniteElement:
    element = f.function_space.ufl_element()
    if not (element.is_mixed or element.is_quadrature or element.is_custom_element):
        scalar = element.basix_element
        if scalar.family == basix.ElementFamily.P and scalar.dof_transformations_are_permutations:
            return scalar
    raise InputError(
        f"Only Lagrange and DG functions can be transferred, but {f.name!r} has the element "
        f"{element}. Interpolate it into a DG space first."
    )
