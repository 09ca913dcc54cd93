"""A copy of a plane Gmsh geometry in plain arrays. Nothing here is collective.

The copy outlives the model, goes to other ranks, and can be drawn again at any scale with
OpenCASCADE, whichever kernel made it. Points are complex numbers.
"""

from dataclasses import dataclass, replace

import gmsh
import numpy as np
from scipy.interpolate import make_interp_spline

from eigcluster._domains.meshing.cad import is_discrete
from eigcluster._errors import InputError

SAMPLES = 961  # along a curve; one more than a multiple of most numbers of spline segments
DEGREE = 7  # of the spline through them, which follows an ellipse to round-off
EXACT = 1e-10  # of a curve's size, within which it is a line or an arc


@dataclass(frozen=True)
class Outlines:
    """Surfaces by their loops, the outer one first. A loop lists curves, negated if run backward.

    A curve has its samples, and the numbers of the points at its ends.
    """

    surfaces: dict[int, list[list[int]]]
    samples: dict[int, np.ndarray]
    ends: dict[int, tuple[int, int]]

    @classmethod
    def of_model(cls) -> "Outlines":
        """The surfaces of the current model."""
        model = gmsh.model
        outlines = cls({}, {}, {})
        for surface in model.getEntities(2):
            curves = sorted({abs(tag) for _, tag in model.getBoundary([surface], oriented=False)})
            if not curves or any(is_discrete(1, curve) for curve in curves):
                raise InputError(
                    f"Surface {surface[1]} is only a mesh. A fibre needs the geometry itself, from "
                    "Gmsh's API or from a .geo, .brep or .step file."
                )
            for curve in set(curves) - set(outlines.samples):
                outlines.samples[curve], outlines.ends[curve] = _sample(curve)
            loops = outlines._chain(curves)
            outlines.surfaces[surface[1]] = sorted(loops, key=lambda c: -outlines._enclosed(c))
        return outlines

    def scaled(self, factor: float) -> "Outlines":
        """The same geometry, this many times as large."""
        return replace(self, samples={curve: factor * z for curve, z in self.samples.items()})

    def radius(self) -> float:
        """Of the circle around the origin that holds everything."""
        return max(float(abs(z).max()) for z in self.samples.values())

    def area_and_perimeter(self, surfaces: list[int]) -> tuple[float, float]:
        """Of the union of these surfaces. One that lies on top of another counts again."""
        loops = [self.surfaces[surface] for surface in surfaces]
        area = sum(self._enclosed(own[0]) - sum(map(self._enclosed, own[1:])) for own in loops)
        curves = [abs(curve) for own in loops for loop in own for curve in loop]
        free = [self.samples[curve] for curve in curves if curves.count(curve) == 1]
        return area, sum(float(abs(np.diff(z)).sum()) for z in free)

    def draw(self) -> dict[int, tuple[int, int]]:
        """Add the surfaces to the current model, and give the new entity for each."""
        occ = gmsh.model.occ
        places = {
            point: z
            for curve, ends in self.ends.items()
            for point, z in zip(ends, self.samples[curve][[0, -1]], strict=True)
        }
        points = {point: _point(z) for point, z in places.items()}
        pieces = {
            c: _draw_curve(self.samples[c], *(points[p] for p in self.ends[c])) for c in self.ends
        }
        made = {}
        for surface, loops in self.surfaces.items():
            chains = [[p for c in loop for p in pieces[abs(c)][:: np.sign(c)]] for loop in loops]
            made[surface] = 2, occ.addPlaneSurface([occ.addCurveLoop(chain) for chain in chains])
        # Loose helper points would be meshed too.
        occ.remove(occ.getEntities(1))
        occ.remove(occ.getEntities(0))
        return made

    def _chain(self, curves: list[int]) -> list[list[int]]:
        """Sort a surface's curves into loops."""
        loops, left = [], sorted(curves, key=lambda curve: len(set(self.ends[curve])))
        while left:
            loop = [left.pop(0)]
            first, last = self.ends[loop[0]]
            while last != first:
                curve = next((curve for curve in left if last in self.ends[curve]), None)
                if curve is None:
                    raise InputError(f"The outline through curve {loop[0]} is not closed.")
                left.remove(curve)
                forward = self.ends[curve][0] == last
                loop.append(curve if forward else -curve)
                last = self.ends[curve][forward]
            loops.append(loop)
        return loops

    def _enclosed(self, loop: list[int]) -> float:
        """The area inside a loop, extrapolated from two polygons."""
        areas = []
        for step in (1, 2):
            z = np.concatenate([self.samples[abs(c)][:: step * np.sign(c)] for c in loop])
            areas.append(abs(np.vdot(z, np.roll(z, -1)).imag) / 2)
        return float(4 * areas[0] - areas[1]) / 3


def _sample(curve: int) -> tuple[np.ndarray, tuple[int, int]]:
    model = gmsh.model
    (low,), (high,) = model.getParametrizationBounds(1, curve)
    x = model.getValue(1, curve, np.linspace(low, high, SAMPLES)).reshape(-1, 3)
    if abs(x[:, 2]).max() > 1e-9 * abs(x).max():
        raise InputError(f"Curve {curve} leaves the plane z = 0, in which a fibre is drawn.")
    points = model.getAdjacencies(1, curve)[1].tolist() or [-curve]
    points.sort(key=lambda p: np.linalg.norm(model.getValue(0, p, []) - x[0]) if p > 0 else 0)
    return x[:, 0] + 1j * x[:, 1], (points[0], points[-1])


def _point(z: complex) -> int:
    return gmsh.model.occ.addPoint(z.real, z.imag, 0)


def _draw_curve(z: np.ndarray, first: int, last: int) -> list[int]:
    """A line, an arc or a spline through the samples, between two points; or two if it closes."""
    occ, half = gmsh.model.occ, len(z) // 2
    if first == last:
        middle = _point(z[half])
        return _draw_curve(z[: half + 1], first, middle) + _draw_curve(z[half:], middle, last)
    w = (z - z[0]) / abs(z - z[0]).max()
    if abs((w * w[abs(w).argmax()].conj()).imag).max() < EXACT:
        return [occ.addLine(first, last)]
    # A circle through w = 0 has |w|^2 = 2 Re(w conj(center)).
    center = np.linalg.lstsq(2 * np.c_[w.real, w.imag], abs(w) ** 2)[0] @ [1, 1j]
    if abs(abs(w - center) - abs(center)).max() < EXACT:
        return [occ.addCircleArc(first, _point(z[half]), last, center=False)]
    spline = make_interp_spline(np.linspace(0, 1, len(z)), z, DEGREE)
    knots, repeats = np.unique(spline.t, return_counts=True)
    controls = [first, *map(_point, spline.c[1:-1]), last]
    return [occ.addBSpline(controls, degree=DEGREE, knots=knots, multiplicities=repeats)]
