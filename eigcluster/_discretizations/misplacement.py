"""What the distance between the mesh and its CAD model can do to the eigenvalues.

By Hadamard's formula, moving a boundary or interface by d changes a form by at most the integral
over it of d times the mode's energy density, of which one part is the eigenvalue times its mass.
"""

from typing import Any

import numpy as np

from eigcluster._discretizations.blocks import gram, pairing
from eigcluster._discretizations.level import Level


def misplacement(level: Level, block: np.ndarray, weights: Any, energy: np.ndarray) -> np.ndarray:
    """Its Gram matrix for a block with the Gram matrix ``energy`` in V. Collective.

    A solid knows the distance of each facet, and the cell there gives the density. Other shapes are
    at round-off, and have one distance for all.
    """
    mesh, comm = level.triangulation, level.comm
    if mesh.root.shape.gaps is None:
        return 4 * mesh.shape_error * energy
    shares, masses = mesh.misfits[:, None, None], weights * level.lumped_mass
    quotients = abs(energy.diagonal()) / (abs(gram(comm, block, masses).diagonal()) + 1e-300)
    stiff = pairing(comm, block.conj(), shares * weights * level.product(block))
    return stiff + gram(comm, block * np.sqrt(quotients), shares * masses)
