"""The fibres of docs/fibers.md against their references, with times. It fails if a bar does.

python benchmarks/fibers.py [bragg step holes antiresonant] [--random COUNT]
"""

import argparse
import sys
import time
import warnings

import numpy as np
from mpi4py import MPI

import eigcluster as ec
from eigcluster import fibers

UM = 1e-6
BRAGG = fibers.Bragg(40.775 * UM, [(10 * UM, 1.43881648)], n_background=1.00027717)


def timed(work):
    """The value of ``work()``, and the seconds of processor time that it took on this rank."""
    start = time.process_time()
    return work(), time.process_time() - start


def report(name, result, error, bar, seconds):
    """Print a row, and say whether every error is under its bar."""
    ratio = np.max(error / bar, initial=0)
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{name:<28} {result.ndofs if result else 0:>8,} {np.max(error, initial=0):>8.1e} "
            f"{np.max(bar, initial=0):>8.1e} {ratio:>9.3f} {seconds:>7.1f}",
            flush=True,
        )
    return ratio <= 1


def compare(name, fiber, wavelength, n_eff):
    modes, seconds = timed(lambda: fiber.modes(wavelength, count=len(n_eff), progress=False))
    error = abs(modes.n_eff - n_eff)
    return report(name, modes.result, error, modes.n_eff_errors, seconds) and modes.converged


def bragg():
    def solve():
        problem = BRAGG.problem(1.7 * UM, length=15 * UM)
        return ec.solve(problem, ec.Circle(2.03, 0.1), progress=False)

    solve()  # compiles the forms
    result, seconds = timed(solve)
    error = abs(result.eigenvalues - np.full(2, 2.03026705725377 - 0.00244863900012147j))
    yield report("Bragg, solve for Z^2", result, error, result.errors, seconds)
    yield compare("Bragg, 5 modes", BRAGG, 1.7 * UM, BRAGG.exact_modes(1.7 * UM, count=5).n_eff)


def step():
    fiber = fibers.StepIndex(12.5 * UM, 1.450971, np.sqrt(1.450971**2 - 0.06**2))
    exact = fiber.exact_modes(1.064 * UM, count=8)
    yield compare("step index, 8 modes", fiber, 1.064 * UM, exact.n_eff)


def holes():
    # From a multipole method, with the pitch as the unit of length.
    squares = np.repeat(
        [11.08882361802 - 1.321577273e-4j, 27.71595477868 - 3.763132319e-3j], [1, 2]
    )
    n_eff = np.sqrt(1.45**2 - squares * (1.45 / (2 * np.pi * 6.75)) ** 2)
    fiber = fibers.Holey(6.75 * UM, 2.5 * UM, n_background=1.45)
    yield compare("six holes, 3 modes", fiber, 1.45 * UM, n_eff)


def antiresonant():
    """There is no reference, so a higher degree and a tighter tolerance stand in for one."""
    lengths = {"jacket_thickness": 10 * UM, "overlap": 0.025 * UM}
    fiber = fibers.AntiResonant(15 * UM, 12.9 * UM, 0.42 * UM, n_glass=1.4409, **lengths)
    finer = fiber.modes(1.8 * UM, degree=11, loss_tol=1e-3, progress=False)
    n_eff, square = finer.n_eff, finer.result.eigenvalues[0]
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"anti-resonant at degree 11: Z^2 = {square:.7f}, {square.imag:.4e}, {finer.loss} dB/m"
        )
    del finer
    yield compare("anti-resonant, 1 mode", fiber, 1.8 * UM, n_eff)


def random_fiber(seed):
    """A layered fibre of one of six kinds, a wavelength, and a number of modes."""
    rng = np.random.default_rng(seed)
    wavelength = rng.uniform(0.8, 2) * UM

    def some(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def layer(low, high, index):
        return some(low, high) * UM, index

    aperture, core = some(0.05, 0.8), 1.445 + some(2e-3, 1e-2)
    radius = some(1, 12) * wavelength / (2 * np.pi * aperture)
    walls = [layer(0.2, 1, 1.45), layer(2, 10, 1), layer(0.2, 1, 1.45)]
    rings = [layer(0.5, 2, 1.47), layer(2, 5, 1.45)] * 3
    kinds = [
        fibers.StepIndex(radius, np.hypot(1.45, aperture), 1.45),
        fibers.Bragg(some(8, 40) * UM, [layer(0.2, 8, fibers.fused_silica)]),
        fibers.Bragg(some(8, 25) * UM, walls, n_core=1, n_background=rng.choice([1, 1.45])),
        fibers.Bragg(some(3, 9) * UM, [layer(2, 8, 1.44)], n_core=core, n_background=1.447),
        fibers.Bragg(some(3, 8) * UM, [(55 * UM, 1.444)], n_core=core + rng.choice([0, 1e-6j])),
        fibers.Bragg(some(4, 10) * UM, rings, n_background=1.45),
    ]
    return kinds[seed % len(kinds)], wavelength, int(rng.choice([1, 2, 3, 6, 10]))


def random(seeds):
    """Fewer modes than asked for are right if the Bessel solver has as few."""
    for seed in seeds:
        fiber, wavelength, count = random_fiber(seed)
        with warnings.catch_warnings(action="ignore", category=ec.ConvergenceWarning):
            exact = fiber.exact_modes(wavelength, count=count)
            start = time.process_time()
            modes = fiber.modes(wavelength, count=count, progress=False)
        name = f"random {seed}, {len(modes.n_eff)} of {len(exact.n_eff)} modes"
        same = len(modes.n_eff) == len(exact.n_eff)
        error = abs(modes.n_eff - exact.n_eff) if same else np.inf
        sound = report(name, modes.result, error, modes.n_eff_errors, time.process_time() - start)
        yield same and sound and (abs(modes.loss - exact.loss) <= modes.loss_errors).all()


if __name__ == "__main__":
    cases = {case.__name__: case for case in (bragg, step, holes, antiresonant)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(cases)}; all by default")
    parser.add_argument("--random", type=int, default=0, help="so many layered fibres instead")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(cases):
        parser.error(f"there is no case {min(unknown)!r}")
    if MPI.COMM_WORLD.rank == 0:
        print(f"{'':<28} {'dofs':>8} {'error':>8} {'bar':>8} {'error/bar':>9} {'seconds':>7}")
    names = args.cases or ([] if args.random else cases)
    checks = [ok for name in names for ok in cases[name]()] + list(random(range(args.random)))
    sys.exit(0 if all(checks) else f"{len(checks) - sum(checks)} of {len(checks)} rows failed")
