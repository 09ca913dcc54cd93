"""What `Fiber.modes` returns."""

import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike

from eigcluster._errors import InputError
from eigcluster._fibers.results import overlaps, storage
from eigcluster._fibers.results.data import ModeData, headline, waves_of
from eigcluster._fibers.results.export import export
from eigcluster._fibers.results.functions import Functions
from eigcluster._output.files import as_path
from eigcluster._output.points import checked_points
from eigcluster._output.storage import archive
from eigcluster._parallel.collective import on_root


class Modes(ModeData):
    """Core modes by falling Re n_eff. The attributes are plain data, the same on every rank.

    A guided mode is measured in the whole plane, and a leaky one in a region just larger than the
    structure. Below, u is the scalar field or the transverse E. A degenerate pair comes as two
    standing waves: x before y, and cos before sin.

    Attributes
    ----------
    n_eff, n_eff_errors
        The complex effective indices, and their absolute error bars.
    loss, loss_errors
        In dB/m. The bars, like those of n_eff, include the change under a second PML.
    labels
        In a round fibre as "LP11", "HE11" or "TE01". Other vector modes are "TE-like" or "TM-like"
        if two thirds of |u|^2 are along x or y, and the rest have an empty label.
    group_index
        Re d(k n_eff) / dk, with the dispersion of the materials. NaN if an index is given at this
        one wavelength only.
    core_fraction, te_fraction
        The shares of |u|^2 that are in the core, and along x. A scalar mode is all along x.
    effective_area
        (integral of |u|^2)^2 / integral of |u|^4, in square metres.
    mode_field_diameter
        Petermann II, in metres: the root of 8 integral of |u|^2 / integral of |grad u|^2.
    converged, reason
        Whether there are as many modes as asked for and all meet the tolerances; if not, why not.
    note
        Says so if the fibre guides modes that were left out, since they are not the core's.
    result
        The solver's result for Z^2, on a mesh in units of the core radius; None with no modes.
        Modes that are many, or far apart, take several runs: this is the first mode's.
        Pickling drops it if it is split over several ranks.
    """

    def E(self, points: ArrayLike) -> np.ndarray:
        """The electric field in V/m for 1 W, at points (n, 2) in metres: shape (modes, n, 3).

        A scalar mode is polarised along x. In the PML the field is damped, and beyond the mesh it
        is zero. Not collective.
        """
        return self._at(points, slice(3))

    def H(self, points: ArrayLike) -> np.ndarray:
        """The magnetic field in A/m, as for `E`. Not collective."""
        return self._at(points, slice(3, 6))

    def overlap(self, other: "Modes | Callable[[np.ndarray], ArrayLike]") -> np.ndarray:
        """The share of power that passes from mode i to field j at a joint. Not collective.

        ``other`` is any `Modes`, or a function of points (n, 2) in metres that returns E_x of shape
        (n,), or E of shape (n, 2), (n, 3) or (fields, n, 3). Reflection is left out.
        """
        if isinstance(other, Modes):
            if self._waves is None or other._waves is None:
                return np.zeros((len(self), len(other)))
            # The mesh of the narrower modes resolves the product.
            if other.effective_area.min() < self.effective_area.min():
                return other.overlap(self).T
            return overlaps.between(self._waves, other._waves)
        if not callable(other):
            raise InputError(f"overlap takes Modes or a function of the points, not {other!r}.")
        return np.zeros((0, 1)) if self._waves is None else overlaps.with_beams(self._waves, other)

    def fields(self) -> list[fem.Function]:
        """The modes as DOLFINx functions on one mesh in metres. Collective.

        A scalar mode is u, and the integral of |u|^2 outside the PML is 1. A vector mode is `E`, in
        a DG space with three components.
        """
        return self._functions() if len(self) else []

    def plot(self, path: str | os.PathLike) -> None:
        """Draw the index, and each mode's intensity and polarisation, in a .png, .pdf or .svg.

        Collective.
        """

        def draw() -> None:
            from eigcluster._fibers.results import picture  # slow to import, and writes a cache

            picture.plot(self, as_path(path))

        on_root(self._comm, draw)

    def export(self, path: str | os.PathLike) -> None:
        """Write E and H for ParaView (.vtu or .pvd), or the table (.csv or .json). Collective."""
        on_root(self._comm, lambda: export(self, as_path(path)))

    def save(self, path: str | os.PathLike) -> None:
        """Write one file for `fibers.load`, or leave an earlier one whole. Collective."""
        target = on_root(self._comm, lambda: as_path(path))
        archive.write(self._comm, target, storage.to_document(self))

    def _at(self, points: ArrayLike, components: slice) -> np.ndarray:
        x, waves = checked_points(points, 2), self._waves
        if waves is None:
            return np.zeros((0, len(x), 3), complex)
        fields = waves.at(x / waves.length)[:, components] * waves.amplitudes
        return np.ascontiguousarray(fields.transpose(2, 0, 1))

    @cached_property
    def _functions(self) -> Functions:
        return Functions(waves_of(self), self._comm)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy belongs to one rank. It has no ``result`` if that is split over several."""
        split = self.result is not None and self.result._fields.comm.size > 1
        return _unpickled, (storage.to_document(self) | ({"result": None} if split else {}),)

    def __str__(self) -> str:
        scalar = " The model is scalar: it leaves out polarisation." * (self.model == "scalar")
        columns = [
            ("Re n_eff", self.n_eff.real, ".10f", 14),
            ("error", self.n_eff_errors, ".1e", 8),
            ("loss (dB/m)", self.loss, ".5g", 12),
            ("error", self.loss_errors, ".1e", 8),
            ("in core", self.core_fraction, ".4f", 8),
            ("area (um^2)", self.effective_area * 1e12, ".5g", 12),
            *[("TE", self.te_fraction, ".3f", 6)] * (self.model == "vector"),
            *[("mode", self.labels, "", 7)] * any(self.labels),
        ]
        texts = [
            [text.rjust(width) for text in (name, *(format(x, spec) for x in values))]
            for name, values, spec, width in columns
        ]
        rows = (" ".join(row).rstrip() for row in zip(*texts, strict=True))
        return "\n".join(filter(None, [headline(self) + scalar, self.reason, self.note, *rows]))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Modes: {len(self)} {self.model} core modes at {self.wavelength:g} m, {state}>"


def load(path: str | os.PathLike, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Modes:
    """The modes that `Modes.save` wrote, from any number of ranks. Collective."""
    source = on_root(comm, lambda: as_path(path))
    return Modes(**vars(storage.from_document(comm, archive.read(comm, source), source)))


def _unpickled(document: dict[str, Any]) -> Modes:
    return Modes(**vars(storage.from_document(MPI.COMM_SELF, document, Path("The pickle"))))
