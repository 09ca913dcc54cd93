"""Modes of optical fibres and waveguides, in SI units."""

from eigcluster._fibers.designs.drawn import from_gmsh
from eigcluster._fibers.designs.graded import Graded
from eigcluster._fibers.designs.layered import Bragg, StepIndex
from eigcluster._fibers.designs.microstructured import AntiResonant, Holey
from eigcluster._fibers.designs.waveguide import Waveguide
from eigcluster._fibers.glasses import fused_silica, germania_doped_silica, silicon, silicon_nitride
from eigcluster._fibers.results.modes import load

__all__ = [
    "AntiResonant",
    "Bragg",
    "Graded",
    "Holey",
    "StepIndex",
    "Waveguide",
    "from_gmsh",
    "fused_silica",
    "germania_doped_silica",
    "load",
    "silicon",
    "silicon_nitride",
]
