"""The paper's algorithm in NGSolve: DPG, FEAST, the Gram estimator and greedy marking."""

import common
import ngsolve as ng
import ngsolve_cases as cases
import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from ngsolve import dx, grad

POLES, GREEDY = 4, 0.9


class CondensedInverse:
    """NGSolve's Cholesky solver is not for Hermitian matrices, and SuperLU beats its UMFPACK."""

    def __init__(self, form):
        self.free = np.flatnonzero(np.array(form.space.FreeDofs(coupling=True), dtype=bool))
        matrix = scipy.sparse.csr_matrix(tuple(map(np.asarray, form.mat.CSR())))
        self.factors = scipy.sparse.linalg.splu(
            matrix[self.free][:, self.free].tocsc(),
            "MMD_AT_PLUS_A",
            0,
            options={"SymmetricMode": True},
        )
        self.restrict, self.extend = form.harmonic_extension_trans, form.harmonic_extension
        self.bubbles = form.inner_solve

    def __call__(self, loads):
        skeleton, x = loads + cases.apply(self.restrict, loads), np.zeros_like(loads)
        x[:, self.free] = self.factors.solve(skeleton[:, self.free].T).T
        return x + cases.apply(self.extend, x) + cases.apply(self.bubbles, loads)


class Resolvents:
    """DPG solves at the poles. With B(z) = z M + B0, each solves B^H G^-1 B x = B^H G^-1 M f.

    The test functions and the bubbles are eliminated cell by cell. G, M and B0 serve all poles.
    """

    def __init__(self, problem, mesh, degree, poles):
        fixed = {"complex": True, "autoupdate": False}
        self.space = ng.H1(mesh, order=degree, dirichlet="wall", **fixed)
        fluxes = ng.HDiv(mesh, order=degree - 1, orderinner=0, **fixed)
        self.tests = ng.L2(mesh, order=degree + 3, **fixed)
        hidden = ng.Compress(ng.L2(mesh, order=degree + 3, hide_all_dofs=True, **fixed))
        normal, trials = ng.specialcf.normal(2), ng.FESpace([self.space, fluxes], autoupdate=False)

        def inner(e, v):
            return grad(e) * grad(v) * dx + e * v * dx

        def b(u, q, v, z, problem=problem):
            return q * normal * v * dx(element_boundary=True) - problem.shifted(u, v, z)

        gram = ng.BilinearForm(
            inner(*ng.L2(mesh, order=degree + 3, autoupdate=False).TnT())
        ).Assemble()
        size = self.tests.ndof // mesh.ne
        self.gram_inverses = np.linalg.inv(gram.mat.AsVector().FV().NumPy().reshape(-1, size, size))
        v, (u, q) = self.tests.TestFunction(), trials.TrialFunction()
        self.m = ng.BilinearForm(problem.mass(self.space.TrialFunction(), v)).Assemble().mat
        self.b0 = ng.BilinearForm(b(u, q, v, 0)).Assemble().mat
        self.size, self.poles, self.inverses = trials.ndof, poles, []
        self.ndofs = trials.FreeDofs().NumSet()
        mixed = ng.FESpace([self.space, fluxes, hidden], autoupdate=False)
        (u, q, e), (w, r, v) = mixed.TnT()
        for z in poles:
            form = b(u, q, v, z) + b(w, r, e, np.conj(z), problem.conjugate()) - inner(e, v)
            form = ng.BilinearForm(form, condense=True, eliminate_hidden=True).Assemble()
            self.inverses.append(CondensedInverse(form))

    def riesz(self, rows):
        """Apply G^-1, which is real and has one block per cell."""
        blocks = np.ascontiguousarray(rows.T).view(float).reshape(*self.gram_inverses.shape[:2], -1)
        return (self.gram_inverses @ blocks).reshape(rows.shape[1], -1).view(complex).T

    def solve(self, rows):
        """Yield each pole and its solutions (u, q) for the sources in `rows`."""
        n, riesz = self.space.ndof, self.riesz(cases.apply(self.m, rows, self.tests.ndof)).conj()
        with_m, with_b0 = cases.apply(self.m.T, riesz, n), cases.apply(self.b0.T, riesz, self.size)
        for z, inverse in zip(self.poles, self.inverses, strict=False):
            loads = with_b0.copy()
            loads[:, :n] += z * with_m
            yield z, inverse(loads.conj())

    def cell_grams(self, rows):
        """G_K[i, j] = (E e_i, E e_j)_Y(K) for every cell K."""
        n, height, grams = self.space.ndof, self.tests.ndof, 0
        shape = len(rows), self.space.mesh.ne, -1
        for z, x in self.solve(rows):
            residuals = cases.apply(self.m, rows - z * x[:, :n], height) - cases.apply(
                self.b0, x, height
            )
            errors = self.riesz(residuals)
            grams += np.einsum(
                "ika,jka->kij", errors.conj().reshape(shape), residuals.reshape(shape)
            )
        return grams


