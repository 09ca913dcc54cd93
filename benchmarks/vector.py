"""The vector model against other codes. It fails if a mode is missing or a bar does not hold.

    python benchmarks/vector.py [CASE ...]
    python benchmarks/vector.py --ngsolve /path/to/python
    python benchmarks/vector.py --random 200

The first checks the references. The second times three of them beside peers/ngsolve_vector.py, on
one core. The third draws layered, holey and free-tube fibres.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from statistics import median

import gmsh
import numpy as np
from compare import launch
from fibers import UM, random_fiber
from peers import exact_multipole

import eigcluster as ec
from eigcluster import fibers


def free_tubes(count, distance, inner, outer, index):
    """Tubes in air, in micrometres, around a core that touches them."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ, glass = gmsh.model.occ, []
        for z in distance * np.exp(2j * np.pi * np.arange(count) / count):
            discs = ([(2, occ.addDisk(z.real, z.imag, 0, r, r))] for r in (outer, inner))
            glass += [tag for _, tag in occ.cut(*discs)[0]]
        core = occ.addDisk(0, 0, 0, distance - outer, distance - outer)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, glass, name="glass")
        gmsh.model.addPhysicalGroup(2, [core], name="core")
        return fibers.from_gmsh(gmsh.model, indices={"glass": index}, core="core")
    finally:
        gmsh.finalize()


WALL, GAP = (0.37 * UM, 1.45), (19.63 * UM, 1)
# Each case's fibre, wavelength in micrometres, indices and options. The layered ones are roots of
# a transfer matrix, the holes and tubes from peers/exact_multipole.py, and the bend from NGSolve.
CASES = {
    "telecom": (
        lambda: fibers.StepIndex(4.1 * UM, 1.4504, 1.4447),
        1.55,
        [1.447308042373348] * 2,
        {},
    ),
    "microfibre": (
        lambda: fibers.StepIndex(0.5 * UM, 1.45, 1),
        0.85,
        np.repeat(
            [1.342966227204006, 1.207236130605787, 1.166097272012573, 1.164689397104926],
            [2, 1, 2, 1],
        ),
        {},
    ),
    "tube": (
        lambda: fibers.Bragg(15 * UM, [(0.42 * UM, 1.45)]),
        1.55,
        [0.999225914995463 + 2.5193758486e-6j] * 2,
        {},
    ),
    "bragg": (
        lambda: fibers.Bragg(40.775 * UM, [(10 * UM, 1.43881648)], n_background=1.00027717),
        1.7,
        [1.000145504653533 + 2.7675943163e-7j] * 2,
        {},
    ),
    "three-tubes": (
        lambda: fibers.Bragg(30 * UM, [WALL, GAP, WALL, GAP, WALL]),
        1.55,
        [0.999804476967348 + 2.7784388e-13j] * 2,
        {"loss_tol": 1e-2},
    ),
    "holes": (
        lambda: fibers.Holey(6.75 * UM, 2.5 * UM, n_background=1.45),
        1.45,
        [1.44539523214929 + 3.19452505e-8j] * 2 + [1.43858364729142 + 5.31078729e-7j],
        {},
    ),
    "tubes": (
        lambda: free_tubes(6, 27.9, 12.48, 12.9, 1.44),
        1.8,
        [0.99907580592828 + 4.82677304e-9j] * 2,
        {},
    ),
    "bend": (
        lambda: fibers.StepIndex(4.1 * UM, 1.449, 1.444),
        1.55,
        [1.4461783037 + 1.281821e-5j, 1.4461782074 + 1.280296e-5j],
        {"bend_radius": 7500 * UM},
    ),
}
DIGITS = {"bend": 1e-10}  # of a reference that has fewer than our bar


