"""What sweeps over the wavelength cost, and whether their bars hold. It fails if one does not.

    python benchmarks/wavelengths.py [telecom scalar holes parabolic]
    mpirun -n 2 python benchmarks/wavelengths.py nested
    python benchmarks/wavelengths.py --random 30

A case sets a sweep beside lone solves of the same modes, which have no dispersion. The random
fibres are layered, and are compared with Bessel functions at each wavelength.
"""

import argparse
import sys
import time
import warnings

import numpy as np
from fibers import UM, random_fiber, timed
from mpi4py import MPI

import eigcluster as ec
from eigcluster import fibers

TELECOM = fibers.StepIndex(4.1 * UM, fibers.germania_doped_silica(0.035), fibers.fused_silica)
NESTED = fibers.AntiResonant(15 * UM, 11 * UM, 0.55 * UM, nested=[(6 * UM, 0.55 * UM)])
PAIR = {"model": "vector", "count": 2}
# Each case's fibre, its first and last wavelength in micrometres and their number, and its request.
CASES = {
    "telecom": (TELECOM, (1.3, 1.7, 21), PAIR),
    "scalar": (TELECOM, (1.3, 1.7, 21), {}),
    "holes": (fibers.Holey(6.75 * UM, 2.5 * UM), (1.3, 1.7, 21), PAIR | {"n_eff_tol": 1e-7}),
    "nested": (NESTED, (1.35, 2.1, 50), PAIR),
}


def say(*cells):
    if MPI.COMM_WORLD.rank == 0:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def cost(name, count):
    """A sweep's seconds are those of the clock, and the rest the processors'."""
    fiber, (first, last, usual), request = CASES[name]
    wavelengths = np.linspace(first, last, usual)[: count or usual] * UM
    request = request | {"progress": False}
    fiber.sweep(wavelengths[:1], **request)  # compiles the forms
    lone = [
        timed(lambda w=w: fiber.modes(w, comm=MPI.COMM_SELF, **request))[1]
        for w in wavelengths[[0, 0, -1]]
    ]
    start, lone = time.perf_counter(), np.mean(lone[1:])
    found, seconds = timed(lambda: fiber.sweep(wavelengths, **request))
    each, clock = MPI.COMM_WORLD.allreduce(seconds) / len(wavelengths), time.perf_counter() - start
    say(name, len(wavelengths), f"{clock:.1f}", f"{lone:.2f}", f"{each:.3f}", f"{each / lone:.2f}")
    return found.converged.all()


def parabolic():
    """The oscillator's groups from 1 to 18 are guided, and the g-th has g modes."""
    r = np.linspace(0, 25 * UM, 2001)
    fiber = fibers.Graded(r, np.sqrt(1.4525**2 + 0.2**2 * (1 - (r / r[-1]) ** 2)))
    fiber.modes(0.85 * UM, degree=6, progress=False)
    modes, seconds = timed(lambda: fiber.modes(0.85 * UM, count=None, progress=False))
    say("parabolic", f"{len(modes)} modes", f"{seconds:.1f}")
    return modes.converged and len(modes) == 171


def random(seed):
    """Seven wavelengths in steps of up to 2%, at a tolerance and a degree that are drawn too."""
    rng, (fiber, wavelength, count) = np.random.default_rng(seed), random_fiber(seed)
    wavelengths = wavelength * (1 + rng.uniform(-0.02, 0.02) * np.arange(7))
    asked = {"model": str(rng.choice(["scalar", "vector"])), "count": min(count, 3)}
    own = [{"n_eff_tol": 1e-8}, {"n_eff_tol": 1e-5, "degree": 5}][rng.integers(2)]
    with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
        found, seconds = timed(lambda: fiber.sweep(wavelengths, progress=False, **asked, **own))
        exact = [fiber.exact_modes(w, **asked) for w in wavelengths]
    ratios = [0]
    for i, known in enumerate(exact):
        own = np.argsort(-found.n_eff[i].real)[: np.isfinite(found.loss[i]).sum()]
        if len(own) != len(known.n_eff):
            ratios.append(np.inf)
            continue
        ratios += [*abs(found.n_eff[i, own] - known.n_eff) / found.n_eff_errors[i, own]]
        ratios += [*abs(found.loss[i, own] - known.loss) / (found.loss_errors[i, own] + 1e-300)]
    say(seed, *asked.values(), found.converged.sum(), f"{max(ratios):.2g}", f"{seconds:.1f}")
    return max(ratios) <= 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)} and parabolic")
    parser.add_argument("--wavelengths", type=int, help="only the first so many of each case")
    parser.add_argument("--random", type=int, default=0, help="so many random fibres")
    parser.add_argument("--first", type=int, default=0, help="their first seed")
    args = parser.parse_args()
    if unknown := set(args.cases) - {*CASES, "parabolic"}:
        parser.error(f"there is no case {min(unknown)!r}")
    if args.random:
        say("seed", "model", "modes", "converged, of 7", "error / bar", "seconds")
        checks = [random(seed) for seed in range(args.first, args.first + args.random)]
    else:
        say("case", "wavelengths", "seconds", "a lone solve", "a wavelength", "ratio")
        names = args.cases or ["telecom", "scalar", "holes", "parabolic"]
        checks = [cost(n, args.wavelengths) if n in CASES else parabolic() for n in names]
    sys.exit(0 if all(checks) else f"{len(checks) - sum(checks)} of {len(checks)} rows failed")
