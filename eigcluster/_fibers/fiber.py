"""What all fibres can do."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import partial
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from eigcluster import _checks
from eigcluster._algorithm.settings.limits import Deadline
from eigcluster._domains.root import Draft
from eigcluster._errors import ConvergenceWarning, InputError
from eigcluster._fibers.guide import DISC, Guide, Part
from eigcluster._fibers.model import Model, Symmetry
from eigcluster._fibers.results.collect import modes_of
from eigcluster._fibers.results.modes import Modes
from eigcluster._fibers.search.driver import search
from eigcluster._fibers.search.selection import Request
from eigcluster._fibers.search.solver import Solver
from eigcluster._fibers.surround import Surround
from eigcluster._fibers.sweeps.result import Spectrum
from eigcluster._fibers.sweeps.steps import Steps
from eigcluster._parallel.collective import on_root
from eigcluster._parallel.failures import shared_errors
from eigcluster._problems.elliptic import EllipticProblem
from eigcluster._spectral.regions import Region
from eigcluster._sweeps.values import fingerprint, listed


class Fiber(ABC):
    """A cross-section in an unbounded background. Lengths are in metres."""

    core_radius: float

    def modes(
        self,
        wavelength: float,
        *,
        count: int | None = 1,
        model: str = "scalar",
        near: float | None = None,
        bend_radius: float | None = None,
        n_eff_tol: float = 1e-8,
        loss_tol: float = 1e-2,
        min_core_fraction: float = 0.2,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        **solve_options: Any,
    ) -> Modes:
        """The core modes of largest Re n_eff, at a wavelength in metres. Collective.

        The search starts at the highest index in the core. It warns if it finds fewer than
        ``count`` modes, or if they miss a tolerance.

        Parameters
        ----------
        count
            The number of modes, with multiplicity: the scalar LP01 counts once, and LP11 or the
            vector HE11 twice. None gives every guided mode, whatever its share in the core.
        model
            ``"vector"`` solves Maxwell's equations. ``"scalar"`` leaves out polarisation.
        near
            An effective index, to return the core modes nearest to it in place of the first.
        bend_radius
            Measured at x = 0, to which n_eff refers. The bend's centre is at x = -bend_radius.
        n_eff_tol
            The bound on each absolute error bar of n_eff.
        loss_tol
            The bound on each error bar of the loss, relative to that loss.
        min_core_fraction
            The least share of |u|^2, or of the transverse |E|^2, that a core mode has in the core.
        solve_options
            ``degree``, ``method``, ``max_dofs``, ``max_seconds``, ``checkpoint``, ``progress`` and
            ``options``, as for `eigcluster.solve`.
        """
        if isinstance(wavelength, list | tuple) or getattr(wavelength, "ndim", 0) > 0:
            raise InputError("The wavelength must be a number. For several, use sweep.")
        request = Request.of(count, min_core_fraction, n_eff_tol, loss_tol, near)
        with shared_errors(comm):
            posed = self._model(wavelength, comm, model, bend_radius)
            modes = modes_of(
                *search(posed, request, Solver(comm, solve_options, posed.guide.vector))
            )
        if not modes.converged:
            warnings.warn(modes.reason, ConvergenceWarning, stacklevel=2)
        return modes

    def sweep(
        self,
        wavelengths: Any,
        *,
        count: int | None = 1,
        model: str = "scalar",
        near: float | None = None,
        bend_radius: float | None = None,
        n_eff_tol: float = 1e-8,
        loss_tol: float = 1e-2,
        min_core_fraction: float = 0.2,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        **solve_options: Any,
    ) -> Spectrum:
        """The `modes` at each wavelength, in columns that follow them by their fields. Collective.

        The ranks share out the wavelengths, and each starts from its neighbour's mesh and modes.
        ``max_seconds``, ``checkpoint`` and ``progress`` are for the whole sweep.
        """

        def posed(wavelength: float, comm: MPI.Intracomm) -> Model:
            return self._model(wavelength, comm, model, bend_radius)

        request = Request.of(count, min_core_fraction, n_eff_tol, loss_tol, near)
        values = np.array([_checks.positive("A wavelength", w) for w in listed(wavelengths)])
        with shared_errors(comm):  # Refuse what is wrong before any wavelength is solved.
            vector, _ = (posed(w, comm).guide.vector for w in (values.min(), values.max()))
            Solver(comm, solve_options, vector)
        design = [type(self).__name__, asdict(self), model, bend_radius]  # type: ignore[call-overload]
        asked = [request.count, request.least, request.near]
        steps = Steps(posed, request, solve_options, Deadline(solve_options.get("max_seconds")))
        return steps.sweep(values, comm, fingerprint(design + asked))

    def problem(
        self,
        wavelength: float,
        *,
        length: float | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> EllipticProblem:
        """The scalar eigenproblem, with a mesh and a PML for the lower core modes. Collective.

        It is -Laplace u + (L k)^2 (n_b^2 - n^2) u = Z^2 u, with k = 2 pi / wavelength and n_b the
        real part of the background's index. So n_eff^2 = n_b^2 - Z^2 / (L k)^2.

        A solve returns all its eigenvalues in a region: those of the cladding and the PML too.

        Parameters
        ----------
        length
            The unit L of the mesh, in metres: the core radius by default.
        """
        length = self.core_radius if length is None else _checks.positive("length", length)
        model = self._model(wavelength, comm)
        guide = model.guide
        (surround, top), scale = model.general(11), guide.length / length
        serves = partial(self._serves, guide, surround, top, scale)
        domain = model.domain(surround, top, scale)
        return cast(
            EllipticProblem, model.problem(domain, surround.pml(scale), scale, serves=serves)
        )

    def _guide(self, wavelength: Any, model: str = "scalar") -> Guide:
        vector = _checks.one_of("model", model, "scalar", "vector") == "vector"
        wavelength = _checks.positive("The wavelength", wavelength)
        sizes = self.core_radius, self._radius(), self._ground()
        return Guide.of(self._parts(), wavelength, *sizes, vector)

    def _model(
        self, wavelength: float, comm: MPI.Intracomm, model: str = "scalar", bend_radius: Any = None
    ) -> Model:
        def at(wavelength: float) -> Guide:
            return self._guide(wavelength, model).bent(bend_radius)

        guide = on_root(comm, lambda: at(wavelength))
        strays = self._strays(guide)
        return Model(guide, self._mesh, strays, comm, guide_at=at, symmetry=self._symmetry)

    @abstractmethod
    def _parts(self) -> list[Part]:
        """The regions, whose cell tags count from 1. The last is the background."""

    @abstractmethod
    def _radius(self) -> float:
        """The radius of the circle around the origin that holds the structure."""

    @abstractmethod
    def _mesh(self, guide: Guide, top: float) -> Draft:
        """The disc inside the guide's rim, for modes with Z^2 up to ``top``."""

    @property
    def _symmetry(self) -> Symmetry:
        return Symmetry()

    def _ground(self) -> float:
        """See `Guide`."""
        return DISC

    def _strays(self, guide: Guide) -> tuple[int, ...]:
        """See `Model`."""
        return ()

    def _serves(
        self, guide: Guide, surround: Surround, top: float, scale: float, region: Region
    ) -> bool:
        """Whether the region is known to hold only modes that the mesh was made for."""
        return False
