"""What `Fiber.modes` returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from eigcluster._domains.meshes import enlarged
from eigcluster._output.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Modes:
    """Core modes by falling Re n_eff. The attributes are plain data, the same on every rank.

    Attributes
    ----------
    n_eff, n_eff_errors
        The complex effective indices, and their absolute error bars.
    loss, loss_errors
        In dB/m. The bars, like those of n_eff, include the change under a second PML.
    core_fraction
        The core's share of |u|^2: in the whole plane if the mode is guided, and in a disc just
        larger than the structure if it is leaky.
    effective_area
        (integral of |u|^2)^2 / integral of |u|^4 over the same region, in square metres.
    group_index
        Re d(k n_eff) / dk, with the dispersion of the materials.
    converged, reason
        Whether there are as many modes as asked for and all meet the tolerances; if not, why not.
    note
        Says so if the fibre guides modes that were left out, since they are not the core's.
    result
        The solver's result for Z^2, on a mesh in units of the core radius; None with no modes.
        Modes that are many, or far apart, take several runs: this is the first mode's.
    """

    wavelength: float
    model: str = "scalar"
    n_eff: np.ndarray
    n_eff_errors: np.ndarray
    loss: np.ndarray
    loss_errors: np.ndarray
    core_fraction: np.ndarray
    effective_area: np.ndarray
    group_index: np.ndarray
    reason: str
    note: str
    result: Result | None
    _sources: list[tuple[Result, np.ndarray]]
    _length: float

    @property
    def converged(self) -> bool:
        return not self.reason

    def __len__(self) -> int:
        return len(self.n_eff)

    def fields(self) -> list[fem.Function]:
        """The modes on one mesh in metres. Collective.

        The integral of |u|^2 outside the PML is 1 for each. A degenerate pair comes as two standing
        waves, such as cos and sin of the angle.
        """
        fields: list[fem.Function] = []
        for result, mixing in self._sources:
            modes, last = result.modes(), self._sources[0][0]
            modes = modes if result is last else [last.domain().transfer(mode) for mode in modes]
            for values in (np.column_stack([mode.x.array for mode in modes]) @ mixing).T:
                fields.append(fem.Function(self._space, name=f"mode_{len(fields)}"))
                fields[-1].x.array[:] = values / self._length
        return fields

    @cached_property
    def _space(self) -> fem.FunctionSpace:
        """The modes' space on an enlarged copy of their mesh, with the same topology and dofs."""
        space = self._sources[0][0].modes()[0].function_space
        return fem.functionspace(enlarged(space.mesh, self._length), space.ufl_element())

    def __str__(self) -> str:
        count = len(self.n_eff)
        lines = [
            f"{count} core mode{'s' * (count != 1)} at {self.wavelength * 1e6:.6g} um, "
            f"{'converged' if self.converged else 'not converged'}."
            + " The model is scalar: it leaves out polarisation."
            * (self.model == "scalar"),
            *filter(None, [self.reason, self.note]),
            f"{'Re n_eff':>14} {'error':>8} {'loss (dB/m)':>12} {'error':>8} {'in core':>8} "
            f"{'area (um^2)':>12}",
        ]
        lines += [
            f"{self.n_eff[i].real:14.10f} {self.n_eff_errors[i]:8.1e} {self.loss[i]:12.5g} "
            f"{self.loss_errors[i]:8.1e} {self.core_fraction[i]:8.4f} "
            f"{self.effective_area[i] * 1e12:12.5g}"
            for i in range(count)
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return (
            f"<Modes: {len(self.n_eff)} {self.model} core modes at {self.wavelength:g} m, {state}>"
        )