def feast(resolvents, case, shifted, mass, rows, tolerance):
    """Filtered subspace iteration, until the Ritz values in the circle (or the nearest) settle."""
    n, old = rows.shape[1], np.inf
    for _ in range(20):
        filtered = sum((z - case.center) / POLES * x[:, :n] for z, x in resolvents.solve(rows + 0j))
        rows = filtered if np.iscomplexobj(rows) else 2 * filtered.real
        values, mix = cases.ritz(
            rows @ cases.apply(shifted, rows).T, rows @ cases.apply(mass, rows).T
        )
        rows, new = mix @ rows, np.sort(values[: len(case.reference)])
        if abs(new - old).max() < tolerance:
            break
        old = new
    return case.center + values, rows


def main(args):
    run, case = common.Run(args), common.CASES[args.case]
    poles = case.center + case.radius * np.exp(1j * np.pi * (2 * np.arange(POLES) + 1) / POLES)
    if args.case == "gww":
        mesh, problem, geometry_order = cases.gww_mesh(args.h), cases.Laplace(), 1
        poles = poles[poles.imag > 0]  # the others give the complex conjugates
    else:
        mesh = cases.bragg_mesh(1.0, core=args.h, glass=args.h)
        problem, geometry_order = cases.Fibre(mesh), args.degree
    mesh.Curve(geometry_order)
    space = ng.H1(mesh, order=args.degree, dirichlet="wall", complex=problem.is_complex)
    refine = cases.Refiner(mesh, args.degree, geometry_order)
    rows, tolerance = cases.random_rows(space, len(case.reference) + args.guards), 1e-5
    while True:
        u, v = space.TnT()
        forms = (
            problem.shifted(u, v, case.center),
            problem.mass(u, v),
            cases.Laplace().shifted(u, v, -1),
        )
        shifted, mass, h1 = (
            ng.BilinearForm(form, symmetric=True, symmetric_storage=True).Assemble().mat
            for form in forms
        )
        resolvents = Resolvents(problem, mesh, args.degree, poles)
        values, rows = feast(resolvents, case, shifted, mass, rows, tolerance)
        inside = abs(values - case.center) < case.radius
        if run.finished(values[inside], resolvents.ndofs):
            return
        cluster = rows[inside] if inside.any() else rows[: len(case.reference)]
        grams = resolvents.cell_grams(cluster + 0j)
        if not problem.is_complex:
            grams = 2 * grams.real
        _, vectors = scipy.linalg.eigh(grams.sum(0), cluster.conj() @ cases.apply(h1, cluster).T)
        eta2 = np.einsum("i,kij,j->k", vectors[:, -1].conj(), grams, vectors[:, -1]).real
        tolerance = max(args.error / 10, min(1e-5, eta2.sum() / 100))
        del resolvents, shifted, mass, h1
        rows = refine(eta2 >= GREEDY**2 * eta2.max(), rows)


if __name__ == "__main__":
    arguments = common.parse(
        __doc__,
        ["gww", "bragg"],
        degree={"gww": 5, "bragg": 5},
        h={"gww": 0.3, "bragg": 0.1},
        guards={"gww": 2, "bragg": 2},
    )
    with cases.threads(arguments.threads):
        main(arguments)
