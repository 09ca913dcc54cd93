"""Scalar modes of optical fibres, in SI units."""

from eigcluster._fibers.designs.drawn import from_gmsh
from eigcluster._fibers.designs.layered import Bragg, StepIndex
from eigcluster._fibers.designs.microstructured import AntiResonant, Holey
from eigcluster._fibers.materials import fused_silica

__all__ = ["AntiResonant", "Bragg", "Holey", "StepIndex", "from_gmsh", "fused_silica"]
