"""Eigenproblems whose forms are multiplied by functions of the eigenvalue."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from eigcluster._domains.domain import Domain
from eigcluster._errors import InputError
from eigcluster._parallel.collective import anywhere, on_root, total
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.ends import with_singular_ends
from eigcluster._problems.forms import Form, as_operator, described, held_facets, is_positive
from eigcluster._problems.integrals import FormSymbols
from eigcluster._problems.media.medium import equal
from eigcluster._problems.nonlinear.charts import Chart, chart_of
from eigcluster._problems.nonlinear.dependence import Dependence, lengths
from eigcluster._problems.nonlinear.factors import Factor, Factors, checked_factor
from eigcluster._problems.nonlinear.pencil import MAX_VALUES, NonlinearPencil, summed, typical_point
from eigcluster._problems.nonlinear.samples import FrozenProbe, TermProbe
from eigcluster._problems.parts import checked, describe, size
from eigcluster._problems.pencil import Pencil, Problem
from eigcluster._problems.pml import BoxPML, RadialPML, check_pml, stretch
from eigcluster._problems.stretching import stretched_terms, with_pml
from eigcluster._problems.terms import Term
from eigcluster._spectral.ovals import Oval
from eigcluster._spectral.regions import Interval, Nearest, Region

_LIGHTEST = 0.01  # of its mean: the mass that a field gets in the cells where no term gives it one
_FAR_TOO_MANY = 2 * MAX_VALUES  # since the law is rough
_SPACING = 20  # about the lowest (k diameter)^2, from which Weyl's law gives a first disc to search


class NonlinearProblem(Problem):
    """Find lambda and u for which the sum of f(lambda) a(u, v) over the terms is 0, for all v.

    Collective.

    Parameters
    ----------
    terms
        A list of pairs (f, a). Each a is a form as in `FormProblem`. Each f is a whole number, for
        that power of lambda, or a function of one complex number that is analytic in and near the
        region. Such a function is called when the problem is solved.
    element, dirichlet, pml, wavevector
        As in `FormProblem`.
    inner
        A positive product to normalise the modes in. By default it is that of L2.
    """

    def __init__(
        self,
        domain: Domain,
        element: Any,
        terms: Sequence[tuple[Factor, Form]],
        *,
        dirichlet: Any = "all",
        inner: Form | None = None,
        pml: RadialPML | BoxPML | None = None,
        wavevector: ArrayLike | None = None,
    ) -> None:
        super().__init__(domain)
        mesh, factors = domain._triangulation, _factors(terms)
        check_pml(mesh, pml)
        element, symbols = checked(element, mesh.dim), FormSymbols(mesh)
        forms = [symbols.terms(f"terms[{k}]", a, element, True) for k, (_, a) in enumerate(terms)]
        factors = _in_use(factors, forms)
        power = symbols.terms("inner", _plain if inner is None else inner, element)
        whole = [term for form in forms for term in form]
        held = held_facets(mesh, element, whole, dirichlet)
        given: dict[str, Any] = {"element": describe(element), "inner": described(power)}
        given["a"] = [described(form) for form in forms]
        pencil = Pencil(element, whole, [], power, symbols, held, symbols.sides, given, [])
        self._pencil, self._forms, self._pml = pencil.at(wavevector), forms, pml

        jets, data = size(element) * (1 + mesh.dim), pencil.data(mesh)
        sides = sorted({term.side for term in whole if term.side is not None})
        self._probes = [TermProbe(forms, side, jets) for side in (None, *sides)]
        with shared_errors(mesh.comm):
            self._samples: list[Any] = [self._probes[0](data, 0)]
            self._samples += [p(data, k) for p in self._probes[1:] for k in range(mesh.dim + 1)]
        if not is_positive(power, element, data):
            raise InputError("inner is not a positive product.")
        self._dependence = Dependence.of(factors, mesh, self._samples, element)

    def _pencil_for(self, region: Region) -> NonlinearPencil:
        base, mesh = self._pencil, self._pencil.symbols.triangulation
        chart = on_root(mesh.comm, lambda: _first_chart(self._dependence, region, mesh.dim))
        count = on_root(mesh.comm, lambda: self._dependence.count(chart.zone))
        if count > _FAR_TOO_MANY and not self._pml and not isinstance(region, Nearest):
            raise InputError(
                f"The region holds about {count:.2g} eigenvalues, by Weyl's law, and the limit is "
                f"{MAX_VALUES} for a NonlinearProblem. Split it into smaller regions."
            )
        if isinstance(region, Interval):
            self._require_hermitian(chart, region)
        moduli = self._probes[0].moduli(self._samples[0].values, base.element)
        moduli = total(mesh.comm, mesh.volumes @ moduli[:, 0])
        frozen, largest = on_root(
            mesh.comm,
            lambda: (typical_point(chart, moduli), abs(chart.fit(chart.zone.edge(64))).max(axis=0)),
        )

        symbols = base.symbols.copy()
        a = summed(self._forms, [symbols.constant(f + 0j) for f in frozen])
        jets, masses = self._masses(chart)
        mass = symbols.cellwise(masses)
        b = [Term.of("a term", {(j, j): ufl.real(mass[i]) for i, j in enumerate(jets)}, None)]
        probes: list[Any] = [FrozenProbe(a, b, p, frozen, largest, mass) for p in self._probes]
        given = base.given | {"b": self._fingerprints(symbols, region)}
        linear = replace(base, a=a, b=b, symbols=symbols, given=given, probes=probes)
        linear = with_singular_ends(linear)
        linear = replace(linear, operator=as_operator(linear, linear.data(mesh)))
        linear, forms = with_pml(linear, self._pml), self._forms
        if self._pml:
            J = stretch(self._pml, symbols)
            forms = [stretched_terms(form, base.element, J) for form in forms]
        own: dict[str, Any] = {
            "dependence": self._dependence,
            "final": not isinstance(region, Nearest),
        }
        return NonlinearPencil(**vars(linear), forms=forms, chart=chart, **own)

    def _masses(self, chart: Chart) -> tuple[list[int], np.ndarray]:
        """The components that lambda acts on, as jets, and how strongly in each cell."""
        mesh, z = self._pencil.symbols.triangulation, chart.middle.edge(64)
        f, step = chart.fit(z), 1 + mesh.dim
        slopes = np.median(abs(np.diff(f, axis=0) / np.diff(z)[:, None]), axis=0)
        slopes *= ~self._dependence.factors.constant
        # A component's own entries tell its unit. Those that couple it to others may not.
        masses = np.zeros((2, mesh.num_cells, self._probes[0].jets // step))
        for own in self._samples:
            probe = own.probe
            entries = abs(own.values).mean(axis=1) * slopes[probe.owners] / lengths(probe, mesh)
            entries = entries if probe.side is None else entries / mesh.sizes[own.cells, None]
            rows, columns = np.eye(masses.shape[2])[probe.places[1:] // step]
            masses[:, own.cells] += entries @ np.array([rows * columns, rows + columns])
        means = total(mesh.comm, mesh.volumes @ masses) / total(mesh.comm, mesh.volumes.sum())
        masses += _LIGHTEST * means[:, None]
        if not len(seen := np.flatnonzero(means[1])):
            raise InputError("No term depends on lambda.")
        return (step * seen).tolist(), np.where(means[0] > 0, masses[0], masses[1])[:, seen]

    def _fingerprints(self, symbols: Any, region: Region) -> list[Any]:
        """A checkpoint knows a function by its values around the region."""
        factors, (center, radius) = self._dependence.factors, region._disc(np.zeros(0, complex))
        z = Oval(center, radius or 0.1 * abs(center) or 1.0).inside(7)
        values = on_root(symbols.triangulation.comm, lambda: np.nan_to_num(factors(z)))
        return [
            symbols.constant(own) if callable(f) else f
            for f, own in zip(factors.functions, values.T, strict=True)
        ]

    def _require_hermitian(self, chart: Chart, region: Interval) -> None:
        """Only then can a value that is real to within its bar be taken for real."""
        f = self._dependence.factors(Oval.of(region).inside(5).real)
        sums = [np.tensordot(f, s.probe.by_form(s.values[:, :3]), (1, 2)) for s in self._samples]
        hermitian = self._pml is None and all(equal(C, C.conj().mT) for C in sums)
        if anywhere(self.domain._triangulation.comm, not hermitian):
            raise InputError(
                "An Interval needs terms whose sum is Hermitian for real lambda, and this one is "
                "not, at least before any integration by parts. Use an Ellipse or a Circle, or "
                "write a term with one derivative half on u and half on v."
            )


def _plain(u: Any, v: Any) -> ufl.Form:
    return ufl.inner(u, v) * ufl.dx


def _factors(terms: Any) -> Factors:
    is_list = isinstance(terms, list | tuple)
    if not is_list or not all(isinstance(t, list | tuple) and len(t) == 2 for t in terms):
        raise InputError(f"terms must be a list of pairs (f, a), not {terms!r}.")
    factors = Factors(tuple(checked_factor(k, f) for k, (f, _) in enumerate(terms)))
    if len(terms) < 2 or factors.constant.all():
        raise InputError("terms needs at least two pairs (f, a), of which one depends on lambda.")
    return factors


def _in_use(factors: Factors, forms: list[list[Term]]) -> Factors:
    """A form may vanish, as at the start of a sweep over the damping. Its f then does not count."""
    used = Factors(tuple(f if a else 0 for f, a in zip(factors.functions, forms, strict=True)))
    if used.constant.all():
        raise InputError("The forms of all terms that depend on lambda are zero.")
    return used


def _first_chart(dependence: Dependence, region: Region, dim: int) -> Chart:
    """The region's own, or one around a target."""
    if isinstance(region, Nearest):
        target = complex(region.target)
        step = dependence.step(target, abs(target) or 1.0, _SPACING * region.count ** (2 / dim))
        ovals = [Oval(target, step / 4**k) for k in range(6)]
    else:
        ovals = [Oval.of(region)]
    for oval in ovals:
        if isinstance(chart := chart_of(dependence, oval), Chart):
            return chart
    raise InputError(chart)
