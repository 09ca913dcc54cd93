"""Solids: the time until "converged", the memory of a large mesh, and whether the bars hold.

    python benchmarks/solid.py fichera --tol 2e-4      (or sector, cantilever, block)
    python benchmarks/solid.py size --dofs 2e6         (with --elastic, a system)
    python benchmarks/solid.py bars --count 30

Run each twice, to warm the form cache. The clock starts before the geometry.
"""

import argparse
import itertools
import resource
import time
import warnings

import numpy as np
from dolfinx import mesh
from mpi4py import MPI
from ours import fichera
from peers.common import CASES
from scipy.optimize import brentq
from scipy.special import jv, jvp
from spectra import drawn
from ufl import div, dx, grad, inner, sym

import eigcluster as ec

COMM = MPI.COMM_WORLD


def say(*words):
    if COMM.rank == 0:
        print(*words, flush=True)


def elastic(domain, degree, young, poisson, density, dirichlet):
    mu, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    return ec.FormProblem(
        domain,
        ("Lagrange", degree, (3,)),
        lambda u, v: (
            (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lame * inner(div(u), div(v))) * dx
        ),
        lambda u, v: density * inner(u, v) * dx,
        dirichlet=dirichlet,
    )


def sector(angle=1.75 * np.pi, height=1.0, walls="held", radius=1.0, h=None):
    """A cylinder's sector and its lowest values. ``walls`` may also be "free" or "mixed"."""
    domain = drawn(
        lambda occ, _: occ.addCylinder(0, 0, 0, 0, 0, radius * height, radius, angle=angle), COMM, h
    )
    first_face = [lambda x: (abs(x[1]) < 1e-9 * radius) & (x[0] > -1e-9 * radius)]
    dirichlet = {"held": "all", "free": None, "mixed": first_face}[walls]
    bessel, grid = jv if walls == "held" else jvp, np.linspace(0.05, 16, 800)
    orders = np.pi / angle * (np.arange(12) + {"held": 1, "free": 0, "mixed": 0.5}[walls])
    roots = [0.0] * (walls == "free") + [
        brentq(lambda k, n=n: bessel(n, k), *grid[i : i + 2], xtol=1e-14)
        for n in orders
        for i in np.flatnonzero(np.diff(np.sign(bessel(n, grid))))
    ]
    along = np.pi / height * (np.arange(12) + (walls == "held"))
    values = np.sort(np.add.outer(np.square(roots), along**2).ravel()) / radius**2
    return ec.EllipticProblem(domain, dirichlet=dirichlet), values[:20]


def clamped(sides, degree, h, *material):
    domain = drawn(lambda occ, _: occ.addBox(0, 0, 0, *sides), COMM, h)
    return elastic(domain, degree, *material, [lambda x: x[0] < 1e-9 * sides[0]])


def converge(args):
    """The sector's three values are Bessel's. The elastic cases have no reference."""
    clocks, exact, degree = np.array([time.perf_counter(), time.process_time()]), None, args.degree
    if args.case == "fichera":
        problem, region = fichera(COMM), ec.Circle(10, 2)
        exact = np.array(CASES["fichera"].reference)
    elif args.case == "sector":
        (problem, values), region = sector(h=args.h), ec.Nearest(0, 3)
        exact = values[:3]
    elif args.case == "cantilever":
        problem = clamped((120e-6, 30e-6, 3.5e-6), degree or 2, args.h, 170e9, 0.28, 2329)
        region = ec.Nearest(0, 4)
    else:
        problem, region = clamped((2, 1, 1.2), degree or 2, args.h, 1, 0.3, 1), ec.Nearest(0, 4)
    result = ec.solve(problem, region, tol=args.tol, degree=degree)
    report(result, clocks, exact)


