"""The Basix elements that a problem may use, taken apart into their fields. Not collective."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np

from eigcluster._domains.simplices import CELL_TYPES
from eigcluster._errors import InputError

_FAMILIES = ("P", "N1E", "N2E", "RT", "BDM")


@dataclass(frozen=True, eq=False)
class Part:
    """A Basix element inside a mixed or vector one, with its ``dofs`` and value ``components``.

    ``owner`` is the number of the outermost sub-element that holds it.
    """

    element: basix.finite_element.FiniteElement
    dofs: np.ndarray
    components: np.ndarray
    owner: int

    @property
    def is_lagrange(self) -> bool:
        """Whether it is scalar: Lagrange or DG."""
        return self.element.family == basix.ElementFamily.P

    @cached_property
    def span(self) -> slice:
        """The ``dofs``, as a slice."""
        return slice(self.dofs[0], self.dofs[-1] + 1, np.diff(self.dofs).max(initial=1))

    @cached_property
    def jets(self) -> np.ndarray:
        """The numbers of its jets, (components, 1 + dim)."""
        step = len(basix.topology(self.element.cell_type))
        return step * self.components[:, None] + np.arange(step)

    @cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices from its own jets to its value, and to its gradient, curl or divergence."""
        jets = np.eye(self.jets.size).reshape(*self.jets.shape, -1)
        values, slopes = jets[:, 0], jets[:, 1:]
        if self.is_lagrange:
            return values, slopes[0]
        if self.element.map_type == basix.MapType.contravariantPiola:
            return values, np.trace(slopes)[None]
        pairs = [(1, 0)] if len(values) == 2 else [(2, 1), (0, 2), (1, 0)]
        return values, np.array([slopes[i, j] - slopes[j, i] for i, j in pairs])


@cache
def lagrange(dim: int, degree: int) -> Any:
    """The element of a scalar operator's eigenfunctions."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("P", CELL_TYPES[dim], degree, lagrange_variant=variant)


@cache
def legendre(dim: int, degree: int) -> Any:
    """Broken polynomials in an orthonormal basis, which keeps the constant apart in tiny cells."""
    variant = basix.LagrangeVariant.legendre
    return basix.ufl.element("DG", CELL_TYPES[dim], degree, lagrange_variant=variant)


@cache
def raviart_thomas(dim: int, degree: int) -> Any:
    """The element of the fluxes, with normal components of ``degree - 1``."""
    if dim == 1:  # H(div) is H1 there
        variant = basix.LagrangeVariant.gll_warped
        return basix.ufl.element("P", CELL_TYPES[1], degree, lagrange_variant=variant, shape=(1,))
    variant = basix.LagrangeVariant.legendre
    return basix.ufl.element("RT", CELL_TYPES[dim], degree, lagrange_variant=variant)


@cache
def parts(element: Any) -> tuple[Part, ...]:
    """The parts, in the order of the components. The dofs are numbered as in DOLFINx's cells."""
    if not element.sub_elements:
        return (Part(element.basix_element, np.arange(element.dim), np.arange(size(element)), 0),)
    found, first_dof, first_component = [], 0, 0
    for owner, sub in enumerate(element.sub_elements):
        for part in parts(sub):
            blocked = element.block_size * part.dofs + owner
            dofs = part.dofs + first_dof if element.is_mixed else blocked
            found.append(Part(part.element, dofs, part.components + first_component, owner))
        first_dof, first_component = first_dof + sub.dim, first_component + size(sub)
    return tuple(found)


def size(element: Any) -> int:
    """The number of value components."""
    return int(np.prod(element.reference_value_shape))


def checked(element: Any, dim: int) -> Any:
    """A user's element, or the one for a tuple (family, degree[, shape]) as in DOLFINx."""
    if isinstance(element, tuple):
        try:
            family, degree, *shape = element
            shape_option = dict(zip(["shape"], shape, strict=bool(shape)))
            element = basix.ufl.element(family, CELL_TYPES[dim], degree, **shape_option)
        except (TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise InputError(f"Basix has no element {element!r}: {error}") from None
    if not hasattr(element, "is_custom_element"):
        raise InputError(
            f"element must come from basix.ufl, or be a tuple (family, degree), not {element!r}."
        )
    if element.cell_type != CELL_TYPES[dim]:
        raise InputError(
            f"The element is for a {element.cell_type.name}, but each cell of the domain is a "
            f"{CELL_TYPES[dim].name}."
        )
    _check_family(element)
    return element


def _check_family(element: Any) -> None:
    if element.is_mixed:
        for sub in element.sub_elements:
            _check_family(sub)
    elif (
        element.is_quadrature
        or element.is_custom_element
        or element.is_symmetric
        or getattr(element.element_family, "name", None) not in _FAMILIES
    ):
        raise InputError(
            f"The element {element} is not supported. Use Lagrange, DG, Nedelec, Raviart-Thomas "
            "or Brezzi-Douglas-Marini elements, or vector and mixed ones made of these."
        )


def describe(element: Any) -> dict[str, Any]:
    """An element as plain data that JSON can hold."""
    if element.is_mixed:
        return {"mixed": [describe(sub) for sub in element.sub_elements]}
    scalar = element.basix_element
    return {
        "family": scalar.family.name,
        "cell": scalar.cell_type.name,
        "degree": scalar.degree,
        "variant": scalar.lagrange_variant.name,
        "discontinuous": scalar.discontinuous,
        "shape": list(element.reference_value_shape) if element.sub_elements else [],
    }


def rebuild(description: dict[str, Any], raised: int = 0) -> Any:
    """The inverse of `describe`. With all degrees ``raised``, it has a well-conditioned basis."""
    if "mixed" in description:
        return basix.ufl.mixed_element([rebuild(d, raised) for d in description["mixed"]])
    family, degree = description["family"], description["degree"] + raised
    if degree < (not description["discontinuous"]):
        raise InputError(f"At this degree, a field of the element would have degree {degree}.")
    stable = "gll_warped" if family == "P" else "legendre"
    return basix.ufl.element(
        basix.ElementFamily[family],
        basix.CellType[description["cell"]],
        degree,
        lagrange_variant=basix.LagrangeVariant[stable if raised else description["variant"]],
        discontinuous=description["discontinuous"],
        shape=tuple(description["shape"]) or None,
    )
