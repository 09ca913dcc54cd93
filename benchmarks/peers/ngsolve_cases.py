"""Geometries, forms and linear algebra that the NGSolve baselines share."""

from contextlib import nullcontext
from copy import copy

import common
import ngsolve as ng
import numpy as np
import scipy.linalg
from netgen import geom2d, occ
from ngsolve import dx, grad


def threads(count):
    ng.SetNumThreads(count)
    ng.SetHeapSize(50_000_000)
    return ng.TaskManager() if count > 1 else nullcontext()


def gww_mesh(h, singular=()):
    geometry = geom2d.SplineGeometry()
    points = [geometry.AppendPoint(*p, hpref=int(p in singular)) for p in common.GWW_VERTICES]
    for start, end in zip(points, points[1:] + points[:1], strict=False):
        geometry.Append(["line", start, end], bc="wall")
    return ng.Mesh(geometry.GenerateMesh(maxh=h))


def bragg_mesh(h, **sizes):
    """Concentric circles; `sizes` overrides h by layer name."""
    geometry = geom2d.SplineGeometry()
    for i, (name, radius) in enumerate(common.BRAGG_RADII.items(), start=1):
        outside, bc = (0, "wall") if name == "pml" else (i + 1, "interface")
        geometry.AddCircle((0, 0), radius, leftdomain=i, rightdomain=outside, bc=bc)
        geometry.SetMaterial(i, name)
        geometry.SetDomainMaxH(i, sizes.get(name, h))
    return ng.Mesh(geometry.GenerateMesh(maxh=h))


def fichera_mesh(h):
    shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
    shape.faces.name = "wall"
    return ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=h))


class Laplace:
    """The forms of -Laplace u = lambda u."""

    is_complex = False

    def conjugate(self):
        return self

    def mass(self, u, v):
        return u * v * dx

    def shifted(self, u, v, z):
        return grad(u) * grad(v) * dx - z * u * v * dx


class Fibre:
    """The same, with a potential in the cells "glass" and a radial PML in the cells "pml"."""

    is_complex = True

    def __init__(
        self,
        mesh,
        potential=common.BRAGG_POTENTIAL,
        start=common.BRAGG_RADII["air"],
        end=common.BRAGG_RADII["pml"],
        strength=common.PML_STRENGTH,
    ):
        r = ng.sqrt(ng.x * ng.x + ng.y * ng.y)
        s, d = common.pml_stretch(r, start, end, strength, ng.ParameterC(1j))
        radial = ng.CF((ng.x, ng.y)) / r
        self.gamma = (
            d / s * ng.Id(2) + (s / d - d / s) * ng.OuterProduct(radial, radial)
        ).Compile()
        self.det = (s * d).Compile()
        self.potential = mesh.MaterialCF({"glass": potential}, default=0)
        self.inside = dx(definedon=~mesh.Materials("pml"))
        self.layer = dx("pml", bonus_intorder=2)

    def conjugate(self):
        other = copy(self)
        other.gamma, other.det = ng.Conj(self.gamma), ng.Conj(self.det)
        return other

    def mass(self, u, v):
        return u * v * self.inside + self.det * u * v * self.layer

    def shifted(self, u, v, z):
        inside = grad(u) * grad(v) * self.inside + (self.potential - z) * u * v * self.inside
        layer = (self.gamma * grad(u)) * grad(v) * self.layer
        return inside + layer + (ng.ParameterC(-z) * self.det) * (u * v) * self.layer


def condensed_inverse(form):
    """The inverse of a statically condensed form, acting on all dofs."""
    skeleton = form.mat.Inverse(form.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    one = ng.IdentityMatrix()
    extend, restrict = one + form.harmonic_extension, one + form.harmonic_extension_trans
    return extend @ skeleton @ restrict + form.inner_solve


def apply(operator, rows, height=None):
    """Apply an NGSolve operator to each row of a NumPy array."""
    out = np.empty((len(rows), height or rows.shape[1]), dtype=rows.dtype)
    x = ng.BaseVector(rows.shape[1], np.iscomplexobj(rows))
    y = ng.BaseVector(out.shape[1], np.iscomplexobj(rows))
    for row, result in zip(rows, out, strict=False):
        x.FV().NumPy()[:] = row
        y.data = operator * x
        result[:] = y.FV().NumPy()
    return out


def ritz(a, m):
    """Eigenpairs of a small (complex) symmetric pencil, smallest modulus first, vectors in rows."""
    scale = abs(np.diag(m)) ** -0.5
    a, m = scale[:, None] * a * scale, scale[:, None] * m * scale
    values, vectors = (scipy.linalg.eig if np.iscomplexobj(a) else scipy.linalg.eigh)(a, m)
    order = np.argsort(abs(values))
    return values[order], vectors.T[order] * scale


def random_rows(space, count):
    rows = np.random.default_rng(0).standard_normal((count, space.ndof))
    rows *= np.array(space.FreeDofs(), dtype=bool)
    return rows.astype(complex if space.is_complex else float)


def real_parts(rows):
    return [*rows.real, *rows.imag] if np.iscomplexobj(rows) else rows


class Refiner:
    """Bisects a mesh and carries H1 coefficients along. Prolongation needs real spaces."""

    def __init__(self, mesh, degree, geometry_order):
        self.mesh, self.geometry_order = mesh, geometry_order
        self.space = ng.H1(mesh, order=degree, hoprolongation=True)

    def __call__(self, marked, rows):
        mesh, is_complex = self.mesh, np.iscomplexobj(rows)
        functions = []
        for part in real_parts(rows):
            functions.append(ng.GridFunction(self.space, nested=True))
            functions[-1].vec.FV().NumPy()[:] = part
        elements = mesh.ngmesh.Elements2D() if mesh.dim == 2 else mesh.ngmesh.Elements3D()
        elements.NumPy()["refine"] = marked
        mesh.Refine()
        if self.geometry_order > 1:
            mesh.Curve(self.geometry_order)
        parts = np.array([function.vec.FV().NumPy() for function in functions])
        return parts[: len(rows)] + 1j * parts[len(rows) :] if is_complex else parts
