"""The loss spectrum of an anti-resonant hollow-core fibre.

Six thin silica tubes hold light in the air between them, except near the wavelengths at which their
walls resonate: 2 t sqrt(n^2 - 1) / m, for a wall of thickness t. The model is scalar.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy.optimize import brentq

from eigcluster import fibers

UM = 1e-6
SWEEP = [
    0.9,
    0.95,
    1,
    1.05,
    1.1,
    1.14,
    1.18,
    1.21,
    1.3,
    1.33,
    1.37,
    1.43,
    1.5,
    1.6,
    1.75,
    1.9,
    2.05,
]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--wavelengths", type=float, nargs="+", default=SWEEP, help="in micrometres")
parser.add_argument("--output", default="antiresonant.png", help="the picture to write")
args = parser.parse_args()
root = MPI.COMM_WORLD.rank == 0

fiber = fibers.AntiResonant(core_radius=12 * UM, tube_radius=8 * UM, wall_thickness=0.6 * UM)
rows = []
if root:
    print(f"{'um':>5} {'Re n_eff':>12} {'dB/m':>10} {'error':>8} {'in core':>8}")
for wavelength in args.wavelengths:
    modes = fiber.modes(wavelength * UM, progress=False)
    rows.append((modes.n_eff[0].real, modes.loss[0], modes.loss_errors[0], modes.core_fraction[0]))
    if root:
        print("{:5.2f} {:12.9f} {:10.4g} {:8.1e} {:8.4f}".format(wavelength, *rows[-1]), flush=True)


def detuning(wavelength):
    return 2 * fiber.wall_thickness * np.sqrt(fibers.fused_silica(wavelength) ** 2 - 1) - wavelength


if root:
    resonance = brentq(detuning, UM, 2 * UM) / UM
    wavelengths, (_, losses, _, _) = np.array(args.wavelengths), np.transpose(rows)
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for band in wavelengths < resonance, wavelengths > resonance:
        ax.semilogy(wavelengths[band], losses[band], "o-", color="C0")
    ax.axvline(resonance, color="gray", linestyle="--", label="resonance of the walls")
    ax.set(xlabel="wavelength (µm)", ylabel="loss (dB/m)", title="Fundamental mode, scalar model")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(args.output, dpi=110)
    print(f"wrote {args.output}")