def size(args):
    """One uniform mesh of a box, whose walls slide if it is elastic."""
    clocks, degree = np.array([time.perf_counter(), time.process_time()]), args.degree or 4
    n, sides = (
        int(np.ceil(((args.dofs / (1 + 2 * args.elastic)) ** (1 / 3) - 1) / degree)),
        (1, 1.1, 1.3),
    )
    domain = ec.Domain.from_dolfinx(mesh.create_box(COMM, [(0, 0, 0), sides], [n] * 3))
    waves = {
        m: ((np.pi * np.divide(m, sides)) ** 2).sum() for m in itertools.product((0, 1), repeat=3)
    }
    problem, exact = ec.EllipticProblem(domain), waves[1, 1, 1]
    if args.elastic:
        walls = {i: [lambda x, i=i: np.isclose(x[i] * (x[i] - sides[i]), 0)] for i in range(3)}
        problem, exact = elastic(domain, degree, 2.5, 0.25, 1, walls), waves[0, 1, 1]
    region = ec.Interval(0, 1.01 * exact)
    report(ec.solve(problem, region, tol=args.tol, degree=degree), clocks, np.array([exact]))


def report(result, clocks, exact):
    wall, cpu = [time.perf_counter(), time.process_time()] - clocks
    peak = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1024
    sizes = abs(result.eigenvalues)
    say(f"{result.status}: {result.ndofs:,} dofs of degree {result.degree}")
    say(f"{wall:.2f} s, {cpu:.2f} s of CPU, {peak:.0f} MB")
    say(", ".join(f"{phase} {seconds:.2f}" for phase, seconds in result.timings.items()))
    say(f"relative bar {(result.errors / sizes).max():.1e}")
    if exact is not None:
        say(f"relative error {(abs(result.eigenvalues - exact) / sizes).max():.1e}")


def bars(args):
    """Random sectors, whose axis is singular by its angle or its conditions. Every mesh counts."""
    ratios, wrong, converged = [], 0, 0
    warnings.simplefilter("ignore", ec.ConvergenceWarning)
    for seed in range(args.first, args.first + args.count):
        rng = np.random.default_rng(seed)
        walls, radius = rng.choice(["held", "free", "mixed"]), 10 ** rng.uniform(-6, 2)
        angle, height = np.pi * rng.uniform(0.55, 1.97), 2 ** rng.uniform(-1.5, 1.5)
        problem, values = sector(angle, height, walls, radius)
        values, degree = values[values > 0], [None, None, 3, 4][rng.integers(4)]
        count = 1 + np.argmax(np.diff(values)[:4] * rng.uniform(0.3, 1, 4))
        tol = 10 ** -rng.uniform(2.5, degree or 5.5)
        region = ec.Interval(values[0] / 2, values[count - 1 : count + 1].mean())
        result = ec.solve(problem, region, tol=tol, degree=degree, max_dofs=100_000, progress=False)
        converged += result.converged
        wrong += result.converged and len(result.eigenvalues) != count
        records = [r for r in result.history if len(r.eigenvalues) == count]
        own = np.array([r.errors / abs(r.eigenvalues - values[:count]) for r in records])
        ratios += [*own.ravel()]
        say(
            f"{seed} {walls} {angle / np.pi:.2f} pi, tol {tol:.0e}: {result.status} at degree",
            f"{result.degree}, dofs {[r.ndofs for r in result.history]},",
            f"least bar over error {own.min(initial=np.inf):.2f}",
        )
    say(f"{converged} of {args.count} converged, {wrong} with a wrong count")
    say(
        f"bar over error: least {min(ratios):.2f}, median {np.median(ratios):.2f}, of {len(ratios)}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "case", choices=["fichera", "sector", "cantilever", "block", "size", "bars"]
    )
    parser.add_argument("--tol", type=float, default=1e-2)
    parser.add_argument("--degree", type=int)
    parser.add_argument("--h", type=float, help="of the first mesh")
    parser.add_argument("--dofs", type=float, default=2e6)
    parser.add_argument("--elastic", action="store_true")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=30)
    arguments = parser.parse_args()
    {"size": size, "bars": bars}.get(arguments.case, converge)(arguments)
