"""Scalar modes of optical fibres, in SI units."""

from eigcluster.fibers.drawn import from_gmsh
from eigcluster.fibers.layered import Bragg, StepIndex
from eigcluster.fibers.materials import fused_silica
from eigcluster.fibers.microstructured import AntiResonant, Holey

__all__ = ["AntiResonant", "Bragg", "Holey", "StepIndex", "from_gmsh", "fused_silica"]