def solved(make, wavelength, **request):
    """The modes, and the processor's seconds from the dimensions on."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
        modes = make().modes(wavelength, model="vector", progress=False, **request)
    return modes, time.process_time() - start


def report(name, modes, seconds, n_eff, digits=0):
    """Print a row, and say whether the modes are these, within their bars."""
    same, ratios = len(modes.n_eff) == len(n_eff), (np.inf, np.inf)
    if same:
        decibels = 20 / np.log(10) * 2 * np.pi / modes.wavelength
        ratios = (
            abs(modes.n_eff - n_eff) / (modes.n_eff_errors + digits),
            abs(modes.loss - decibels * np.imag(n_eff)) / (modes.loss_errors + digits + 1e-300),
        )
    cells = [f"{np.max(ratio, initial=0):.2g}" for ratio in ratios]
    cells += [f"{modes.result.ndofs if modes.result else 0:,}", f"{seconds:.1f}", modes.reason]
    print(f"| {name} | {len(modes.n_eff)} of {len(n_eff)} |", " | ".join(cells), "|", flush=True)
    return np.max(ratios, initial=0) <= 1


def reference(name):
    make, wavelength, n_eff, options = CASES[name]
    request = {"count": len(n_eff), "loss_tol": 1e-3} | options
    modes, seconds = solved(make, wavelength * UM, **request)
    return report(name, modes, seconds, n_eff, DIGITS.get(name, 0)) and modes.converged


def random(seed):
    """Of ten seeds, eight are layered. The multipole sum starts from our values, and so checks
    that each is a mode. That none is missing it cannot show.
    """
    rng, request = np.random.default_rng(seed), {"max_seconds": 120, "n_eff_tol": 1e-7}
    if seed % 5:
        fiber, wavelength, count = random_fiber(seed)
        with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
            exact = fiber.exact_modes(wavelength, count=count, model="vector").n_eff
        return report(seed, *solved(lambda: fiber, wavelength, count=count, **request), exact)
    wavelength = rng.uniform(1, 1.8)
    if seed % 20:
        pitch, outside, order = rng.uniform(2, 7), 1.45, 20
        radius = pitch * rng.uniform(0.2, 0.4)
        bodies = exact_multipole.ring(6, pitch, [radius], [1.0])
        fiber = fibers.Holey(pitch * UM, radius * UM, n_background=outside)
    else:
        tubes, distance, outside, order = int(rng.integers(5, 8)), rng.uniform(10, 16), 1, 45
        outer = distance * np.sin(np.pi / tubes) * rng.uniform(0.7, 0.9)
        inner = outer - wavelength * rng.uniform(0.15, 0.33)
        bodies = exact_multipole.ring(tubes, distance, [inner, outer], [1.0, 1.44])
        fiber = free_tubes(tubes, distance, inner, outer, 1.44)
    modes, seconds = solved(lambda: fiber, wavelength * UM, count=2, **request)
    exact = exact_multipole.neff(bodies, outside, wavelength, modes.n_eff[0], order)
    return report(seed, modes, seconds, [exact] * 2, 1e-12)


def timed(name, ngsolve):
    """Three pairs, after one run that compiles the forms."""
    make, wavelength, *_ = CASES[name]
    peer, pairs = Path(__file__).parent / "peers/ngsolve_vector.py", []
    for _ in range(4):
        modes, seconds = solved(make, wavelength * UM, count=2, n_eff_tol=1e-7, loss_tol=1e-3)
        pairs.append((seconds, launch(ngsolve, peer, [name])[0]["seconds"]))
    ours, theirs, ratio = map(median, zip(*((a, b, a / b) for a, b in pairs[1:]), strict=True))
    print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ratio:.1f} |", flush=True)
    return modes.converged


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--ngsolve", help="the Python that has NGSolve")
    parser.add_argument("--random", type=int, default=0, help="so many random fibres")
    parser.add_argument("--first", type=int, default=0, help="their first seed")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)!r}")
    if args.ngsolve:
        print("| case | ours, s | NGSolve, s | ratio |")
        checks = [timed(name, args.ngsolve) for name in ("tube", "holes", "tubes")]
    else:
        print("| case | modes | error / bar | for the loss | dofs | seconds | not converged |")
        checks = [reference(name) for name in args.cases or ([] if args.random else CASES)]
        checks += [random(seed) for seed in range(args.first, args.first + args.random)]
    sys.exit(0 if all(checks) else f"{len(checks) - sum(checks)} of {len(checks)} rows failed")
