"""What a solve returns for one mesh."""

import os

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from eigcluster._domains.domain import Domain
from eigcluster._output.export import export
from eigcluster._output.outcome import Outcome
from eigcluster._output.pictures import figures
from eigcluster._output.points import evaluate
from eigcluster._output.storage import results
from eigcluster._output.table import summary


class Result(Outcome):
    """The eigenvalues in a region, with error bars and modes, on one mesh.

    The attributes are plain data, the same on every rank. The methods are collective.

    Attributes
    ----------
    eigenvalues
        Complex, repeated by multiplicity, and sorted by real and then by imaginary part.
    errors
        An absolute error bar for each, infinite while the mesh is too coarse to tell.
    converged, status, reason
        Whether the goal is met and the count settled; that in a word; and if not, why not.
    mean, mean_error
        The eigenvalues' mean, NaN if there are none, and its error bar.
    eta
        The cluster estimator. Its scale depends on the contour and the norms.
    timings
        The run's seconds so far, by phase, on rank 0.
    history
        A record for each mesh so far: ``ndofs``, ``unknowns``, ``eigenvalues``, ``errors``, ``eta``
        and ``seconds``.
    resumed_from
        How many of those meshes came from a checkpoint.
    """

    def domain(self) -> Domain:
        """The refined domain. All of this result's functions live on its mesh."""
        return self._fields.domain

    def modes(self) -> list[dolfinx.fem.Function]:
        """One eigenfunction for each eigenvalue.

        The integral of |weight| |u|^2 outside any PML is 1, and the modes of a semisimple
        eigenvalue are orthonormal in that product.
        """
        return self._fields.functions(self._fields.modes, "mode")

    def basis(self) -> list[dolfinx.fem.Function]:
        """An orthonormal basis of the whole invariant subspace, generalised eigenfunctions too.

        It is shorter than the eigenvalues where those of a `NonlinearProblem` share modes.
        """
        return self._fields.functions(np.eye(len(self._fields.modes)), "basis")

    def indicators(self) -> dolfinx.fem.Function:
        """The DG0 function of the estimator's cell indicators eta_K."""
        return self._fields.indicator_function()

    def evaluate(self, points: ArrayLike) -> np.ndarray:
        """The modes at points of shape (n, dim): complex, shape (modes, n), and NaN outside.

        Modes with several components have those on a third axis. On an interval the points may
        be plain numbers.
        """
        return evaluate(self._fields, points)

    def plot(self, path: str | os.PathLike, *, kind: str = "summary") -> None:
        """Write a picture, in the format that the suffix names: .png, .pdf, .svg and others.

        ``kind`` is ``"summary"``, ``"modes"``, ``"mesh"``, ``"convergence"``, ``"indicators"`` or
        ``"spectrum"``. A 3D domain is shown in slices.
        """
        figures.plot(self, path, kind)

    def export(self, path: str | os.PathLike) -> None:
        """Write the modes for ParaView (.vtu or .pvd), or the history (.csv or .json)."""
        export(self, path)

    def save(self, path: str | os.PathLike) -> None:
        """Write one file for `eigcluster.load`. If that fails, an earlier file stays whole."""
        results.save(self, path)

    def __str__(self) -> str:
        return summary(self)

    def __repr__(self) -> str:
        return f"<Result: {len(self.eigenvalues)} eigenvalues, {self.ndofs} dofs, {self.status}>"


def load(path: str | os.PathLike, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Result:
    """The result that `Result.save` wrote, or the last one in a checkpoint folder. Collective.

    It may have been saved from any number of ranks.
    """
    return Result(**vars(results.read(comm, path)))
