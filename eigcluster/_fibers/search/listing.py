"""What a survey has found, and how far that holds at other wavelengths. Not collective."""

from dataclasses import dataclass

import numpy as np

from eigcluster._fibers.guide import Guide
from eigcluster._fibers.search.selection import Request
from eigcluster._spectral.schur import match

# The change of the wavelength after which a sweep surveys in any case, and that for a plain guide.
STALE = 0.05, 0.15
TWINS = 1e-4  # the distance, over the spacing of modes, within which they are followed together


@dataclass(frozen=True)
class Listing:
    """The rough Z^2 of each of a guide's ``classes``, and the number of guided modes ``dropped``.

    Up to the Re Z^2 ``settled`` the list is complete, and no mode came near to failing or passing.
    """

    guide: Guide
    classes: list[np.ndarray]
    dropped: int
    settled: float

    def moved(self, guide: Guide) -> list[np.ndarray]:
        """The values to expect at another wavelength: they keep their height over the bottom."""
        return [values + (guide.bottom - self.guide.bottom) for values in self.classes]

    def drift(self, guide: Guide, found: list[np.ndarray]) -> float:
        """How far the values that were found there lie from those."""
        values, expected = np.concatenate([[], *found]), np.concatenate(self.moved(guide))
        rows, columns = match(values, expected)
        return float(abs(values[rows] - expected[columns]).max(initial=0))

    def holds(self, guide: Guide, request: Request, found: list[np.ndarray]) -> bool:
        """Whether the first modes are still the first in this guide, where some were ``found``.

        The next may have moved twice as far as those have, and also as the core's wells have.
        """
        if request.all_guided or request.near is not None:
            return False
        count = request.count
        listed, change = np.concatenate(self.classes), guide.wavelength / self.guide.wavelength - 1
        if (
            len(listed) < count
            or abs(change) > STALE[guide.is_plain]
            or guide.mirrors != self.guide.mirrors
        ):
            return False
        last = np.sort(listed.real)[count - 1] + TWINS * guide.ground
        gap = listed.real[listed.real > last].min(initial=self.settled) - last
        drift = self.drift(guide, found)
        wells = np.ptp((_wells(guide) - _wells(self.guide)).real)
        return bool(2 * drift + 2 * abs(change) * (last - self.guide.bottom) + wells < gap)


def _wells(guide: Guide) -> np.ndarray:
    if guide.profile:
        return guide.profile.potentials
    return guide.potentials[guide.core] if guide.axes is None else guide.axes[guide.core, :2]
