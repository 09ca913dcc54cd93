"""The TE mode of a silicon wire, and what it loses through its oxide into the substrate.

This is the benchmark of Bienstman and others, Opt. Quantum Electron. 38 (2006), whose effective
index is 2.412372 + 2.9135e-8i. The field is singular at the four corners, and the loss is eight
digits under the index. The oxide and the substrate run into a box PML that the library sizes.
"""

import argparse

from mpi4py import MPI

from eigcluster import fibers

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--oxide", type=float, default=1, help="its thickness in micrometres")
parser.add_argument("--count", type=int, default=1, help="2 adds the TM mode")
parser.add_argument("--bend", type=float, help="the radius of a bend in micrometres")
parser.add_argument("--tol", type=float, default=1e-6, help="tolerance on the effective index")
parser.add_argument("--output", default="wire.png", help="the picture to write")
args = parser.parse_args()

wire = fibers.Waveguide(0.5e-6, 0.22e-6, 3.5, below=[(args.oxide * 1e-6, 1.45)], n_substrate=3.5)
bend_radius = args.bend and args.bend * 1e-6
modes = wire.modes(
    1.55e-6, model="vector", count=args.count, bend_radius=bend_radius, n_eff_tol=args.tol
)
modes.plot(args.output)

if MPI.COMM_WORLD.rank == 0:
    print(modes)
    for n_eff, group, share in zip(modes.n_eff, modes.group_index, modes.te_fraction, strict=True):
        print(
            f"n_eff {n_eff.real:.7f} + {n_eff.imag:.4e}i, group index {group:.4f}, {share:.1%} TE"
        )
    print(f"wrote {args.output}")
