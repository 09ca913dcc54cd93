"""The loss spectrum of a nested anti-resonant fibre, from Maxwell's equations.

Six silica tubes, each with a smaller one inside, hold light in the air between them. Their walls
resonate near 1.15 um, and the loss is least well beyond that. The ranks share out the wavelengths.
"""

import argparse

from mpi4py import MPI

from eigcluster import fibers

UM = 1e-6
SWEEP = [1.35, 1.45, 1.55, 1.7, 1.9, 2.1]
parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--wavelengths", type=float, nargs="+", default=SWEEP, help="in micrometres")
parser.add_argument("--model", default="vector", choices=["vector", "scalar"])
parser.add_argument("--checkpoint", help="a folder that keeps the finished wavelengths")
parser.add_argument("--output", default="nested.png", help="the picture to write")
args = parser.parse_args()

fiber = fibers.AntiResonant(15 * UM, 11 * UM, 0.55 * UM, nested=[(6 * UM, 0.55 * UM)])
wavelengths = [wavelength * UM for wavelength in args.wavelengths]
count = 2 if args.model == "vector" else 1  # the two polarisations
spectrum = fiber.sweep(wavelengths, model=args.model, count=count, checkpoint=args.checkpoint)

if MPI.COMM_WORLD.rank == 0:
    spectrum.plot(args.output)
    print(f"{'um':>5} {'Re n_eff':>12} {'dB/km':>10} {'error':>8} {'ps/(nm km)':>10}")
    columns = spectrum.n_eff.real, 1e3 * spectrum.loss, 1e3 * spectrum.loss_errors
    for i, wavelength in enumerate(args.wavelengths):
        row = (column[i, 0] for column in (*columns, spectrum.dispersion))
        print("{:5.2f} {:12.9f} {:10.4g} {:8.1e} {:10.3f}".format(wavelength, *row))
    print(f"wrote {args.output}")
