"""The dispersion and the bend loss of a single-mode telecom fibre, from Maxwell's equations.

The core is silica with 3.5% germania, in a cladding of pure silica that goes on for ever.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from eigcluster import fibers

UM, MM = 1e-6, 1e-3
SWEEP, BENDS = np.linspace(1.25, 1.65, 9), [5, 7.5, 10, 12.5, 15, 20]
parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--wavelengths", type=float, nargs="+", default=SWEEP, help="in micrometres")
parser.add_argument("--bends", type=float, nargs="+", default=BENDS, help="radii in millimetres")
parser.add_argument("--output", default="telecom.png", help="the picture to write")
args = parser.parse_args()

fiber = fibers.StepIndex(4.1 * UM, fibers.germania_doped_silica(0.035), fibers.fused_silica)
request = {"model": "vector", "count": 2, "progress": False}
spectrum = fiber.sweep(np.array(args.wavelengths) * UM, **request)
losses = [fiber.modes(1.55 * UM, bend_radius=r * MM, **request).loss.max() for r in args.bends]

if MPI.COMM_WORLD.rank == 0:
    for wavelength, (dispersion, _) in zip(args.wavelengths, spectrum.dispersion, strict=True):
        print(f"{wavelength:.2f} um: {dispersion:7.3f} ps/(nm km)")
    for radius, loss in zip(args.bends, losses, strict=True):
        print(f"bent to {radius:4.1f} mm: {loss:9.4g} dB/m at 1.55 um")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(args.wavelengths, spectrum.dispersion[:, 0], "o-")
    left.set(xlabel="wavelength (µm)", ylabel="dispersion (ps/(nm km))")
    right.semilogy(args.bends, losses, "o-")
    right.set(xlabel="bend radius (mm)", ylabel="loss at 1.55 µm (dB/m)")
    for axes in left, right:
        axes.grid(alpha=0.3)
    figure.savefig(args.output, dpi=110)
    print(f"wrote {args.output}")
