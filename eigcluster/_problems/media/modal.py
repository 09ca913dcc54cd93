"""The medium of a waveguide's Maxwell modes."""

import numpy as np

from eigcluster._problems.evaluation import CellData
from eigcluster._problems.media.medium import Symmetry
from eigcluster._problems.media.samples import Probe
from eigcluster._problems.media.scalar import ScalarMedium
from eigcluster._problems.pml import PML


class ModalMedium(ScalarMedium):
    """Both polarisations have the waves of the scalar model, whose coefficients the probes have.

    The kernel lies at beta = 0, far from any mode. It still limits the size of a cell.
    """

    has_kernel, a_is_energy = True, False

    def __init__(self, probes: list[Probe], data: CellData, pml: PML | None) -> None:
        super().__init__(probes, data, pml)
        self.symmetry = Symmetry(real=False, symmetric=True, hermitian=False)

    def weights(self, z: complex) -> tuple[np.ndarray, np.ndarray]:
        """Those (cells, parts) of values and slopes in a mode's energy."""
        well = abs(self.means[0, :, 0, 0] - z)
        return np.c_[well, np.ones_like(well)], np.c_[np.ones_like(well), 0 * well]
